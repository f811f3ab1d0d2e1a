// Package cascade is the transit CDN itself. It accepts a trigger, plans a leg
// for each downstream, delivers and polls the legs in lanes, passes cancels on,
// and folds the legs into one state.
//
// All that it knows is in the store, so a new Cascade on the same store
// carries on where the last one stopped. On a Replicated store, several run at once.
//
// This package is the surface and the wiring. docs/design/architecture.md shows the parts behind it.
package cascade

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/loop"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// Cascade is safe for concurrent use.
type Cascade struct {
	store *store.Store
	log   *zap.Logger
	loop  *loop.Loop
	lanes lane.Deps
	// memory is for large legs that are being sent or polled, and lists for reading object lists.
	memory, lists budget.Pool
	// reading is for a large trigger that is read to make something of it. Nobody holds that while waiting for a peer, so it needs no shares.
	reading budget.Pool
	waiters waiters

	// reloading is held to replace either of the two below.
	reloading sync.Mutex
	setup     atomic.Pointer[setup]
	pauses    atomic.Pointer[pauses]
	// Each of these wakes one of Run's goroutines.
	reloaded, gaveUp, archived bell.Bell
}

// setup is a Config with all that follows from it. It implements loop.Setup.
type setup struct {
	*Cascade
	topo        *plan.Topology
	observer    Observer
	lanes       map[string]*lane.Lane
	downstreams map[string]*Downstream
	notifiers   map[string]Notifier
	history     History
}

func (s *setup) Topology() *plan.Topology  { return s.topo }
func (s *setup) Lane(id string) *lane.Lane { return s.lanes[id] }

// New returns a Cascade that accepts triggers. Run delivers them.
func New(config Config, s *store.Store, log *zap.Logger) (*Cascade, error) {
	c := &Cascade{store: s, log: log, loop: loop.New(s, log), reloaded: bell.New(), gaveUp: bell.New(), archived: bell.New()}
	c.lanes = lane.Deps{Log: log, NameOf: c.UpstreamName, Store: s, Memory: &c.memory, Wake: c.loop.Wake, Freed: c.loop.Freed, Go: c.loop.Go, Poll: c.poll, Open: c.open}
	c.setup.Store(&setup{topo: &plan.Topology{}})
	c.pauses.Store(&pauses{})
	if err := c.readPauses(); err != nil {
		return nil, err
	}
	if err := c.Reload(config); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Cascade) topology() *plan.Topology { return c.setup.Load().topo }

// Reload puts another Config in force, or returns an error and changes nothing.
// Requests under way end as they began. A leg that has yet to be sent goes by the
// new Config, and those of a downstream that is gone fail. A peer that keeps its
// name or its PID keeps its triggers or legs, though an upstream must also keep some of its content.
func (c *Cascade) Reload(config Config) error {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	topo, err := c.topologyOf(config)
	if err != nil {
		return err
	}
	old := c.setup.Load()
	next := &setup{c, topo, cmp.Or[Observer](config.Observer, unobserved{}), map[string]*lane.Lane{}, map[string]*Downstream{}, map[string]Notifier{}, config.History}
	for _, d := range config.Downstreams {
		next.downstreams[topo.DownstreamID(d.Name)] = &d
	}
	for _, u := range config.Upstreams {
		next.notifiers[topo.UpstreamID(u.Name)] = u.Notifier
	}
	for d := range topo.Lanes() {
		l := old.lanes[d.ID]
		if l == nil {
			l = lane.New(d.ID, &c.lanes)
			l.SetPause(c.pauses.Load().since[pauseOf(d.ID)])
		}
		l.Configure(d)
		next.lanes[d.ID] = l
	}
	c.memory.Resize(topo.Memory)
	c.lists.Resize(topo.Memory)
	c.reading.Resize(topo.Memory)
	c.setup.Store(next)
	c.loop.Configure(next)
	for name, l := range old.lanes {
		if next.lanes[name] == nil {
			l.Retire()
		}
	}
	c.reloaded.Ring()
	c.gaveUp.Ring()
	c.archived.Ring()
	return nil
}

// Run delivers until ctx is done. It then gives the requests under way a
// moment to end, and records how they did.
func (c *Cascade) Run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	c.loop.Run(ctx, func() {
		wg.Go(func() { c.store.Follow(ctx, (&follower{Cascade: c}).hear) })
		wg.Go(func() { c.followConfigs(ctx) })
		wg.Go(func() { c.repayDebts(ctx) })
		wg.Go(func() { c.forgetReceipts(ctx) })
	})
}

// Offer returns what an upstream can ask for, in Scopes: what every downstream
// concerned has, or tcdn always makes up for. It leaves out what would only work at times.
func (c *Cascade) Offer(upstream string) (cdni.Capabilities, error) {
	up := c.topology().Tenant(c.UpstreamID(upstream))
	if up == nil {
		return cdni.Capabilities{}, ErrUnknownUpstream
	}
	return up.Offer(), nil
}
