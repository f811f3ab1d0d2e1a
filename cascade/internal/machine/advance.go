package machine

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Tick says that time has passed, or that the config has changed, with no other news of a trigger.
type Tick struct{ ID uuid.UUID }

// Scope implements Event.
func (t Tick) Scope() store.Scope { return scopeOf(t.ID) }

func (t Tick) apply(s *step) error {
	e, err := s.edit(t.ID)
	if err != nil {
		return err
	}
	return s.wakeWaiters(e)
}

// OrphanRound is how often a replica looks whether the last one with some downstream has gone.
const OrphanRound = 10 * time.Second

// restartGrace is the least time that legs get after a start, so that tcdn's
// own absence does not fail them untried.
const restartGrace = time.Minute

// advance ends every step, and draws the consequences of the edit and of the time.
// It returns false if the record is no longer needed.
func (e *edit) advance() (keep bool) {
	e.closeWindow()
	e.followPlaces()
	for e.giveUp(); e.release(); {
		e.giveUp()
	}
	for i := range e.Legs {
		if l := &e.Legs[i]; l.Ended == 0 && l.State.Finished() {
			l.Ended, l.Below, e.dirty = e.now, "", true
			e.insist(l)
			withhold(l)
			if l.PartOf != 0 {
				head(e.Record, l).Progressed = e.now
			}
		}
	}
	e.unparkPaged()
	e.vindicate()
	if state, reason := fold(e.Record), reason(e.Record, e.now, false); state != e.State || reason != e.Reason {
		e.State, e.Reason = state, reason
		e.show()
	}
	e.announce()
	if e.visible {
		e.Modified, e.Revision = max(e.now, e.Modified), e.Revision+1
	}
	wake := e.nextDeadline()
	switch {
	case e.countTurns():
		wake = e.now + 1
	case wake != 0 && e.now < e.Wake && e.Wake < wake: // A Tick that is early does no harm, and progress would move this with every step.
		wake = e.Wake
	case wake == 0 && e.State.Finished():
		// A processed trigger may still be running (v2, "Expiry of Triggers").
		wake = max(expected(e.Record).Add(e.topo.StaleAfter), e.announceUntil())
		if e.Deleted && e.Unsettled() == nil || wake <= e.now {
			keep, wake = e.keptForDebt()
			if !keep {
				return false
			}
		} else if wake <= e.Wake && e.Wake <= wake.Add(slack) {
			wake = e.Wake
		}
	}
	e.dirty, e.Wake = e.dirty || wake != e.Wake, wake
	return true
}

// slack is how late a trigger may expire, and how late a deadline is looked at that is more than an hour away. By
// default both are a day, so a trigger that finishes within the slack keeps the Wake, and the index entry, that it has.
const slack = time.Minute

// followPIDs gives each open leg the PID that its downstream has now, which its errors will be tagged with.
func (e *edit) followPIDs() {
	for i := range e.Legs {
		l := &e.Legs[i]
		if d := e.topo.Lane(l.Downstream); d != nil && l.Ended == 0 && l.Downstream != plan.ListLane {
			l.PID = d.PID
		}
	}
}

// busy reports whether a lane still has something to do for l.
func busy(l *store.Leg) bool { return l.Task != store.None || l.Watched() }

func (e *edit) deadline(l *store.Leg) store.Time {
	d := e.topo.Lane(l.Downstream)
	if d == nil && (e.topo.Edition.Partial || e.facts.Served(l.Downstream, e.topo.Edition)) { // The replica that has the downstream keeps its deadline.
		return e.now.Add(OrphanRound)
	}
	if d == nil {
		return e.now
	}
	from := max(l.Ready, head(e.Record, l).Progressed, e.Window.Latest)
	return max(from.Add(d.GiveUpAfter+e.facts.Away(from, e.now)), e.facts.Started().Add(min(d.GiveUpAfter, restartGrace)))
}

func (e *edit) nextDeadline() (next store.Time) {
	consider := func(t store.Time) {
		if t > e.now && (next == 0 || t < next) {
			next = t
		}
	}
	for i := range e.Legs {
		if l := &e.Legs[i]; busy(l) {
			deadline := e.deadline(l)
			if deadline > e.now.Add(time.Hour) {
				deadline = deadline.Add(slack)
			}
			consider(deadline)
		} else if !e.State.Finished() {
			consider(e.settles(l))
		}
	}
	if !e.State.Finished() {
		consider(e.Window.Start)
		consider(e.Window.End)
	}
	return next
}

