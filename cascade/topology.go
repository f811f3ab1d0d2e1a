package cascade

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// topology is a Config with all that follows from it worked out. It never changes.
type topology struct {
	Config
	guard       loopguard.Guard
	tenants     map[string]*tenant
	downstreams map[string]*Downstream
	// tenantByPID and downstreamByPID find a peer that has been renamed.
	tenantByPID     byPID[tenant]
	downstreamByPID byPID[Downstream]
	// generation grows with each reload.
	generation int64
	// started is when this process began to deliver.
	started store.Time
	// paused has the downstreams that an operator has paused.
	paused map[string]*pause
}

type tenant struct {
	Upstream
	// own narrows to what the tenant owns, and rewrites nothing.
	own *rewrite.Map
	// held does so to what its Mirror holds, if it has one.
	held   *rewrite.Map
	routes []route
	// overlaps is set if another upstream owns some of the same content, and
	// crowded if one with other content shares a downstream.
	overlaps, crowded bool
}

// route is the way to a downstream that serves some of a tenant's content.
type route struct {
	*Downstream
	*rewrite.Map
	// Can is the Downstream's. In a share, it is what holds for that trigger.
	Can cdni.Capabilities
	// neighbours are the other upstreams' maps to it.
	neighbours []*rewrite.Map
	// targets is what is the tenant's there. shared is set if another has content
	// there that is not the tenant's too.
	targets rewrite.Scope
	shared  bool
	// digest stands for all that a plan by this route follows from.
	digest uint64
}

func newTopology(c Config, started store.Time) (*topology, error) {
	if err := c.PID.Check(); err != nil {
		return nil, fmt.Errorf("the PID %w", err)
	}
	c.StaleAfter = cmp.Or(c.StaleAfter, DefaultStaleAfter)
	if c.Observer == nil {
		c.Observer = unobserved{}
	}
	t := &topology{
		Config: c, guard: loopguard.Guard{PID: c.PID, MaxHops: c.MaxHops}, started: started,
		tenants: map[string]*tenant{}, downstreams: map[string]*Downstream{},
		tenantByPID: byPID[tenant]{}, downstreamByPID: byPID[Downstream]{},
	}
	for _, d := range c.Downstreams {
		if err := checkName(d.Name, t.downstreams[d.Name] != nil); err != nil {
			return nil, err
		}
		d.Poll, d.GiveUpAfter = cmp.Or(d.Poll, DefaultPoll), cmp.Or(d.GiveUpAfter, DefaultGiveUpAfter)
		d.Failures, d.OpenFor = cmp.Or(d.Failures, DefaultFailures), cmp.Or(d.OpenFor, DefaultOpenFor)
		d.Concurrency = cmp.Or(d.Concurrency, DefaultConcurrency)
		t.downstreams[d.Name] = &d
		t.downstreamByPID.add(d.PID, &d)
	}
	if err := t.closeAfter(); err != nil {
		return nil, err
	}
	t.downstreams[listLane] = &Downstream{GiveUpAfter: DefaultGiveUpAfter, Failures: 1, Concurrency: listConcurrency * max(len(c.Upstreams), 1)}
	for _, u := range c.Upstreams {
		if err := checkName(u.Name, t.tenants[u.Name] != nil); err != nil {
			return nil, err
		}
		up := &tenant{Upstream: u, own: rewrite.New(u.Owns, nil, nil)}
		if u.Mirror != nil {
			up.held = rewrite.New(u.Mirror.Holds(), nil, nil)
		}
		for _, d := range c.Downstreams {
			if m := rewrite.New(u.Owns, d.Serves, d.Rules); !m.Empty() {
				up.routes = append(up.routes, route{Downstream: t.downstreams[d.Name], Map: m, Can: d.Can, targets: m.Targets()})
			}
		}
		for _, other := range t.tenants {
			up.meet(other)
			other.meet(up)
		}
		t.tenants[u.Name] = up
		t.tenantByPID.add(u.PID, up)
	}
	for _, up := range t.tenants {
		up.digestRoutes()
	}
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
func (t *topology) closeAfter() error {
	for _, d := range t.downstreams {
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

func (up *tenant) meet(other *tenant) {
	up.overlaps = up.overlaps || len(up.Owns.Intersect(other.Owns)) > 0
	for i := range up.routes {
		if theirs := other.route(up.routes[i].Name); theirs != nil {
			up.routes[i].neighbours = append(up.routes[i].neighbours, theirs.Map)
			up.routes[i].shared = up.routes[i].shared || !up.routes[i].targets.Covers(theirs.targets)
			up.crowded = up.crowded || !up.Owns.Covers(other.Owns)
		}
	}
}

func (up *tenant) route(downstream string) *route {
	for i := range up.routes {
		if up.routes[i].Name == downstream {
			return &up.routes[i]
		}
	}
	return nil
}

func (up *tenant) ownsCCID(id string) bool {
	if len(up.CCIDs) == 0 {
		return !up.crowded
	}
	return slices.ContainsFunc(up.CCIDs, func(prefix string) bool { return strings.HasPrefix(id, prefix) })
}

// shown returns the PID under which the upstream is told of a downstream.
func (t *topology) shown(pid cdni.PID) cdni.PID {
	if t.MaskPIDs {
		return t.PID
	}
	return pid
}
