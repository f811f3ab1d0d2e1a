// Package alarm is how the goroutines of package cascade read the time, wait, and wake each other.
package alarm

import (
	"cmp"
	"context"
	"time"

	"github.com/tcdn/tcdn/store"
)

// StoreRetry is the pause after the store has failed.
const StoreRetry = time.Second

// Now returns the time.
func Now() store.Time { return store.At(time.Now()) }

// Bell wakes the one goroutine that sleeps on it. A ring that finds it awake ends its next sleep.
type Bell = chan struct{}

// NewBell returns one that has not been rung.
func NewBell() Bell { return make(Bell, 1) }

// Ring never blocks.
func Ring(b Bell) {
	select {
	case b <- struct{}{}:
	default:
	}
}

// Sleep returns false if ctx ended first. It ends early on a ring of wake,
// which may be nil, and never by itself if until is zero.
func Sleep(ctx context.Context, until store.Time, wake <-chan struct{}) bool {
	var alarm <-chan time.Time
	if until != 0 {
		// Deadlines are wall-clock times, so look again in case the clock is set.
		timer := time.NewTimer(min(time.Until(until.Time()), time.Minute))
		defer timer.Stop()
		alarm = timer.C
	}
	select {
	case <-ctx.Done():
	case <-alarm:
	case <-wake:
	}
	return ctx.Err() == nil
}

// Earlier returns the earlier of two times, where zero stands for never.
func Earlier(a, b store.Time) store.Time { return min(cmp.Or(a, b), cmp.Or(b, a)) }

// NextBeat returns when to look at a store again, or zero unless it is shared. News from other replicas may be lost.
func NextBeat(s *store.Store) store.Time {
	if !s.Shared() {
		return 0
	}
	return Now().Add(s.Beat())
}
