package model_test

import (
	"fmt"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// What an operator does to the config. The simulation knows each peer by a
// pointer, and so who is who, whatever its name and PID are.

const (
	giveUpAfter = time.Hour
	hostCount   = 3
)

type peer struct {
	name string
	pid  cdni.PID
	// own is a host that is always its own.
	own string
}

type downstream struct {
	peer
	// homes has each place and rule that it has had. The last is in force.
	homes []home
	// parent is the tier that it refills from, if any.
	parent  *downstream
	removed bool
	dialect cdni.Dialect
	// One that is prompt has finished when it answers. One that is verified may lie.
	merge, repeat, prompt, verified bool
	// batch is the most items that the config says it takes, and most what it does take. Zero is any number.
	batch, most int
}

type home struct {
	*site
	// edge is the number of the host that its rules lead to.
	edge int
}

func (d *downstream) home() home { return d.homes[len(d.homes)-1] }

type peers struct {
	tenants     []*peer
	downstreams []*downstream
	// owners has a tenant for each host, or nil.
	owners [hostCount]*peer
	pids   int
	// unsettled is set until the stored triggers have followed a reload.
	unsettled bool
}

var names = []string{"ash", "birch", "cedar", "elm", "fir", "oak", "pine", "yew"}

func (s *simulation) newPID() cdni.PID {
	s.pids++
	return cdni.PID(fmt.Sprint("AS64510:", s.pids))
}

// newPeer may take a name that another has had.
func (s *simulation) newPeer(others []*peer) peer {
	free := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return slices.ContainsFunc(others, func(p *peer) bool { return p.name == name })
	})
	return peer{pick(s, free), s.newPID(), fmt.Sprintf("own%d.test", s.pids)}
}

func (s *simulation) downstreamPeers() (all []*peer) {
	for _, d := range s.downstreams {
		all = append(all, &d.peer)
	}
	return all
}

func (s *simulation) addTenant() {
	s.tenants = append(s.tenants, new(s.newPeer(s.tenants)))
}

func (s *simulation) addDownstream() *downstream {
	d := &downstream{
		peer: s.newPeer(s.downstreamPeers()), dialect: pick(s, []cdni.Dialect{cdni.V1, cdni.V2}),
		merge: s.oneIn(2), repeat: s.oneIn(6), prompt: s.oneIn(3), verified: s.oneIn(5),
		batch: pick(s, []int{0, 0, 0, 1, 2}), most: pick(s, []int{0, 0, 0, 1, 2}),
	}
	d.homes, s.downstreams = []home{{site: s.newSite(d)}}, append(s.downstreams, d)
	return d
}

func (s *simulation) build() {
	for range 1 + s.IntN(2) {
		s.addTenant()
	}
	for host := range s.owners {
		s.owners[host] = s.tenants[host%len(s.tenants)]
	}
	for i := range 1 + s.IntN(3) {
		if d := s.addDownstream(); i > 0 && s.oneIn(3) {
			d.parent = s.downstreams[i-1]
		}
	}
	s.reload()
}

func (s *simulation) reconfigure() {
	d, tenant, host := pick(s, s.downstreams), pick(s, s.tenants), s.IntN(hostCount)
	change := s.IntN(12)
	if change > 4 { // A leg whose answer was lost is not sent again by a config that is no longer in force.
		s.loseTrack(func(l *store.Leg, beingSent bool) bool { return l.Unsure || beingSent })
	}
	switch change {
	case 0, 1:
		s.rename(s.tenants)
	case 2, 3:
		s.rename(s.downstreamPeers())
	case 4:
		pick(s, []*peer{tenant, &d.peer}).pid = s.newPID()
	case 5, 6:
		d.homes = append(d.homes, home{d.home().site, 1 - d.home().edge})
	case 7:
		d.homes = append(d.homes, home{s.newSite(d), d.home().edge})
		s.loseTrack(func(l *store.Leg, _ bool) bool { return l.Downstream == s.node.Topology().DownstreamID(d.name) })
	case 8:
		s.excuse("its content has a new owner", func(t *trigger) bool { return t.tenant == s.owners[host] && t.tenant != tenant })
		s.owners[host] = tenant
	case 9:
		if len(s.tenants) < 4 {
			s.addTenant()
			s.addDownstream()
		}
	case 10:
		if len(s.tenants) > 1 {
			s.excuse("its upstream was removed", func(t *trigger) bool { return t.tenant == tenant })
			s.tenants = slices.DeleteFunc(s.tenants, func(p *peer) bool { return p == tenant })
		}
	case 11:
		if len(s.downstreams) > 1 {
			s.excuse("a downstream was removed", func(*trigger) bool { return true })
			s.loseTrack(func(l *store.Leg, _ bool) bool { return l.Downstream == s.node.Topology().DownstreamID(d.name) })
			d.removed, s.downstreams = true, slices.DeleteFunc(s.downstreams, func(o *downstream) bool { return o == d })
		}
	}
	s.reload()
}

