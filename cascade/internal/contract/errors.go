package contract

import (
	"errors"
	"fmt"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Errors that callers tell apart. Any other means that the store has failed.
var (
	// ErrNotFound is also the answer for another upstream's trigger.
	ErrNotFound          = store.ErrNotFound
	ErrUnknownUpstream   = errors.New("no such upstream")
	ErrUnknownDownstream = errors.New("no such downstream")
	ErrLoop              = errors.New("the request has looped, or its cdn-path is longer than max-hops")
	ErrConflict          = errors.New("the trigger cannot be changed so")
	ErrBacklog           = errors.New("the upstream CDN has reached its backlog limit of unfinished triggers")
	ErrKeyReused         = errors.New("this Idempotency-Key was used for a different trigger")
)

// RefusedError says that a modification asks for what would have failed a new trigger.
type RefusedError struct {
	Code  cdni.Code
	Cause string
}

func (e *RefusedError) Error() string { return string(e.Code) + ": " + e.Cause }

// Conflict returns an ErrConflict with its cause.
func Conflict(cause string) error { return fmt.Errorf("%w: %s", ErrConflict, cause) }
