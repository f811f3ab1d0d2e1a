package cascade

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync/atomic"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

// page is how many triggers one commit of housekeeping takes, so that the
// requests that share it are not kept waiting.
const page = 128

// clock wakes keepTime when a trigger needs it sooner than it had planned.
type clock struct {
	wake    chan struct{}
	planned atomic.Int64
}

func (k *clock) tell(at store.Time) {
	if at != 0 && int64(at) < k.planned.Load() {
		nudge(k.wake)
	}
}

// keepTime advances each trigger whose Wake has come: to give up a leg, or to expire.
func (c *Cascade) keepTime(ctx context.Context) {
	for ctx.Err() == nil {
		if c.clock.planned.Store(math.MaxInt64); !c.store.Leads(listLane) { // Every replica has that lane.
			sleep(ctx, c.orNextBeat(0), nil)
			continue
		}
		var due []uuid.UUID
		var next store.Time
		err := c.store.View(func(tx *store.Tx) error {
			at := now()
			for id, wake := range tx.Wakes() {
				if wake > at || len(due) == page {
					next = wake
					break
				}
				due = append(due, id)
			}
			return nil
		})
		if err == nil && len(due) > 0 {
			if err = c.revisit(due); err == nil {
				continue
			}
		}
		if err != nil {
			c.log.Error("cannot advance triggers", zap.Error(err))
			sleep(ctx, now().Add(storeRetry), nil)
			continue
		}
		if next != 0 {
			c.clock.planned.Store(int64(next))
		}
		sleep(ctx, c.orNextBeat(next), c.clock.wake)
	}
}

// revisit advances triggers with no other change. One that cannot be read
// does not hold up the others.
func (c *Cascade) revisit(ids []uuid.UUID) error {
	var unread error
	err := c.commit(scopeOf(ids...), func(cm *commit) error {
		for _, id := range ids {
			if _, err := cm.edit(id); err != nil && !errors.Is(err, ErrNotFound) {
				unread = err
			}
		}
		return nil
	})
	return errors.Join(err, unread)
}

// rehomeTriggers follows the upstreams' changes of name and PID.
func (c *Cascade) rehomeTriggers(ctx context.Context) {
	for {
		topo, err := c.topo.Load(), c.settleNames()
		if err == nil { // A later reload starts this again.
			err = c.refile(topo.underOwner, func() bool { return ctx.Err() == nil && c.topo.Load().generation == topo.generation })
		}
		if err == nil {
			return
		}
		if c.log.Error("cannot move the triggers of a renamed upstream", zap.Error(err)); !sleep(ctx, now().Add(storeRetry), nil) {
			return
		}
	}
}

// rehomeLegs moves the legs of downstreams that have been renamed, and ends those of ones that have been removed.
func (c *Cascade) rehomeLegs(ctx context.Context) {
	for ctx.Err() == nil {
		var ids []uuid.UUID
		// As a writer, it sees the legs of every commit that still had the downstream.
		err := c.store.Update(func(tx *store.Tx) error {
			ids = c.orphans(tx)
			return nil
		})
		if err == nil {
			if len(ids) == 0 {
				return
			}
			err = c.revisit(ids)
		}
		if err != nil {
			c.log.Error("cannot move or end the legs of a downstream that is gone", zap.Error(err))
			sleep(ctx, now().Add(storeRetry), nil)
		}
	}
}

// orphans returns a page of the triggers with a leg that no lane will see to. Where a name has
// gone to another downstream, they are the oldest under it; its lane passes on any others.
func (c *Cascade) orphans(tx *store.Tx) (ids []uuid.UUID) {
	topo := c.topo.Load()
	for _, name := range tx.Downstreams() {
		gone := topo.downstreams[name] == nil
		if gone && tx.Served(name) {
			continue
		}
		more := func(leg store.LegID) bool {
			if !gone {
				if r, err := tx.Peek(leg.Trigger); err != nil || topo.laneOf(r, &r.Legs[leg.Leg]) == name {
					return false
				}
			}
			ids = append(ids, leg.Trigger)
			return len(ids) < page
		}
		for _, q := range tx.Queues(name) {
			for leg := range tx.Tasks(q) {
				if !more(leg.LegID) {
					break
				}
			}
		}
		for location := range tx.Locations(name, "") {
			if slices.ContainsFunc(tx.WatchedAt(name, location), func(leg store.LegID) bool { return !more(leg) }) {
				break
			}
		}
	}
	return ids
}
