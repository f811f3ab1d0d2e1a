package machine

import (
	"cmp"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Answer is a driver's report, with its errors put in the upstream's terms.
type Answer struct {
	Report
	Faults []store.Fault
	// Batch is the number of legs that were sent as one, or else zero.
	Batch int
	// Items is how many the leg of a Send has.
	Items int
	// Place is a digest of where a Send went.
	Place uint64
	// EveryQuery is as in a store.Leg, and Proof has the Readings as they are stored.
	EveryQuery bool
	Proof      []store.Readings
}

// Asked is the Outcome of the request for a leg's task.
type Asked struct {
	Task store.Task
	// Deleting is set if a Stop was sent as a delete.
	Deleting bool
	Answer   Answer
}

func (a Asked) apply(_ *step, e *edit, leg int) error {
	switch l := e.Leg(leg); {
	case leg == store.CallbackLeg:
		e.announced(a.Answer.Report)
	case a.Task == store.Send:
		e.countSend(l, a.Answer)
		e.sent(l, a.Answer)
	case a.Task == store.Start:
		e.started(l, a.Answer)
	case a.Task == store.Verify:
		e.verified(l, a.Answer)
	default:
		e.stopped(l, a.Answer, a.Deleting)
	}
	return nil
}

const (
	firstRetry = 100 * time.Millisecond
	// maxResends ends a leg that its downstream loses every time.
	maxResends = 2
	// maxEstimate keeps a wild etime from holding a trigger in the store.
	maxEstimate = 7 * 24 * time.Hour
)

// sent takes in the outcome of a Send.
func (e *edit) sent(l *store.Leg, o Answer) {
	if l.Task != store.Send {
		// The leg ended while the request was under way. If its time window has closed, the downstream is told to stop it.
		if l.Location == "" && o.Location != "" && o.Batch == 0 && l.Held && e.late() {
			l.Location = o.Location
			e.queue(l, store.Stop)
		}
		return
	}
	own := o.Batch == 0 || Identical(l)
	l.Place, l.EveryQuery = o.Place, o.EveryQuery
	if (own || o.ResumeEach) && o.Resume != "" {
		e.keep(l, o)
		o.Faults = nil
	}
	switch {
	case o.Verdict == Unfinished:
		e.goOn(l, o)
	case o.TryAgain():
		// If the answer to a merged request is lost, tcdn cannot learn where to cancel it without
		// sending all of it again. So a member that is then cancelled counts as never sent.
		// That will not do for a preposition, which a later purge must wait for.
		l.Unsure = l.Unsure || o.Unsure && (o.Batch == 0 || e.Action == cdni.Preposition)
		e.retry(l, o.Report)
		if !own && o.Verdict == Down && !o.Outage {
			l.Merge.Most = uint16(o.Batch / 2)
		}
	case o.Verdict != Answered && !own:
		l.Batch = o.Batch
		e.split(l)
	case o.Verdict == Refused && o.TooLarge && o.Items > 1 && l.Resume == "":
		e.halve(l, o.Items)
	case o.Verdict != Answered:
		l.Faults = withKept(l, o.Faults)
		e.enter(l, cdni.Failed)
		e.show()
	default:
		e.endTask(l)
		if l.PartOf != 0 && l.Taken == 0 {
			head(e.Record, l).Progressed = e.now
		}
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
	l.Caveat, l.Below, l.Verified, l.Done, l.Joins = "", "", cdni.Verification{}, 0, cdni.Joins{Covers: l.Joins.Covers}
	e.queue(l, store.Send)
	e.show()
}

// retry backs off, up to the time for which the breaker would stay open.
func (e *edit) retry(l *store.Leg, r Report) {
	most := plan.DefaultOpenFor
	if d := e.topo.Lane(l.Downstream); d != nil && l != e.Callback {
		most = d.OpenFor
	}
	// A pause that the downstream has asked for is the gate's to keep, so that a resume can end it.
	backoff := max(min(firstRetry<<min(l.Failures, 20), most), min(r.Pause, time.Second))
	l.Due = e.now.Add(backoff - e.jitter(l, backoff/4))
	l.Failures, l.FailingSince, l.Note = l.Failures+1, cmp.Or(l.FailingSince, e.now), r.Cause
	if r.Pause > time.Second {
		l.Note += "; it has asked for a pause until " + e.now.Add(min(r.Pause, MaxPause)).Time().UTC().Format(time.RFC3339)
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
