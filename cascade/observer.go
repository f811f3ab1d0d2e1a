package cascade

import (
	"context"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Observer is told what happens to triggers, once it is on disk. Its methods are
// called concurrently and in no fixed order. They must not block or change a Record, which is as Named returns it.
type Observer interface {
	Accepted(r *store.Record)
	LegFinished(r *store.Record, leg int)
	Finished(r *store.Record)
	// Working returns the context in which a Driver sends, starts or stops a leg.
	// For merged legs it is called for each, with the context of the one before.
	Working(ctx context.Context, r *store.Record, leg int) context.Context
}

type unobserved struct{}

func (unobserved) Accepted(*store.Record)                                              {}
func (unobserved) LegFinished(*store.Record, int)                                      {}
func (unobserved) Finished(*store.Record)                                              {}
func (unobserved) Working(ctx context.Context, _ *store.Record, _ int) context.Context { return ctx }

// Notifier tells an upstream that a trigger has finished. It is called again until it
// returns nil, across restarts too, for a day or for as long as the trigger is kept.
type Notifier interface {
	Notify(ctx context.Context, n Notice) error
}

// Notice is a finished trigger.
type Notice struct {
	ID uuid.UUID
	// RetryOf is nil unless it is an operator's retry of another.
	RetryOf *uuid.UUID
	Dialect cdni.Dialect
	Trigger *cdni.Trigger
	Status  cdni.Status
	// Abridged is set if those two are too large for a callback, and have only their first few items and errors.
	Abridged bool
}
