package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/operator/inspect"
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
	// State is the last that the node reported. It is empty if it never took the trigger.
	State cdni.State `json:"state,omitempty"`
	Tries int        `json:"tries"`
	// Trouble is what went wrong with the last try that did.
	Trouble string `json:"trouble,omitempty"`
	// Skipped are the node's downstreams that were in the path, and so got nothing.
	Skipped []string `json:"skipped,omitempty"`
	Next    []*Hop   `json:"next,omitempty"`
}

// recorder follows the triggers on every link.
type recorder struct {
	mu sync.Mutex
	// current are the hops since the last cut, in the order that they began.
	current []*Hop
	// A hop is known by its request, and once it has been taken by its URL.
	byRequest, byLocation map[string]*Hop
}

// request returns the hop that a request tries, or nil if it posts no trigger.
func (r *recorder) request(f *File, from, to *Node, req *http.Request, body []byte) *Hop {
	if req.Method != http.MethodPost {
		return nil
	}
	dialect, _ := cdni.CommandDialect(req.Header.Get("Content-Type"))
	cmd, _ := cmp.Or(dialect, to.Dialect).DecodeCommand(body)
	if cmd.Trigger == nil {
		return nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	// With no key to tell by, a repeat is the same hop only until that has been taken.
	key := req.Header.Get("Idempotency-Key")
	id := from.Name + " " + to.Name + " " + cmp.Or(key, string(body))
	hop := r.byRequest[id]
	if hop == nil || key == "" && hop.State != "" {
		hop = &Hop{From: from.Name, To: to.Name, Kind: to.Kind, Dialect: to.Dialect, Items: inspect.ItemsOf(cmd.Trigger.Specs...)}
		if cmd.Trigger.Dialect == cdni.Ext {
			hop.Dialect = cdni.Ext
		}
		for _, pid := range cmd.Trigger.Path {
			hop.Path = append(hop.Path, f.nameOf(pid))
		}
		if r.byRequest == nil {
			r.byRequest, r.byLocation = map[string]*Hop{}, map[string]*Hop{}
		}
		r.byRequest[id], r.current = hop, append(r.current, hop)
	}
	hop.Tries++
	return hop
}

// answer takes in how any request went. hop is nil unless it posted a trigger.
func (r *recorder) answer(to *Node, hop *Hop, req *http.Request, resp *http.Response, body []byte, err error) {
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		r.trouble(hop, "no answer in time")
		return
	case err != nil:
		r.trouble(hop, err.Error())
		return
	case resp.StatusCode >= 400:
		r.trouble(hop, fmt.Sprint("HTTP ", resp.StatusCode))
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if hop == nil {
		hop = r.byLocation[to.Name+req.URL.RequestURI()]
	} else if location, err := req.URL.Parse(resp.Header.Get("Location")); err == nil && (resp.StatusCode < 300 || resp.StatusCode == http.StatusSeeOther) {
		r.byLocation[to.Name+location.RequestURI()], hop.State = hop, cmp.Or(hop.State, cdni.Pending)
	}
	if status, err := to.Dialect.DecodeStatus(body); err == nil && hop != nil {
		hop.State = status.State
	}
}

func (r *recorder) trouble(hop *Hop, cause string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if hop != nil {
		hop.Trouble = cause
	}
}

// cut returns copies of the hops since the last cut.
func (r *recorder) cut() (hops []*Hop) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, h := range r.current {
		hops = append(hops, new(*h))
	}
	r.current = nil
	return hops
}

// tree hangs each hop under the one that brought the trigger to its sender, in
// the order of the file, and returns those that have none.
func (f *File) tree(hops []*Hop) (roots []*Hop) {
	for i, h := range hops {
		var parent *Hop
		for _, earlier := range hops[:i] {
			// The path tells which it was, unless someone's own server has changed it.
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
		for _, l := range f.byName[h.To].To {
			sent := slices.ContainsFunc(h.Next, func(next *Hop) bool { return next.To == l.Node })
			if h.Kind == transit && h.State != "" && !sent && slices.Contains(h.Path, l.Node) && !slices.Contains(h.Path, h.To) {
				h.Skipped = append(h.Skipped, l.Node)
			}
		}
	}
	slices.SortStableFunc(roots, byPlace)
	return roots
}
