// Package fleet drives the nodes of a self-run cache. A Cache says how one node is told of a batch of
// items. Finding the nodes, and hearing from every one of them, is here. Each works through a leg at its own pace.
package fleet

import (
	"cmp"
	"context"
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

// Cache is a kind of cache. An item's error that is a *rewrite.Error fails it, and
// an Unconfirmed makes the leg processed. Any other error has the node asked again.
type Cache interface {
	// Check refuses an item that the cache has no exact name for. It is pure.
	Check(item cdni.Spec) error
	// Purge removes every copy of each item, and notes in b what has gone wrong with single ones. Its own error is for them all.
	Purge(ctx context.Context, n *Node, b *Batch) error
	// Warm has an object fetched and kept, for each kind of viewer that has a copy of its own.
	Warm(ctx context.Context, n *Node, v driver.View) error
	// Get makes a viewer's request.
	Get(ctx context.Context, n *Node, v driver.View) (*exchange.Answer, error)
	// Probe shows that the node has the shipped config for a host, and obeys tcdn.
	Probe(ctx context.Context, n *Node, host string) error
}

// maxURL keeps a request's line and headers within what caches take by default.
const maxURL = 7000

// Driver implements driver.Driver and rewrite.Fitter.
type Driver struct {
	driver.NoResources
	cache   Cache
	product Product
	*roster
}

// Fit implements rewrite.Fitter. Nothing is ever widened.
func (d *Driver) Fit(action cdni.Action, one cdni.Spec, _ rewrite.Scope) (_ rewrite.Fit, err error) {
	switch {
	case one.Subject != cdni.Content || !slices.Contains(d.product.Specs, one.Type) || one.Type != cdni.URLs && action == cdni.Preposition:
		err = driver.Cannot("the downstream CDN cannot %s %s by %s", action, one.Subject, one.Type)
	case one.Type == cdni.URLs && len(one.Values[0]) > maxURL/3 && len(driver.AsRequested(one.Values[0])) > maxURL:
		err = driver.Cannot("the downstream CDN takes URLs of up to %d bytes", maxURL)
	case action == cdni.Preposition: // It fills a request, so that its leg is merged with no other.
		return rewrite.Fit{Load: 1}, nil
	default:
		err = d.cache.Check(one)
	}
	return rewrite.Fit{}, err
}

// progress is what Resume holds. A node that is away is caught up later, and the others are not asked twice.
type progress struct {
	Caveat Unconfirmed `json:"caveat,omitzero"`
	// Done has how far each node has come, by its origin.
	Done map[string]int `json:",embed"`
}

// allDone is how far a node has come that has done a whole leg, of whatever length.
const allDone = 1 << 30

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
	j, turns := d.jobOf(o), make([]turn, len(nodes))
	inParallel(len(nodes), func(i int) {
		turns[i].done = min(before.Done[nodes[i].origin], len(j.items))
		d.work(ctx, nodes[i], j, &turns[i])
	})

	r, after := verdict(nodes, turns, len(j.items)), progress{before.Caveat, map[string]int{}}
	var failed driver.Failures
	uneven := false
	for i, t := range turns {
		after.Caveat, r.Done = cmp.Or(after.Caveat, t.caveat), r.Done+t.done
		if t.done == len(j.items) {
			after.Done[nodes[i].origin] = allDone
		} else if t.done > 0 && !o.Merged {
			after.Done[nodes[i].origin] = t.done
		}
		for _, k := range slices.Sorted(maps.Keys(t.refusals)) {
			failed.Add(j.items[k].Spec, t.refusals[k].Code, t.refusals[k].Cause)
		}
		uneven = uneven || t.caveats > 0 && t.caveats < len(j.items) || t.done < len(j.items) && (t.trouble == nil || t.nodeWorks)
	}
	if o.Merged && (uneven || failed != nil) {
		// What has gone wrong is not true of every leg, so the lane must part them.
		return cascade.Report{Verdict: cascade.Refused, Code: cdni.ECDN, Cause: "not all of a batch was confirmed"}
	}
	if after.Caveat != "" {
		r.Status.State, r.Status.Reason = cdni.Processed, string(after.Caveat)
	}
	r.Status.Errors = failed
	if r.Verdict != cascade.Answered && !maps.Equal(before.Done, after.Done) {
		r.Resume, r.ResumeEach = string(text.JSON(after)), o.Merged
	}
	return r
}

// Pages implements driver.Paged. A cache takes a page in some milliseconds, so a commit for each costs little.
func (*Driver) Pages() (items int, inTurn bool) { return 4000, false }

// maxNodesNamed is how many failing nodes a leg names.
const maxNodesNamed = 3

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
			if one.Verdict == cascade.Down && !t.nodeWorks {
				down++
			}
		case t.done < items:
			goesOn = fmt.Sprintf("%d of %d items done", t.done, items)
		}
	}
	if causes != nil {
		r.Verdict, r.Cause = cascade.Deferred, fmt.Sprintf("%d of %s did not confirm: %s",
			len(causes), text.Count(len(nodes), "node"), strings.Join(causes[:min(len(causes), maxNodesNamed)], "; "))
	}
	if goesOn != "" {
		r.Verdict, r.Cause = cascade.Unfinished, strings.TrimSuffix(goesOn+"; "+r.Cause, "; ")
	} else if down == len(nodes) {
		r.Verdict, r.Outage = cascade.Down, true
	}
	return r
}
