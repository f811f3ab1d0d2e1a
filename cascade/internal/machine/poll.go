package machine

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Polled is the outcome of a poll of the location at which a leg was watched.
type Polled struct {
	store.LegID
	Location string
	Answer   Answer
}

// Scope implements Event.
func (p Polled) Scope() store.Scope { return scopeOf(p.Trigger) }

func (p Polled) apply(s *step) error {
	return s.onLeg(p.LegID, func(e *edit, l *store.Leg) { e.polled(l, p.Location, p.Answer) })
}

// Moved says that a leg is watched at an address which its downstream no longer has.
type Moved struct {
	store.LegID
	Location string
}

// Scope implements Event.
func (m Moved) Scope() store.Scope { return scopeOf(m.Trigger) }

func (m Moved) apply(s *step) error {
	return s.onLeg(m.LegID, func(e *edit, l *store.Leg) { e.moved(l, m.Location) })
}

// leftBehind reports whether a leg was sent to a place that its downstream has at no replica.
func leftBehind(records Records, topo *plan.Topology, l *store.Leg) bool {
	d := topo.Lane(l.Downstream)
	return d != nil && d.HasLeft(l) && !records.Served(plan.DigestName(l.Place), topo.Edition)
}

// Watch is the legs at one location of a downstream. Several share one if they were merged, or if it was given out twice.
type Watch struct {
	Members []Member
	// Strays has an event for each leg there that was sent to a place which the downstream has left.
	Strays []Event
}

// WatchAt returns those at a location.
func WatchAt(tx Reader, topo *plan.Topology, downstream, location string) (w Watch, _ error) {
	for _, id := range tx.WatchedAt(downstream, location) {
		r, err := tx.Peek(id.Trigger)
		if err != nil {
			return Watch{}, err
		}
		switch l := &r.Legs[id.Leg]; {
		case leftBehind(tx, topo, l):
			w.Strays = append(w.Strays, Moved{id, location})
		default:
			w.Members = append(w.Members, Member{Claim: Claim{LegID: id}, Record: r})
		}
	}
	return w, nil
}

// Conclude returns the events that follow from the answer to a poll. There are none if it could change no leg.
func (w Watch) Conclude(topo *plan.Topology, view View, r Report) (events []Event) {
	if r.Status == nil && r.Cause == w.Members[0].State().Note && (r.Verdict == Answered || r.TryAgain()) {
		return nil
	}
	for _, m := range w.Members {
		a := Answer{Report: r}
		if !Divided(m.State()) {
			a.Faults = trace(topo, view, m, r)
		}
		events = append(events, Polled{m.LegID, m.State().Location, a})
	}
	return events
}

// Divided reports whether a leg is only a part of the trigger that its downstream has.
func Divided(l *store.Leg) bool { return l.Batch > 0 && !Identical(l) }

// polled takes in the outcome of a Poll of location.
func (e *edit) polled(l *store.Leg, location string, o Answer) {
	if !l.Watched() || l.Location != location {
		return
	}
	if o.aboutAnother(l) {
		o = Answer{Report: Report{Verdict: Gone}}
	}
	if note := o.Cause; l.Task == store.None && note != l.Note {
		l.Note, e.dirty = note, true
		if o.TryAgain() {
			e.setBack(l, note)
		}
	}
	switch {
	case o.TryAgain():
	case o.Verdict == Answered:
		e.observe(l, o)
	case o.Verdict != Gone && Divided(l):
		e.split(l)
	case o.Verdict != Gone:
		e.fail(l, "its status cannot be read: "+o.Cause)
	case Stopping(e.Record, l):
		e.cancelled(l)
	case l.Resends == maxResends:
		e.fail(l, "the downstream CDN lost the trigger each time that it was sent")
	default:
		l.Resends++
		e.resend(l, "the downstream CDN had lost it")
	}
}

