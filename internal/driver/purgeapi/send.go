package purgeapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/format/text"
)

// progress is how far a leg has come. It is what Resume holds.
type progress struct {
	// Entries is a digest of what the counts are of. If a new config, release or setting gives a leg other entries, it starts again.
	Entries uint32 `json:"entries"`
	// Done counts the entries that have been taken or have failed.
	Done int `json:"done"`
	// BatchSize is how many entries go in the next request. A refusal halves it until the item
	// at fault is alone, or the batch is one that the vendor takes; a success doubles it.
	BatchSize int `json:"most,omitzero"`
	// Open has the operations that are not known to have ended, the oldest first.
	Open []operation `json:"open,omitempty"`
	// Lost counts the times that the leg has started again, since the vendor had lost an operation.
	Lost int `json:"lost,omitzero"`
	// Overloads counts the times that it has gone back, since an operation was Overloaded.
	Overloads int `json:"overloads,omitzero"`
	// Read is when the settings were read that it began with, if any were.
	Read time.Time `json:"read,omitzero"`
	// Widened describes what the requests so far have removed beyond their items.
	Widened []string `json:"widened,omitempty"`
	// Unconfirmed is set once a request has ended without the vendor's word that its objects have gone.
	// Caveat is then the first reason given, if any, and Settles when the last will have taken effect.
	Unconfirmed bool      `json:"unconfirmed,omitzero"`
	Caveat      string    `json:"caveat,omitzero"`
	Settles     time.Time `json:"settles,omitzero"`
}

// operation is the vendor's work on some entries.
type operation struct {
	Location string `json:"location"`
	From     int    `json:"from"`
	To       int    `json:"to"`
}

const (
	// maxLost ends a leg whose operations the vendor loses every time.
	maxLost = 2
	// maxWidenings is more than a status lists, so that it can say that there are more.
	maxWidenings  = 20
	keepingToRate = "keeping to its rate limit"
)

// sending is one turn of a leg.
type sending struct {
	*Driver
	cascade.Order
	adapted
	rates    *Account
	progress progress
	failed   driver.Failures
	// begun counts the operations that this turn has started.
	begun int
}

// Send implements cascade.Driver.
func (d *Driver) Send(ctx context.Context, o cascade.Order) cascade.Report {
	s := sending{Driver: d, Order: o, rates: d.sharedRates(ctx)}
	var stored progress
	if json.Unmarshal([]byte(o.Resume), &stored) != nil {
		stored = progress{}
	}
	r, ready := s.prepare(ctx, stored)
	if !ready {
		r.Cause += requestIDSuffix(requestIDOf(r.Err))
		return r
	}
	start := string(text.Value(s.progress))
	if o.Merged && !s.canStayMerged() { // The lane splits a batch that has a Resume.
		return cascade.Report{Verdict: cascade.Unfinished, Resume: start}
	}
	r = s.run(ctx)
	if r.Verdict == cascade.Refused {
		return r
	}
	if r.Status == nil {
		r.Status = &cdni.Status{State: cdni.Active}
	}
	r.Status.Errors = s.failed
	for _, description := range s.progress.Widened {
		r.Status.Widened = append(r.Status.Widened, cdni.Widening{Description: description})
	}
	if at := string(text.Value(s.progress)); at != start && (r.Verdict != cascade.Answered || s.failed != nil) {
		r.Resume, r.Done = at, s.progress.Done
	}
	return r
}

// Pages implements driver.Paged. Every turn works out the entries of its whole page, so a page is kept short.
// It is a multiple of the batch, so that its requests are full.
func (d *Driver) Pages() (items int, inTurn bool) {
	const about = 1000
	batch := d.config.Limits.Batch
	_, polls := d.api.(poller)
	return (about + batch - 1) / batch * batch, polls && d.config.facts.InFlight == 1
}

// canStayMerged reports whether the legs of a merged order can be sent together, or must be split.
func (s *sending) canStayMerged() bool {
	if _, polls := s.api.(poller); polls {
		// The lane can follow one operation for a batch.
		if _, n := s.batch(s.entries, 0); n < len(s.entries) || s.account.recentlyOverloaded() {
			return false
		}
	}
	return s.sameRemarks()
}

// laneCanPoll reports whether one operation is all of the leg, so that the lane can poll that.
// But the lane sends a leg again only twice, which is too few while operations are Overloaded.
func (s *sending) laneCanPoll() bool {
	op := s.progress.Open[0]
	return op.From == 0 && op.To == len(s.entries) && (s.Merged || s.progress.Overloads == 0 && !s.account.recentlyOverloaded())
}

func (s *sending) run(ctx context.Context) cascade.Report {
	for began := time.Now(); ; {
		step, allSent, open := s.sendNext, s.progress.Done == len(s.entries), s.progress.Open
		switch {
		case allSent && len(open) == 0:
			return s.ended()
		case allSent && s.laneCanPoll():
			return InProgress(withDoubt(open[0].Location, s.progress.Caveat))
		case time.Since(began) > driver.Turn && !s.Merged:
			return s.unfinished(time.Time{}, "")
		case allSent || len(open) >= s.config.facts.InFlight:
			step = s.awaitOldest
		}
		r, goesOn := step(ctx)
		if !goesOn {
			return r
		}
	}
}

func (s *sending) ended() cascade.Report {
	if _, polls := s.api.(poller); polls && !s.progress.Unconfirmed {
		return cascade.Report{Status: &cdni.Status{State: cdni.Complete}}
	}
	return AcknowledgedWithDoubt(max(time.Until(s.progress.Settles), 0), s.progress.Caveat)
}

