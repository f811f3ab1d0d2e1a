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
	f.watch(n.Watched)
	f.retell(f.waiters.among(n.Triggers, n.All))
}

// watchAll starts the poller of each lane that has a leg to watch.
func (c *Cascade) watchAll() error {
	names, err := store.Read(c.store, func(tx *store.Tx) ([]string, error) { return tx.Watching(), nil })
	c.watch(names)
	return err
}

func (c *Cascade) watch(lanes []string) {
	for _, id := range lanes {
		if l := c.setup.Load().lanes[id]; l != nil {
			l.Watch("")
		}
	}
}

// takeOver frees the legs of replicas that have gone, and has the lanes read what those had queued.
func (f *follower) takeOver() error {
	holders, err := store.Read(f.store, func(tx *store.Tx) ([]int64, error) { return tx.Holders(), nil })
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
	err = f.store.View(func(tx *store.Tx) error {
		for _, holder := range holders {
			if gone(holder) {
				lapsed = append(lapsed, lapsesOf(tx, holder)...)
			}
		}
		return nil
	})
	for some := range slices.Chunk(lapsed, page) {
		err = errors.Join(err, f.loop.DoAll(some...))
	}
	return err
}

func lapsesOf(tx *store.Tx, holder int64) (events []machine.Event) {
	for _, leg := range tx.HeldBy(holder) {
		events = append(events, machine.Lapsed{Claim: machine.Claim{LegID: leg, Holder: holder}})
	}
	return events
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
