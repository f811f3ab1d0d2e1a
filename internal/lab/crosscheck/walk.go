package crosscheck

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
)

// Rules inside loops can give content a new name, or cut out a new part of it, on every path. These bound the work for such files.
const (
	// maxNames is how many names one part of the content is followed under, at one node.
	maxNames = 64
	// maxSpareStops is how many more stops are worked out than one for each prefix of the files at each node.
	maxSpareStops = 10_000
)

// way is a path that a trigger can take, and its end.
type way struct {
	*stop
	before *way
	// as is the index of the upstream that it has come as.
	as int
	// length is that of the cdn-path with which it arrives.
	length int
	// rare is set if it passes a node in a loop which does not relay, and which a shorter way reaches too. That node
	// sends on only the first to arrive, so this way is taken only if the shorter ones are held up.
	rare bool
	// tiered is set if it has a link that is.
	tiered bool
}

// visits is what the ways that have been followed from one stop have between them.
type visits struct {
	// common has the nodes that are on all of them.
	common []*Node
	// longest is the most hops of any, and longestUsual of any that is not rare.
	longest, longestUsual int
}

// walk follows one part of an upstream's content. It goes on from a stop again only for a way that is longer than those before
// it, or that leaves out a node which they all had. Each can happen only once for each node, so the work does not grow with the paths.
type walk struct {
	*Network
	*atlas
	*diamonds
	from *Entrance
	part rewrite.Prefix

	queue []*way
	seen  map[*stop]*visits
	names map[*Node]int
	// found has the parts within this one that go another way somewhere.
	found rewrite.Scope
	// delivered is set once it has reached an edge, and faulted once something has been reported that would fail its triggers.
	delivered, faulted bool
	// unnamed is set if it is the rest of a prefix that no downstream serves, and so is most likely not in use.
	unnamed bool
	// cut is set if a bound has kept it from being followed to every end.
	cut bool
}

func (n *Network) followContent() {
	a, d, mostStops := newAtlas(n.Nodes), &diamonds{map[meeting]arrival{}, map[cdni.PID]bool{}}, maxSpareStops
	for _, e := range n.Entrances {
		mostStops += len(e.Owns) * len(n.Nodes)
	}
	for _, node := range n.Nodes {
		for _, l := range node.Links {
			mostStops += len(l.Serves) + len(l.Rules)
		}
	}
	for _, e := range n.Entrances {
		done, cut := map[rewrite.Prefix]bool{}, false
		for parts := slices.Clone(e.Owns); len(parts) > 0; parts = parts[1:] {
			if done[parts[0]] {
				continue
			}
			if len(a.stops) > mostStops {
				cut = true
				break
			}
			w := &walk{Network: n, atlas: a, diamonds: d, from: e, part: parts[0], seen: map[*stop]*visits{}, names: map[*Node]int{}}
			w.run()
			done[w.part], parts, cut = true, append(parts, w.found...), cut || w.cut
		}
		if cut {
			n.warn(e.At, upstreamKey(e.index)+".hosts", "rules give this content too many names, so it is not followed along every path")
		}
	}
}

func (w *walk) run() {
	// A node that has sent the trigger here has sent it to its own edges too.
	w.delivered = w.from.Sender != nil && slices.ContainsFunc(w.from.Sender.Links, func(l *Link) bool { return l.To == nil })
	w.arrive(&way{stop: w.stopAt(w.from.At, w.part), as: w.from.index, length: 1})
	onPath := make([]bool, len(w.Nodes))
	for ; len(w.queue) > 0; w.queue = w.queue[1:] {
		here := w.queue[0]
		clear(onPath)
		for _, node := range w.nodesOf(here) {
			onPath[node.number] = true
		}
		for _, h := range here.hops {
			w.take(here, h, onPath)
		}
	}
	if !w.delivered && !w.faulted && !w.unnamed && !w.cut {
		w.fail(w.from.At, upstreamKey(w.from.index)+".hosts", "%s reaches no edge: it only goes round a loop, so a purge of it would be complete with nothing purged", w.part)
	}
	if !w.unnamed {
		w.from.Samples = append(w.from.Samples, sampleOf(w.part))
	}
}

// take tries one link from the end of a way.
func (w *walk) take(here *way, h hop, onPath []bool) {
	switch {
	case h.To == nil:
		w.delivered = true
		w.meet(here, h)
	case onPath[h.To.number]:
		if h.ForwardLoops && w.isNew(h.From, h.key+".forward-loops") {
			w.fail(h.From, h.key+".forward-loops", "sends a trigger back by %s, and a tcdn fails one that it has had with ereject; remove it", w.chain(here, h.To.Name))
		}
	case here.length >= h.To.maxHops():
		w.tooFar(here, h.To)
	case !h.owned:
		w.faulted = true
		if w.isNew(h.From, h.key+h.name.String()) {
			w.fail(h.From, h.key, "is sent %s by %s, but %s does not let this node own all of that, so its triggers would fail with eperm; add it there, or leave it out of this downstream's hosts",
				w.describe(h.name), w.chain(here, h.To.Name), h.To.source.Where(upstreamKey(h.As)+".hosts"))
		}
	case w.stops[stopKey{h.To, h.name}] == nil && w.names[h.To] >= maxNames:
		w.cut = true
	default:
		w.meet(here, h)
		w.checkCCIDs(h)
		w.arrive(&way{stop: w.stopAt(h.To, h.name), before: here, as: h.As, length: here.length + 1, rare: here.rare, tiered: here.tiered || h.tiered})
	}
}

