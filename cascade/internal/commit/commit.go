// Package commit makes every change to a trigger. It gives events to the machine within a
// transaction of the store, writes what they change, and tells a Listener once that is on disk.
//
// Do is for a caller that waits for the answer. Post is for outcomes: one goroutine, in Run,
// folds all that are waiting into one transaction, and tries again until the store takes them.
// The store gives both kinds one sync.
package commit

import (
	"cmp"
	"errors"
	"iter"
	"slices"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// Listener is the rest of the transit CDN.
type Listener interface {
	// Topology returns the one in force.
	Topology() *plan.Topology
	Paused(downstream string) bool
	// Writing is called for each trigger that a commit is about to write. It must be quick.
	Writing(r *store.Record)
	// Written is called for each trigger that a commit has written. For a file that is in the
	// order of the commits, and holds up the next. It must be quick, and wake nobody.
	Written(w *Write)
	// Committed follows, once all that shared the sync have been Written.
	Committed(topo *plan.Topology, writes []*Write, changes iter.Seq[*machine.Change])
	// InDoubt is called for a commit that has failed, and may have been made all the same.
	InDoubt()
}

// Entry is an event on its way to the store.
type Entry struct {
	Event machine.Event
	// Ends is the claim that the event is the outcome of, if any.
	Ends *Claim
	// Changes or Err are set by the commit.
	Changes []machine.Change
	Err     error

	// encoded is the content of a new trigger.
	encoded *encoded
	// joined is set if its Changes are an earlier entry's too.
	joined bool
}

// Committer is safe for concurrent use.
type Committer struct {
	store    *store.Store
	listener Listener
	log      *zap.Logger
	started  store.Time
	sends    sends
	posts    posts
}

// New returns a Committer whose posts wait for Run.
func New(s *store.Store, l Listener, log *zap.Logger) *Committer {
	return &Committer{store: s, listener: l, log: log, started: alarm.Now(), posts: posts{wake: alarm.NewBell()}}
}

// Do commits one event, and returns the machine's error or the store's.
func (c *Committer) Do(event machine.Event) error {
	e := &Entry{Event: event}
	if a, ok := event.(*machine.Accept); ok { // This is done here so that it holds up no other writer.
		e.encoded = encode(c.store, a.Record, a.Content)
	}
	return cmp.Or(c.commit([]*Entry{e}), e.Err)
}

// Tick advances triggers with no other change. One that cannot be read does not hold up the others.
func (c *Committer) Tick(ids []uuid.UUID) error {
	entries := make([]*Entry, len(ids))
	for i, id := range ids {
		entries[i] = &Entry{Event: machine.Tick{ID: id}}
	}
	err := c.commit(entries)
	if failed := slices.DeleteFunc(entries, (*Entry).settled); err == nil && len(failed) > 0 {
		return failed[0].Err
	}
	return err
}

// settled reports whether nothing is gained by trying an entry again.
func (e *Entry) settled() bool { return e.Err == nil || errors.Is(e.Err, store.ErrNotFound) }

// commit applies entries in order, in one transaction. One that has an Err changes nothing.
func (c *Committer) commit(entries []*Entry) error {
	t := &transaction{Committer: c}
	err := c.store.UpdateOf(scopeOf(entries), func(tx *store.Tx) error {
		t.Tx, t.topo, t.now = tx, c.listener.Topology(), alarm.Now()
		for _, e := range entries {
			t.apply(e)
		}
		t.write()
		return nil
	})
	c.sends.unblock(t.blocked)
	if err != nil {
		c.listener.InDoubt()
		return err
	}
	c.listener.Committed(t.topo, t.writes, func(yield func(*machine.Change) bool) {
		for _, e := range entries {
			for i := 0; i < len(e.Changes) && !e.joined; i++ {
				if !yield(&e.Changes[i]) {
					return
				}
			}
		}
	})
	return nil
}

func scopeOf(entries []*Entry) (all store.Scope) {
	for i, e := range entries {
		if scope := e.Event.Scope(); i == 0 {
			all, all.Triggers = scope, slices.Clip(scope.Triggers)
		} else {
			all.Triggers = append(all.Triggers, scope.Triggers...)
		}
		if e.Ends != nil && e.Ends.Lease != nil {
			all.Leases = append(all.Leases, e.Ends.Lease)
		}
	}
	return all
}
