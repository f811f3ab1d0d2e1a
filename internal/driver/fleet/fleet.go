// Package fleet drives the nodes of a self-run cache. A Cache says how one node is
// told of one object. Finding the nodes, spelling each URL in every way, and hearing
// from every node, is here. Each node works through a leg at its own pace.
package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/rewrite"
)

// Cache is a kind of cache. An error that is a *rewrite.Error fails the item, and
// an Unconfirmed makes the leg processed. Any other has the node asked again.
type Cache interface {
	// Purge removes every variant of an object, under both schemes.
	Purge(ctx context.Context, n *Node, host, target string) error
	// Warm has an object fetched and kept, for each kind of viewer that has a copy of its own.
	Warm(ctx context.Context, n *Node, v driver.View) error
	// Get makes a viewer's request.
	Get(ctx context.Context, n *Node, v driver.View) (*exchange.Answer, error)
	// Look asks whether that request would be a hit, and fetches nothing.
	Look(ctx context.Context, n *Node, v driver.View) Holding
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

// AtOnce is how many items of a leg one node is given at a time.
const AtOnce = 8

// Driver implements driver.Driver and cascade.Fitter.
type Driver struct {
	driver.NoResources
	cache    Cache
	oldFiles string
	*roster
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
	if action == cdni.Preposition {
		v, err := driver.ViewOf(item.Values[0])
		if err != nil {
			return err
		}
		return d.cache.Warm(ctx, n, v)
	}
	host, rest, err := driver.Split(item.Values[0])
	if err != nil {
		return err
	}
	var caveat Unconfirmed
	for i, target := range driver.Spellings(rest) {
		err := caveat.Absorb(d.purge(ctx, n, host, target))
		// No viewer can have had it cached under a further spelling that the cache refuses.
		if _, refused := errors.AsType[*rewrite.Error](err); err != nil && (i == 0 || !refused) {
			return err
		}
	}
	return caveat.OrNil()
}

// purge tells a URL that the operator's config answers by itself from a node that lacks the shipped config.
func (d *Driver) purge(ctx context.Context, n *Node, host, target string) error {
	err := d.cache.Purge(ctx, n, host, target)
	status, ok := errors.AsType[Unmarked](err)
	if !ok {
		return err
	}
	return cmp.Or(new(Unconfirmed).Absorb(d.cache.Probe(ctx, n, host)), status.refusal())
}

// progress is what Resume holds. A node that is away is caught up later, and the others are not asked twice.
type progress struct {
	Caveat Unconfirmed `json:"caveat,omitzero"`
	// Done has how far each node has come, by its origin.
	Done map[string]int `json:",embed"`
}

// Send implements cascade.Driver.
func (d *Driver) Send(ctx context.Context, o cascade.Order) cascade.Report {
	nodes, err := d.find(ctx)
	if err != nil {
		return driver.Failed(err)
	}
	var before progress
	if o.Resume != "" && json.Unmarshal([]byte(o.Resume), &before) != nil {
		before = progress{}
	}
	items, turns := driver.Items(o.Trigger), make([]turn, len(nodes))
	together(len(nodes), func(i int) {
		turns[i].done = before.Done[nodes[i].origin]
		d.work(ctx, nodes[i], o.Trigger.Action, items, &turns[i])
	})

	r, after := verdict(nodes, turns, len(items)), progress{before.Caveat, map[string]int{}}
	var failed driver.Failures
	for i, t := range turns {
		if after.Caveat = cmp.Or(after.Caveat, t.caveat); t.done > 0 {
			after.Done[nodes[i].origin] = t.done
		}
		for _, j := range slices.Sorted(maps.Keys(t.refusals)) {
			failed.Add(items[j], t.refusals[j].Code, t.refusals[j].Cause)
		}
	}
	if after.Caveat != "" {
		r.Status.State, r.Status.Reason = cdni.Processed, string(after.Caveat)
	}
	if r.Status.Errors = failed; r.Verdict != cascade.Answered && !maps.Equal(before.Done, after.Done) {
		r.Resume = string(text.JSON(after))
	}
	return r
}

// mostNamed is how many failing nodes a leg names.
const mostNamed = 3

// verdict is Down only if no node works. Otherwise the lane's breaker would keep
// purges from the nodes that do.
func verdict(nodes []*Node, turns []turn, items int) cascade.Report {
	r := cascade.Report{Status: &cdni.Status{State: cdni.Complete, Counts: cdni.Counts{Nodes: new(int64(len(nodes)))}}}
	var causes []string
	down, goesOn := 0, ""
	for i, t := range turns {
		switch {
		case t.trouble != nil:
			one := classify(t.trouble)
			causes, r.Err = append(causes, one.Cause+" ("+nodes[i].origin+")"), fmt.Errorf("%s: %w", nodes[i].origin, t.trouble)
			if one.Verdict == cascade.Down {
				down++
			}
		case t.done < items:
			goesOn = fmt.Sprintf("%d of %d items done", t.done, items)
		}
	}
	if causes != nil {
		r.Verdict, r.Cause = cascade.Deferred, fmt.Sprintf("%d of %s did not confirm: %s",
			len(causes), text.Count(len(nodes), "node"), strings.Join(causes[:min(len(causes), mostNamed)], "; "))
	}
	if goesOn != "" {
		r.Verdict, r.Cause = cascade.Unfinished, strings.TrimSuffix(goesOn+"; "+r.Cause, "; ")
	} else if down == len(nodes) {
		r.Verdict = cascade.Down
	}
	return r
}
