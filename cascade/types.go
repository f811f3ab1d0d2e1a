package cascade

import (
	"github.com/tcdn/tcdn/cascade/internal/contract"
)

// What a program gives to a Cascade. Each type is described in full where it is defined.
type (
	// Config describes a transit CDN and its neighbours.
	Config = contract.Config
	// Upstream is a CDN that sends triggers.
	Upstream = contract.Upstream
	// Downstream is a CDN that is sent triggers.
	Downstream = contract.Downstream
	// Observer is told what happens to triggers, once it is on disk.
	Observer = contract.Observer
	// Notifier tells an upstream that a trigger has finished.
	Notifier = contract.Notifier
	// Notice is a finished trigger.
	Notice = contract.Notice

	// Driver speaks one downstream's protocol.
	Driver = contract.Driver
	// Identifier asks a downstream which PID it goes by.
	Identifier = contract.Identifier
	// Order is a trigger for a Driver to send.
	Order = contract.Order
	// Report is the outcome of a Driver's request.
	Report = contract.Report
	// Verdict is how a request went.
	Verdict = contract.Verdict

	// Verifier reads a purge back through a downstream's edges.
	Verifier = contract.Verifier
	// ReadBack is a leg to verify.
	ReadBack = contract.ReadBack
)

// What a Cascade returns.
type (
	// LaneStatus is the state of a downstream's lane at one moment.
	LaneStatus = contract.LaneStatus
	// RefusedError says that a modification asks for what would have failed a new trigger.
	RefusedError = contract.RefusedError
)

// The values that a zero in Config stands for.
const (
	DefaultStaleAfter  = contract.DefaultStaleAfter
	DefaultPoll        = contract.DefaultPoll
	DefaultGiveUpAfter = contract.DefaultGiveUpAfter
	DefaultFailures    = contract.DefaultFailures
	DefaultOpenFor     = contract.DefaultOpenFor
	DefaultConcurrency = contract.DefaultConcurrency
	DefaultMemory      = contract.DefaultMemory
)

// The values of a Verdict.
const (
	Answered    = contract.Answered
	Down        = contract.Down
	Deferred    = contract.Deferred
	Refused     = contract.Refused
	Gone        = contract.Gone
	Unsupported = contract.Unsupported
	Unfinished  = contract.Unfinished
)

// Errors that callers tell apart. Any other means that the store has failed.
// ErrNotFound is also the answer for another upstream's trigger.
var (
	ErrNotFound          = contract.ErrNotFound
	ErrUnknownUpstream   = contract.ErrUnknownUpstream
	ErrUnknownDownstream = contract.ErrUnknownDownstream
	ErrLoop              = contract.ErrLoop
	ErrConflict          = contract.ErrConflict
	ErrBacklog           = contract.ErrBacklog
	ErrKeyReused         = contract.ErrKeyReused
)
