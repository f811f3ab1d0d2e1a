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
	Expansion plan.Expansion
	// Trigger is what they were read for.
	Trigger *cdni.Trigger
}

func (x Expanded) apply(s *step, e *edit, leg int) error {
	l := &e.Legs[leg]
	if l.Task != store.Send {
		return nil
	}
	l.State, l.Ready, l.Live, e.Faults = cdni.Complete, 0, x.Expansion.Live, x.Expansion.Faults
	e.endTask(l)
	e.show()
	e.content = &store.Content{Derived: &x.Expansion.Derived, Plans: []store.LegPlan{{Leg: leg, Plan: &store.Plan{Lists: x.Expansion.Lists}}}}
	if x.Expansion.Unread != nil { // As a failed leg they are owed, and can be retried.
		e.Legs = append(e.Legs, store.Leg{Downstream: plan.ListLane, PID: l.PID, State: cdni.Failed, Faults: x.Expansion.Unread})
	}
	if e.RetryOf == nil && e.Operator == "" { // It has been accepted, so only the triggers that follow can be refused for these.
		e.usage.Items = int64(len(x.Expansion.Derived))
	}
	addLegs(e.Record, e.content, x.Expansion.Legs)
	cover(e.Record, e.content, x.Trigger, x.Expansion.Derived)
	return s.join(e)
}

// Replanned gives a leg that is waiting to be sent its plan by the config in force.
type Replanned struct{ With plan.Replacement }

func (r Replanned) apply(_ *step, e *edit, leg int) error {
	switch l := &e.Legs[leg]; {
	case l.Task != store.Send:
	case !r.With.Same && e.facts.Served(plan.DigestName(l.Route), e.topo.Edition):
		// Replicas' configs differ during a rollout. A leg is left to the replica that has the config by which it was planned, or the newest.
		l.Due, e.dirty = e.now.Add(handOver), true
	default:
		e.replace(leg, r.With)
	}
	return nil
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
		l.State, l.Caveat = p.Legs[0].State, p.Legs[0].Caveat
		if l.State.Finished() {
			e.endTask(l)
			e.show()
		}
	case p.Same:
		if l.Resume != "" { // How far a driver has come may mean nothing to its successor.
			e.sendAfresh(l, l.State)
		}
		next := p.Legs[0]
		l.Route, l.Merge, l.LargeBytes, l.Widened, l.Live, e.dirty = next.Route, next.Merge, next.LargeBytes, next.Widened, next.Live, true
	case len(e.Legs) > 3*maxLegs:
		e.fail(l, "the configuration has changed too often while it was waiting; send it again")
	case p.Fills:
		first := p.Legs[0]
		l.LargeBytes = first.LargeBytes
		l.Outlined, l.Route, l.Merge, l.Widened, l.Verifiable, l.Live = false, first.Route, first.Merge, first.Widened, first.Verifiable, first.Live
		e.newContent().Plans = append(e.newContent().Plans, store.LegPlan{Leg: leg, Plan: first.Plan})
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
			next.Ready, next.Progressed, next.Task, next.Due = l.Ready, head(e.Record, &l).Progressed, store.Send, l.Due
		}
		legs[n].Downstream, legs[n].PID, legs[n].After, legs[n].Work = l.Downstream, l.PID, l.After, l.Work
	}
	e.show()
	addLegs(e.Record, e.newContent(), legs)
}

// followPlaces sends again the parts that have ended well at a place which their downstream has left,
// once another part has gone to the new one. Otherwise neither place would have had all of the trigger.
func (e *edit) followPlaces() {
	for i := range e.Legs {
		l := &e.Legs[i]
		if e.State.Finished() || l.State != cdni.Complete && l.State != cdni.Processed || Stopping(e.Record, l) || l.Task != store.None {
			continue
		}
		d := e.topo.Lane(l.Downstream)
		atNewPlace := func(o store.Leg) bool { return o.Downstream == l.Downstream && o.Place == d.PlaceDigest }
		if !leftBehind(e.facts, e.topo, l) || !slices.ContainsFunc(e.Legs, atNewPlace) {
			continue
		}
		l.Place = 0
		if e.Action == cdni.Preposition { // It may have been purged since.
			l.Joins.ElseComplete = false
			l.State, l.Caveat = cdni.Processed, "some of it was carried out before the downstream CDN's address or zone was changed, and not since"
			e.show()
			continue
		}
		if h := head(e.Record, l); l.Absorbed > 0 { // Which items it stands for is not known, but all of them are behind the cursor.
			l.From, l.Items, l.Absorbed, l.LargeBytes, l.Verifiable = 0, h.From, 0, h.LargeBytes, h.Verifiable
		}
		l.Ended, l.Taken, l.Ready, l.Repeated, l.PurgedAgain = 0, 0, e.now, false, 0
		e.sendAfresh(l, cdni.Active)
	}
}
