package cascade

import (
	"errors"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Errors that callers tell apart. Any other means that the store has failed.
var (
	// ErrNotFound is also the answer for another upstream's trigger.
	ErrNotFound          = store.ErrNotFound
	ErrUnknownUpstream   = plan.ErrUnknownUpstream
	ErrUnknownDownstream = errors.New("no such downstream")
	ErrLoop              = machine.ErrLoop
	ErrConflict          = machine.ErrConflict
	ErrBacklog           = machine.ErrBacklog
	ErrDailyCap          = machine.ErrDailyCap
	ErrOverdue           = machine.ErrOverdue
	ErrKeyReused         = machine.ErrKeyReused
)

// RefusedError says that a modification asks for what would have failed a new trigger.
type RefusedError struct {
	Code  cdni.Code
	Cause string
}

func (e *RefusedError) Error() string { return string(e.Code) + ": " + e.Cause }
