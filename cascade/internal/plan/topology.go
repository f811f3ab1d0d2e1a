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
	// Name is what stands for the PID in a mark.
	Name string
	// Peers are the store's, with those of the config.
	Peers store.Peers
	// Moves are those that the first config of a migrated store calls for.
	Moves store.Moves

	upstreams, lanes directory
	tenants          map[string]*Tenant
	downstreams      map[string]*Downstream
}

// Tenant returns the upstream of an ID, or nil if the config lacks it.
func (t *Topology) Tenant(id string) *Tenant { return t.tenants[id] }

// Lane returns a downstream, or the settings of one of tcdn's own lanes, or nil.
func (t *Topology) Lane(id string) *Downstream { return t.downstreams[id] }

// Lanes yields them all, in no order.
func (t *Topology) Lanes() iter.Seq[*Downstream] { return maps.Values(t.downstreams) }

// Tenant is an upstream with its ways to the downstreams.
type Tenant struct {
	Upstream
	// owned is the index of Owns.
	owned rewrite.Index
	// own narrows to what the tenant owns, and rewrites nothing.
	own *rewrite.Map
	// held does so to what its Mirror holds, if it has one.
	held   *rewrite.Map
	routes []route
	// Overlaps is set if another upstream owns some of the same content, and
	// crowded if one with other content shares a cache.
	Overlaps, crowded bool
}

// NewTopology checks a Config, and works it out. known are the peers of the store that it is for.
func NewTopology(c Config, known store.Peers) (*Topology, error) {
	if err := c.PID.Check(); err != nil {
		return nil, fmt.Errorf("the PID %w", err)
	}
	c.StaleAfter, c.Memory = cmp.Or(c.StaleAfter, DefaultStaleAfter), cmp.Or(c.Memory, DefaultMemory)
	t := &Topology{
		Config: c, Guard: loopguard.Guard{PID: c.PID, MaxHops: c.MaxHops}, Name: loopguard.Name(c.PID),
		tenants: map[string]*Tenant{}, downstreams: map[string]*Downstream{},
	}
	if err := c.checkNames(); err != nil {
		return nil, err
	}
	t.identify(known)
	for _, given := range t.Downstreams {
		t.downstreams[given.ID] = given.withDefaults()
	}
	if err := t.closeAfter(); err != nil {
		return nil, err
	}
	// A few callbacks that fail may be at fault themselves, so the breaker waits for more, and is soon tried again.
	for _, own := range []Downstream{{ID: ListLane, Name: "(lists)"}, {ID: store.CallbackLane, Name: "(callbacks)", Failures: ownConcurrency, OpenFor: 5 * time.Second}} {
		d := own.withDefaults()
		d.Concurrency, d.PerUpstream = ownConcurrency*max(len(c.Upstreams), 1), ownConcurrency
		t.downstreams[d.ID] = d
	}
	for _, u := range t.Upstreams {
		up := &Tenant{Upstream: u, own: rewrite.New(u.Owns, nil, nil)}
		if u.Lists == nil {
			up.Lists = c.Lists
		}
		if u.Mirror != nil {
			up.held = rewrite.New(u.Mirror.Holds(), nil, nil)
		}
		t.tenants[u.ID] = up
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

func (c Config) checkNames() error {
	var upstreams, downstreams []string
	for _, u := range c.Upstreams {
		upstreams = append(upstreams, u.Name)
	}
	for _, d := range c.Downstreams {
		downstreams = append(downstreams, d.Name)
	}
	for _, names := range [][]string{upstreams, downstreams} {
		slices.Sort(names)
		for i, name := range names {
			if name == "" || strings.ContainsAny(name, "\x00\x01") || i > 0 && name == names[i-1] {
				return fmt.Errorf("the name %q is empty, holds a control character or is used twice", name)
			}
		}
	}
	return nil
}

// closeAfter makes each After transitive, so that tiers keep their order even
// when one in the middle has no leg.
func (t *Topology) closeAfter() error {
	names := map[string][]string{}
	for _, d := range t.Downstreams {
		names[d.ID] = d.After
	}
	for _, given := range t.Downstreams {
		d, all := t.downstreams[given.ID], slices.Clone(given.After)
		for i := 0; i < len(all); i++ {
			earlier := t.downstreams[t.DownstreamID(all[i])]
			if earlier == nil || earlier == d {
				return fmt.Errorf("downstream %s comes after %s, which is unknown or itself", d.Name, all[i])
			}
			for _, name := range names[earlier.ID] {
				if !slices.Contains(all, name) {
					all = append(all, name)
				}
			}
		}
		for i, name := range all {
			all[i] = t.DownstreamID(name)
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
