// Package cascade is the transit CDN itself. It accepts a trigger, plans a leg
// for each downstream, delivers and polls the legs in lanes, passes cancels on,
// and folds the legs into one state.
//
// All that it knows is in the store, so a new Cascade on the same store
// carries on where the last one stopped.
package cascade

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

// Errors that callers tell apart. Any other means that the store has failed.
var (
	// ErrNotFound is also the answer for another upstream's trigger.
	ErrNotFound        = store.ErrNotFound
	ErrUnknownUpstream = errors.New("no such upstream")
	ErrLoop            = errors.New("the request has gone round in a loop, or too far")
	ErrConflict        = errors.New("the trigger cannot be changed so")
	ErrKeyReused       = errors.New("this Idempotency-Key was used for a different trigger")
)

// Cascade is safe for concurrent use.
type Cascade struct {
	store *store.Store
	log   *zap.Logger
	topo  atomic.Pointer[topology]
	lanes map[string]*lane

	clock   clock
	flights flights
	waiters waiters
}

// New returns a Cascade that accepts triggers. Run delivers them.
func New(config Config, s *store.Store, log *zap.Logger) (*Cascade, error) {
	topo, err := newTopology(config, now())
	if err != nil {
		return nil, err
	}
	c := &Cascade{store: s, log: log, lanes: map[string]*lane{}, clock: clock{wake: make(chan struct{}, 1)}}
	c.topo.Store(topo)
	for name, d := range topo.downstreams {
		c.lanes[name] = newLane(c, d)
	}
	return c, nil
}

// Run delivers until ctx is done. It then gives the requests under way a
// moment to end, and records how they did.
func (c *Cascade) Run(ctx context.Context) {
	var wg sync.WaitGroup
	wg.Go(func() { c.keepTime(ctx) })
	wg.Go(func() { c.failOrphans(ctx) })
	for _, l := range c.lanes {
		wg.Go(func() { l.run(ctx) })
	}
	wg.Wait()
}

func now() store.Time { return store.At(time.Now()) }

// sleep returns false if ctx ended first. It ends early on news from wake,
// which may be nil, and never by itself if until is zero.
func sleep(ctx context.Context, until store.Time, wake <-chan struct{}) bool {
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
