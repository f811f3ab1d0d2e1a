package contract

import (
	"context"

	"github.com/tcdn/tcdn/cdni"
)

// Identifier asks a downstream which PID it goes by. The PID in a config may be a mistake, so
// only the downstream's own word shows that it is the CDN in a cdn-path, and has had the trigger.
type Identifier interface {
	// Identify asks it. After a Report that is Answered, Identity is known.
	Identify(ctx context.Context) Report
	// Identity makes no request. The PID is empty for a downstream that has answered and given none.
	Identity() (pid cdni.PID, known bool)
}
