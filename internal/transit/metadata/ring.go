package metadata

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lazy"
)

// RFC 8006 has no cdn-path, so nodes that read one another's metadata in a ring would each wait for the next. tcdn lists
// the nodes that are waiting for an answer in CDN-Loop (RFC 8586), and does not ask an upstream that is among them.

const errRing = exchange.Fault("the request has gone round a ring of CDNs that read one another's metadata")

// pseudonymOf keeps the PIDs of downstreams from the upstreams, which mask-pids promises.
func pseudonymOf(pid cdni.PID) string { return fmt.Sprintf("tcdn-%.8x", sha256.Sum256([]byte(pid))) }

var pseudonyms = lazy.Regexp(`\btcdn-[0-9a-f]{16}\b`)

type waitingKey struct{}

// WithLoop returns the context for a request that has some CDN-Loop headers.
func WithLoop(ctx context.Context, headers []string) context.Context {
	const most = 256
	return context.WithValue(ctx, waitingKey{}, pseudonyms().FindAllString(strings.Join(headers, ","), most))
}

// waiting returns the pseudonyms of the CDNs that wait for the answer to a request.
func waiting(ctx context.Context) []string {
	all, _ := ctx.Value(waitingKey{}).([]string)
	return all
}

// via returns the CDN-Loop of a request that is made for another. An end CDN, which has no Service, sends none.
func (s *Service) via(ctx context.Context) string {
	if s == nil {
		return ""
	}
	return strings.Join(append(slices.Clip(waiting(ctx)), s.pseudonym), ", ")
}

// timesInRing counts how often a request has already passed through this CDN.
func (s *Service) timesInRing(ctx context.Context) int {
	return strings.Count(strings.Join(waiting(ctx), " "), s.pseudonym)
}

// isWaiting reports whether the upstream is itself waiting for the answer to a request.
func (s *source) isWaiting(ctx context.Context) bool {
	return len(waiting(ctx)) > 0 && slices.Contains(waiting(ctx), pseudonymOf(s.PID))
}

// inRing reports whether any of a downstream's sources is waiting for the answer to a request.
func (t *tree) inRing(ctx context.Context) bool {
	return slices.ContainsFunc(t.routes, func(from route) bool { return from.src != nil && from.src.isWaiting(ctx) })
}
