package model_test

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// These are the nodes, links and edges of a mesh.

type transit struct {
	*model.Node
	pid cdni.PID
	// host is its own name for the content.
	host  string
	lanes []string
	links map[string]*link
	edges []*cache
}

func (n *transit) url(path string) string { return "https://" + n.host + path }

// link leads to another node, by way of a peer that may drop things.
type link struct {
	from, to                         *transit
	dialect                          cdni.Dialect
	dropsMark, dropsPath, dropsJoins bool
}

func (m *mesh) build() {
	for i := range 2 + m.IntN(5) {
		n := &transit{Node: model.New(), pid: cdni.PID(fmt.Sprint("N", i)), host: fmt.Sprintf("h%d.test", m.IntN(3)), links: map[string]*link{}}
		n.Serial, n.Changed = byte(i), func(c *machine.Change) {
			m.clock++
			if m.story != nil {
				m.tell("  %s %s", n.pid, model.DescribeRecord(c.After, n.Now()))
			}
		}
		m.nodes = append(m.nodes, n)
	}
	density := 1 + m.IntN(3)
	if !m.plain && len(m.nodes) > 4 { // Without joining, the requests grow with the paths.
		density = 3
	}
	for _, n := range m.nodes {
		m.configure(n, density)
	}
}

func (m *mesh) configure(n *transit, density int) {
	owns, err := rewrite.ParseScope(n.host)
	m.must(err)
	c := plan.Config{PID: n.pid, MaxHops: 7, Upstreams: []plan.Upstream{{Name: "studio", PID: "STUDIO", Owns: owns}}}
	if !m.plain && m.oneIn(4) {
		c.Diamonds = []loopguard.Policy{loopguard.Relay, loopguard.Reject}[m.IntN(2)]
	}
	add := func(d plan.Downstream, host string) {
		if host != n.host {
			rule, err := rewrite.ParseRule(n.host, host)
			m.must(err)
			d.Rules = []rewrite.Rule{rule}
		}
		c.Downstreams, n.lanes = append(c.Downstreams, d), append(n.lanes, d.Name)
	}
	for _, to := range m.nodes {
		if to == n {
			continue
		}
		name := string(to.pid)
		c.Upstreams = append(c.Upstreams, plan.Upstream{Name: name, PID: to.pid, Owns: owns})
		if !m.oneIn(density) {
			continue
		}
		l := &link{from: n, to: to, dialect: []cdni.Dialect{cdni.V1, cdni.V2, cdni.V2, cdni.Ext, cdni.SVTA, cdni.Draft14}[m.IntN(6)]}
		n.links[name], n.Peers[name], m.links = l, &model.Peer{Own: to.pid}, m.links+1
		d := plan.Downstream{Name: name, PID: to.pid, Can: l.dialect.Capabilities(), Identity: n.Peers[name].Identity}
		if !m.plain {
			l.dropsMark, l.dropsJoins, d.Merge = m.oneIn(5), m.oneIn(8), m.oneIn(4)
			l.dropsPath = m.oneIn(5)
			if m.oneIn(6) {
				d.MaxItems = 2
			}
		}
		m.tell("%s -> %s: %+v", n.pid, to.pid, []string{string(l.dialect), fmt.Sprint(l.dropsMark, l.dropsPath, l.dropsJoins, d.Merge, d.MaxItems, c.Diamonds)})
		add(d, to.host)
	}
	for i := range max(m.IntN(3), 1-len(n.lanes)) {
		e := &cache{name: fmt.Sprint(n.pid, "-edge", i), refuses: m.oneIn(3), done: map[effect]int{}, keys: map[string]int{}}
		d := plan.Downstream{Name: e.name, PID: cdni.PID(e.name), Can: cdni.V2.Capabilities()}
		if m.oneIn(2) { // It speaks CI/T, so for all that the node knows it may be a transit CDN.
			d.Identity = func() (cdni.PID, bool) { return d.PID, true }
		}
		n.edges = append(n.edges, e)
		add(d, "edge.test")
	}
	m.must(n.Reload(c))
}

// deliver has a job's request answered. The request or its answer may be lost.
func (m *mesh) deliver(n *transit, j *model.Job) {
	asked := j.Request
	var answer machine.Report
	switch l := n.links[j.Lane]; {
	case m.fault(20):
		answer = machine.Report{Verdict: machine.Down, Outage: true, Cause: "it is down"}
	case l != nil:
		answer = m.cross(l, asked)
	default:
		answer = n.edges[slices.IndexFunc(n.edges, func(e *cache) bool { return e.name == j.Lane })].answer(m, asked)
	}
	if m.fault(25) {
		answer = machine.Report{Verdict: machine.Down, Unsure: true, Cause: "the answer is lost"}
	}
	if m.story != nil {
		m.tell("%s asks %s to %s", n.pid, j.Lane, model.Describe(asked, answer))
	}
	j.Answer(answer)
}

