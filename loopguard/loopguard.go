// Package loopguard makes the decisions that keep a trigger from going round
// for ever or arriving twice: loops, hop limits and diamonds. It is pure: the
// caller brings the clock and the history.
package loopguard

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// DefaultMaxHops is the longest cdn-path that a zero Guard.MaxHops admits.
const DefaultMaxHops = 16

// Guard decides for one CDN.
type Guard struct {
	PID cdni.PID
	// MaxHops is the number of CDNs that a trigger may have come through.
	MaxHops int
}

// Admit reports why a trigger that came by path must be rejected
// (RFC 8007, section 4.6).
func (g Guard) Admit(path []cdni.PID) error {
	if Seen(path, g.PID) {
		return fmt.Errorf("loop: %s is already in cdn-path", g.PID)
	}
	if len(path) > g.mostHops() {
		return fmt.Errorf("cdn-path has %d hops, and %s allows %d", len(path), g.PID, g.mostHops())
	}
	return nil
}

func (g Guard) mostHops() int { return cmp.Or(g.MaxHops, DefaultMaxHops) }

// Onward returns the cdn-path to send on. path is not changed.
func (g Guard) Onward(path []cdni.PID) []cdni.PID {
	return append(slices.Clip(path), g.PID)
}

// Arrived returns the path by which a trigger came. v2 lets an origin leave
// it out, and then the sender is the origin.
func Arrived(path []cdni.PID, sender cdni.PID) []cdni.PID {
	if len(path) == 0 {
		return []cdni.PID{sender}
	}
	return path
}

// Seen reports whether a downstream has had the trigger already. Case is
// ignored, so that no spelling of a PID lets a loop live.
func Seen(path []cdni.PID, downstream cdni.PID) bool {
	return slices.ContainsFunc(path, func(p cdni.PID) bool { return strings.EqualFold(string(p), string(downstream)) })
}
