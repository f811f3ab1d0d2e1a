package metadata

import (
	"context"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/rewrite"
)

const (
	fallbackTarget = "MI.FallbackTarget"
	// Anybody can be a viewer, and each lookup reads the index. So one upstream has few at a time, and none waits for long.
	parallelLookups = 2
	lookupTimeout   = 2 * time.Second
)

// Fallback returns where an upstream takes back the viewers of some content (RFC 8804, section 3). host is
// empty if it names no such place, and scheme if the viewer is to keep its own.
func (s *Service) Fallback(ctx context.Context, upstream string, content rewrite.URL) (scheme, host string, _ error) {
	src := s.sources[upstream]
	if src == nil {
		return "", "", nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	if err := src.lookups.Acquire(ctx, 1); err != nil {
		return "", "", exchange.Cause(err)
	}
	defer src.lookups.Release(1)
	if err := s.syncReplicas(nil); err != nil {
		return "", "", err
	}
	all, err := src.resolve(ctx, content)
	found := objectOf(all[strings.ToLower(fallbackTarget)])
	if err != nil || found == nil || found.flag(incomprehensibleFlag, false) {
		return "", "", err
	}
	value := objectOf(found.get(valueMember))
	host, err = hostOf(value.text("host"))
	return strings.ToLower(value.text("scheme")), host, err
}
