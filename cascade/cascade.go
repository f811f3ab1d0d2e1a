// Package cascade is the transit CDN itself. It accepts a trigger, plans a leg
// for each downstream, delivers and polls the legs in lanes, passes cancels on,
// and folds the legs into one state.
//
// All that it knows is in the store, so a new Cascade on the same store
// carries on where the last one stopped. On a Shared store, several run at once.
//
// This package is the surface and the wiring. docs/design/architecture.md shows the parts behind it.
package cascade

import (
	"context"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/commit"
	"github.com/tcdn/tcdn/cascade/internal/courier"
	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// plansInMemory is how many small legs may wait in memory with their plans, in all lanes.
const plansInMemory = 8192

// Cascade is safe for concurrent use.
type Cascade struct {
	store     *store.Store
	log       *zap.Logger
	committer *commit.Committer
	couriers  *courier.Shared
	// memory is for large legs, and noticeMemory for large callbacks.
	memory, noticeMemory budget.Pool
	clock                clock
	waiters              waiters
	prepositioning       prepositioning
	way                  alarm.Way

	// repeating is held to repeat a large trigger, so that one at a time is in memory.
	repeating sync.Mutex

	// reloading is held to replace any of the four below.
	reloading  sync.Mutex
	topo       atomic.Pointer[plan.Topology]
	lanes      atomic.Pointer[map[string]*wiredLane]
	announcers atomic.Pointer[map[string]*announcer]
	pauses     atomic.Pointer[map[string]store.Time]
	reloaded   alarm.Bell

	// named is the generation of the last topology whose names the stored triggers have. naming is held to get there.
	naming sync.Mutex
	named  atomic.Int64
}

type wiredLane struct {
	*lane.Lane
	courier *courier.Courier
}

// New returns a Cascade that accepts triggers. Run delivers them.
func New(config Config, s *store.Store, log *zap.Logger) (*Cascade, error) {
	c := &Cascade{store: s, log: log, reloaded: alarm.NewBell(), clock: clock{wake: alarm.NewBell()}}
	c.committer = commit.New(s, effects{c}, log)
	c.couriers = courier.NewShared(host{c})
	c.topo.Store(&plan.Topology{})
	c.lanes.Store(&map[string]*wiredLane{})
	c.announcers.Store(&map[string]*announcer{})
	if err := c.readPauses(); err != nil {
		return nil, err
	}
	if err := c.Reload(config); err != nil {
		return nil, err
	}
	return c, nil
}

// lane returns nil if no downstream has the name.
func (c *Cascade) lane(name string) *wiredLane { return (*c.lanes.Load())[name] }

func (c *Cascade) newLane(name string) *wiredLane {
	l, log := &wiredLane{}, c.log.With(zap.String("downstream", name))
	l.courier = courier.New(name, c.couriers, func() int64 { return l.Round() }, log)
	l.Lane = lane.New(name, lane.Shared{Store: c.store, Committer: c.committer, Memory: &c.memory, Way: &c.way}, l.courier, log)
	l.SetPause((*c.pauses.Load())[pauseOf(name)])
	return l
}

// Reload puts another Config in force, or returns an error and changes nothing.
// Requests under way end as they began. A leg that has yet to be sent goes by the
// new Config, and those of a downstream that is gone fail. An upstream or a
// downstream with a new name and its old PID keeps its triggers or legs.
func (c *Cascade) Reload(config Config) error {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	topo, err := plan.NewTopology(config)
	if err == nil {
		err = c.store.Join(config.PID, topo.Offered())
	}
	if err != nil {
		return err
	}
	topo.Generation = c.topo.Load().Generation + 1
	lanes := map[string]*wiredLane{}
	for d := range topo.Lanes() {
		l, limits := c.lane(d.Name), lane.Limits{Plans: plansInMemory / max(len(config.Downstreams), 1)}
		if l == nil {
			l = c.newLane(d.Name)
		}
		if d.Name == plan.ListLane {
			limits = lane.Limits{PerUpstream: plan.ListConcurrency}
		}
		l.courier.Configure(d)
		l.Configure(d, limits)
		lanes[d.Name] = l
	}
	c.memory.Resize(topo.Memory)
	c.couriers.Lists.Resize(topo.Memory)
	c.noticeMemory.Resize(topo.Memory / 4)
	c.lanes.Store(&lanes)
	c.announcers.Store(c.announcersFor(config.Upstreams))
	c.topo.Store(topo)
	alarm.Ring(c.reloaded)
	return nil
}

// Run delivers until ctx is done. It then gives the requests under way a
// moment to end, and records how they did.
func (c *Cascade) Run(ctx context.Context) {
	// The committer outlasts all that post to it.
	var committer, wg sync.WaitGroup
	committing, stop := context.WithCancel(context.WithoutCancel(ctx))
	committer.Go(func() { c.committer.Run(committing) })
	defer committer.Wait()
	defer stop()
	defer wg.Wait()

	wg.Go(func() { c.keepTime(ctx) })
	wg.Go(func() { c.store.Follow(ctx, c.hear) })
	orphaned, renamed := alarm.NewBell(), alarm.NewBell()
	wg.Go(func() {
		for alarm.Sleep(ctx, c.nextOrphanRound(), orphaned) {
			c.rehomeLegs(ctx)
		}
	})
	// This has no rounds, or replicas with different names for an upstream would move its triggers to and fro.
	wg.Go(func() {
		for alarm.Sleep(ctx, 0, renamed) {
			c.rehomeTriggers(ctx)
		}
	})
	type runner interface{ Run(context.Context) }
	running := map[runner]context.CancelFunc{}
	for alarm.Ring(c.reloaded); alarm.Sleep(ctx, 0, c.reloaded); {
		wanted := map[runner]bool{}
		for _, l := range *c.lanes.Load() {
			wanted[l] = true
		}
		for _, a := range *c.announcers.Load() {
			wanted[a] = true
		}
		for r, stop := range running {
			if !wanted[r] {
				stop()
				delete(running, r)
			}
		}
		for r := range wanted {
			if running[r] == nil {
				own, stop := context.WithCancel(ctx)
				running[r] = stop
				wg.Go(func() { r.Run(own) })
			}
		}
		alarm.Ring(orphaned)
		alarm.Ring(renamed)
	}
}

// Offer returns what an upstream can ask for, in Scopes: what every downstream
// concerned has, or tcdn always makes up for. It leaves out what would only work at times.
func (c *Cascade) Offer(upstream string) (cdni.Capabilities, error) {
	up := c.topo.Load().Tenant(upstream)
	if up == nil {
		return cdni.Capabilities{}, ErrUnknownUpstream
	}
	return up.Offer(), nil
}
