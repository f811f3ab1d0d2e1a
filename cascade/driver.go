package cascade

import (
	"context"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Driver speaks one downstream's protocol. It makes a request, within its own
// time limit, and classifies the answer; retries and the breaker are the lane's.
// Where wait is not zero, it may hold a request that long for news.
type Driver interface {
	// Send has a trigger carried out, or the next part of one.
	Send(ctx context.Context, o Order) Report
	// Poll reads a trigger's status, unless it is still the one that etag names.
	Poll(ctx context.Context, location, etag string, wait time.Duration) Report
	// Start asks for a pending trigger to be made active.
	Start(ctx context.Context, location string) Report
	Cancel(ctx context.Context, location string, path []cdni.PID) Report
	Delete(ctx context.Context, location string) Report
	// Open tells, in a few requests, which triggers are sure not to have finished.
	Open(ctx context.Context) (func(location string) bool, Report)
}

// Order is a trigger to send.
type Order struct {
	Trigger *cdni.Trigger
	// Key always comes with the same Trigger.
	Key  string
	Wait time.Duration
	// Resume is the last that a Report on this Order has had, if any has.
	Resume string
	// Merged is set if it stands for several legs. If it is refused, or takes
	// more than one Send, the lane splits it.
	Merged bool
	// Region is the one of the Downstream's Regions that it is for, if there are any.
	Region string
	// Own is all that is the sender's at this downstream, under the downstream's names. It is nil if that is nothing.
	Own *rewrite.Scope
	// Alone is set if a purge of everything there would reach no other upstream's content.
	Alone bool
	// Mark goes with it to a downstream that has an Identifier, and so may be a transit CDN.
	Mark loopguard.Mark
}

// Scope returns what Own points to, if anything.
func (o Order) Scope() rewrite.Scope {
	if o.Own == nil {
		return nil
	}
	return *o.Own
}

// Verdict is how a request went.
type Verdict int

// The verdicts.
const (
	// Answered is success.
	Answered Verdict = iota
	// Down is a transport error, a timeout or a 5xx. It alone counts against
	// the breaker.
	Down
	// Deferred is any other reason to try again: a rate limit, a credential
	// that was not accepted, an answer that made no sense.
	Deferred
	// Refused fails the leg.
	Refused
	// Gone means that the downstream no longer has the trigger.
	Gone
	// Unsupported means that it cannot start, cancel, delete or list.
	Unsupported
	// Unfinished means that nothing is wrong, and Send is to go on at Until.
	// Other legs get their turn in between.
	Unfinished
)

// Report is the outcome of a request.
type Report struct {
	Verdict Verdict
	// Location is where a trigger that was sent can be polled.
	Location string
	// Status is nil if there is no news.
	Status *cdni.Status
	ETag   string
	// Identity stands for what the trigger at Location asks, if the driver knows. A
	// later Report with another is about another trigger, at a Location that was reused.
	Identity uint64
	// Waits is set if the downstream holds requests for news.
	Waits bool
	// Pause is how long the whole lane must stay quiet.
	Pause time.Duration
	// Throttled is set if that is the downstream's wish, so that it holds for every replica.
	Throttled bool
	// Resume is how far a Send has come, whatever the Verdict. It is stored with
	// the errors of Status, which later Reports need not repeat.
	Resume string
	// ResumeEach is set if Resume holds for each leg of a merged Order by itself, too.
	ResumeEach bool
	// Done counts what all Sends of the Order have carried out so far, if there is a Resume. Each time that it grows, the leg has made progress.
	Done int
	// Until is how long an Unfinished leg must wait, if it must.
	Until time.Time
	// Unsure is set if a failed Send may have been carried out all the same.
	Unsure bool
	// Outage is set if a Down cannot be the fault of what was sent.
	Outage bool
	// TooLarge is set if a Send was Refused for its size. The leg is then sent in halves, if it has two items.
	TooLarge bool
	// Code is the error of a refusal.
	Code cdni.Code
	// Cause is shown to the upstream, so it holds no secret. It may name a node by its
	// origin in parentheses, which only operators are shown.
	Cause string
	// Err is for the log. With it, Answered counts as Deferred, so that a forgotten Verdict is no success.
	Err error
}

// forRules returns a report as package machine takes it.
func (r Report) forRules() machine.Report {
	return machine.Report{
		Verdict: machine.Verdict(r.Verdict), Location: r.Location, Status: r.Status, ETag: r.ETag, Identity: r.Identity, Waits: r.Waits,
		Pause: r.Pause, Throttled: r.Throttled, Resume: r.Resume, ResumeEach: r.ResumeEach, Done: r.Done, Until: r.Until,
		Unsure: r.Unsure, Outage: r.Outage, TooLarge: r.TooLarge, Code: r.Code, Cause: r.Cause, Err: r.Err,
	}
}

// Identifier asks a downstream which PID it goes by. The PID in a config may be a mistake, so
// only the downstream's own word shows that it is the CDN in a cdn-path, and has had the trigger.
type Identifier interface {
	// Identify asks it. After a Report that is Answered, Identity is known.
	Identify(ctx context.Context) Report
	// Identity makes no request. The PID is empty for a downstream that has answered and given none.
	Identity() (pid cdni.PID, known bool)
}

// Verifier reads a purge or an invalidation back through a downstream's edges, once
// the downstream has reported it done.
type Verifier interface {
	Verify(ctx context.Context, r ReadBack) Findings
}

// Findings are what a Verifier has seen.
type Findings struct {
	Verified cdni.Verification
	// Errors has one for each URL with a stale copy.
	Errors []cdni.Error
	// Readings has each edge's answer for each URL of a takedown, and Doubt describes one that proves nothing, if there is any.
	Readings []store.Reading
	Doubt    string
}

// ReadBack is a leg to verify.
type ReadBack struct {
	// Trigger is what was sent, under the downstream's names.
	Trigger *cdni.Trigger
	// Since is the time of the trigger. An older copy is stale.
	Since time.Time
	// Last is set if a stale copy will fail the leg, and not have it sent again.
	Last bool
	// ParentInDoubt is set if a read might refill an edge from a tier that is not known to be purged.
	ParentInDoubt bool
	// Takedown has every URL read through every edge. Any copy is then stale, however new it is.
	Takedown bool
}
