package contract

import (
	"context"
	"time"

	"github.com/tcdn/tcdn/store"
)

// Observer is told what happens to triggers, once it is on disk. Its methods are
// called concurrently and in no fixed order. They must not block or change a Record.
type Observer interface {
	Accepted(r *store.Record)
	LegFinished(r *store.Record, leg int)
	Finished(r *store.Record)
	// Working returns the context in which a Driver sends, starts or stops a leg.
	// For merged legs it is called for each, with the context of the one before.
	Working(ctx context.Context, r *store.Record, leg int) context.Context
}

// LaneStatus is the state of a downstream's lane at one moment.
type LaneStatus struct {
	// Breaker is "closed", "open" or "half-open".
	Breaker string
	// ShutUntil is when the open breaker, or a Retry-After, lets requests go again.
	ShutUntil time.Time
	// Paused is since when an operator has paused it.
	Paused time.Time
	// Trouble is why the last request must be tried again, if it must.
	Trouble string
}
