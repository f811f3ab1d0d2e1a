package cascade

import (
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/store"
)

// follower does for the commits of other replicas what Committed does for this one's. Whatever fails here is done again at the next beat.
type follower struct {
	*Cascade
	// replicas are those that there were at the last beat.
	replicas []int64
}

func (f *follower) hear(n store.News) {
	if n.All || n.Pauses {
		_ = f.readPauses()
	}
	if n.All {
		_ = f.watchAll()
		_ = f.takeOver()
	}
	for _, name := range n.Watched {
		if l := f.setup.Load().lanes[name]; l != nil {
			l.Watch("")
		}
	}
	f.retell(f.waiters.among(n.Triggers, n.All))
}

// watchAll starts the poller of each lane that has a leg to watch.
func (c *Cascade) watchAll() error {
	var names []string
	err := c.store.View(func(tx *store.Tx) error {
		names = tx.Watching()
		return nil
	})
	for _, name := range names {
		if l := c.setup.Load().lanes[name]; l != nil {
			l.Watch("")
		}
	}
	return err
}

// takeOver frees the legs of replicas that have gone, and has the lanes read what those had queued.
func (f *follower) takeOver() error {
	var held []machine.Claim
	err := f.store.View(func(tx *store.Tx) error {
		for leg, holder := range tx.Held() {
			held = append(held, machine.Claim{LegID: leg, Holder: holder})
		}
		return nil
	})
	if err != nil {
		return err
	}
	// They are read second, so that one which has just joined is among them if it holds a leg.
	replicas, err := f.store.Replicas()
	if err != nil {
		return err
	}
	gone := func(id int64) bool { return !slices.Contains(replicas, id) }
	if slices.ContainsFunc(f.replicas, gone) {
		f.loop.Reread()
	}
	f.replicas = replicas
	var lapsed []machine.Event
	for _, claim := range held {
		if gone(claim.Holder) {
			lapsed = append(lapsed, machine.Lapsed{Claim: claim})
		}
	}
	for some := range slices.Chunk(lapsed, page) {
		err = errors.Join(err, f.loop.DoAll(some...))
	}
	return err
}

// retell reads triggers for those who wait for them.
func (c *Cascade) retell(ids []uuid.UUID) {
	_ = c.store.View(func(tx *store.Tx) error {
		tx.Load(store.Scope{Triggers: ids})
		for _, id := range ids {
			if r, err := tx.Peek(id); err == nil {
				c.waiters.tell(r)
			} else if errors.Is(err, ErrNotFound) {
				c.waiters.tell(&store.Record{ID: id, Deleted: true})
			}
		}
		return nil
	})
}
