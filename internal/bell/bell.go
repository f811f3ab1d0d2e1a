// Package bell wakes a goroutine that looks for its work itself. Rings never block, and
// any number of them before its next sleep count as one.
package bell

import (
	"context"
	"time"
)

// Bell is heard by receiving from it. A nil one never rings.
type Bell chan struct{}

// New returns one that has not been rung.
func New() Bell { return make(Bell, 1) }

// Ring ends the listener's sleep, or else its next.
func (b Bell) Ring() {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Sleep lasts until a ring or the alarm, which may be nil. It returns false if ctx has ended.
func (b Bell) Sleep(ctx context.Context, alarm <-chan time.Time) bool {
	select {
	case <-ctx.Done():
	case <-alarm:
	case <-b:
	}
	return ctx.Err() == nil
}

// Pause is Sleep for a fixed time. It returns false if ctx has ended.
func Pause(ctx context.Context, d time.Duration) bool { return Bell(nil).Sleep(ctx, time.After(d)) }