// moved deals with a leg that is watched at a place which its downstream has left.
func (e *edit) moved(l *store.Leg, location string) {
	switch {
	case !l.Watched() || l.Location != location:
	case !Stopping(e.Record, l):
		e.resend(l, "the downstream CDN has a new address")
	default:
		e.lostTrack(l)
	}
}

// aboutAnother reports whether the downstream has given l's location to another trigger.
func (o Answer) aboutAnother(l *store.Leg) bool {
	return o.Identity != 0 && l.Identity != 0 && o.Identity != l.Identity
}

// observe takes in what the downstream says of l.
func (e *edit) observe(l *store.Leg, o Answer) {
	s := o.Status
	if s == nil || o.aboutAnother(l) {
		return
	}
	state := e.takeJoins(l, s)
	o.Faults = withKept(l, o.Faults)
	e.passOn(l, s.Widened)
	if Divided(l) {
		if state == cdni.Failed || state == cdni.Cancelled || state.Finished() && len(s.Errors) > 0 {
			e.split(l)
			return
		}
		// The counts and errors of a merged trigger cannot be divided among its members.
		s = &cdni.Status{Reason: s.Reason, Modified: s.Modified, Expected: s.Expected}
	}
	switch {
	case state == cdni.Cancelling:
		state = cdni.Active
	case (state == cdni.Complete || state == cdni.Processed) && len(o.Faults) > 0:
		state = cdni.Failed
	case (state == cdni.Complete || state == cdni.Processed) && e.repeat(l):
		return
	}
	if !reflect.DeepEqual(l.Faults, o.Faults) || !reflect.DeepEqual(l.Counts, s.Counts) || l.Verified != s.Verified {
		l.Faults, l.Counts, l.Verified = o.Faults, s.Counts, s.Verified
		e.show()
	}
	switch said := e.topo.InUpstreamsNames(e.Record, l.Downstream, s.Reason); {
	case state == cdni.Processed && said != "":
		l.Caveat = said
	case !state.Finished() && said != l.Below:
		l.Below, e.dirty = said, true
	}
	if state == l.State && l.Expected != 0 {
		return
	}
	e.dirty, l.Expected = true, e.Created
	if !s.Modified.IsZero() && s.Expected.After(s.Modified) {
		// The two clocks need not agree, so only the difference counts.
		l.Expected = e.now.Add(min(s.Expected.Sub(s.Modified), maxEstimate))
		e.show()
	}
	if state != cdni.Complete && state != cdni.Processed || !e.beginVerify(l, state) {
		e.enter(l, state)
	}
}

func (e *edit) enter(l *store.Leg, state cdni.State) {
	isCancel := func(f store.Fault) bool { return f.Code == cdni.ECancelled }
	switch {
	case state == cdni.Cancelled && !Stopping(e.Record, l):
		l.Faults = slices.DeleteFunc(l.Faults, isCancel)
		e.fail(l, "the downstream CDN cancelled the trigger, though nobody asked it to")
	case state == cdni.Cancelled && !slices.ContainsFunc(l.Faults, isCancel):
		e.cancelled(l)
	case state == cdni.Failed && len(l.Faults) == 0:
		e.fail(l, "the downstream CDN reported a failure, and gave no reason")
	default:
		l.State = state
		withhold(l)
		if state.Finished() && (!mayStillRun(l) || l.Task != store.Stop) {
			e.endTask(l)
		}
	}
}

// passOn takes in what a downstream says that it has widened.
func (e *edit) passOn(l *store.Leg, reported []cdni.Widening) {
	for _, w := range reported[:min(len(reported), plan.MaxWidenings+1)] {
		before := len(l.Widened)
		w = cdni.Widening{CDN: cmp.Or(w.CDN, l.PID), Description: e.topo.InUpstreamsNames(e.Record, l.Downstream, w.Description)}
		l.Widened = plan.WidenedBy(l.Widened, w)
		if len(l.Widened) > before {
			e.show()
		}
	}
}
