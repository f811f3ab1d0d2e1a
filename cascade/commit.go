package cascade

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

// storeRetry is the pause after the store has failed.
const storeRetry = time.Second

// fewEdits is how many edits of a commit are searched faster than a map is made.
const fewEdits = 16

// commit is one atomic change to any number of triggers.
type commit struct {
	*store.Tx
	store   *store.Store
	topo    *topology
	now     store.Time
	version int64
	edits   []*edit
	// byID finds an edit once there are more than a few.
	byID map[uuid.UUID]*edit
	// blocked are the legs kept from being sent until the commit is done.
	blocked []store.LegID
	sends   *sends
}

func (cm *commit) adopt(r *store.Record) *edit {
	e := &edit{Record: r, topo: cm.topo, replicas: cm.Indexes, outages: cm.store, now: cm.now, version: cm.version, wasOpen: !r.State.Finished()}
	if cm.edits = append(cm.edits, e); len(cm.edits) == fewEdits {
		cm.byID = map[uuid.UUID]*edit{}
		for _, e := range cm.edits {
			cm.byID[e.ID] = e
		}
	} else if cm.byID != nil {
		cm.byID[e.ID] = e
	}
	return e
}

// edit returns the same edit each time that it is asked for a trigger.
func (cm *commit) edit(id uuid.UUID) (*edit, error) {
	if e := cm.byID[id]; e != nil {
		return e, nil
	}
	for _, e := range cm.edits[:min(len(cm.edits), fewEdits)] {
		if e.ID == id {
			return e, nil
		}
	}
	r, err := cm.Get(id)
	if err != nil {
		return nil, err
	}
	return cm.adopt(r), nil
}

func (cm *commit) editOwned(upstream string, id uuid.UUID) (*edit, error) {
	e, err := cm.edit(id)
	if err == nil && !cm.topo.visibleTo(e.Record, upstream) {
		return nil, ErrNotFound
	}
	return e, err
}

// editAny is for operators, who see every trigger that its upstream does.
func (cm *commit) editAny(id uuid.UUID) (*edit, error) {
	e, err := cm.edit(id)
	if err == nil && e.Deleted {
		return nil, ErrNotFound
	}
	return e, err
}

// settle advances each edit, and those that wait for it, and writes them.
func (cm *commit) settle() error {
	unneeded := map[*edit]bool{}
	for queue := slices.Clone(cm.edits); len(queue) > 0; queue = queue[1:] {
		e := queue[0]
		if !e.advance() {
			unneeded[e] = true
		}
		freed, err := cm.freeDependents(e)
		if err != nil {
			return err
		}
		queue = append(queue, freed...)
	}
	for _, e := range cm.edits {
		if unneeded[e] {
			e.Deleted = true
			cm.Remove(e.Record)
		} else if e.dirty {
			cm.Put(e.Record)
		}
	}
	return nil
}

func scopeOf(ids ...uuid.UUID) store.Scope { return store.Scope{Triggers: ids} }

// commit runs fn, advances and writes what it edited, and then tells whoever
// has something to do about it.
func (c *Cascade) commit(scope store.Scope, fn func(*commit) error) error {
	cm := commit{store: c.store, sends: &c.sends}
	err := c.store.UpdateOf(scope, func(tx *store.Tx) error {
		cm.Tx, cm.topo, cm.now, cm.version = tx, c.topo.Load(), now(), tx.Version()
		if err := fn(&cm); err != nil {
			return err
		}
		return cm.settle()
	})
	c.sends.unblock(cm.blocked)
	for _, e := range cm.edits {
		if e.dirty {
			c.wakeLanes(e.Record, cm.version)
		}
		if err == nil && (e.dirty || e.Deleted) {
			c.announce(e)
		}
	}
	return err
}

// wakeLanes passes over a lane that has seen the commit, for another of its changes.
func (c *Cascade) wakeLanes(r *store.Record, version int64) {
	for i := range r.Legs {
		if l := &r.Legs[i]; l.Task != store.None {
			if lane := (*c.lanes.Load())[l.Downstream]; lane != nil && lane.seen.Load() < version {
				nudge(lane.wake)
			}
		}
	}
}

func (c *Cascade) announce(e *edit) {
	c.clock.tell(e.Wake)
	for i := 0; e.renamed && i < len(e.Legs); i++ {
		if lane := (*c.lanes.Load())[e.Legs[i].Downstream]; lane != nil {
			nudge(lane.watcher.news)
		}
	}
	if e.visible || e.Deleted {
		c.waiters.tell(e.Record)
	}
	for _, i := range e.ended {
		if e.Legs[i].Downstream != listLane {
			e.topo.Observer.LegFinished(e.Record, i)
		}
	}
	if e.wasOpen && e.State.Finished() {
		e.topo.Observer.Finished(e.Record)
		c.logFinished(e.Record)
	}
}

func (c *Cascade) logFinished(r *store.Record) {
	id := zap.Stringer("trigger", r.ID)
	for _, f := range r.Faults {
		c.log.Warn("trigger error", id, zap.String("code", string(f.Code)), zap.String("cause", f.Description))
	}
	for i := range r.Legs {
		for _, f := range r.Legs[i].Faults {
			c.log.Warn("leg error", id, zap.String("downstream", r.Legs[i].Downstream), zap.String("code", string(f.Code)),
				zap.String("cdn", string(f.CDN)), zap.String("cause", f.Description))
		}
	}
	c.log.Info("trigger finished", id, zap.String("upstream", r.Upstream), zap.String("state", string(r.State)),
		zap.Duration("took", r.Modified.Time().Sub(r.Created.Time())))
}

// commitUntilDone tries until the store takes it or ctx ends, so that what a
// downstream has said outlasts a full disk and is not asked for again.
func (c *Cascade) commitUntilDone(ctx context.Context, scope store.Scope, fn func(*commit) error) {
	for {
		err := c.commit(scope, fn)
		if err == nil || errors.Is(err, ErrNotFound) {
			return
		}
		c.log.Error("cannot record a change", zap.Stringer("trigger", scope.Triggers[0]), zap.Error(err))
		if !sleep(ctx, now().Add(storeRetry), nil) {
			return
		}
	}
}
