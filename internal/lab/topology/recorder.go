package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/loopguard"
)

// recorder follows the triggers on every link.
type recorder struct {
	mu sync.Mutex
	// current are the hops since the last cut, in the order that they began.
	current []*Hop
	// A hop is known by its request, and once it has been taken by its URL.
	byRequest, byLocation map[string]*Hop
	// each, if it is set, is told of every step as it happens.
	each func(Step)
}

// sighting is what a request is about.
type sighting struct {
	// hop is nil if it is about no trigger that is known.
	hop *Hop
	// creates is set if it posts that trigger, and polls if it only reads it.
	creates, polls bool
	exchange       *capture.Exchange
}

func (r *recorder) request(on tap, x *capture.Exchange, req *http.Request, body []byte) sighting {
	var cmd cdni.Command
	dialect, _ := cdni.CommandDialect(req.Header.Get("Content-Type"))
	dialect = cmp.Or(dialect, on.dialect)
	if req.Method == http.MethodPost {
		cmd, _ = dialect.DecodeCommand(body)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	about, what := req.URL, strings.ToLower(req.Method)
	if len(cmd.Cancel) > 0 {
		if u, err := req.URL.Parse(cmd.Cancel[0]); err == nil {
			about, what = u, "cancel"
		}
	} else if change, err := dialect.DecodeChange(body); err == nil {
		what = cmp.Or(map[cdni.State]string{cdni.Cancelled: "cancel", cdni.Active: "start"}[change.State], "modify")
	}
	seen := sighting{hop: r.byLocation[on.to.Name+about.RequestURI()], exchange: x, polls: req.Method == http.MethodGet || req.Method == http.MethodHead}
	if seen.hop == nil && cmd.Trigger != nil {
		seen.hop, seen.creates, what = r.hopOf(on, req.Header, cmd.Trigger, body), true, string(cmd.Trigger.Action)
		seen.hop.Tries++
	}
	if seen.hop != nil && !seen.polls {
		r.step(seen.hop, Step{From: x.From, To: x.To, What: what, exchange: x})
	}
	return seen
}

// hopOf returns a new hop, unless the request repeats one. With no key to tell by, it does so only until that has been taken.
func (r *recorder) hopOf(on tap, header http.Header, t *cdni.Trigger, body []byte) *Hop {
	from, to, key := on.from, on.to, header.Get("Idempotency-Key")
	id := from.Name + " " + to.Name + " " + cmp.Or(key, string(body))
	if hop := r.byRequest[id]; hop != nil && (key != "" || hop.State == "") {
		return hop
	}
	hop := &Hop{From: from.Name, To: to.Name, Kind: to.Kind, Dialect: on.dialect, Items: inspect.ItemsOf(t.Specs...), Labels: t.Labels, key: key}
	hop.mark = loopguard.ParseMark(header.Values(loopguard.Header)).ID
	if t.Dialect == cdni.Ext {
		hop.Dialect = cdni.Ext
	}
	for _, pid := range t.Path {
		hop.Path = append(hop.Path, on.nameOf(pid))
	}
	for _, e := range t.Extensions {
		hop.Extensions = append(hop.Extensions, string(e.Type))
	}
	if r.byRequest == nil {
		r.byRequest, r.byLocation = map[string]*Hop{}, map[string]*Hop{}
	}
	r.byRequest[id], r.current = hop, append(r.current, hop)
	return hop
}

// answer takes in how a request went. lost is set if its sender is not to get the answer.
func (r *recorder) answer(seen sighting, req *http.Request, resp *http.Response, body []byte, err error, lost bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	hop, trouble := seen.hop, ""
	switch {
	case hop == nil || seen.polls && errors.Is(err, context.Canceled):
		return
	case errors.Is(err, context.DeadlineExceeded):
		trouble = "no answer in time"
	case err != nil:
		trouble = err.Error()
	case resp.StatusCode >= 400:
		trouble = fmt.Sprint("HTTP ", resp.StatusCode)
	}
	before, what := hop.State, trouble
	if trouble == "" {
		if location, err := req.URL.Parse(resp.Header.Get("Location")); err == nil && seen.creates && (resp.StatusCode < 300 || resp.StatusCode == http.StatusSeeOther) {
			r.byLocation[hop.To+location.RequestURI()], hop.State, hop.id = hop, cmp.Or(hop.State, cdni.Pending), path.Base(location.Path)
		}
		what = fmt.Sprint(resp.StatusCode)
		if status, err := hop.Dialect.DecodeStatus(body); err == nil {
			hop.State, hop.refused, what = status.State, slices.ContainsFunc(status.Errors, isRefusal), what+" "+string(status.State)
		}
		if lost {
			trouble, what = errLost.Error(), errLost.Error()
		}
	}
	if seen.creates && trouble != "" {
		hop.Trouble = trouble
	}
	if !seen.polls || hop.State != before || trouble != "" {
		r.step(hop, Step{From: hop.To, To: hop.From, What: what, Answer: true, trouble: trouble != "", exchange: seen.exchange})
	}
}

func (r *recorder) step(hop *Hop, s Step) {
	s.at = time.Now()
	hop.steps = append(hop.steps, s)
	if r.each != nil {
		r.each(s)
	}
}

// countOn returns the number of hops that a link has had since the last cut.
func (r *recorder) countOn(from, to string) (n int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, h := range r.current {
		if h.From == from && h.To == to {
			n++
		}
	}
	return n
}

// tell adds a step of what has befallen the node that has a hop.
func (r *recorder) tell(hop *Hop, what string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.step(hop, Step{From: hop.To, To: hop.To, What: what, trouble: true})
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

// causedBy returns copies of those hops of several concurrent triggers that belong to the one with some keys.
// A hop whose key names no other, such as a merged one, belongs to each trigger at its sender that has an item with the same last segment.
func causedBy(keys []string, hops []*Hop) (own []*Hop) {
	alike := func(a, b *Hop) bool {
		return slices.ContainsFunc(a.Items, func(x inspect.Item) bool {
			return slices.ContainsFunc(b.Items, func(y inspect.Item) bool { return path.Base(x.Text) == path.Base(y.Text) })
		})
	}
	for _, h := range hops {
		resembles := func(parent *Hop) bool { return parent.To == h.From && alike(parent, h) }
		follows := func(parent *Hop) bool { return parent.To == h.From }
		var caused bool
		for _, related := range []func(*Hop) bool{h.names, resembles, follows} {
			caused = slices.ContainsFunc(own, related)
			if slices.ContainsFunc(hops, related) {
				break
			}
		}
		if caused || slices.Contains(keys, h.key) {
			own = append(own, new(*h))
		}
	}
	return own
}
