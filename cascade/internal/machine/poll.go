package machine

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Polled is the outcome of a poll of the location at which a leg was watched.
type Polled struct {
	store.LegID
	Location string
	Outcome  Outcome
}

// Scope implements Event.
func (p Polled) Scope() store.Scope { return scopeOf(p.Trigger) }

func (p Polled) apply(s *step) error {
	return s.onLeg(p.LegID, func(e *edit, l *store.Leg) { e.polled(l, p.Location, p.Outcome) })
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

// LeftBehind reports whether a leg was sent to a place that its downstream has at no replica.
func LeftBehind(records Records, d *plan.Downstream, l *store.Leg) bool {
	return l.Place != 0 && l.Place != d.PlaceDigest && !records.Served(plan.DigestName(l.Place))
}

// IsNews reports whether the answer to a poll could change a leg, and so must be stored.
func IsNews(l *store.Leg, r contract.Report) bool {
	return r.Status != nil || r.Cause != l.Note || r.Verdict != contract.Answered && !contract.TryAgain(r)
}

// Divided reports whether a leg is only a part of the trigger that its downstream has.
func Divided(l *store.Leg) bool { return l.Batch > 0 && !Identical(l) }

// polled takes in the outcome of a Poll of location.
func (e *edit) polled(l *store.Leg, location string, o Outcome) {
	if !l.Watched() || l.Location != location {
		return
	}
	if o.aboutAnother(l) {
		o = Outcome{Report: contract.Report{Verdict: contract.Gone}}
	}
	if note := o.Cause; l.Task == store.None && note != l.Note {
		if l.Note, e.dirty = note, true; contract.TryAgain(o.Report) {
			e.setBack(l, note)
		}
	}
	switch {
	case contract.TryAgain(o.Report):
	case o.Verdict == contract.Answered:
		e.observe(l, o)
	case o.Verdict != contract.Gone && Divided(l):
		e.split(l)
	case o.Verdict != contract.Gone:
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
func (o Outcome) aboutAnother(l *store.Leg) bool {
	return o.Identity != 0 && l.Identity != 0 && o.Identity != l.Identity
}

// observe takes in what the downstream says of l.
func (e *edit) observe(l *store.Leg, o Outcome) {
	s := o.Status
	if s == nil || o.aboutAnother(l) {
		return
	}
	state := s.State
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
	if state == cdni.Processed && s.Reason != "" {
		l.Caveat = e.topo.InUpstreamsNames(e.Record, l.Downstream, s.Reason)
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
		// A processed leg may still be running, so a stop stays due.
		if l.State = state; state.Finished() && (state != cdni.Processed || l.Task != store.Stop) {
			e.endTask(l)
		}
	}
}

// passOn takes in what a downstream says that it has widened.
func (e *edit) passOn(l *store.Leg, reported []cdni.Widening) {
	for _, w := range reported[:min(len(reported), plan.MaxWidenings+1)] {
		before := len(l.Widened)
		w = cdni.Widening{CDN: cmp.Or(w.CDN, l.PID), Description: e.topo.InUpstreamsNames(e.Record, l.Downstream, w.Description)}
		if l.Widened = plan.WidenedBy(l.Widened, w); len(l.Widened) > before {
			e.show()
		}
	}
}