// rename deals out names anew, which may be those that others had.
func (s *simulation) rename(all []*peer) {
	order := s.Perm(len(names))
	for i, p := range all {
		p.name = names[order[i]]
	}
}

func hostName(host int) string { return fmt.Sprintf("h%d.test", host) }

func (s *simulation) reload() {
	c := plan.Config{PID: "AS64500:0", Lists: lists{}}
	if s.outlines {
		c.Memory = 1
	}
	for _, p := range s.tenants {
		hosts := []string{p.own}
		for host, owner := range s.owners {
			if owner == p {
				hosts = append(hosts, hostName(host))
			}
		}
		owns, err := rewrite.ParseScope(hosts...)
		s.must(err)
		c.Upstreams = append(c.Upstreams, plan.Upstream{Name: p.name, PID: p.pid, Owns: owns})
		s.tell("config: upstream %s %s owns %v", p.name, p.pid, hosts[1:])
	}
	for _, d := range s.downstreams {
		to := d.home().driver
		next := plan.Downstream{
			Name: d.name, PID: d.pid, Place: to, Can: d.dialect.Capabilities(), Settings: string(d.dialect),
			Merge: d.merge, GiveUpAfter: giveUpAfter, OpenFor: 2 * time.Second, MaxItems: d.batch, Verified: d.verified, Concurrency: 1,
		}
		for host := range hostCount {
			rule, err := rewrite.ParseRule(hostName(host), fmt.Sprintf("e%d.test/%d", d.home().edge, host))
			s.must(err)
			next.Rules = append(next.Rules, rule)
		}
		if d.parent != nil && !d.parent.removed {
			next.After = []string{d.parent.name}
		}
		if d.repeat {
			next.Repeat = time.Second
		}
		c.Downstreams = append(c.Downstreams, next)
		s.tell("config: downstream %s %s at %s, edge %d, after %v, %s merge=%t repeat=%t prompt=%t verified=%t batch=%d most=%d",
			d.name, d.pid, to, d.home().edge, next.After, d.dialect, d.merge, d.repeat, d.prompt, d.verified, d.batch, d.most)
	}
	s.must(s.node.Reload(c))
	s.unsettled = true
	s.checkOwners()
}

func (s *simulation) rehome() {
	if s.unsettled {
		s.tell("rehome")
		s.must(s.node.EndOrphans())
		s.unsettled = false
		s.checkOwners()
	}
}

func (s *simulation) retry() {
	for id, r := range s.node.Legs {
		first := s.triggerOf(r.ID)
		if r.Legs[id.Leg].State != cdni.Failed || !s.oneIn(3) {
			continue
		}
		// It has the label of the first, and is later than any purge so far.
		first.untracked = true
		s.add(&trigger{tenant: first.tenant, action: first.action, since: s.node.Now(), start: first.start, earlier: first.objects, excuse: "it is a retry", untracked: true})
		s.tell("retry %d/%d as %d: %v", model.Number(id.Trigger), id.Leg, model.Number(s.node.NextID()), s.node.Repeat(machine.Repeats{LegID: id}))
		return
	}
}
