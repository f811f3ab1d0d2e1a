package cascade

import (
	"bytes"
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
	// Weight is the size in bytes of the trigger or of its largest leg, if that is large.
	Weight int
	// Modified is when the Revision last grew.
	Modified time.Time
}

func versionOf(r *store.Record) Version {
	modifying := slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Retired && !l.State.Finished() })
	weight := r.Weight
	for i := range r.Legs { // One with the URLs of a list is larger than its trigger.
		weight = max(weight, r.Legs[i].Weight)
	}
	return Version{r.State, r.Revision, r.Dialect, modifying, int(weight), r.Modified.Time()}
}

// Resource is a trigger as its upstream sees it.
type Resource struct {
	ID uuid.UUID
	Version
	Trigger *cdni.Trigger
	Status  cdni.Status
}

// owned returns a record only to the upstream that created it.
func (c *Cascade) owned(tx *store.Tx, upstream string, id uuid.UUID) (*store.Record, error) {
	r, err := tx.Peek(id)
	if err == nil && !c.topo.Load().VisibleTo(r, upstream) {
		return nil, ErrNotFound
	}
	return r, err
}

// record returns one that must not be changed.
func (c *Cascade) record(id uuid.UUID) (r *store.Record, _ error) {
	err := c.store.View(func(tx *store.Tx) (err error) {
		r, err = tx.Peek(id)
		return err
	})
	return r, err
}

// Get returns one of an upstream's triggers.
func (c *Cascade) Get(upstream string, id uuid.UUID) (res *Resource, err error) {
	err = c.store.View(func(tx *store.Tx) error {
		r, err := c.owned(tx, upstream, id)
		if err != nil {
			return err
		}
		t, err := tx.Trigger(id)
		if err != nil {
			return err
		}
		res, err = resourceOf(c.topo.Load(), r, t, func(leg int) (*store.Plan, error) { return tx.Plan(store.LegID{Trigger: id, Leg: leg}) })
		return err
	})
	return res, err
}

// Objects returns the URLs that a trigger acts on: those that it gives, and
// those that were found in its object lists.
func (c *Cascade) Objects(res *Resource) (urls []string, err error) {
	err = c.store.View(func(tx *store.Tx) (err error) {
		urls, err = tx.Derived(res.ID)
		return err
	})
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

// viewByName is for reading an index of upstreams' names.
func (c *Cascade) viewByName(read func(*store.Tx) error) error {
	if err := c.settleNames(); err != nil {
		return err
	}
	return c.store.View(read)
}

// List returns an upstream's triggers in the states given, oldest first.
func (c *Cascade) List(upstream string, states ...cdni.State) (entries []store.Entry, err error) {
	err = c.viewByName(func(tx *store.Tx) error {
		for _, s := range states {
			entries = slices.AppendSeq(entries, tx.InState(upstream, s))
		}
		return nil
	})
	if len(states) > 1 {
		slices.SortFunc(entries, func(a, b store.Entry) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	}
	return entries, err
}

// Labelled returns an upstream's triggers with a label, oldest first.
func (c *Cascade) Labelled(upstream, label string) (entries []store.Entry, err error) {
	err = c.viewByName(func(tx *store.Tx) error {
		entries = slices.Collect(tx.Labelled(upstream, label))
		return nil
	})
	return entries, err
}

// Labels returns the labels that an upstream's triggers have.
func (c *Cascade) Labels(upstream string) (labels []string, err error) {
	err = c.viewByName(func(tx *store.Tx) error {
		labels = tx.Labels(upstream)
		return nil
	})
	return labels, err
}

func resourceOf(topo *plan.Topology, r *store.Record, t *cdni.Trigger, planOf func(leg int) (*store.Plan, error)) (*Resource, error) {
	status, err := machine.Status(topo, r, t, planOf)
	if err != nil {
		return nil, err
	}
	return &Resource{r.ID, versionOf(r), t, status}, nil
}

// Shown returns a record as its upstream may see it: with no address of a cache's node and,
// if PIDs are masked, with nothing that tells who is downstream. It must not be changed.
func (c *Cascade) Shown(r *store.Record) *store.Record { return machine.Shown(c.topo.Load(), r) }
