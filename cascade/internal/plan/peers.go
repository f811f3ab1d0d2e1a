package plan

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// An entry of a config is the same peer as before if it keeps its name or its PID. An upstream must also keep some of
// its content, or a new customer under an old name would read the old one's triggers. Where name and PID point to
// different peers, the PID wins. One that was removed is known again only by its PID. A PID that several share tells nothing by itself.

// directory maps the IDs of the peers on one side to their names, and back.
type directory struct{ names, ids map[string]string }

// identify gives each entry its ID, and returns the peers as they are now. first is set for a store's first config.
func identify(known, entries []store.Peer, first bool) ([]store.Peer, directory) {
	known = slices.Clone(known)
	d, taken := directory{make(map[string]string, len(known)), make(map[string]string, len(entries))}, make([]bool, len(known))
	shared := sharedPIDs(entries, slices.DeleteFunc(slices.Clone(known), func(p store.Peer) bool { return p.Removed }))
	for _, likeness := range []func(store.Peer) string{
		func(p store.Peer) string { return p.Name + " " + string(p.PID) },
		func(p store.Peer) string {
			if shared[p.PID] {
				return ""
			}
			return string(p.PID)
		},
		func(p store.Peer) string {
			if p.Removed {
				return ""
			}
			return p.Name
		},
	} {
		alike := map[string][]int{}
		for i, p := range slices.Backward(known) {
			if !taken[i] && likeness(p) != "" {
				alike[likeness(p)] = append(alike[likeness(p)], i)
			}
		}
		for n, e := range entries {
			if e.ID != "" {
				continue
			}
			for _, i := range alike[likeness(e)] {
				if entries[n].ID == "" && !taken[i] && sharesContent(known[i], e) {
					entries[n].ID, taken[i] = known[i].ID, true
					known[i] = entries[n]
				}
			}
		}
	}
	for i := range known {
		known[i].Removed = !taken[i]
		d.names[known[i].ID] = known[i].Name
		if known[i].Removed {
			d.names[known[i].ID] += " (removed)"
		}
	}
	for n, e := range entries {
		if e.ID == "" {
			// Format 1 has logs and pauses under the names themselves. No later peer may come by those.
			e.ID = e.Name
			if !first || d.names[e.ID] != "" {
				e.ID = fmt.Sprintf("%s~%d", e.Name, len(known))
			}
			entries[n], known = e, append(known, e)
		}
		d.names[e.ID], d.ids[e.Name] = e.Name, e.ID
	}
	return known, d
}

// sharedPIDs returns those that two peers have in any one config.
func sharedPIDs(configs ...[]store.Peer) map[cdni.PID]bool {
	shared := map[cdni.PID]bool{}
	for _, peers := range configs {
		seen := make(map[cdni.PID]bool, len(peers))
		for _, p := range peers {
			if seen[p.PID] {
				shared[p.PID] = true
			}
			seen[p.PID] = true
		}
	}
	return shared
}

func sharesContent(before, now store.Peer) bool {
	if before.Owns == nil || slices.Equal(before.Owns, now.Owns) {
		return true
	}
	had, _ := rewrite.ParseScope(before.Owns...) // Both were written from scopes.
	has, _ := rewrite.ParseScope(now.Owns...)
	return len(had.Intersect(has)) > 0
}

// identify gives the peers of the topology's config their IDs, and sets Peers.
func (t *Topology) identify(known store.Peers) {
	ups, downs := make([]store.Peer, 0, len(t.Upstreams)), make([]store.Peer, 0, len(t.Downstreams))
	for _, u := range t.Upstreams {
		p := store.Peer{Name: u.Name, PID: u.PID}
		for _, prefix := range u.Owns {
			p.Owns = append(p.Owns, prefix.String())
		}
		ups = append(ups, p)
	}
	for _, d := range t.Downstreams {
		downs = append(downs, store.Peer{Name: d.Name, PID: d.PID})
	}
	if known.Revision == 0 {
		known.Upstreams, t.Moves.Upstreams = reunite(known.Upstreams, ups)
		known.Downstreams, t.Moves.Downstreams = reunite(known.Downstreams, downs)
	}
	t.Peers.Revision = known.Revision
	t.Peers.Upstreams, t.upstreams = identify(known.Upstreams, ups, known.Revision == 0)
	t.Peers.Downstreams, t.lanes = identify(known.Downstreams, downs, known.Revision == 0)
	if known.Revision == 0 || !reflect.DeepEqual(t.Peers, known) {
		t.Peers.Revision++
	}
	t.Upstreams, t.Downstreams = slices.Clone(t.Upstreams), slices.Clone(t.Downstreams)
	for i := range ups {
		t.Upstreams[i].ID = ups[i].ID
	}
	for i := range downs {
		t.Downstreams[i].ID = downs[i].ID
	}
}

// nobody is an ID that no peer has.
const nobody = "\x01nobody"

// UpstreamID returns that of the peer which has a name now, or else one that no peer has.
func (t *Topology) UpstreamID(name string) string { return cmp.Or(t.upstreams.ids[name], nobody) }

// DownstreamID is UpstreamID for a downstream.
func (t *Topology) DownstreamID(name string) string { return cmp.Or(t.lanes.ids[name], nobody) }

// UpstreamName returns that of an ID. If the config no longer has the peer, that is its last with "(removed)".
func (t *Topology) UpstreamName(id string) string { return cmp.Or(t.upstreams.names[id], id) }

// DownstreamName is UpstreamName for a downstream.
func (t *Topology) DownstreamName(id string) string { return cmp.Or(t.lanes.names[id], id) }

// Named returns a record with names in the place of IDs. It is for people, and must not be stored or changed.
func (t *Topology) Named(r *store.Record) *store.Record {
	renamed := func(id string) bool { return t.DownstreamName(id) != id }
	if t.UpstreamName(r.Upstream) == r.Upstream && !renamed(r.Only) && !slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return renamed(l.Downstream) }) {
		return r
	}
	r = r.Clone()
	r.Upstream, r.Only = t.UpstreamName(r.Upstream), t.DownstreamName(r.Only)
	for i := range r.Legs {
		l := &r.Legs[i]
		l.Downstream, l.After = t.DownstreamName(l.Downstream), slices.Clone(l.After)
		for j, id := range l.After {
			l.After[j] = t.DownstreamName(id)
		}
	}
	return r
}
