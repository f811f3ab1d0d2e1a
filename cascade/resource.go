package cascade

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Version is enough of a trigger to tell whether it has changed.
type Version struct {
	State cdni.State
	// Revision grows with each change of the Resource.
	Revision uint64
	// Dialect is the one that created the trigger.
	Dialect cdni.Dialect
	// Modifying is set while a downstream still has it as it was before a modification.
	Modifying bool
	// LargeBytes is the size in bytes of the trigger or of its largest leg, if that is large.
	LargeBytes int
	// Modified is when the Revision last grew.
	Modified time.Time
}

func versionOf(r *store.Record) Version {
	modifying := slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Retired && !l.State.Finished() })
	return Version{r.State, r.Revision, r.Dialect, modifying, int(machine.LargestSize(r)), r.Modified.Time()}
}

// Resource is a trigger as its upstream sees it.
type Resource struct {
	ID uuid.UUID
	Version
	Trigger *cdni.Trigger
	Status  cdni.Status
	// Key is that of the Request which created it.
	Key string
	// Refused is set if some of it has failed here, and was sent nowhere.
	Refused bool
}

// owned returns a record only for the ID of the upstream that created it.
func owned(tx *store.Tx, upstream string, id uuid.UUID) (*store.Record, error) {
	r, err := tx.Peek(id)
	if err == nil && (r.Upstream != upstream || r.Deleted) {
		return nil, ErrNotFound
	}
	return r, err
}

// record returns one that must not be changed.
func (c *Cascade) record(id uuid.UUID) (*store.Record, error) {
	return store.Read(c.store, func(tx *store.Tx) (*store.Record, error) { return tx.Peek(id) })
}

// Get returns one of an upstream's triggers.
func (c *Cascade) Get(upstream string, id uuid.UUID) (*Resource, error) {
	return c.get(c.UpstreamID(upstream), id)
}

func (c *Cascade) get(upstream string, id uuid.UUID) (*Resource, error) {
	return store.Read(c.store, func(tx *store.Tx) (*Resource, error) {
		r, err := owned(tx, upstream, id)
		if err != nil {
			return nil, err
		}
		t, err := tx.Trigger(id)
		if err != nil {
			return nil, err
		}
		return resourceOf(c.topology(), r, t, within(tx))
	})
}

// Objects returns the URLs that a trigger acts on: those that it gives, and
// those that were found in its object lists.
func (c *Cascade) Objects(res *Resource) ([]string, error) {
	urls, err := store.Read(c.store, func(tx *store.Tx) ([]string, error) { return tx.Derived(res.ID) })
	read := len(urls) > 0
	for _, s := range res.Trigger.Specs {
		if s.Type == cdni.URLs {
			urls = append(urls, s.Values...)
		}
		for _, o := range s.Objects {
			if !read && !o.IsList() {
				urls = append(urls, o.Href)
			}
		}
	}
	return urls, err
}

// Labels returns, in order, up to limit of the labels that an upstream's triggers have, starting after one.
func (c *Cascade) Labels(upstream, after string, limit int) ([]string, error) {
	return store.Read(c.store, func(tx *store.Tx) ([]string, error) {
		return firstOf(tx.Labels(c.UpstreamID(upstream), after), limit), nil
	})
}

func resourceOf(topo *plan.Topology, r *store.Record, t *cdni.Trigger, view machine.View) (*Resource, error) {
	status, err := machine.Status(topo, r, t, view)
	if err != nil {
		return nil, err
	}
	unsent := func(l store.Leg) bool { return l.State == cdni.Failed && l.Ready == 0 && !l.Retired }
	return &Resource{r.ID, versionOf(r), t, status, r.Key, r.Faults != nil || slices.ContainsFunc(r.Legs, unsent)}, nil
}

// Shown returns a record as its upstream may see it: with no address of a cache's node and,
// if PIDs are masked, with nothing that tells who is downstream. It must not be changed.
func (c *Cascade) Shown(r *store.Record) *store.Record { return machine.Shown(c.topology(), r) }
