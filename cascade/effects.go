package cascade

import (
	"errors"
	"iter"
	"slices"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/commit"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// effects is the commit.Listener. It passes what is on disk to those who have something to do about it.
type effects struct{ *Cascade }

func (e effects) Topology() *plan.Topology      { return e.topo.Load() }
func (e effects) Paused(downstream string) bool { return (*e.pauses.Load())[downstream] != 0 }

var noLeg store.Leg

func legBefore(w *commit.Write, i int) *store.Leg {
	if w.Before == nil || i >= len(w.Before.Legs) {
		return &noLeg
	}
	return &w.Before.Legs[i]
}

func (e effects) Writing(r *store.Record) {
	if slices.Contains(r.Marks, machine.FillMark) {
		e.prepositioning.note(r.Upstream, true)
	}
}

// Written tells each lane of its legs that have a task, or had one.
func (e effects) Written(w *commit.Write) {
	lanes, plans, record := *e.lanes.Load(), w.Plans, w.After
	if w.Removed {
		record = nil
	}
	for i := range w.After.Legs {
		id, was, is := store.LegID{Trigger: w.After.ID, Leg: i}, legBefore(w, i), &w.After.Legs[i]
		var p *store.Plan
		if len(plans) > 0 && plans[0].Leg == i {
			p, plans = plans[0].Plan, plans[1:]
		}
		if l := lanes[was.Downstream]; l != nil && was.Task != store.None && was.Downstream != is.Downstream {
			l.Tell(id, record, nil)
		}
		if l := lanes[is.Downstream]; l != nil && (was.Task != store.None || is.Task != store.None) {
			l.Tell(id, record, p)
		}
	}
}

func (e effects) Committed(topo *plan.Topology, writes []*commit.Write, changes iter.Seq[*machine.Change]) {
	lanes := *e.lanes.Load()
	for _, w := range writes {
		if e.clock.tell(w.After.Wake); w.After.Unannounced {
			if a := (*e.announcers.Load())[w.After.Upstream]; a != nil {
				alarm.Ring(a.wake)
			}
		}
		for i := range w.After.Legs {
			was, is := legBefore(w, i), &w.After.Legs[i]
			l := lanes[is.Downstream]
			if l != nil && is.Task != store.None {
				l.Wake()
			}
			isNew := !was.Watched() || was.Location != is.Location || was.Downstream != is.Downstream
			if l != nil && is.Watched() && (isNew || was.Task != store.None && is.Task == store.None) {
				l.Watch(is.Location)
			}
		}
	}
	for c := range changes {
		if c.Visible || c.After.Deleted {
			e.waiters.tell(c.After)
		}
		for _, i := range c.Ended {
			if l := &c.After.Legs[i]; l.Downstream != plan.ListLane && !l.Skipped() {
				topo.Observer.LegFinished(c.After, i)
			}
		}
		if c.Finished() {
			topo.Observer.Finished(c.After)
			e.logFinished(c.After)
		}
	}
}

func (e effects) InDoubt() {
	for _, l := range *e.lanes.Load() {
		l.Reread()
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

// hear does for the commits of other replicas what effects does for this one's.
func (c *Cascade) hear(n store.News) {
	if n.All {
		_ = c.readPauses() // There is more at the next beat.
	}
	for _, l := range *c.lanes.Load() {
		l.Hear(n)
	}
	c.clock.tell(n.Wake)
	c.retell(c.waiters.among(n.Triggers, n.All))
}

// retell reads triggers for those who wait for them.
func (c *Cascade) retell(ids []uuid.UUID) {
	if len(ids) == 0 {
		return
	}
	// If this fails, there is more at the next beat.
	_ = c.store.ViewOf(store.Scope{Triggers: ids}, func(tx *store.Tx) error {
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
