package plan

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Object lists are read, and Mirrors acted on, in a lane of their own, under a name that
// no downstream can have. Their leg is thus queued, held, cancelled and resumed like any other.
const (
	ListLane = ""
	// ListConcurrency is each upstream's own.
	ListConcurrency = 8
)

// Topology is a Config with all that follows from it worked out. It never changes once it is in force.
type Topology struct {
	contract.Config
	Guard loopguard.Guard
	// Generation grows with each reload.
	Generation  int64
	tenants     map[string]*Tenant
	downstreams map[string]*Downstream
	// tenantByPID and downstreamByPID find a peer that has been renamed.
	tenantByPID     byPID[Tenant]
	downstreamByPID byPID[Downstream]
}

// Downstream is one of the Config, with its defaults filled in.
type Downstream struct {
	contract.Downstream
	// PlaceDigest is what a leg that is sent there keeps of Place.
	PlaceDigest uint64
}

// Tenant returns nil for an unknown upstream.
func (t *Topology) Tenant(name string) *Tenant { return t.tenants[name] }

// Lane returns a downstream, or the settings of the ListLane, or nil.
func (t *Topology) Lane(name string) *Downstream { return t.downstreams[name] }

// Lanes yields them all, in no order.
func (t *Topology) Lanes() iter.Seq[*Downstream] { return maps.Values(t.downstreams) }

// Tenant is an upstream with its ways to the downstreams.
type Tenant struct {
	contract.Upstream
	// own narrows to what the tenant owns, and rewrites nothing.
	own *rewrite.Map
	// held does so to what its Mirror holds, if it has one.
	held   *rewrite.Map
	routes []route
	// Overlaps is set if another upstream owns some of the same content, and
	// crowded if one with other content shares a cache.
	Overlaps, crowded bool
}

// NewTopology checks a Config, and works it out.
func NewTopology(c contract.Config) (*Topology, error) {
	if err := c.PID.Check(); err != nil {
		return nil, fmt.Errorf("the PID %w", err)
	}
	c.StaleAfter, c.Memory = cmp.Or(c.StaleAfter, contract.DefaultStaleAfter), cmp.Or(c.Memory, contract.DefaultMemory)
	if c.Observer == nil {
		c.Observer = unobserved{}
	}
	t := &Topology{
		Config: c, Guard: loopguard.Guard{PID: c.PID, MaxHops: c.MaxHops},
		tenants: map[string]*Tenant{}, downstreams: map[string]*Downstream{},
		tenantByPID: byPID[Tenant]{}, downstreamByPID: byPID[Downstream]{},
	}
	for _, given := range c.Downstreams {
		d := Downstream{given, digestOf(given.Place)}
		if err := checkName(d.Name, t.downstreams[d.Name] != nil); err != nil {
			return nil, err
		}
		d.Poll, d.GiveUpAfter = cmp.Or(d.Poll, contract.DefaultPoll), cmp.Or(d.GiveUpAfter, contract.DefaultGiveUpAfter)
		d.Failures, d.OpenFor = cmp.Or(d.Failures, contract.DefaultFailures), cmp.Or(d.OpenFor, contract.DefaultOpenFor)
		d.Concurrency = cmp.Or(d.Concurrency, contract.DefaultConcurrency)
		d.Cache, d.Whole = cmp.Or(d.Cache, d.Name), cmp.Or(d.Whole, d.Cache, d.Name)
		t.downstreams[d.Name] = &d
		t.downstreamByPID.add(d.PID, &d)
	}
	if err := t.closeAfter(); err != nil {
		return nil, err
	}
	t.downstreams[ListLane] = &Downstream{Downstream: contract.Downstream{
		GiveUpAfter: contract.DefaultGiveUpAfter, Failures: 1, Concurrency: ListConcurrency * max(len(c.Upstreams), 1),
	}}
	for _, u := range c.Upstreams {
		if err := checkName(u.Name, t.tenants[u.Name] != nil); err != nil {
			return nil, err
		}
		up := &Tenant{Upstream: u, own: rewrite.New(u.Owns, nil, nil)}
		if u.Lists == nil {
			up.Lists = c.Lists
		}
		if u.Mirror != nil {
			up.held = rewrite.New(u.Mirror.Holds(), nil, nil)
		}
		t.tenants[u.Name] = up
		t.tenantByPID.add(u.PID, up)
	}
	t.connectTenants()
	return t, nil
}

func checkName(name string, taken bool) error {
	if name == "" || strings.ContainsRune(name, 0) || taken {
		return fmt.Errorf("the name %q is empty, holds a zero byte or is used twice", name)
	}
	return nil
}

// closeAfter makes each After transitive, so that tiers keep their order even
// when one in the middle has no leg.
func (t *Topology) closeAfter() error {
	for _, given := range t.Downstreams {
		d := t.downstreams[given.Name]
		all := slices.Clone(d.After)
		for i := 0; i < len(all); i++ {
			earlier := t.downstreams[all[i]]
			if earlier == nil || earlier == d {
				return fmt.Errorf("downstream %s comes after %s, which is unknown or itself", d.Name, all[i])
			}
			for _, name := range earlier.After {
				if !slices.Contains(all, name) {
					all = append(all, name)
				}
			}
		}
		slices.Sort(all)
		d.After = all
	}
	return nil
}

func (up *Tenant) ownsCCID(id string) bool {
	if len(up.CCIDs) == 0 {
		return !up.crowded
	}
	return slices.ContainsFunc(up.CCIDs, func(prefix string) bool { return strings.HasPrefix(id, prefix) })
}

type unobserved struct{}

func (unobserved) Accepted(*store.Record) {}

func (unobserved) LegFinished(*store.Record, int) {}

func (unobserved) Finished(*store.Record) {}

func (unobserved) Working(ctx context.Context, _ *store.Record, _ int) context.Context { return ctx }
