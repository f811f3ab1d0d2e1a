// Package fleet drives the nodes of a self-run cache. A cache says how one node
// is told of one item. Finding the nodes, and hearing from every one, is here.
package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/text"
	"github.com/tcdn/tcdn/rewrite"
)

// Cache is a kind of cache. An error that is a *rewrite.Error fails the item;
// any other has the node asked again.
type Cache interface {
	// Purge removes every variant of an object, under both schemes.
	Purge(ctx context.Context, n *Node, host, target string) error
	// Warm has an object fetched. scheme is that of its URL.
	Warm(ctx context.Context, n *Node, scheme, host, target string) error
	// Probe shows that the node has the shipped config for a host, and obeys tcdn.
	Probe(ctx context.Context, n *Node, host string) error
}

// Selector is a Cache that can also purge by pattern, regex or CCID.
type Selector interface {
	// Check is pure.
	Check(item cdni.Spec) error
	Select(ctx context.Context, n *Node, item cdni.Spec) error
}

// maxURL keeps a request's line and headers within what caches take by default.
const maxURL = 7000

// atOnce is how many items of a leg one node is given at a time.
const atOnce = 8

// Driver implements driver.Driver and cascade.Fitter.
type Driver struct {
	driver.NoResources
	cache Cache
	*roster
}

// New returns the driver of a downstream's nodes.
func New(cache Cache, d config.Downstream, link driver.Link, lookup Lookup) *Driver {
	return &Driver{cache: cache, roster: &roster{config: d, link: link, lookup: lookup}}
}

// Fit implements cascade.Fitter. Nothing is ever widened.
func (d *Driver) Fit(action cdni.Action, one cdni.Spec, _ rewrite.Scope) (_ cascade.Fit, err error) {
	switch selector, selects := d.cache.(Selector); {
	case one.Subject != cdni.Content || one.Type != cdni.URLs && (!selects || action == cdni.Preposition):
		err = driver.Cannot("the downstream CDN cannot %s %s by %s", action, one.Subject, one.Type)
	case one.Type != cdni.URLs:
		err = selector.Check(one)
	case len(one.Values[0]) > maxURL/3 && len(driver.AsRequested(one.Values[0])) > maxURL:
		err = driver.Cannot("the downstream CDN takes URLs of up to %d bytes", maxURL)
	}
	return cascade.Fit{}, err
}

func (d *Driver) act(ctx context.Context, n *Node, action cdni.Action, item cdni.Spec) error {
	if _, err := d.Fit(action, item, nil); err != nil { // It was planned for another kind.
		return err
	}
	if selector, ok := d.cache.(Selector); ok && item.Type != cdni.URLs {
		return selector.Select(ctx, n, item)
	}
	host, rest, err := driver.Split(item.Values[0])
	if err != nil {
		return err
	}
	if action == cdni.Preposition {
		scheme, _, _ := strings.Cut(strings.ToLower(item.Values[0]), ":")
		return d.cache.Warm(ctx, n, scheme, host, driver.AsRequested(rest))
	}
	// Browsers encode quotes and all that is not ASCII, and other clients do not.
	if err := d.purge(ctx, n, host, driver.AsRequested(rest)); err != nil {
		return err
	}
	if raw := strings.ReplaceAll(rest, " ", "%20"); raw != driver.AsRequested(rest) {
		if err := d.purge(ctx, n, host, raw); !errors.Is(err, errNoURL) { // No viewer can have had it cached so.
			return err
		}
	}
	return nil
}

var errNoURL = &rewrite.Error{Code: cdni.EReject, Cause: "a cache answered HTTP 400 Bad Request"}

// purge tells a URL that a node cannot parse from a node that lacks the shipped config.
func (d *Driver) purge(ctx context.Context, n *Node, host, target string) error {
	if err := d.cache.Purge(ctx, n, host, target); !errors.Is(err, errUnread) {
		return err
	}
	return cmp.Or[error](d.cache.Probe(ctx, n, host), errNoURL)
}

// turn is what one node has made of a leg in one Send.
type turn struct {
	// done counts the items that it has confirmed or refused, from the first.
	done     int
	refusals map[int]*rewrite.Error
	trouble  error
}

