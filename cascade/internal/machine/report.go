package machine

import (
	"cmp"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Verdict is a cascade.Verdict, and has the same values.
type Verdict int

// The verdicts.
const (
	Answered Verdict = iota
	Down
	Deferred
	Refused
	Gone
	Unsupported
	Unfinished
)

// Report is how a Request went. cascade.Report describes the fields.
type Report struct {
	Verdict                       Verdict
	Status                        *cdni.Status
	Location, ETag, Resume, Cause string
	Identity                      uint64
	Pause                         time.Duration
	Until                         time.Time
	Done                          int
	// Requests counts those that the downstream has answered for a Send.
	Requests int
	Code     cdni.Code
	Err      error
	// Readings are those of a takedown's read-back.
	Readings []store.Reading

	Waits, Throttled, ResumeEach, Unsure, Outage, TooLarge bool
}

// Checked returns a driver's report as the core takes it: an error with no verdict is no success.
func (r Report) Checked() Report {
	if r.Verdict == Answered && r.Err != nil {
		return Report{Verdict: Deferred, Cause: cmp.Or(r.Cause, "its driver has reported an error"), Pause: r.Pause, Unsure: r.Unsure, Err: r.Err, Requests: r.Requests}
	}
	return r
}

// TryAgain reports whether a request has failed in a way that may pass.
func (r Report) TryAgain() bool { return r.Verdict == Down || r.Verdict == Deferred }

// errors returns those that a report has for a leg, in the downstream's terms.
func (r Report) errors() []cdni.Error {
	switch {
	case r.Status != nil:
		return r.Status.Errors
	case r.Verdict == Refused:
		return []cdni.Error{{Code: cmp.Or(r.Code, cdni.EReject), Description: r.Cause}}
	}
	return nil
}

// MaxPause bounds what a Retry-After can ask.
const MaxPause = time.Hour
