package cascade

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"reflect"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

const (
	firstRetry = 100 * time.Millisecond
	// maxResends ends a leg that its downstream loses every time.
	maxResends = 2
	// maxEstimate keeps a wild etime from holding a trigger in the store.
	maxEstimate = 7 * 24 * time.Hour
)

// outcome is a Report with its errors put in the upstream's terms.
type outcome struct {
	Report
	faults []store.Fault
	// batch is the number of legs that were sent as one, or else zero.
	batch int
	// place is a digest of where a Send went.
	place uint64
}

// aboutAnother reports whether the downstream has given l's location to another trigger.
func (o outcome) aboutAnother(l *store.Leg) bool {
	return o.Identity != 0 && l.Identity != 0 && o.Identity != l.Identity
}

// stopping reports whether the upstream wants l stopped.
func stopping(r *store.Record, l *store.Leg) bool { return r.CancelPath != nil || l.Retired }

// stop acts on the upstream's wish to stop l. inFlight says that it is being
// sent at this moment.
func (e *edit) stop(l *store.Leg, inFlight bool) {
	if l.Task == store.Verify {
		e.abandonVerify(l)
	}
	switch {
	case l.Watched():
		e.queue(l, store.Stop)
	case (l.State == cdni.Processed || l.Abandoned) && l.Location != "":
		l.Ready = e.now
		e.queue(l, store.Stop)
	case l.State.Finished():
	case inFlight || l.Unsure:
		// Only the answer to a send tells where to cancel it, so it must go alone.
		l.Merge = store.Merge{}
	case l.State == cdni.Active && l.Retired: // Some of it has been carried out as it was.
		e.enter(l, cdni.Processed)
	case l.State == cdni.Active:
		e.cancelled(l)
	default:
		e.end(l, cdni.Cancelled, store.Fault{Code: cdni.ECancelled, Description: e.cancelledBy() + " before it was sent on", CDN: e.topo.PID})
	}
}

// sent takes in the outcome of a Send.
func (e *edit) sent(l *store.Leg, o outcome) {
	if l.Task != store.Send {
		// It was given up meanwhile, which stops nothing unless its time is over.
		if l.Location == "" && o.Location != "" && o.batch == 0 && l.Held && e.late() {
			l.Location = o.Location
			e.queue(l, store.Stop)
		}
		return
	}
	if l.Place = o.place; o.batch == 0 && o.Resume != "" {
		e.keep(l, o)
		o.faults = nil
	}
	switch {
	case o.Verdict == Unfinished:
		e.goOn(l, o)
	case o.retry():
		// A batch whose answer was lost cannot be found again for one leg's sake.
		l.Unsure = l.Unsure || o.Unsure && o.batch == 0
		if e.retry(l, o.Report); o.batch > 0 && o.Verdict == Down && !o.Outage {
			l.Merge.Most = uint16(o.batch / 2)
		}
	case o.Verdict != Answered && o.batch > 0:
		l.Batch = o.batch
		e.split(l)
	case o.Verdict != Answered:
		l.Faults = withKept(l, o.faults)
		e.enter(l, cdni.Failed)
		e.show()
	default:
		e.endTask(l)
		l.Location, l.Identity, l.Unsure, l.Batch, l.Taken = o.Location, o.Identity, false, o.batch, e.now
		e.observe(l, o)
		if l.Location == "" && l.Task == store.None && !l.State.Finished() {
			// It has the trigger, and there is no way to learn more.
			if len(l.Faults) > 0 {
				l.State = cdni.Failed
			} else if !e.beginVerify(l, cdni.Processed) {
				l.State = cdni.Processed
			}
		}
	}
	if stopping(e.Record, l) {
		e.stop(l, false)
	} else if e.Started && l.Watched() {
		e.hurry(l)
	}
}

// split sends a leg again in a batch of half the size. A batch that has failed
// proves nothing about its members.
func (e *edit) split(l *store.Leg) {
	if stopping(e.Record, l) {
		e.cancelled(l)
		return
	}
	l.Merge.Most = uint16(l.Batch / 2)
	e.resend(l, "the batch that it was merged into failed")
}

func (e *edit) resend(l *store.Leg, cause string) {
	e.setBack(l, cause)
	e.sendAfresh(l, cdni.Pending)
}

func (e *edit) sendAfresh(l *store.Leg, state cdni.State) {
	l.State, l.Location, l.Batch, l.Faults, l.Counts, l.Resume, l.Kept = state, "", 0, nil, cdni.Counts{}, "", 0
	l.Caveat, l.Verified = "", cdni.Verification{}
	e.queue(l, store.Send)
	e.show()
}

// hurry acts on the upstream's wish for the trigger to be active.
func (e *edit) hurry(l *store.Leg) {
	if l.Task == store.Send {
		l.Due = min(l.Due, e.now)
	} else if l.Task == store.None && l.Watched() && l.State == cdni.Pending && !l.Retired {
		e.queue(l, store.Start)
	}
}

// started takes in the outcome of a Start. A downstream that declines will
// begin in its own time.
func (e *edit) started(l *store.Leg, o outcome) {
	switch {
	case l.Task != store.Start:
	case o.retry():
		e.retry(l, o.Report)
	default:
		e.endTask(l)
		e.observe(l, o)
	}
}

