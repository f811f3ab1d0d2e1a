package machine

import (
	"cmp"
	"errors"
	"math"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A leg that has joined another's work, and waits for it, has no task and no deadline. It changes in the same step as that work does.

// tellJoiners passes on what has become of a trigger's legs, and returns the triggers that this has changed.
func (s *step) tellJoiners(first *edit) (told []*edit, _ error) {
	var still []store.Join
	for _, j := range first.Joiners {
		wanted := !first.State.Finished()
		if j.Waits {
			e, err := s.edit(j.Trigger)
			if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrCorrupt) { // A damaged one holds up no other.
				continue
			}
			if err != nil {
				return nil, err
			}
			for i := range e.Legs {
				if l := &e.Legs[i]; following(l) && l.Joined.Trigger == first.ID && l.Work == j.Work {
					if s.follow(e, l, first) {
						told = append(told, e)
					}
					wanted = following(l)
				}
			}
		}
		if wanted {
			still = append(still, j)
		}
	}
	if len(still) < len(first.Joiners) {
		first.Joiners, first.dirty, told = still, true, append(told, first)
	}
	return told, nil
}

func following(l *store.Leg) bool { return l.Joined != nil && !l.State.Finished() }

// follow has a leg take the state of the legs that do its work, and reports whether that has changed it.
func (s *step) follow(e *edit, l *store.Leg, first *edit) bool {
	legs := legsFor(first.Record, l.Work)
	if legs == nil {
		e.unjoin(l)
		return true
	}
	next := store.Leg{State: cdni.Complete, Widened: l.Widened}
	var open, begun bool
	for _, i := range legs {
		o := shareable(&first.Legs[i])
		open, begun = open || !o.State.Finished(), begun || o.State != cdni.Pending
		switch {
		case o.State == cdni.Failed || o.State == cdni.Cancelled:
			next.State, next.GivenUp, next.Abandoned = cdni.Failed, next.GivenUp || o.GivenUp, next.Abandoned || o.Abandoned
		case o.State == cdni.Processed && !o.Joins.ElseComplete && next.State != cdni.Failed:
			next.State, next.Caveat = cdni.Processed, cmp.Or(next.Caveat, o.Caveat)
		case !o.State.Finished():
			next.Below = cmp.Or(next.Below, o.Note, o.Below)
		}
		next.Joins, next.Expected, next.Live = next.Joins.Plus(o.Joins), max(next.Expected, o.Expected), cmp.Or(next.Live, o.Live)
		for _, w := range o.Widened {
			next.Widened = plan.WidenedBy(next.Widened, w)
		}
	}
	if open && begun {
		next.State = cdni.Active
	} else if open {
		next.State = cdni.Pending
	}
	if l.State == next.State && l.Below == next.Below && slices.Equal(l.Joins.ReliesOn, next.Joins.ReliesOn) {
		return false
	}
	// It does not pass on what the other covers and counts, which goes up the other's way.
	l.State, l.Below, l.Joins = next.State, next.Below, cdni.Joins{ReliesOn: next.Joins.ReliesOn}
	e.show()
	if open {
		return true
	}
	l.Caveat, l.Live, l.Widened, l.Expected = next.Caveat, cmp.Or(l.Live, next.Live), next.Widened, next.Expected
	l.GivenUp, l.Abandoned = next.GivenUp, next.Abandoned
	if l.State == cdni.Failed {
		l.Faults = s.echo(e, l, first, legs)
	}
	return true
}

// shareable returns a leg as another upstream may be told of it. What is said of a merged request may quote any trigger in it.
func shareable(l *store.Leg) *store.Leg {
	if !Divided(l) {
		return l
	}
	told := *l
	told.Note, told.Below, told.Caveat, told.Widened = "", "", "the downstream CDN has not confirmed it", nil
	for _, w := range l.Widened {
		told.Widened = plan.WidenedBy(told.Widened, cdni.Widening{CDN: w.CDN, Description: "it acts on more than was asked"})
	}
	return &told
}

// unjoin is for a leg whose work the other trigger no longer does, since it was modified or planned again.
func (e *edit) unjoin(l *store.Leg) {
	if e.Action == cdni.Preposition { // Purges have not waited for it, so it must not be sent now.
		e.end(l, cdni.Failed, store.Fault{Code: cdni.EReject, CDN: e.topo.PID, Description: "it had joined the same trigger from another way, which was then modified; send it again"})
		return
	}
	l.Joined, l.Work, l.Joins, l.Below, l.State, l.Ready = nil, "", cdni.Joins{}, "", cdni.Pending, 0
	e.show()
}

// echo returns the faults of some of another trigger's legs in the terms of a leg that has joined them.
// What cannot be read only makes them less precise.
func (s *step) echo(e *edit, l *store.Leg, first *edit, legs []int) []store.Fault {
	view := func(read func(Reader) error) error { return read(s.facts) }
	var faults []store.Fault
	for _, i := range legs {
		all, _ := Faults(view, first.Record, i)
		faults = append(faults, all...)
	}
	return s.topo.Echo(e.Record, l, faults, first.planFor(l.Work), e.planFor(l.Work))
}

// planFor returns all that a trigger was first planned to send for some work, or else an empty plan.
func (e *edit) planFor(work string) *store.Plan {
	leg := slices.IndexFunc(e.Legs, func(l store.Leg) bool { return l.Work == work })
	if e.content != nil { // It is not in the store yet.
		owner := cmp.Or(e.Legs[leg].PlanOf, leg+1) - 1
		if i := slices.IndexFunc(e.content.Plans, func(p store.LegPlan) bool { return p.Leg == owner }); i >= 0 {
			return e.content.Plans[i].Plan
		}
	}
	p, _ := e.facts.PlanItems(e.Record, leg, 0, math.MaxInt)
	return cmp.Or(p, &store.Plan{})
}
