package contract

import (
	"context"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// Verifier reads a purge or an invalidation back through a downstream's edges, once
// the downstream has reported it done.
type Verifier interface {
	// Verify returns what it has seen, and an error for each stale copy.
	Verify(ctx context.Context, r ReadBack) (cdni.Verification, []cdni.Error)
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
}
