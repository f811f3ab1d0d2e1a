package machine

import (
	"slices"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Expanded gives a trigger whose lists have been read its real legs.
type Expanded struct {
	Claim
	Expansion plan.Expansion
}

func (x Expanded) apply(s *step) error {
	return s.onLeg(x.LegID, func(e *edit, l *store.Leg) {
		if l.Task != store.Send {
			return
		}
		l.State, l.Ready, l.Live, e.Faults = cdni.Complete, 0, x.Expansion.Live, x.Expansion.Faults
		e.endTask(l)
		e.show()
		e.content = &Content{Derived: &x.Expansion.Derived, Plans: []LegPlan{{x.Leg, &store.Plan{Lists: x.Expansion.Lists}}}}
		e.content.addLegs(e.Record, x.Expansion.Legs)
	})
}

// Replanned gives a leg that is waiting to be sent its plan by the config in force.
type Replanned struct {
	Claim
	With plan.Replacement
}

func (r Replanned) apply(s *step) error {
	return s.onLeg(r.LegID, func(e *edit, l *store.Leg) {
		e.doubt(l, r.Claim)
		switch {
		case l.Task != store.Send:
		case !r.With.Same && s.facts.Served(plan.DigestName(l.Route)):
			// Replicas' configs differ during a rollout, and neither is known to be the newer.
			// So a leg is left to the replica that has the config by which it was planned.
			l.Due, e.dirty = s.now.Add(handOver), true
		default:
			e.replace(r.Leg, r.With)
		}
	})
}

// handOver is how long a leg waits before a replica that has its config may try to claim it again.
const handOver = 200 * time.Millisecond

// replace puts a new plan in the place of a leg that is waiting to be sent.
func (e *edit) replace(leg int, p plan.Replacement) {
	switch l := &e.Legs[leg]; {
	case Stopping(e.Record, l): // It was to be sent only to learn where to cancel it.
		e.lostTrack(l)
	case p.Refusal != nil:
		e.end(l, cdni.Failed, *p.Refusal)
	case l.InPath && p.Legs[0].InPath:
		if l.State, l.Caveat = p.Legs[0].State, p.Legs[0].Caveat; l.State.Finished() {
			e.endTask(l)
			e.show()
		}
	case p.Same:
		if l.Resume != "" { // How far a driver has come may mean nothing to its successor.
			e.sendAfresh(l, l.State)
		}
		next := p.Legs[0]
		l.Route, l.Merge, l.Weight, l.Widened, l.Live, e.dirty = next.Route, next.Merge, next.Weight, next.Widened, next.Live, true
	case len(e.Legs) > 3*maxLegs: // There is room to plan each of the most parts again, twice.
		e.fail(l, "the configuration has changed too often while it was waiting; send it again")
	case p.Fills:
		first := p.Legs[0]
		l.Outlined, l.Route, l.Merge, l.Widened, l.Verifiable, l.Live = false, first.Route, first.Merge, first.Widened, first.Verifiable, first.Live
		e.newContent().Plans = append(e.newContent().Plans, LegPlan{leg, first.Plan})
		e.addBeside(*l, p.Legs[1:])
	default:
		was := *l
		l.State, l.Retired, l.Faults = cdni.Cancelled, true, nil
		e.endTask(l)
		e.addBeside(was, p.Legs)
	}
}

// addBeside adds legs that have another's place in the queue, and its deadline.
func (e *edit) addBeside(l store.Leg, legs []plan.Leg) {
	legs = slices.Clone(legs)
	for n := range legs {
		if next := &legs[n]; next.Plan != nil && (!next.Held || e.Window.Start <= e.now) {
			next.Ready, next.Task, next.Due = l.Ready, store.Send, l.Due
		}
		legs[n].Downstream, legs[n].PID, legs[n].After = l.Downstream, l.PID, l.After
	}
	e.show()
	e.newContent().addLegs(e.Record, legs)
	e.followed = len(e.Legs)
}
