package crosscheck

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/internal/format/text"
)

// findLoops names each group of nodes that can all reach one another, with one shortest loop of it. A mesh has too many to list.
func (n *Network) findLoops() {
	for _, node := range n.Nodes {
		node.below = map[*Node]*Node{}
		for queue := []*Node{node}; len(queue) > 0; queue = queue[1:] {
			for _, l := range queue[0].Links {
				if l.To != nil && l.To != l.From && node.below[l.To] == nil {
					node.below[l.To], queue = queue[0], append(queue, l.To)
				}
			}
		}
	}
	for i, node := range n.Nodes {
		if !node.inLoop() || slices.ContainsFunc(n.Nodes[:i], node.loopsWith) {
			continue
		}
		loop := []string{node.Name}
		for before := node.below[node]; before != node; before = node.below[before] {
			loop = append(loop, before.Name)
		}
		var group []string
		for _, other := range n.Nodes {
			if node.loopsWith(other) {
				group = append(group, other.Name)
			}
		}
		others := ""
		if len(group) > len(loop) {
			others = fmt.Sprintf(", and others among %d nodes (%s)", len(group), text.Few(group))
		}
		slices.Reverse(loop)
		n.note("loop: %s > %s%s; a node that is in cdn-path is skipped", node.Name, text.Chain(loop), others)
	}
}

func (node *Node) inLoop() bool { return node.below[node] != nil }

func (node *Node) loopsWith(other *Node) bool {
	return node.below[other] != nil && other.below[node] != nil
}

// findEntrances takes the upstreams that are outside the files. At a node that none of those leads to, it takes every upstream.
func (n *Network) findEntrances() {
	reached := map[*Node]bool{}
	enter := func(at *Node, i int) {
		u := &at.Upstreams[i]
		n.Entrances = append(n.Entrances, &Entrance{Upstream: u, At: at, Sender: n.withPID(u.PID), index: i})
		reached[at] = true
	}
	isReached := func(node *Node) bool {
		return reached[node] || slices.ContainsFunc(n.Nodes, func(above *Node) bool { return reached[above] && above.below[node] != nil })
	}
	for _, node := range n.Nodes {
		for i, u := range node.Upstreams {
			if n.withPID(u.PID) == nil {
				enter(node, i)
			}
		}
	}
	for _, node := range n.Nodes {
		alone := !isReached(node)
		for i, u := range node.Upstreams {
			if sender := n.withPID(u.PID); sender != nil {
				n.checkSender(node, i, sender, alone)
			}
			if alone {
				enter(node, i)
			}
		}
	}
}

// checkSender is for an upstream that has the PID of a node. alone is set if no upstream outside the files leads here.
func (n *Network) checkSender(at *Node, i int, sender *Node, alone bool) {
	switch key := upstreamKey(i) + ".pid"; {
	case slices.ContainsFunc(sender.Links, func(l *Link) bool { return l.To == at || samePID(l.PID, at.PID) }):
	case alone && at.below[sender] != nil:
		n.fail(at, key, "%s is also the PID at %s, which does not send here; that node would be skipped as if it had had this upstream's triggers, so give each a PID of its own",
			sender.PID, sender.source.Where("pid"))
	default:
		n.warn(at, key, "%s is the PID at %s, which has no downstream that leads here; if this upstream is another CDN, give it a PID of its own", sender.PID, sender.source.Where("pid"))
	}
}
