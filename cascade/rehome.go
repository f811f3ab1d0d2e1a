package cascade

import (
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A config may rename or remove a peer. These functions find the stored triggers that this
// concerns, and give each to the machine. Package plan says whose a trigger or leg is.

// NameOf returns the name, in the Config in force, of an upstream of an earlier one.
func (c *Cascade) NameOf(upstream string, pid cdni.PID) string {
	return c.topology().OwnerOf(&store.Record{Upstream: upstream, UpstreamPID: pid})
}

// settleNames returns once the triggers of renamed upstreams are under their new names.
// Whatever looks triggers up by an upstream's name calls it first.
func (c *Cascade) settleNames() error {
	if c.named.Load() == c.topology().Generation {
		return nil
	}
	c.naming.Lock()
	defer c.naming.Unlock()
	topo := c.topology()
	if c.named.Load() == topo.Generation {
		return nil
	}
	always := func() bool { return true }
	taken, err := c.namesWith(func(_ *store.Tx, r *store.Record) (string, bool) {
		return topo.OwnerOf(r), topo.OwnerOf(r) != r.Upstream
	})
	if err == nil && len(taken) > 0 {
		if err = c.refile(topo.OutOfTheWay(taken), always); err == nil {
			err = c.refile(topo.UnderNewName, always)
		}
	}
	if err == nil {
		c.named.Store(topo.Generation)
	}
	return err
}

// refile stores each trigger as f says, for as long as goOn returns true.
func (c *Cascade) refile(f plan.Filing, goOn func() bool) error {
	var names []string
	err := c.store.View(func(tx *store.Tx) error {
		names = slices.DeleteFunc(tx.Upstreams(), func(name string) bool { return !slices.ContainsFunc(samples(tx, name), f.Changes) })
		return nil
	})
	for _, name := range names {
		for below, more := uuid.Max, true; more && err == nil && goOn(); {
			var ids []uuid.UUID
			err = c.store.View(func(tx *store.Tx) error {
				seen := 0
				for e := range tx.Newest([]string{name}, cdni.States(), below) {
					below = e.ID
					if r, err := tx.Peek(below); err == nil && f.Changes(r) {
						ids = append(ids, below)
					}
					if seen++; seen == page {
						break
					}
				}
				more = seen == page
				return nil
			})
			if err == nil && ids != nil {
				err = c.loop.Do(machine.Refile{IDs: ids, As: f})
			}
		}
	}
	return err
}

// samples returns the newest trigger under a name, and the oldest in each state.
// Triggers are refiled from the newest down, so one of these shows work that was cut short.
func samples(tx *store.Tx, name string) (records []*store.Record) {
	var ids []uuid.UUID
	for e := range tx.Newest([]string{name}, cdni.States(), uuid.Max) {
		ids = append(ids, e.ID)
		break
	}
	for _, state := range cdni.States() {
		for entry := range tx.InState(name, state) {
			ids = append(ids, entry.ID)
			break
		}
	}
	for _, id := range ids {
		if r, err := tx.Peek(id); err == nil {
			records = append(records, r)
		}
	}
	return records
}

// rehomeTriggers follows the changes of name and PID that no lane comes across.
func (c *Cascade) rehomeTriggers(ctx context.Context) {
	for {
		topo, err := c.topology(), c.settleNames()
		current := func() bool { return ctx.Err() == nil && c.topology().Generation == topo.Generation } // A later reload starts this again.
		if err == nil {
			err = c.refile(topo.UnderOwner, current)
		}
		if err == nil {
			err = c.freeNames(topo, current)
		}
		if err == nil {
			err = c.rehomeHeld(topo, current)
		}
		if err == nil {
			return
		}
		c.log.Error("cannot move the triggers of a renamed upstream", zap.Error(err))
		if !pause(ctx, lane.StoreRetry) {
			return
		}
	}
}

// freeNames moves the triggers of upstreams that no replica has. One that comes back with its PID has them again.
func (c *Cascade) freeNames(topo *plan.Topology, goOn func() bool) error {
	free, err := c.namesWith(func(tx *store.Tx, r *store.Record) (string, bool) {
		return r.Upstream, topo.Departed(r) && !tx.Served(plan.PIDName(r.UpstreamPID))
	})
	if err != nil || len(free) == 0 {
		return err
	}
	return c.refile(topo.OutOfTheWay(free), goOn)
}

// rehomeHeld has the legs that are in no lane yet follow their downstreams, which a second change might leave them unable to find.
func (c *Cascade) rehomeHeld(topo *plan.Topology, goOn func() bool) error {
	var held []uuid.UUID
	err := c.store.View(func(tx *store.Tx) error {
		for _, upstream := range tx.Upstreams() {
			held = append(held, idsOf(slices.Collect(tx.Marked(upstream, machine.HeldMark)))...)
		}
		return nil
	})
	for ids := range slices.Chunk(held, page) {
		if err != nil || !goOn() {
			break
		}
		err = c.store.View(func(tx *store.Tx) error {
			tx.Load(store.Scope{Triggers: ids})
			ids = slices.DeleteFunc(slices.Clone(ids), func(id uuid.UUID) bool {
				r, err := tx.Peek(id)
				return err != nil || !machine.HasMoved(topo, tx, r)
			})
			return nil
		})
		if err == nil && len(ids) > 0 {
			err = c.tick(ids)
		}
	}
	return err
}

// namesWith returns the names that find gives for the samples of every upstream.
func (c *Cascade) namesWith(find func(*store.Tx, *store.Record) (string, bool)) (map[string]bool, error) {
	names := map[string]bool{}
	return names, c.store.View(func(tx *store.Tx) error {
		for _, upstream := range tx.Upstreams() {
			for _, r := range samples(tx, upstream) {
				if name, ok := find(tx, r); ok {
					names[name] = true
				}
			}
		}
		return nil
	})
}

// rehomeLegs moves the legs of downstreams that have been renamed, and ends those of ones that have been removed.
func (c *Cascade) rehomeLegs(ctx context.Context) {
	for ctx.Err() == nil {
		var ids []uuid.UUID
		// This waits for every round that still had the downstream.
		topo := c.topology()
		err := c.loop.DoAll()
		if err == nil {
			err = c.store.View(func(tx *store.Tx) error {
				ids = orphans(topo, tx)
				return nil
			})
		}
		if err == nil {
			if len(ids) == 0 {
				return
			}
			err = c.tick(ids)
		}
		if err != nil {
			c.log.Error("cannot move or end the legs of a downstream that is gone", zap.Error(err))
			pause(ctx, lane.StoreRetry)
		}
	}
}

// orphans returns a page of the triggers with a leg that no lane will see to. Where a name has
// gone to another downstream, they are the oldest under it; its lane passes on any others.
func orphans(topo *plan.Topology, tx *store.Tx) (ids []uuid.UUID) {
	queues := map[string][]store.Queue{}
	for _, q := range tx.Queues() {
		queues[q.Downstream] = append(queues[q.Downstream], q)
	}
	for _, name := range tx.Downstreams() {
		gone := topo.Lane(name) == nil
		if gone && tx.Served(name) || name == store.CallbackLane {
			continue
		}
		more := func(leg store.LegID) bool {
			if !gone {
				if r, err := tx.Peek(leg.Trigger); err != nil || !machine.Orphaned(topo, tx, r, &r.Legs[leg.Leg]) {
					return false
				}
			}
			ids = append(ids, leg.Trigger)
			return len(ids) < page
		}
		for _, q := range queues[name] {
			for leg := range tx.Tasks(0, q) {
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

func (c *Cascade) tick(ids []uuid.UUID) error {
	events := make([]machine.Event, len(ids))
	for i, id := range ids {
		events[i] = machine.Tick{ID: id}
	}
	return c.loop.DoAll(events...)
}

// followConfigs brings the stored triggers in line with each config, until ctx is done.
func (c *Cascade) followConfigs(ctx context.Context) {
	var round <-chan time.Time
	if c.store.Replicated() { // The last replica that has a downstream may go.
		round = time.Tick(machine.OrphanRound)
	}
	for reloaded := true; ctx.Err() == nil; {
		for c.watchAll() != nil && pause(ctx, lane.StoreRetry) {
			c.log.Error("cannot read the legs to watch")
		}
		c.rehomeLegs(ctx)
		if reloaded { // Not in each round, or replicas with different names for an upstream would move its triggers to and fro.
			c.rehomeTriggers(ctx)
		}
		select {
		case <-ctx.Done():
		case <-round:
			reloaded = false
		case <-c.reloaded:
			reloaded = true
		}
	}
}