// cross is the server of the node at the end of a link.
func (m *mesh) cross(l *link, asked *model.Request) machine.Report {
	upstream := string(l.from.pid)
	id, _ := uuid.Parse(asked.Location) // A send has none.
	switch asked.Call {
	case machine.Identify:
		return machine.Report{}
	case machine.Send:
		id = m.create(l, asked.Order)
	case machine.Stop:
		m.must(l.to.Do(machine.Cancel{Upstream: upstream, IDs: []uuid.UUID{id}}))
	}
	t, err := l.to.Trigger(id)
	m.must(err)
	status, err := l.to.Status(id)
	m.must(err)
	body, err := l.dialect.EncodeStatus(t, &status)
	m.must(err)
	read, err := l.dialect.DecodeStatus(body)
	if m.must(err); l.dropsJoins {
		read.Joins = cdni.Joins{}
	}
	return machine.Report{Location: id.String(), Status: read}
}

func (m *mesh) create(l *link, o machine.Order) uuid.UUID {
	body, err := l.dialect.EncodeTrigger(o.Trigger)
	m.must(err)
	command, err := l.dialect.DecodeCommand(body)
	m.must(err)
	r := &store.Record{Upstream: string(l.from.pid), Key: o.Key}
	// With neither, nothing could end a ring.
	if mark := loopguard.ParseMark([]string{o.Mark.String()}); !l.dropsMark || m.anyDropsPath() {
		r.Mark, r.Via = &mark.ID, mark.Via
	}
	if l.dropsPath {
		command.Trigger.Path = nil
	}
	err = l.to.Accept(r, command.Trigger, nil)
	if repeat, ok := errors.AsType[*machine.Repeat](err); ok {
		return repeat.First
	}
	m.must(err)
	return r.ID
}

func (m *mesh) anyDropsPath() bool {
	for _, n := range m.nodes {
		for _, l := range n.links {
			if l.dropsPath {
				return true
			}
		}
	}
	return false
}

// refusedPath is the one that some edges cannot act on.
const refusedPath = "/bad"

// cache is an edge, which takes its time over each trigger.
type cache struct {
	name    string
	refuses bool
	jobs    []*cacheJob
	keys    map[string]int
	// done has the time by the mesh's clock at which each last took effect.
	done map[effect]int
}

type effect struct {
	action cdni.Action
	path   string
}

type cacheJob struct {
	trigger *cdni.Trigger
	status  cdni.Status
}

func pathsOf(t *cdni.Trigger) (paths []string) {
	for _, s := range t.Specs {
		for _, url := range s.Values {
			_, path, _ := strings.Cut(url, ".test")
			paths = append(paths, path)
		}
	}
	return paths
}

func (e *cache) answer(m *mesh, asked *model.Request) machine.Report {
	number, _ := strconv.Atoi(asked.Location) // A send has none.
	if asked.Call == machine.Send {
		if e.keys[asked.Order.Key] == 0 {
			e.jobs = append(e.jobs, &cacheJob{asked.Order.Trigger, cdni.Status{State: cdni.Active}})
			e.keys[asked.Order.Key] = len(e.jobs)
			m.clock++
		}
		number = e.keys[asked.Order.Key]
	}
	j := e.jobs[number-1]
	if asked.Call == machine.Stop && j.status.State == cdni.Active {
		j.status.State = cdni.Cancelled
	}
	return machine.Report{Location: strconv.Itoa(number), Status: new(j.status)}
}

// finishOne carries out any one of the triggers in hand, and reports whether there was one.
func (e *cache) finishOne(m *mesh) bool {
	open := slices.DeleteFunc(slices.Clone(e.jobs), func(j *cacheJob) bool { return j.status.State.Finished() })
	if len(open) == 0 {
		return false
	}
	j := open[m.IntN(len(open))]
	j.status.State = cdni.Complete
	m.clock++
	m.tell("%s carries out %s", e.name, model.DescribeTrigger(j.trigger))
	for _, path := range pathsOf(j.trigger) {
		if path == refusedPath && e.refuses {
			j.status = cdni.Status{State: cdni.Failed, Errors: []cdni.Error{{Code: cdni.ESpec, Description: "not this one", Objects: []string{"https://edge.test" + path}}}}
		} else {
			e.done[effect{j.trigger.Action, path}] = m.clock
		}
	}
	return true
}

// count returns how many triggers with a path it has in some states.
func (e *cache) count(path string, states ...cdni.State) (n int) {
	for _, j := range e.jobs {
		if slices.Contains(states, j.status.State) && slices.Contains(pathsOf(j.trigger), path) {
			n++
		}
	}
	return n
}
