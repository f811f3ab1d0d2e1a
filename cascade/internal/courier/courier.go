// Package courier does a lane's jobs and polls. It reads what the machine needs, asks it what is
// to be done, calls the driver, and hands back the outcome as events. It has no rules of its own,
// and reaches the clock and the store only through a Host.
package courier

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/commit"
	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// Host is the transit CDN that couriers work for.
type Host interface {
	Now() store.Time
	// Topology returns the one in force.
	Topology() *plan.Topology
	// Settled reports whether every trigger is stored under the name that its upstream has in a topology.
	Settled(*plan.Topology) bool
	// Prepositions returns false if an upstream is sure to have no open preposition.
	Prepositions(upstream string) bool
	// View reads the store. The leases are those of the legs that will be read, if they have any.
	View(leases []*store.Lease, read func(Tx) error) error
	// Leads reports whether it is this replica that polls for a lane.
	Leads(lane string) bool
	// Record returns once events are on disk, or have been given up.
	Record(ctx context.Context, events []*commit.Entry)
}

// Tx is what a courier reads of a store.Tx.
type Tx interface {
	machine.Records
	Trigger(id uuid.UUID) (*cdni.Trigger, error)
	Derived(id uuid.UUID) ([]string, error)
	Plan(leg store.LegID) (*store.Plan, error)
	WatchedAt(downstream, location string) []store.LegID
	Upstreams() []string
	Marked(upstream, mark string) iter.Seq[uuid.UUID]
}

// Shared is what the couriers of all lanes use.
type Shared struct {
	Host
	// Lists is the memory for reading object lists.
	Lists budget.Pool

	// planning is held while a leg is planned again.
	planning     chan struct{}
	prepositions prepositions
}

// NewShared returns what New needs.
func NewShared(h Host) *Shared { return &Shared{Host: h, planning: make(chan struct{}, 1)} }

// Courier is the lane.Worker of one lane.
type Courier struct {
	*Shared
	name string
	log  *zap.Logger
	// round is lane.Lane.Round.
	round func() int64
	// last is the downstream by the last config that had it.
	last   atomic.Pointer[plan.Downstream]
	checks checks
}

// New returns the courier of the lane that has a name and counts its rounds so.
func New(name string, shared *Shared, round func() int64, log *zap.Logger) *Courier {
	return &Courier{Shared: shared, name: name, round: round, log: log}
}

// Configure is called before a topology with the downstream is put in force.
func (c *Courier) Configure(d *plan.Downstream) { c.last.Store(d) }

// trip is one job or poll. It keeps to one config, so that no plan of the old goes by a driver of the new.
type trip struct {
	*Courier
	topo *plan.Topology
	to   *plan.Downstream
}

func (c *Courier) trip() trip {
	topo := c.Topology()
	return trip{c, topo, cmp.Or(topo.Lane(c.name), c.last.Load())}
}

// member is a leg of a job, with what is to be done for it.
type member struct {
	machine.Member
	claim     *commit.Claim
	work      machine.Work
	obstacles []machine.Obstacle
	// leftBehind is set if it is to be started or stopped at a place that its downstream no longer has.
	leftBehind bool
}

func (m member) ending(event machine.Event) *commit.Entry {
	return &commit.Entry{Event: event, Ends: m.claim}
}

// Do implements lane.Worker.
func (c *Courier) Do(ctx context.Context, j *lane.Job) lane.Done {
	var events []*commit.Entry
	var reading *budget.Task
	t := c.trip()
	members, err := t.load(j)
	ready := members[:0]
	for _, m := range members {
		switch {
		case m.work == machine.Advance:
			events = append(events, &commit.Entry{Event: machine.Tick{ID: m.Trigger}})
		case m.obstacles != nil:
			events = append(events, m.ending(machine.Obstructed{Claim: m.Claim, By: m.obstacles, Poll: t.to.Poll}))
		case m.work == machine.Identify:
			ready = append(ready, m)
		case m.work == machine.Request:
			if parts := m.Parts(t.to); parts != nil {
				events = append(events, m.ending(machine.Parted{Claim: m.Claim, Parts: parts}))
			} else {
				ready = append(ready, m)
			}
		default:
			if reading == nil {
				ctx, reading = c.Lists.Begin(ctx, j.Upstream)
			}
			event, unread := t.prepare(ctx, m)
			// If tcdn is stopping, what was read may be cut short. The leg stays queued.
			if err = errors.Join(err, unread); unread == nil && ctx.Err() == nil {
				events = append(events, m.ending(event))
			}
		}
	}
	// Legs that were to go together wait for each other.
	if events != nil || reading != nil || len(ready) == 0 || slices.ContainsFunc(ready, func(m member) bool { return m.claim.Lease != nil && !m.claim.Lease.Use() }) {
		return lane.Done{Events: events, Rest: c.restAfter(j.Claims[0].LegID, err), Reading: reading}
	}
	return t.request(ctx, j, ready)
}

// load returns the legs of a job for which there is something to do. It reads the store only if it must.
func (t trip) load(j *lane.Job) (members []member, err error) {
	var group uint64
	if len(j.Tasks) > 1 {
		group = j.Tasks[0].Merge.Group
	}
	mayBeObstructed, err := t.hasPrepositions(j)
	if err != nil {
		return nil, err
	}
	members = make([]member, 0, len(j.Tasks))
	read := func(tx Tx) (unread error) {
		now := t.Now()
		for i, task := range j.Tasks {
			m := member{Member: machine.Member{Claim: machine.Claim{LegID: task.LegID}, Record: task.Record, Plan: task.Plan}, claim: &j.Claims[i]}
			m.Lapsed = m.claim.Lapsed
			var err error
			if m.Record == nil {
				m.Record, err = tx.Peek(m.Trigger)
			}
			if err == nil {
				if m.work = machine.Next(t.topo, m.Member, t.name, group, now); m.work == machine.Request {
					err = t.loadRequest(tx, &m, mayBeObstructed)
				}
			}
			if err == nil && m.work != machine.Nothing {
				members = append(members, m)
			} else if err != nil && !errors.Is(err, store.ErrNotFound) {
				unread = err
			}
		}
		return unread
	}
	if !mayBeObstructed && !slices.ContainsFunc(j.Tasks, func(task *lane.Task) bool { return task.Record == nil }) {
		err = read(nil) // Such tasks are fresh sends, with their plans.
	} else {
		err = t.View(commit.Leases(j.Claims), read)
	}
	return members, err
}

func (t trip) loadRequest(tx Tx, m *member, mayBeObstructed bool) (err error) {
	if task := m.State().Task; task == store.Stop || task == store.Start {
		m.leftBehind = machine.LeftBehind(tx, t.to, m.State())
	}
	if m.Plan == nil {
		m.Plan, err = tx.Plan(m.LegID)
	}
	if err == nil && mayBeObstructed && m.Purges() {
		m.obstacles, err = t.obstacles(tx, m.Member)
	}
	return err
}

// restAfter returns how long to leave a leg alone that the store has failed to read.
func (c *Courier) restAfter(id store.LegID, err error) time.Duration {
	if err == nil || errors.Is(err, store.ErrNotFound) {
		return 0
	}
	if c.log.Error("cannot read a leg", zap.Stringer("trigger", id.Trigger), zap.Error(err)); errors.Is(err, store.ErrCorrupt) {
		return time.Minute
	}
	return alarm.StoreRetry
}
