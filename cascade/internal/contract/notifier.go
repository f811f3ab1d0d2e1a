package contract

import (
	"context"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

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
}
