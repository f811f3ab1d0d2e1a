package loop

import (
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// laneSet keeps lanes in the order in which they were added.
type laneSet struct {
	lanes []*lane.Lane
	has   map[*lane.Lane]bool
}

func (s *laneSet) add(lanes ...*lane.Lane) {
	if s.has == nil {
		s.has = map[*lane.Lane]bool{}
	}
	for _, l := range lanes {
		if !s.has[l] {
			s.has[l], s.lanes = true, append(s.lanes, l)
		}
	}
}

func (s *laneSet) drain() []*lane.Lane {
	lanes := s.lanes
	for _, l := range lanes {
		delete(s.has, l)
	}
	s.lanes = nil
	return lanes
}

func (c *commit) add(t store.Queued) {
	if l := c.setup.Lane(t.In.Downstream); l != nil {
		l.Queues.Add(t)
		c.ready.add(l)
	}
}

// enqueue gives the lanes the tasks that the steps have queued, and those that are left of the claims that have ended.
func (c *commit) enqueue() {
	for was, is := range c.Changed() {
		for leg := store.CallbackLeg; is != nil && leg < len(is.Legs); leg++ {
			var before store.Queued
			if was != nil {
				before, _ = was.Queued(leg)
			}
			if t, queued := is.Queued(leg); queued && t != before {
				c.add(t)
			}
		}
	}
	for leg := range c.ended {
		if r, err := c.Peek(leg.Trigger); err == nil {
			if t, queued := r.Queued(leg.Leg); queued {
				c.add(t)
			}
		}
	}
}

const (
	// firstRefusal is how long a task that is due is left to the replica that has queued it, and adoptEvery how often others look.
	firstRefusal, adoptEvery = 300 * time.Millisecond, 200 * time.Millisecond
	mostAdopted              = 512
	// mostFailed is how many failed commits stop the lanes, so that they send nothing whose outcome cannot be stored.
	mostFailed = 8
)

// dispatch claims the legs that the lanes can start.
func (c *commit) dispatch() {
	if due(c.rereadAt, c.now) {
		c.rereadAt = 0
		for _, q := range c.Queues() {
			if l := c.setup.Lane(q.Downstream); l != nil {
				l.Queues.Reread(q)
				c.ready.add(l)
			}
		}
	}
	holder := c.store.Replica()
	if c.store.Replicated() && c.adoptAt <= c.now {
		c.adoptAt = c.now.Add(adoptEvery)
		c.adopt()
	}
	if c.store.Replicated() && holder == 0 || len(c.failed) >= mostFailed { // The lanes stay ready for a later round.
		return
	}
	var slots []*lane.Slot
	var scope store.Scope
	for _, l := range c.ready.drain() {
		if c.setup.Lane(l.ID) != l {
			delete(c.alarms, l)
			continue
		}
		picked := l.Queues.Pick(c.Tx, c.now)
		slots = append(slots, picked.Slots...)
		c.wakeAt(l, picked.Next)
		if picked.Short {
			c.short.add(l)
		}
	}
	for i := 0; holder != 0 && i < len(slots); i++ {
		for _, t := range slots[i].Tasks {
			scope.Triggers, scope.Plans = append(scope.Triggers, t.Trigger), append(scope.Plans, t.Trigger)
		}
	}
	c.Load(scope)
	for _, s := range slots {
		c.claim(s, holder)
	}
}

// adopt takes on tasks that other replicas have queued and not got to, in the queues that have nothing due here.
func (c *commit) adopt() {
	idle := slices.DeleteFunc(c.Queues(), func(q store.Queue) bool {
		l := c.setup.Lane(q.Downstream)
		return l == nil || !l.Queues.Lacks(q, c.now)
	})
	if len(idle) == 0 {
		return
	}
	adopted := 0
	for t := range c.Tasks(0, idle...) {
		if t.Due.Add(firstRefusal) > c.now || adopted == mostAdopted {
			break
		}
		c.add(t)
		adopted++
	}
}

// wakeAt replaces a lane's alarm. Zero leaves any that it has, which does no harm.
func (c *commit) wakeAt(l *lane.Lane, at store.Time) {
	switch alarm := c.alarms[l]; {
	case at == 0:
	case alarm == nil:
		loop := c.Loop
		c.alarms[l] = time.AfterFunc(lane.Until(at), func() { loop.Wake(l) })
	default:
		alarm.Reset(lane.Until(at))
	}
}

// claim makes a job of those of a slot's tasks that are still as the lane has them, and that nobody else has.
func (c *commit) claim(s *lane.Slot, holder int64) {
	j := &Job{Slot: s, Job: machine.Job{Topo: c.topo, To: c.topo.Lane(s.Lane.ID), Holds: s.Holds}, setup: c.setup, workers: c.workers}
	var retry store.Time
	for _, t := range s.Tasks {
		r, err := c.Peek(t.Trigger)
		switch {
		case errors.Is(err, store.ErrBusy):
			s.Lane.Queues.Add(t)
			retry = c.now.Add(store.BusyPause())
		case err == nil && c.ended[t.LegID]: // If this commit were in doubt, the outcome of the old claim could be taken for that of the new.
			if stored, _ := r.Queued(t.Leg); stored == t {
				s.Lane.Queues.Add(t)
			}
			c.Wake(s.Lane)
		case errors.Is(err, store.ErrCorrupt):
			c.log.Error("cannot read a leg", zap.Stringer("trigger", t.Trigger), zap.Error(err))
			c.rereadAt = lane.Earlier(c.rereadAt, c.now.Add(damagedRest))
		case err == nil && !c.claims[t.LegID]:
			if stored, _ := r.Queued(t.Leg); stored == t && !c.belongsElsewhere(r, t.Leg) {
				j.Members = append(j.Members, c.hold(r, t.LegID, holder))
			}
		}
	}
	c.wakeAt(s.Lane, retry)
	if j.Members != nil {
		c.jobs = append(c.jobs, j)
		return
	}
	s.Free()
	if j.release() {
		c.Freed()
	}
	if retry == 0 {
		c.Wake(s.Lane)
	}
}

// belongsElsewhere reports whether a leg was planned by a config that this replica has not, and that another has or that is newer.
// To claim it would fail it, or only put it off. The leg of a stored customer that is left out waits for the next config.
func (c *commit) belongsElsewhere(r *store.Record, leg int) bool {
	l, own := r.Leg(leg), c.topo.Edition
	switch {
	case leg == store.CallbackLeg || l.Task != store.Send:
		return false
	case c.topo.Tenant(r.Upstream) == nil:
		return own.Partial || c.Served(plan.TenantName(r.Upstream), own)
	}
	return c.topo.Outdated(r, l) && c.Served(plan.DigestName(l.Route), own)
}

// hold claims a leg. With replicas, the commit shows that to the others.
func (c *commit) hold(r *store.Record, leg store.LegID, holder int64) machine.Member {
	c.claims[leg] = true
	if holder != 0 {
		r = r.Clone()
		r.Leg(leg.Leg).Holder = holder
		c.Put(r)
	}
	return machine.Member{Claim: machine.Claim{LegID: leg, Holder: holder}, Record: r, Plan: c.SmallPlan(r, leg.Leg)}
}