// arrive queues a way, unless those that have come to its stop before it show all that it could.
func (w *walk) arrive(next *way) {
	v := w.seen[next.stop]
	if v == nil {
		v = &visits{common: w.nodesOf(next)}
		w.seen[next.stop] = v
		w.names[next.node]++
		w.inspect(next)
	} else if next.node.inLoop() && next.node.Diamond != loopguard.Relay {
		next.rare = true
	}
	had := len(v.common)
	v.common = slices.DeleteFunc(v.common, func(node *Node) bool { return !w.passes(next, node) })
	if len(v.common) == had && next.length <= v.longest && (next.rare || next.length <= v.longestUsual) {
		return
	}
	v.longest = max(v.longest, next.length)
	if !next.rare {
		v.longestUsual = max(v.longestUsual, next.length)
	}
	w.queue = append(w.queue, next)
}

// inspect is for the first way to each stop.
func (w *walk) inspect(here *way) {
	for _, inner := range here.inside {
		w.found = append(w.found, rename(inner, here.name, w.part))
	}
	if len(here.hops) > 0 {
		return
	}
	what, report := w.describe(here.name), w.fail
	switch partly := len(here.inside) > 0; {
	case partly && here.before == nil: // An upstream may well own more than it uses.
		w.unnamed = true
		return
	case partly && here.name.ManyHosts():
		what, report, w.unnamed = "some of "+what, w.warn, true
	case partly:
		what = "some of " + what
	}
	w.faulted = true
	if w.isNew(here.node, upstreamKey(here.as)+what) {
		report(here.node, upstreamKey(here.as)+".hosts", "%s reaches no edge by %s: no downstream here serves it, so its triggers would fail with emeta", what, w.chain(here))
	}
}

func (w *walk) tooFar(here *way, to *Node) {
	const message = "is %d, but a trigger that comes by %s has %d hops, and would fail with ereject; %s"
	w.faulted = w.faulted || !here.rare
	switch {
	case !here.rare && w.isNew(to, "max-hops"):
		w.fail(to, "max-hops", message, to.maxHops(), w.chain(here, to.Name), here.length+1, "raise it, or shorten the way")
	case here.rare && w.isNew(w.from.At, "a long way round"): // In a mesh, every node has such a way.
		w.warn(to, "max-hops", message, to.maxHops(), w.chain(here, to.Name), here.length+1,
			"it takes such a way only if the shorter ones are held up, and other nodes of the loop may have one too")
	}
}

func (node *Node) maxHops() int { return cmp.Or(node.MaxHops, loopguard.DefaultMaxHops) }

// checkCCIDs holds the prefixes of the first upstream against those at the far end of a hop, since no rule changes a CCID.
func (w *walk) checkCCIDs(h hop) {
	allowed := h.To.Upstreams[h.As].CCIDs
	for _, own := range w.from.CCIDs {
		covered := slices.ContainsFunc(allowed, func(prefix string) bool { return strings.HasPrefix(own, prefix) })
		if key := upstreamKey(h.As) + ".ccids"; len(allowed) > 0 && !covered && w.isNew(h.To, key+own) {
			w.fail(h.To, key, "lacks %q, which %s owns at %s, so its triggers for those CCIDs would fail with eperm", own, w.from.Name, w.from.At.source.Where(upstreamKey(w.from.index)+".ccids"))
		}
	}
}

// nodesOf returns the nodes that are in the cdn-path of a trigger as it leaves the end of a way.
func (w *walk) nodesOf(end *way) (nodes []*Node) {
	for ; end != nil; end = end.before {
		nodes = append(nodes, end.node)
	}
	if w.from.Sender != nil {
		nodes = append(nodes, w.from.Sender)
	}
	return nodes
}

// passes reports whether a node is among those of nodesOf.
func (w *walk) passes(end *way, node *Node) bool {
	for end != nil && end.node != node {
		end = end.before
	}
	return end != nil || node == w.from.Sender
}

// chain spells out a way, and what follows it.
func (w *walk) chain(end *way, then ...string) string {
	for ; end != nil; end = end.before {
		then = slices.Insert(then, 0, end.node.Name)
	}
	return text.Chain(slices.Insert(then, 0, w.from.Name))
}

// describe gives a name of the content, with the upstream's own if that differs.
func (w *walk) describe(name rewrite.Prefix) string {
	if name == w.part {
		return name.String()
	}
	return fmt.Sprintf("%s (rewritten from %s)", name, w.part)
}
