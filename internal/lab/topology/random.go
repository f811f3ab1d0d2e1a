package topology

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

// Random returns the lab file of a seed: some tcdn nodes with at least one loop, caches below them, and faults. Its
// expectations are the invariants of joining, so the file shows a fault by itself:
//
//   - When a trigger is complete at the top, every cache has carried it out, and has touched nothing else.
//   - It is complete unless a cache has refused it. It then fails, and each refusal is told once.
//   - Each cache takes it once, and each tcdn at most once by each link, unless a node drops the mark.
func Random(seed uint64) []byte {
	g := generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	g.addTransits()
	g.addCaches()
	g.addFaults()
	f := File{About: fmt.Sprintf("The random topology of seed %d.", seed), Triggers: g.triggers()}
	studio := Node{Name: "studio", Kind: upstream, To: []Link{{Node: g.transits[0].Name, Dialect: g.dialect()}}}
	f.Nodes = slices.Concat([]Node{studio}, g.transits, g.caches)
	return f.write()
}

type generator struct {
	*rand.Rand
	transits, caches []Node
	// ownNames is set if each tcdn has a host name of its own for the content.
	ownNames bool
	// markDropped is set if a node drops the mark, and refused has a URL for each cache that refuses one.
	markDropped bool
	refused     []string
}

const randomSite = "www.example.com"

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) milliseconds(most int) time.Duration {
	return time.Duration(1+g.IntN(most)) * time.Millisecond
}

func (g *generator) dialect() cdni.Dialect {
	return cdni.Dialect(remote.Dialects[g.IntN(len(remote.Dialects))])
}

// hostAt returns the name of the content's host at a tcdn.
func (g *generator) hostAt(i int) string {
	if i == 0 || !g.ownNames {
		return randomSite
	}
	return g.transits[i].Name + ".example.net"
}

// addTransits makes a tree, so that the first node reaches every other. One link back closes a loop, and more are added by chance.
func (g *generator) addTransits() {
	size, sparseness := 3+g.IntN(5), 1+g.IntN(6)
	g.ownNames = g.oneIn(3)
	for i := range size {
		g.transits = append(g.transits, Node{Name: fmt.Sprint("n", i+1), Kind: transit})
		if i == 0 {
			continue
		}
		parent := g.IntN(i)
		g.link(parent, i)
		if i == size-1 {
			g.link(i, []int{0, parent}[g.IntN(2)])
		}
	}
	for from := range size {
		for to := range size {
			if from != to && g.oneIn(sparseness) {
				g.link(from, to)
			}
		}
	}
}

func (g *generator) link(from, to int) {
	sender, l := &g.transits[from], Link{Node: g.transits[to].Name, Dialect: g.dialect()}
	if g.ownNames {
		l.Owns, l.Rewrite = []string{g.hostAt(to)}, []config.Rule{{From: g.hostAt(from), To: g.hostAt(to)}}
	}
	if !slices.ContainsFunc(sender.To, func(earlier Link) bool { return earlier.Node == l.Node }) {
		sender.To = append(sender.To, l)
	}
}

// addCaches gives most nodes a cache, and always the last one and those that have no other downstream.
func (g *generator) addCaches() {
	for i := range g.transits {
		n := &g.transits[i]
		if len(n.To) > 0 && i < len(g.transits)-1 && g.oneIn(4) {
			continue
		}
		l := Link{Node: fmt.Sprint("edge-", len(g.caches)+1), Dialect: g.dialect()}
		if g.oneIn(4) {
			l.Rewrite = []config.Rule{{From: g.hostAt(i), To: l.Node + ".example.org/site/"}}
		}
		n.To, g.caches = append(n.To, l), append(g.caches, Node{Name: l.Node, Kind: cache})
	}
}

func (g *generator) addFaults() {
	for i := range g.caches {
		f := &g.caches[i].Faults
		g.addNetworkFault(f)
		if g.oneIn(2) { // A top that is complete too early finds this cache still at work.
			f.Takes = g.milliseconds(200)
		}
		if g.oneIn(5) {
			f.Refuses = "/locked/" + g.caches[i].Name + "/"
			g.refused = append(g.refused, "https://"+randomSite+f.Refuses+"a.css")
		}
	}
	// Nothing could end a loop that loses both the path and the mark, so a topology has only one of those faults.
	g.markDropped = g.oneIn(6)
	dropsPaths := !g.markDropped && g.oneIn(3)
	for i := range g.transits {
		f := &g.transits[i].Faults
		g.addNetworkFault(f)
		f.DropsPath = dropsPaths && g.oneIn(2)
		if g.oneIn(8) {
			f.Restarts = Restart{After: g.milliseconds(60), Down: g.milliseconds(60)}
		}
	}
	g.transits[g.IntN(len(g.transits))].Faults.DropsMark = g.markDropped
}

func (g *generator) addNetworkFault(f *Faults) {
	switch g.IntN(12) {
	case 0, 1:
		f.Slow = g.milliseconds(40)
	case 2:
		f.Status, f.Times = 503, 1+g.IntN(2)
	case 3:
		f.LoseAnswers = 1
	case 4:
		f.Flapping.Down, f.Flapping.Up = g.milliseconds(100), time.Minute
	}
}

// triggers has a purge, then another action on the same URL, which must not be taken for the first, and then what the caches refuse.
func (g *generator) triggers() []Trigger {
	url, other := []string{"https://" + randomSite + "/a.css"}, []string{"https://" + randomSite + "/b.css"}
	purge := g.trigger(cdni.Purge, url, Caches{Gone: url, Cached: other})
	next := []Trigger{purge, g.trigger(cdni.Invalidate, url, Caches{Stale: url, Cached: other}), g.trigger(cdni.Preposition, url, Caches{Cached: url, Gone: other})}
	all := []Trigger{purge, next[g.IntN(len(next))]}
	if g.refused == nil {
		return all
	}
	failing := g.trigger(cdni.Purge, slices.Concat(url, g.refused), Caches{Gone: url})
	failing.Expect.State, failing.Expect.Errors = cdni.Failed, []ExpectedError{{Code: cdni.ECDN}}
	if !g.markDropped {
		failing.Expect.Errors[0].Times = len(g.refused)
	}
	return append(all, failing)
}

func (g *generator) trigger(action cdni.Action, urls []string, after Caches) Trigger {
	t := Trigger{Action: action, URLs: urls, Expect: Expect{State: cdni.Complete, Errors: []ExpectedError{}, Caches: after}}
	if g.markDropped {
		return t
	}
	t.Expect.At = []NodeExpect{{Node: fmt.Sprint("edge-1..", len(g.caches)), Triggers: new(1)}}
	for i, n := range g.transits {
		senders, _ := (&File{Nodes: g.transits}).senders(&n)
		links := len(senders)
		if i == 0 {
			links++ // The studio sends to it.
		}
		t.Expect.At = append(t.Expect.At, NodeExpect{Node: n.Name, MaxTriggers: &links})
	}
	return t
}
