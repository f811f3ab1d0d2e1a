package plan

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// ListLane is where object lists are read and Mirrors acted on, under a name that no downstream
// can have. Their leg is thus queued, held, cancelled and resumed like any other. So are callbacks, in store.CallbackLane.
const ListLane = ""

// IsOwn reports whether a lane is one of those two, and no downstream's.
func IsOwn(lane string) bool { return lane == ListLane || lane == store.CallbackLane }

// ownConcurrency is how many lists each upstream may have read at once, and how many callbacks made.
const ownConcurrency = 8

// Topology is a Config with all that follows from it worked out. It never changes once it is in force.
type Topology struct {
	Config
	Guard loopguard.Guard
	// Generation grows with each reload.
	Generation  int64
	tenants     map[string]*Tenant
	downstreams map[string]*Downstream
	// tenantByPID and downstreamByPID find a peer that has been renamed.
	tenantByPID     byPID[Tenant]
	downstreamByPID byPID[Downstream]
}

// Tenant returns nil for an unknown upstream.
func (t *Topology) Tenant(name string) *Tenant { return t.tenants[name] }

// Lane returns a downstream, or the settings of one of tcdn's own lanes, or nil.
func (t *Topology) Lane(name string) *Downstream { return t.downstreams[name] }

// Lanes yields them all, in no order.
func (t *Topology) Lanes() iter.Seq[*Downstream] { return maps.Values(t.downstreams) }

// Tenant is an upstream with its ways to the downstreams.
type Tenant struct {
	Upstream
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
func NewTopology(c Config) (*Topology, error) {
	if err := c.PID.Check(); err != nil {
		return nil, fmt.Errorf("the PID %w", err)
	}
	c.StaleAfter, c.Memory = cmp.Or(c.StaleAfter, DefaultStaleAfter), cmp.Or(c.Memory, DefaultMemory)
	t := &Topology{
		Config: c, Guard: loopguard.Guard{PID: c.PID, MaxHops: c.MaxHops},
		tenants: map[string]*Tenant{}, downstreams: map[string]*Downstream{},
		tenantByPID: byPID[Tenant]{}, downstreamByPID: byPID[Downstream]{},
	}
	for _, given := range c.Downstreams {
		d := given.withDefaults()
		if err := checkName(d.Name, t.downstreams[d.Name] != nil); err != nil {
			return nil, err
		}
		t.downstreams[d.Name] = d
		t.downstreamByPID.add(d.PID, d)
	}
	if err := t.closeAfter(); err != nil {
		return nil, err
	}
	// A few callbacks that fail may be at fault themselves, so the breaker waits for more, and is soon tried again.
	for _, own := range []Downstream{{Name: ListLane}, {Name: store.CallbackLane, Failures: ownConcurrency, OpenFor: 5 * time.Second}} {
		d := own.withDefaults()
		d.Concurrency, d.PerUpstream = ownConcurrency*max(len(c.Upstreams), 1), ownConcurrency
		t.downstreams[d.Name] = d
	}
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
	t.shareLanes()
	return t, nil
}

// shareLanes keeps an eighth of each lane from any one of several upstreams, so that one whose requests hang leaves room for the others.
func (t *Topology) shareLanes() {
	used := map[*Downstream]bool{}
	for _, up := range t.tenants {
		for i := range up.routes {
			d := up.routes[i].Downstream
			if used[d] {
				d.PerUpstream = max(d.Concurrency-max(d.Concurrency/8, 1), 1)
			}
			used[d] = true
		}
	}
}

func checkName(name string, taken bool) error {
	if IsOwn(name) || strings.ContainsRune(name, 0) || taken {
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
