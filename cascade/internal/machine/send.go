package machine

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Claim names a leg that a lane has taken from its queue.
type Claim struct {
	store.LegID
	// Lapsed is set if a replica had it before and never said how it went, and so may have sent it.
	Lapsed bool
}

// Scope implements Event.
func (c Claim) Scope() store.Scope { return scopeOf(c.Trigger) }

// Outcome is a driver's report, with its errors put in the upstream's terms.
type Outcome struct {
	contract.Report
	Faults []store.Fault
	// Batch is the number of legs that were sent as one, or else zero.
	Batch int
	// Items is the size of a Send that was TooLarge.
	Items int
	// Place is a digest of where a Send went.
	Place uint64
}

// Answered is the outcome of the request for a leg's task.
type Answered struct {
	Claim
	Task store.Task
	// Deleting is set if a Stop was sent as a delete.
	Deleting bool
	Outcome  Outcome
}

func (a Answered) apply(s *step) error {
	return s.onLeg(a.LegID, func(e *edit, l *store.Leg) {
		switch a.Task {
		case store.Send:
			if a.Outcome.Batch == 0 {
				e.doubt(l, a.Claim)
			}
			e.sent(l, a.Outcome)
		case store.Start:
			e.started(l, a.Outcome)
		case store.Verify:
			e.verified(l, a.Outcome)
		default:
			e.stopped(l, a.Outcome, a.Deleting)
		}
	})
}

// doubt notes that the downstream may have a leg which it has not confirmed.
func (e *edit) doubt(l *store.Leg, c Claim) {
	if l.Task == store.Send && c.Lapsed {
		l.Unsure, e.dirty = true, true
	}
}

const (
	firstRetry = 100 * time.Millisecond
	// maxResends ends a leg that its downstream loses every time.
	maxResends = 2
	// maxEstimate keeps a wild etime from holding a trigger in the store.
	maxEstimate = 7 * 24 * time.Hour
)

// sent takes in the outcome of a Send.
func (e *edit) sent(l *store.Leg, o Outcome) {
	if l.Task != store.Send {
		// The leg ended while the request was under way. If its time window has closed, the downstream is told to stop it.
		if l.Location == "" && o.Location != "" && o.Batch == 0 && l.Held && e.late() {
			l.Location = o.Location
			e.queue(l, store.Stop)
		}
		return
	}
	own := o.Batch == 0 || Identical(l)
	if l.Place = o.Place; (own || o.ResumeEach) && o.Resume != "" {
		e.keep(l, o)
		o.Faults = nil
	}
	switch {
	case o.Verdict == contract.Unfinished:
		e.goOn(l, o)
	case contract.TryAgain(o.Report):
		// If the answer to a merged request is lost, tcdn cannot learn where to cancel it without
		// sending all of it again. So a member that is then cancelled counts as never sent.
		// That will not do for a preposition, which a later purge must wait for.
		l.Unsure = l.Unsure || o.Unsure && (o.Batch == 0 || e.Action == cdni.Preposition)
		if e.retry(l, o.Report); !own && o.Verdict == contract.Down && !o.Outage {
			l.Merge.Most = uint16(o.Batch / 2)
		}
	case o.Verdict != contract.Answered && !own:
		l.Batch = o.Batch
		e.split(l)
	case o.Verdict == contract.Refused && o.Items > 1 && l.Resume == "":
		e.halve(l, o.Items)
	case o.Verdict != contract.Answered:
		l.Faults = withKept(l, o.Faults)
		e.enter(l, cdni.Failed)
		e.show()
	default:
		e.endTask(l)
		l.Location, l.Identity, l.Unsure, l.Batch, l.Taken = o.Location, o.Identity, false, o.Batch, e.now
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
	if Stopping(e.Record, l) {
		e.stop(l, false)
	} else if e.Started && l.Watched() {
		e.hurry(l)
	}
}

// split sends a leg again in a batch of half the size. A batch that has failed
// proves nothing about its members.
func (e *edit) split(l *store.Leg) {
	if Stopping(e.Record, l) {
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

// retry backs off, up to the time for which the breaker would stay open.
func (e *edit) retry(l *store.Leg, r contract.Report) {
	most := contract.DefaultOpenFor
	if d := e.topo.Lane(l.Downstream); d != nil {
		most = d.OpenFor
	}
	// A pause that the downstream has asked for is the gate's to keep, so that a resume can end it.
	backoff := max(min(firstRetry<<min(l.Failures, 20), most), min(r.Pause, time.Second))
	l.Due = e.now.Add(backoff - e.jitter(l, backoff/4))
	l.Failures, l.FailingSince, l.Note = l.Failures+1, cmp.Or(l.FailingSince, e.now), r.Cause
	if r.Pause > time.Second {
		l.Note += "; it has asked for a pause until " + e.now.Add(min(r.Pause, contract.MaxPause)).Time().UTC().Format(time.RFC3339)
	}
	e.setBack(l, r.Cause)
}

// jitter is below most. It keeps legs that failed together from all coming back together.
// It follows from the trigger and the try, so that an edit stays free of chance.
func (e *edit) jitter(l *store.Leg, most time.Duration) time.Duration {
	return time.Duration(rand.NewPCG(binary.BigEndian.Uint64(e.ID[8:]), uint64(l.Failures)).Uint64() % uint64(max(most, 1)))
}

// setBack notes, for the timeline, something that is to be tried again.
func (e *edit) setBack(l *store.Leg, cause string) {
	next := store.Setbacks{Count: 1, First: e.now, Last: e.now, Cause: cause}
	if l.Setbacks != nil {
		next.Count, next.First = l.Setbacks.Count+1, l.Setbacks.First
	}
	l.Setbacks, e.dirty = &next, true
}
