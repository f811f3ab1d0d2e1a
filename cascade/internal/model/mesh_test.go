package model_test

import (
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// TestMesh is TestSimulation for several nodes in a random graph with cycles. Requests and statuses pass through the real codecs.
func TestMesh(t *testing.T) { runSeeds(t, 150, simulateMesh) }

type mesh struct {
	*rand.Rand
	story *strings.Builder
	nodes []*transit
	links int
	// plain is set if every node joins, and no link merges, cuts or drops anything. Then each edge must get a purge just once.
	plain bool
	// fills allows prepositions, after which a purge may rightly be sent twice.
	fills bool
	calm  bool
	// clock counts what happens, at all nodes.
	clock int
	asked []*request
}

// request is a trigger that the studio has sent to the first node.
type request struct {
	id      uuid.UUID
	action  cdni.Action
	paths   []string
	at      int
	stopped bool
	// untracked is set if a node was killed while it sent this on. That node cannot stop it below, or order a purge after it, until it has sent it again.
	untracked bool
	state     cdni.State
}

// own is the path that no other request has.
func (r *request) own() string { return r.paths[0] }

func (m *mesh) fail(format string, args ...any) { panic(broken{fmt.Errorf(format, args...)}) }

func (m *mesh) must(err error) {
	if err != nil {
		panic(broken{err})
	}
}

func (m *mesh) tell(format string, args ...any) {
	if m.story != nil {
		fmt.Fprintf(m.story, format+"\n", args...)
	}
}

func (m *mesh) oneIn(n int) bool { return m.IntN(n) == 0 }

func (m *mesh) fault(n int) bool { return !m.calm && m.oneIn(n) }

func simulateMesh(seed int, told bool) (story string, err error) {
	m := &mesh{Rand: rand.New(rand.NewPCG(uint64(seed), 1))}
	if told {
		m.story = &strings.Builder{}
	}
	defer func() {
		switch r := recover().(type) {
		case nil:
		case broken:
			err = r.error
		default:
			err = fmt.Errorf("%v\n%s", r, debug.Stack())
		}
		if told {
			story = m.story.String()
		}
	}()
	m.plain, m.fills = m.oneIn(2), m.oneIn(2)
	m.build()
	for range 100 + m.IntN(400) {
		m.stir()
	}
	m.calm = true
	m.settle(false)
	m.checkCancels()
	m.settle(true)
	m.checkTheEnd()
	return "", nil
}

// stir has one thing happen.
func (m *mesh) stir() {
	n := m.nodes[m.IntN(len(m.nodes))]
	switch roll := m.IntN(200); {
	case roll < 5 && len(m.asked) < 6 || m.asked == nil:
		m.ask()
	case roll == 5:
		m.cancel(m.asked[m.IntN(len(m.asked))])
	case roll == 6:
		m.kill(n)
	case roll == 7 && !m.plain:
		m.abort(n)
	case roll < 20:
		m.pass(200 * time.Millisecond)
	case roll < 35 && n.edges != nil:
		n.edges[m.IntN(len(n.edges))].finishOne(m)
	default:
		m.work(n)
	}
	m.observe()
}

func (m *mesh) kill(n *transit) {
	m.tell("%s is killed", n.pid)
	for _, j := range n.Jobs {
		for _, leg := range j.Legs {
			t, err := n.Trigger(leg.Trigger)
			m.must(err)
			for _, r := range m.asked {
				r.untracked = r.untracked || slices.Contains(pathsOf(t), r.own())
			}
		}
	}
	n.Restart(time.Second)
}

func (m *mesh) pass(d time.Duration) {
	for _, n := range m.nodes {
		m.must(n.Pass(d))
	}
}

func (m *mesh) ask() {
	m.clock++
	top := m.nodes[0]
	r := &request{id: top.NextID(), action: cdni.Purge, paths: []string{fmt.Sprint("/own/", len(m.asked)), "/film"}, at: m.clock}
	t := &cdni.Trigger{Dialect: cdni.V2}
	if m.fills && m.oneIn(2) {
		r.action = cdni.Preposition
	} else if m.oneIn(3) { // v1 puts patterns after URLs, so the ways disagree on the order.
		t.Specs = append(t.Specs, cdni.Spec{Subject: cdni.Content, Type: cdni.Pattern, Match: cdni.Match{Expr: top.url("/old/*")}})
	}
	if m.oneIn(4) {
		r.paths = append(r.paths, refusedPath)
	}
	for _, path := range r.paths {
		t.Specs = append(t.Specs, cdni.Spec{Subject: cdni.Content, Type: cdni.URLs, Values: []string{top.url(path)}})
	}
	t.Action, m.asked = r.action, append(m.asked, r)
	m.tell("the studio asks for %s %v", r.action, r.paths)
	m.must(top.Accept(&store.Record{Upstream: "studio"}, t, nil))
}

func (m *mesh) cancel(r *request) {
	if !r.state.Finished() {
		m.tell("the studio cancels %s", r.own())
		r.stopped = true
		m.must(m.nodes[0].Do(machine.Cancel{Upstream: "studio", IDs: []uuid.UUID{r.id}}))
	}
}

// abort is an operator's cancel in the middle of the graph.
func (m *mesh) abort(n *transit) {
	for r := range n.Records() {
		if n != m.nodes[0] && !r.State.Finished() && machine.CanAbort(r) == nil {
			m.tell("%s aborts #%d", n.pid, model.Number(r.ID))
			m.must(n.Do(machine.Abort{ID: r.ID}))
			return
		}
	}
}

// work takes one of a node's jobs a stage further, or begins one. It reports whether there was any but a poll.
func (m *mesh) work(n *transit) bool {
	if len(n.Jobs) > 0 && (m.calm || m.oneIn(2)) {
		if j := n.Jobs[m.IntN(len(n.Jobs))]; j.Request != nil {
			m.deliver(n, j)
		} else {
			m.must(j.Commit())
		}
		return true
	}
	for _, i := range m.Perm(len(n.lanes)) {
		lane := n.lanes[i]
		if due := n.Due(lane); due != nil {
			n.Begin(model.Batch(due))
			return true
		}
		if watched := n.Watched(lane); watched != nil && !m.calm && m.oneIn(2) {
			n.Poll(lane, watched[m.IntN(len(watched))])
			return false
		}
	}
	return false
}

// settle runs all nodes until nothing changes. The edges finish their work only if they may.
func (m *mesh) settle(edgesFinish bool) {
	for quiet, round := 0, 0; quiet < 3; round++ {
		if round == 500 {
			m.fail("it never comes to rest")
		}
		before := m.clock
		for _, n := range m.nodes {
			for _, e := range n.edges {
				for more := edgesFinish; more; {
					more = e.finishOne(m)
				}
			}
			for _, lane := range n.lanes {
				for _, location := range n.Watched(lane) {
					n.Poll(lane, location)
				}
			}
			for m.work(n) {
				m.observe()
			}
		}
		m.pass(time.Minute)
		if quiet++; m.clock != before {
			quiet = 0
		}
	}
}

// reached returns the edges that the first node leads to.
func (m *mesh) reached() (edges []*cache) {
	for nodes, i := m.nodes[:1:1], 0; i < len(nodes); i++ {
		edges = append(edges, nodes[i].edges...)
		for _, lane := range nodes[i].lanes {
			if l := nodes[i].links[lane]; l != nil && !slices.Contains(nodes, l.to) {
				nodes = append(nodes, l.to)
			}
		}
	}
	return edges
}

// observe checks each trigger of the studio at the moment that it finishes.
func (m *mesh) observe() {
	for _, r := range m.asked {
		record, err := m.nodes[0].Peek(r.id)
		m.must(err)
		was := r.state
		if r.state = record.State; was.Finished() && was != r.state {
			m.fail("%s was %s, and is %s", r.own(), was, r.state)
		}
		if was.Finished() || r.state != cdni.Complete {
			continue
		}
		for _, e := range m.reached() {
			for _, path := range r.paths {
				if e.done[effect{r.action, path}] < r.at {
					m.fail("%s is complete, but %s has not carried out %s since it was asked", r.own(), e.name, path)
				}
			}
		}
	}
}

// checkCancels is for when all is at rest but the edges, which have yet to finish.
func (m *mesh) checkCancels() {
	for _, r := range m.asked {
		for _, e := range m.reached() {
			if open := e.count(r.own(), cdni.Active); m.plain && r.stopped && !r.untracked && open > 0 {
				m.fail("%s was cancelled, and %s is still working on it", r.own(), e.name)
			}
		}
	}
}

func (m *mesh) checkTheEnd() {
	m.observe()
	for _, n := range m.nodes {
		for r := range n.Records() {
			if !r.State.Finished() || len(r.Joiners) > 0 {
				m.fail("%s has not finished with %s", n.pid, model.DescribeRecord(r, n.Now()))
			}
		}
	}
	var lastPurge, lastFill *request
	lostTrack := slices.ContainsFunc(m.asked, func(r *request) bool { return r.action == cdni.Preposition && r.untracked })
	for _, r := range m.asked {
		if r.action == cdni.Preposition {
			lastFill = r
		} else if r.state == cdni.Complete {
			lastPurge = r
		}
		if m.plain && !r.stopped && r.action == cdni.Purge {
			m.checkExact(r)
		}
	}
	for _, e := range m.reached() {
		if lastPurge != nil && !lostTrack && (lastFill == nil || lastFill.at < lastPurge.at) && e.done[effect{cdni.Preposition, "/film"}] > e.done[effect{cdni.Purge, "/film"}] {
			m.fail("%s holds the film, though the purge %s is complete and no preposition is later", e.name, lastPurge.own())
		}
	}
}

// checkExact is for a purge in a plain mesh.
func (m *mesh) checkExact(r *request) {
	status, err := m.nodes[0].Status(r.id)
	m.must(err)
	var refusers, blamed []string
	for _, e := range m.reached() {
		if e.refuses && slices.Contains(r.paths, refusedPath) {
			refusers = append(refusers, e.name+" "+m.nodes[0].url(refusedPath))
		}
		if got := e.count(r.own(), cdni.States()...); got == 0 || got > 1 && !m.fills {
			m.fail("%s got %s %d times", e.name, r.own(), got)
		}
	}
	for _, e := range status.Errors {
		blamed = append(blamed, string(e.CDN)+" "+strings.Join(e.Objects, " "))
		for _, s := range e.Specs {
			if e.Objects == nil {
				blamed[len(blamed)-1] += strings.Join(s.Items(), " ")
			}
		}
	}
	slices.Sort(blamed)
	slices.Sort(refusers)
	if !slices.Equal(blamed, refusers) || refusers == nil && r.state != cdni.Complete {
		m.fail("%s is %s (%s) with the errors %q, and should have %q", r.own(), r.state, status.Reason, blamed, refusers)
	}
	if sent := m.copies(r); sent > m.links && !m.fills {
		m.fail("%s was sent %d times over %d links", r.own(), sent, m.links)
	}
}

// copies counts the triggers that a request has made at other nodes.
func (m *mesh) copies(r *request) (count int) {
	for _, n := range m.nodes {
		for record := range n.Records() {
			t, err := n.Trigger(record.ID)
			if m.must(err); record.ID != r.id && slices.Contains(pathsOf(t), r.own()) {
				count++
			}
		}
	}
	return count
}
