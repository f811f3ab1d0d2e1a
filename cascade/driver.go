package cascade

import (
	"context"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// Driver speaks one downstream's protocol. It makes a request, within its own
// time limit, and classifies the answer; retries and the breaker are the lane's.
// Where wait is not zero, it may hold a request that long for news.
type Driver interface {
	// Send creates a trigger. The same key always comes with the same trigger.
	Send(ctx context.Context, t *cdni.Trigger, key string, wait time.Duration) Report
	// Poll reads a trigger's status, unless it is still the one that etag names.
	Poll(ctx context.Context, location, etag string, wait time.Duration) Report
	// Start asks for a pending trigger to be made active.
	Start(ctx context.Context, location string) Report
	Cancel(ctx context.Context, location string, path []cdni.PID) Report
	Delete(ctx context.Context, location string) Report
	// Open tells, in a few requests, which triggers are sure not to have finished.
	Open(ctx context.Context) (func(location string) bool, Report)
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
)

// Report is the outcome of a request.
type Report struct {
	Verdict Verdict
	// Location is where a trigger that was sent can be polled.
	Location string
	// Status is nil if there is no news.
	Status *cdni.Status
	ETag   string
	// Waits is set if the downstream holds requests for news.
	Waits bool
	// Pause is how long the whole lane must stay quiet.
	Pause time.Duration
	// Unsure is set if a failed Send may have been carried out all the same.
	Unsure bool
	// Outage is set if a Down cannot be the fault of what was sent.
	Outage bool
	// Code is the error of a refusal.
	Code cdni.Code
	// Cause is shown to the upstream, so it holds no address or secret.
	Cause string
	// Err is for the log.
	Err error
}

func (r Report) retry() bool { return r.Verdict == Down || r.Verdict == Deferred }