func (e *edit) late() bool { return e.Window.End != 0 && e.Window.End <= e.now }

// closeWindow fails the legs that have missed their time (v2, "Time Policy" and
// "Combining Trigger Extensions"). A downstream that was given the policy does
// this for itself.
func (e *edit) closeWindow() {
	for i := 0; e.late() && i < len(e.Legs); i++ {
		switch l := &e.Legs[i]; {
		case l.State.Finished() || l.Retired || l.Task == store.Verify || l.Joined != nil:
		case !l.Watched():
			cause := "its time window ended before it could be sent on"
			if l.Unsure {
				cause = "its time window ended while the downstream CDN's answer was lost, so it may still be carried out there"
			}
			e.end(l, cdni.Failed, store.Fault{Code: cdni.EReject, Description: cause, CDN: l.PID})
		case l.Held:
			e.end(l, cdni.Failed, store.Fault{Code: cdni.EExtension, Description: "it did not finish within its time window", CDN: l.PID})
			e.queue(l, store.Stop)
		}
	}
}

func (e *edit) giveUp() {
	for i := range e.Legs {
		l := &e.Legs[i]
		if !busy(l) || e.deadline(l) > e.now {
			continue
		}
		if l.State.Finished() {
			e.endTask(l)
			continue
		}
		d := e.topo.Lane(l.Downstream)
		l.GivenUp = e.Window.End == 0 && l.Task != store.Verify && l.Downstream != plan.ListLane
		if d == nil {
			e.fail(l, "the downstream CDN was removed from the configuration before it had finished")
			continue
		}
		var cause string
		switch {
		case l.Watched():
			cause = "the downstream CDN did not finish"
		case l.Task == store.Verify:
			cause = "it could not be read back"
		case l.Downstream == plan.ListLane:
			cause = "its object lists or metadata could not be fetched"
		default:
			cause = "the downstream CDN did not take the trigger"
		}
		cause = fmt.Sprintf("gave up after %s: %s", d.GiveUpAfter, cause)
		l.Abandoned = l.Watched()
		if e.facts.Paused(l.Downstream) {
			cause += " (an operator had paused delivery to it)"
		} else if note := cmp.Or(l.Note, failingPart(e.Record, i).Note); note != "" {
			cause += " (" + note + ")"
		}
		e.fail(l, cause)
	}
}

// settles returns when a processed leg is expected to have taken effect, which
// the tiers after it wait for, though not for long.
func (e *edit) settles(l *store.Leg) store.Time {
	if l.State != cdni.Processed {
		return 0
	}
	most := time.Minute
	if d := e.topo.Lane(l.Downstream); d != nil {
		most = cmp.Or(d.Settling, most)
	}
	return min(l.Expected, cmp.Or(l.Ended, e.now).Add(most))
}

// follows reports whether a leg is in a later tier than another.
func follows(later, earlier *store.Leg) bool {
	// The earlier of two comes after fewer downstreams. To ask that as well leaves no cycle among the legs of several configs.
	return slices.Contains(later.After, earlier.Downstream) && len(earlier.After) < len(later.After)
}

// release queues the legs that have nothing left to wait for.
func (e *edit) release() (some bool) {
	for i := range e.Legs {
		l := &e.Legs[i]
		if l.Ready != 0 || l.State.Finished() || len(e.Prerequisites) > 0 || l.Held && e.Window.Start > e.now {
			continue
		}
		holdsUp := func(o store.Leg) bool { return follows(l, &o) && (!o.State.Finished() || e.settles(&o) > e.now) }
		if !slices.ContainsFunc(e.Legs, holdsUp) {
			l.Ready, some = e.now, true
			e.queue(l, store.Send)
		}
	}
	return some
}

func (e *edit) queue(l *store.Leg, task store.Task) {
	e.endTask(l)
	l.Task, l.Due = task, e.now
}

func (e *edit) endTask(l *store.Leg) {
	l.Task, l.Due, l.Failures, l.FailingSince, l.Note = store.None, 0, 0, 0, ""
	l.Parked, l.Behind, e.dirty = false, nil, true
}

// end finishes a leg with an error that applies to all of it.
func (e *edit) end(l *store.Leg, state cdni.State, fault store.Fault) {
	l.State, l.Faults = state, append(l.Faults, fault)
	e.endTask(l)
	e.show()
}

func (e *edit) fail(l *store.Leg, cause string) {
	e.end(l, cdni.Failed, store.Fault{Code: cdni.ECDN, Description: cause, CDN: l.PID})
}
