package topology

import (
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/loopguard"
)

// Hop is one trigger that was put to one node, as the link saw it.
type Hop struct {
	From    string       `json:"from"`
	To      string       `json:"to"`
	Kind    string       `json:"kind"`
	Dialect cdni.Dialect `json:"dialect"`
	// Path has nodes by their names.
	Path  []string       `json:"cdn-path"`
	Items []inspect.Item `json:"items"`
	// Extensions are by their types.
	Labels     []string `json:"labels,omitempty"`
	Extensions []string `json:"extensions,omitempty"`
	// State is the last that the node reported. It is empty if it never took the trigger.
	State cdni.State `json:"state,omitempty"`
	Tries int        `json:"tries"`
	// Trouble is what went wrong with the last try that did.
	Trouble string `json:"trouble,omitempty"`
	// Skipped are the node's downstreams that were in the path, and so got nothing.
	Skipped []string `json:"skipped,omitempty"`
	// Joined is set if the node has sent nothing on, since it had the trigger by another way.
	Joined bool   `json:"joined,omitzero"`
	Next   []*Hop `json:"next,omitempty"`

	// key is its Idempotency-Key, and id the last segment of its URL.
	key, id string
	steps   []Step
	// mark is the ID that it has come with, and refused is set if it has an error for which isRefusal holds.
	mark    uuid.UUID
	refused bool
}

// names reports whether a hop's key shows it to be for another hop's trigger. tcdn starts each key with the ID of its own trigger.
func (h *Hop) names(parent *Hop) bool {
	return parent.To == h.From && parent.id != "" && strings.HasPrefix(h.key, parent.id+"-")
}

// tree hangs each hop under the one that brought the trigger to its sender, in
// the order of the file, and returns those that have none.
func (f *File) tree(hops []*Hop) (roots []*Hop) {
	for i, h := range hops {
		var parent *Hop
		for _, earlier := range hops[:i] {
			if h.names(earlier) {
				parent = earlier
				break
			}
			// Otherwise the path tells which it was, unless the sender has changed it.
			if earlier.To == h.From && (parent == nil || slices.Equal(append(slices.Clip(earlier.Path), h.From), h.Path)) {
				parent = earlier
			}
		}
		if parent == nil {
			roots = append(roots, h)
		} else {
			parent.Next = append(parent.Next, h)
		}
	}
	place := func(h *Hop) int {
		return slices.IndexFunc(f.byName[h.From].To, func(l Link) bool { return l.Node == h.To })
	}
	byPlace := func(a, b *Hop) int { return place(a) - place(b) }
	for _, h := range hops {
		slices.SortStableFunc(h.Next, byPlace)
		h.Joined = f.hasJoined(h, hops)
		for _, l := range f.byName[h.To].To {
			sent := slices.ContainsFunc(h.Next, func(next *Hop) bool { return next.To == l.Node })
			if h.Kind == transit && h.State != "" && !sent && !h.Joined && slices.Contains(h.Path, l.Node) && !slices.Contains(h.Path, h.To) {
				h.Skipped = append(h.Skipped, l.Node)
			}
		}
	}
	slices.SortStableFunc(roots, byPlace)
	return roots
}

// hasJoined reports whether a hop had somewhere to go and has gone nowhere, while one with the same mark has gone on from its node.
func (f *File) hasJoined(h *Hop, all []*Hop) bool {
	n := f.byName[h.To]
	if h.Next != nil || h.State == "" || h.refused || h.mark == uuid.Nil || n.Kind != transit || !loopguard.Policy(n.Diamond).Joins() {
		return false
	}
	// A hop with no mark has been given one at this node.
	twin := func(first *Hop) bool {
		return first.To == h.To && first.Next != nil && (first.mark == h.mark || first.mark == uuid.Nil)
	}
	return slices.ContainsFunc(all, twin) && slices.ContainsFunc(n.To, func(l Link) bool { return !slices.Contains(h.Path, l.Node) })
}

// isRefusal reports whether an error is one with which a tcdn fails a trigger before it has sent it anywhere.
func isRefusal(e cdni.Error) bool {
	return e.Code == cdni.EReject || e.Code == cdni.EPerm || e.Code == cdni.EMeta
}