// retry backs off, up to the time for which the breaker would stay open.
func (e *edit) retry(l *store.Leg, r Report) {
	most := DefaultOpenFor
	if d := e.topo.downstreams[l.Downstream]; d != nil {
		most = d.OpenFor
	}
	// A pause that the downstream has asked for is the gate's to keep, so that a resume can end it.
	backoff := max(min(firstRetry<<min(l.Failures, 20), most), min(r.Pause, time.Second))
	l.Due = e.now.Add(backoff - e.jitter(l, backoff/4))
	l.Failures, l.FailingSince, l.Note = l.Failures+1, cmp.Or(l.FailingSince, e.now), r.Cause
	if r.Pause > time.Second {
		l.Note += "; it has asked for a pause until " + e.now.Add(min(r.Pause, maxPause)).Time().UTC().Format(time.RFC3339)
	}
	e.setBack(l, r.Cause)
}

// jitter is below most. It keeps legs that failed together from all coming back together.
// It follows from the trigger and the try, so that an edit stays free of chance.
func (e *edit) jitter(l *store.Leg, most time.Duration) time.Duration {
	return time.Duration(rand.NewPCG(binary.BigEndian.Uint64(e.ID[8:]), uint64(l.Failures)).Uint64() % uint64(max(most, 1)))
}

// stopped takes in the outcome of a Cancel or, if deleted is set, a Delete.
func (e *edit) stopped(l *store.Leg, o outcome, deleted bool) {
	switch {
	case l.Task != store.Stop:
	case o.retry():
		e.retry(l, o.Report)
	case o.Verdict == Gone && !l.State.Finished():
		e.cancelled(l)
	default:
		// A delete that came during a cancel has yet to be sent.
		if deleted == e.Deleted {
			e.endTask(l)
		}
		// If it could not be stopped, the leg is watched to its natural end.
		if !l.State.Finished() {
			e.observe(l, o)
		}
	}
}

func (e *edit) cancelled(l *store.Leg) {
	e.end(l, cdni.Cancelled, store.Fault{Code: cdni.ECancelled, Description: e.cancelledBy(), CDN: e.topo.shown(l.PID)})
}

func (e *edit) cancelledBy() string {
	if e.Aborted {
		return "cancelled by an operator of " + string(e.topo.PID)
	}
	return "cancelled by the upstream CDN"
}

// setBack notes, for the timeline, something that is to be tried again.
func (e *edit) setBack(l *store.Leg, cause string) {
	next := store.Setbacks{Count: 1, First: e.now, Last: e.now, Cause: cause}
	if l.Setbacks != nil {
		next.Count, next.First = l.Setbacks.Count+1, l.Setbacks.First
	}
	l.Setbacks, e.dirty = &next, true
}

// polled takes in the outcome of a Poll of location.
func (e *edit) polled(l *store.Leg, location string, o outcome) {
	if !l.Watched() || l.Location != location {
		return
	}
	if o.aboutAnother(l) {
		o = outcome{Report: Report{Verdict: Gone}}
	}
	if note := o.Cause; l.Task == store.None && note != l.Note {
		if l.Note, e.dirty = note, true; o.retry() {
			e.setBack(l, note)
		}
	}
	switch {
	case o.retry():
	case o.Verdict == Answered:
		e.observe(l, o)
	case o.Verdict != Gone && l.Batch > 0:
		e.split(l)
	case o.Verdict != Gone:
		e.fail(l, "its status cannot be read: "+o.Cause)
	case stopping(e.Record, l):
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
	case !stopping(e.Record, l):
		e.resend(l, "the downstream CDN has a new address")
	default:
		e.lostTrack(l)
	}
}

// lostTrack ends a leg that was told to stop, when nothing more can be learnt of it.
func (e *edit) lostTrack(l *store.Leg) {
	if l.Retired { // It may have been carried out as it was.
		e.endTask(l)
		l.State = cdni.Processed
		e.show()
	} else {
		e.cancelled(l)
	}
}

// observe takes in what the downstream says of l.
func (e *edit) observe(l *store.Leg, o outcome) {
	s := o.Status
	if s == nil || o.aboutAnother(l) {
		return
	}
	state := s.State
	o.faults = withKept(l, o.faults)
	e.passOn(l, s.Widened)
	if l.Batch > 0 {
		if state == cdni.Failed || state == cdni.Cancelled || state.Finished() && len(s.Errors) > 0 {
			e.split(l)
			return
		}
		// Nor can its counts be shared out.
		s = &cdni.Status{Reason: s.Reason, Modified: s.Modified, Expected: s.Expected}
	}
	switch {
	case state == cdni.Cancelling:
		state = cdni.Active
	case (state == cdni.Complete || state == cdni.Processed) && len(o.faults) > 0:
		state = cdni.Failed
	case (state == cdni.Complete || state == cdni.Processed) && e.repeat(l):
		return
	}
	if !reflect.DeepEqual(l.Faults, o.faults) || !reflect.DeepEqual(l.Counts, s.Counts) || l.Verified != s.Verified {
		l.Faults, l.Counts, l.Verified = o.faults, s.Counts, s.Verified
		e.show()
	}
	if state == cdni.Processed && s.Reason != "" {
		l.Caveat = e.inUpstreamsNames(l, s.Reason)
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
	case state == cdni.Cancelled && !stopping(e.Record, l):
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
