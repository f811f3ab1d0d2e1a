// Package cascade is the transit CDN itself. It accepts a trigger, plans a leg
// for each downstream, delivers and polls the legs in lanes, passes cancels on,
// and folds the legs into one state.
//
// All that it knows is in the store, so a new Cascade on the same store
// carries on where the last one stopped. On a Shared store, several run at once.
package cascade

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// Errors that callers tell apart. Any other means that the store has failed.
var (
	// ErrNotFound is also the answer for another upstream's trigger.
	ErrNotFound          = store.ErrNotFound
	ErrUnknownUpstream   = errors.New("no such upstream")
	ErrUnknownDownstream = errors.New("no such downstream")
	ErrLoop              = errors.New("the request has gone round in a loop, or too far")
	ErrConflict          = errors.New("the trigger cannot be changed so")
	ErrBacklog           = errors.New("the upstream CDN has as many unfinished triggers as it may have")
	ErrKeyReused         = errors.New("this Idempotency-Key was used for a different trigger")
)

// Cascade is safe for concurrent use.
type Cascade struct {
	store *store.Store
	log   *zap.Logger
	topo  atomic.Pointer[topology]
	lanes atomic.Pointer[map[string]*lane]

	reloading sync.Mutex
	reloaded  chan struct{}

	// named is the generation of the last topology whose names the stored triggers have. naming is held to get there.
	naming sync.Mutex
	named  atomic.Int64

	// planning is full while a leg is planned again.
	planning chan struct{}
	memory   budget.Pool
	clock    clock
	fills    fills
	sends    sends
	waiters  waiters
}

// New returns a Cascade that accepts triggers. Run delivers them.
func New(config Config, s *store.Store, log *zap.Logger) (*Cascade, error) {
	c := &Cascade{store: s, log: log, reloaded: make(chan struct{}, 1), clock: clock{wake: make(chan struct{}, 1)}}
	c.planning = make(chan struct{}, 1)
	c.topo.Store(&topology{started: now()})
	c.lanes.Store(&map[string]*lane{})
	if err := c.readPauses(); err != nil {
		return nil, err
	}
	if err := c.Reload(config); err != nil {
		return nil, err
	}
	return c, nil
}

// Reload puts another Config in force, or returns an error and changes nothing.
// Requests under way end as they began. A leg that has yet to be sent goes by the
// new Config, and those of a downstream that is gone fail. An upstream or a
// downstream with a new name and its old PID keeps its triggers or legs.
func (c *Cascade) Reload(config Config) error {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	topo, err := newTopology(config, c.topo.Load().started)
	if err == nil {
		err = c.store.Join(config.PID, topo.offered())
	}
	if err != nil {
		return err
	}
	topo.paused, topo.generation = c.topo.Load().paused, c.topo.Load().generation+1
	lanes := map[string]*lane{}
	for name, d := range topo.downstreams {
		if lanes[name] = (*c.lanes.Load())[name]; lanes[name] == nil {
			lanes[name] = newLane(c, name)
		}
		lanes[name].configure(d)
	}
	c.memory.Resize(cmp.Or(config.Memory, DefaultMemory))
	c.lanes.Store(&lanes)
	c.topo.Store(topo)
	nudge(c.reloaded)
	return nil
}

// Run delivers until ctx is done. It then gives the requests under way a
// moment to end, and records how they did.
func (c *Cascade) Run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() { c.keepTime(ctx) })
	wg.Go(func() { c.follow(ctx) })
	orphaned := make(chan struct{}, 1)
	wg.Go(func() {
		for sleep(ctx, c.nextOrphanRound(), orphaned) {
			c.rehomeLegs(ctx)
		}
	})
	// This has no rounds, or replicas with different names for an upstream would move its triggers to and fro.
	renamed := make(chan struct{}, 1)
	wg.Go(func() {
		for sleep(ctx, 0, renamed) {
			c.rehomeTriggers(ctx)
		}
	})
	running := map[*lane]context.CancelFunc{}
	for nudge(c.reloaded); sleep(ctx, 0, c.reloaded); {
		lanes := *c.lanes.Load()
		for l, stop := range running {
			if lanes[l.name] != l {
				stop()
				delete(running, l)
			}
		}
		for _, l := range lanes {
			if running[l] == nil {
				own, stop := context.WithCancel(ctx)
				running[l] = stop
				wg.Go(func() { l.run(own) })
			}
		}
		nudge(orphaned)
		nudge(renamed)
	}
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