func (d *Driver) work(ctx context.Context, n *Node, action cdni.Action, items []cdni.Spec, t *turn) {
	for began := time.Now(); t.done < len(items) && time.Since(began) < driver.Turn(len(items)); {
		errs := make([]error, min(atOnce, len(items)-t.done))
		var wg sync.WaitGroup
		for i := range errs {
			wg.Go(func() { errs[i] = d.act(ctx, n, action, items[t.done+i]) })
		}
		wg.Wait()
		for _, err := range errs {
			if refusal, ok := errors.AsType[*rewrite.Error](err); ok {
				t.refusals[t.done] = refusal
			} else if t.trouble = err; err != nil {
				return
			}
			t.done++
		}
	}
}

// Send implements cascade.Driver. Resume has how far each node has come, so one
// that is away is caught up later, and the others are not asked twice.
func (d *Driver) Send(ctx context.Context, o cascade.Order) cascade.Report {
	nodes, err := d.find(ctx)
	if err != nil {
		return driver.Failed(err)
	}
	items, turns, before := driver.Items(o.Trigger), make([]turn, len(nodes)), map[string]int{}
	if json.Unmarshal([]byte(o.Resume), &before) != nil {
		clear(before)
	}
	var wg sync.WaitGroup
	for i, n := range nodes {
		turns[i] = turn{done: before[n.origin], refusals: map[int]*rewrite.Error{}}
		wg.Go(func() { d.work(ctx, n, o.Trigger.Action, items, &turns[i]) })
	}
	wg.Wait()

	r, after := verdict(nodes, turns, len(items)), map[string]int{}
	var failed driver.Failures
	for i, t := range turns {
		if t.done > 0 {
			after[nodes[i].origin] = t.done
		}
		for _, j := range slices.Sorted(maps.Keys(t.refusals)) {
			failed.Add(items[j], t.refusals[j].Code, t.refusals[j].Cause)
		}
	}
	if r.Status.Errors = failed; r.Verdict != cascade.Answered && !maps.Equal(before, after) {
		r.Resume = string(text.JSON(after))
	}
	return r
}

// verdict is Down only if no node works. Otherwise the lane's breaker would keep
// purges from the nodes that do.
func verdict(nodes []*Node, turns []turn, items int) cascade.Report {
	r := cascade.Report{Status: &cdni.Status{State: cdni.Complete, Counts: cdni.Counts{Nodes: new(int64(len(nodes)))}}}
	troubled, down, cause := 0, 0, ""
	for i, t := range turns {
		switch {
		case t.trouble != nil:
			one := classify(t.trouble)
			if troubled, cause, r.Err = troubled+1, one.Cause, fmt.Errorf("%s: %w", nodes[i].origin, t.trouble); one.Verdict == cascade.Down {
				down++
			}
		case t.done < items:
			r.Verdict, r.Cause = cascade.Unfinished, fmt.Sprintf("%d of %d items done", t.done, items)
		}
	}
	if troubled > 0 && r.Verdict != cascade.Unfinished {
		if r.Verdict, r.Cause = cascade.Deferred, fmt.Sprintf("%d of %s did not confirm: %s", troubled, text.Count(len(nodes), "node"), cause); down == len(nodes) {
			r.Verdict = cascade.Down
		}
	}
	return r
}

// Probe implements driver.Driver. It tries each host that is spelled out in the config.
func (d *Driver) Probe(ctx context.Context) []driver.Finding {
	nodes, err := d.find(ctx)
	if err != nil {
		return []driver.Finding{{Err: err}}
	}
	var hosts []string
	for _, target := range d.config.Targets {
		if host, _, _ := strings.Cut(target.String(), "/"); !target.ManyHosts() && !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	findings := make([]driver.Finding, len(nodes))
	var wg sync.WaitGroup
	for i, n := range nodes {
		wg.Go(func() {
			f := &findings[i]
			if f.Node, f.Detail = n.origin, "it obeys tcdn"; hosts == nil {
				f.Err = d.cache.Probe(ctx, n, "")
			}
			for j := 0; j < len(hosts) && f.Err == nil; j++ {
				if err := d.cache.Probe(ctx, n, hosts[j]); err != nil {
					f.Err = fmt.Errorf("for %s: %w", hosts[j], err)
				}
			}
		})
	}
	wg.Wait()
	return findings
}
