package machine

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A preposition must not land after a later purge or invalidation of the same content. The
// purge waits for one that is under way, and takes its URLs out of one that is failing, or less urgent.

// Obstacle is a leg of an earlier preposition, with content that a purge covers.
type Obstacle struct {
	store.LegID
	// Without is the leg without that content, if it may be overtaken.
	Without *plan.Replacement
}

// Obstacles returns the legs of a preposition that are in the way of a purge's leg.
func Obstacles(topo *plan.Topology, purge Member, purged plan.Content, fill *store.Record, planOf func(store.LegID) (*store.Plan, error)) (all []Obstacle, err error) {
	for i := range fill.Legs {
		l, o := &fill.Legs[i], Obstacle{LegID: store.LegID{Trigger: fill.ID, Leg: i}}
		switch {
		case l.State.Finished() || !precedes(fill, l, purge.Record):
		case l.Downstream != plan.ListLane && topo.LaneOf(fill, l) != purge.State().Downstream:
		case l.Downstream == plan.ListLane || l.Downstream != purge.State().Downstream || topo.Outdated(fill, l):
			// What it will send, or would send if its downstream lost it, is not known yet.
			all = append(all, o)
		default:
			sends, err := planOf(o.LegID)
			if err != nil {
				return nil, err
			}
			if !topo.Covers(purged, fill, i, sends) {
				continue
			}
			if mayOvertake(purge.Record, fill, l) {
				o.Without = new(topo.Without(purged, purge.Trigger, fill, i, sends))
			}
			all = append(all, o)
		}
	}
	return all, nil
}

// Obstructed removes those of a purge's obstacles that it can, and has it wait for the others.
type Obstructed struct {
	Claim
	By []Obstacle
	// Poll is the longest wait before it looks again.
	Poll time.Duration
}

// firstRecheck is the shortest such wait.
const firstRecheck = 20 * time.Millisecond

// Scope implements Event.
func (b Obstructed) Scope() store.Scope {
	scope := b.Claim.Scope()
	for _, o := range b.By {
		if o.Without != nil {
			scope.Triggers = append(scope.Triggers, o.Trigger)
		}
	}
	return scope
}

func (b Obstructed) apply(s *step) error {
	e, err := s.edit(b.Trigger)
	if err != nil || e.Legs[b.Leg].Task != store.Send {
		return err
	}
	l := &e.Legs[b.Leg]
	e.doubt(l, b.Claim)
	if Stopping(e.Record, l) && !l.Unsure {
		e.stop(l, false)
		return nil
	}
	wait := false
	for _, o := range b.By {
		removed, err := s.remove(o, e.Record)
		if err != nil {
			return err
		}
		wait = wait || !removed
	}
	if wait { // It looks again soon at first, since most prepositions are short.
		l.Due = s.now.Add(min(max(s.now.Time().Sub(l.Ready.Time())/4, firstRecheck), b.Poll))
		l.Note, e.dirty = "an earlier preposition of the same content has yet to finish", true
	}
	return nil
}

func (s *step) remove(o Obstacle, purge *store.Record) (removed bool, err error) {
	if o.Without == nil {
		return false, nil
	}
	e, err := s.edit(o.Trigger)
	if errors.Is(err, contract.ErrNotFound) {
		return true, nil
	}
	if err != nil || !mayOvertake(purge, e.Record, &e.Legs[o.Leg]) || s.facts.BeingSent(o.LegID) {
		return false, err
	}
	e.replace(o.Leg, *o.Without)
	return true, nil
}

// ReadingLists reports whether a trigger's object lists have yet to be read.
func ReadingLists(r *store.Record) bool {
	return slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Downstream == plan.ListLane && !l.State.Finished() })
}

// precedes is false for the leg of a preposition that its upstream has put later than a purge, by a time
// window, a prerequisite or a modification. A leg that was replaced still dates from when it was ready.
func precedes(fill *store.Record, l *store.Leg, purge *store.Record) bool {
	a, b := since(fill), since(purge)
	if l.Retired && l.Ready != 0 && max(l.Ready, fill.Window.Start) < b {
		return true
	}
	return len(fill.Prerequisites) == 0 && (a < b || a == b && bytes.Compare(fill.ID[:], purge.ID[:]) < 0)
}

// mayOvertake reports whether the downstream is known not to have a leg, and it has been turned away or is less urgent than a purge.
func mayOvertake(purge, fill *store.Record, l *store.Leg) bool {
	return l.Task == store.Send && !l.Unsure && !l.Retired && (l.Failures > 0 || purge.Priority > fill.Priority && l.State == cdni.Pending)
}