func (s *sending) unfinished(until time.Time, cause string) cascade.Report {
	if s.progress.Done > 0 && !s.Merged {
		cause = strings.TrimSuffix(fmt.Sprintf("%d of %d items sent; %s", s.progress.Done, len(s.entries), cause), "; ")
	}
	return cascade.Report{Verdict: cascade.Unfinished, Until: until, Cause: cause}
}

// awaitOldest polls the oldest operation. The turn goes on only if that has ended.
func (s *sending) awaitOldest(ctx context.Context) (_ cascade.Report, goesOn bool) {
	oldest, r := s.progress.Open[0], cascade.Report{}
	if len(s.progress.Open) > s.begun { // One that has only just begun is not worth a poll.
		r = s.Poll(ctx, oldest.Location, "", 0)
	}
	switch lost := r.Verdict == cascade.Gone || r.Verdict == cascade.Refused; {
	case errors.Is(r.Err, errOverloaded):
		s.progress.Done, s.progress.Open = oldest.From, nil
		s.progress.Overloads++
		return s.unfinished(time.Now().Add(time.Second<<min(s.progress.Overloads-1, 5)), "it has too many operations"), false
	case lost && s.progress.Lost < maxLost:
		s.progress, s.begun = progress{Entries: s.progress.Entries, Lost: s.progress.Lost + 1, Overloads: s.progress.Overloads, Read: s.progress.Read, Widened: s.progress.Widened}, 0
		return cascade.Report{}, true
	case lost:
		r = Aborted("the downstream CDN lost the purge each time that it was sent")
	case r.Verdict != cascade.Answered:
		return r, false
	case r.Status == nil || !r.Status.State.Finished():
		return s.unfinished(time.Now().Add(s.config.Poll), "at work"), false
	}
	s.progress.Open = s.progress.Open[1:]
	s.recordOutcome(oldest, r.Status)
	return cascade.Report{}, true
}

// recordOutcome notes how the work on some entries has ended.
func (s *sending) recordOutcome(op operation, status *cdni.Status) {
	s.progress.Unconfirmed = s.progress.Unconfirmed || status.State != cdni.Complete
	s.progress.Caveat, s.progress.Settles = cmp.Or(s.progress.Caveat, status.Reason), latest(s.progress.Settles, status.Expected)
	for _, fault := range status.Errors {
		for _, e := range s.entries[op.From:op.To] {
			s.failed.Add(e.item, fault.Code, fault.Description)
		}
	}
}

// recordRemarks notes what the sender is to be told of some entries that the vendor has taken.
func (s *sending) recordRemarks(op operation) {
	for _, e := range s.entries[op.From:op.To] {
		s.progress.Unconfirmed, s.progress.Caveat = s.progress.Unconfirmed || e.doubt != "", cmp.Or(s.progress.Caveat, e.doubt)
		for _, description := range e.widenings(s.Merged) {
			if len(s.progress.Widened) < maxWidenings && !slices.Contains(s.progress.Widened, description) {
				s.progress.Widened = append(s.progress.Widened, description)
			}
		}
	}
}

// sendNext makes one request.
func (s *sending) sendNext(ctx context.Context) (_ cascade.Report, goesOn bool) {
	first := s.entries[s.progress.Done]
	if first.err != nil {
		s.failed.Add(first.item, cdni.ESpec, first.err.Error())
		s.progress.Done++
		return cascade.Report{}, true
	}
	values, n := s.batch(s.entries[s.progress.Done:], s.progress.BatchSize)
	r, may := s.waitForRate(ctx, first.group, len(values))
	if !may {
		return r, false
	}
	// A vendor that knows the key would answer with the operation that it has lost.
	key := s.Key + strings.Repeat("-lost", s.progress.Lost)
	if s.progress.Overloads > 0 {
		key += fmt.Sprint("-try-", s.progress.Overloads)
	}
	r = s.api.Purge(ctx, Call{first.group, values, s.config.SoftInvalidate && s.Trigger.Action == cdni.Invalidate, key})
	r = s.finishReport(r.Location, r)
	switch {
	case r.Verdict == cascade.Answered:
		op := operation{r.Location, s.progress.Done, s.progress.Done + n}
		s.recordRemarks(op)
		s.progress.Done, s.progress.BatchSize = op.To, min(2*s.progress.BatchSize, len(s.entries))
		if r.Status.State.Finished() {
			s.recordOutcome(op, r.Status)
		} else {
			s.progress.Open = append(s.progress.Open, op)
			s.begun++
		}
	case r.Verdict != cascade.Refused || s.Merged:
		return r, false
	case n > 1:
		s.progress.BatchSize = n / 2
	case first.alternate:
		s.progress.Done++
	default:
		s.failed.Add(first.item, r.Code, r.Cause)
		s.progress.Done++
	}
	return cascade.Report{}, true
}

// waitForRate returns once the account's rates allow a request, or says when to come back.
func (s *sending) waitForRate(ctx context.Context, g Group, values int) (_ cascade.Report, may bool) {
	time.Sleep(s.rates.jitter(g))
	at, ok, err := s.rates.take(s.config.Limits, g, values)
	if err != nil {
		return cascade.Report{Verdict: cascade.Deferred, Cause: "its rate limit could not be read", Err: err}, false
	}
	if !ok {
		return s.unfinished(at, keepingToRate), false
	}
	select {
	case <-ctx.Done():
		return driver.Failed(ctx.Err()), false
	case <-time.After(time.Until(at)):
		return cascade.Report{}, true
	}
}
