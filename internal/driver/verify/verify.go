// Package verify looks at what viewers get from a downstream's edges. It has the
// read-back after a purge, the canary that tries a cache key, and the comparison of edges.
//
// All of them make a viewer's GET, with no credential, to the edges of the config
// and to no other address. None follows a redirect. It keeps no state but each edge's breaker.
package verify

import (
	"cmp"
	"context"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/store"
)

// Source returns the edges that a downstream has now.
type Source func(context.Context) ([]driver.Edge, error)

// Verifier implements cascade.Verifier.
type Verifier struct {
	Edges Source
	// Sample is how many of a leg's URLs are read.
	Sample int
	// Seen is told the result of each read-back, in which what is gone counts as fresh. It may be nil.
	Seen func(cdni.Verification)
}

// readsInFlight is how many URLs of one leg are read at a time.
const readsInFlight = 8

// Verify implements cascade.Verifier.
func (v *Verifier) Verify(ctx context.Context, r cascade.ReadBack) (all cascade.Findings) {
	edges, err := v.Edges(ctx)
	round := round{ReadBack: r, edges: edges, failures: make([]atomic.Int32, len(edges))}
	most, read, complaint := v.Sample, round.read, "a copy of %s from before the trigger is still served at %s"
	if r.Takedown {
		most, read, complaint = math.MaxInt, round.prove, "%s is still served at %s; remove it at the origin, and take it down again"
	}
	urls := sample(r.Trigger, most, r.Since)
	if err != nil {
		all.Doubt = "its nodes could not be found"
	}
	if err != nil || r.ParentInDoubt {
		all.Verified.Unknown = int64(len(urls) * max(len(edges), 1))
		urls = nil
	}
	results := make([]result, len(urls))
	var group errgroup.Group
	group.SetLimit(readsInFlight)
	for i, url := range urls {
		group.Go(func() error {
			results[i] = read(ctx, url)
			return nil
		})
	}
	_ = group.Wait() // None fails.
	for i, found := range results {
		all.Readings, all.Doubt = append(all.Readings, found.readings...), cmp.Or(all.Doubt, found.doubt)
		all.Verified = all.Verified.Plus(found.Verification)
		if found.Stale > 0 {
			all.Errors = append(all.Errors, cdni.Error{
				Code: cdni.ECDN, Objects: urls[i : i+1], Description: fmt.Sprintf(complaint, urls[i], strings.Join(found.staleAt, " and at ")),
			})
		}
	}
	if seen := all.Verified; v.Seen != nil && ctx.Err() == nil {
		v.Seen(cdni.Verification{Fresh: seen.Fresh + seen.Gone, Stale: seen.Stale, Unknown: seen.Unknown})
	}
	return all
}

// sample returns up to n of a trigger's URLs. Each round of one leg gets the same, so a stale copy cannot drop out.
func sample(t *cdni.Trigger, n int, since time.Time) (urls []string) {
	seen := map[string]bool{}
	add := func(url string) {
		if !seen[url] {
			seen[url], urls = true, append(urls, url)
		}
	}
	for _, s := range t.Specs {
		if s.Subject != cdni.Content || s.EffectiveURLType() != cdni.Published {
			continue
		}
		for i := 0; s.Type == cdni.URLs && i < len(s.Values); i++ {
			add(s.Values[i])
		}
		for _, o := range s.Objects {
			add(o.Href)
		}
	}
	if len(urls) <= n {
		return urls
	}
	first := fnv.New64a()
	_, _ = first.Write([]byte(urls[0])) // A hash takes all.
	random := rand.New(rand.NewPCG(uint64(since.UnixMicro()), first.Sum64()))
	for i := range n {
		j := i + random.IntN(len(urls)-i)
		urls[i], urls[j] = urls[j], urls[i]
	}
	return urls[:n]
}

// round is one read-back of one leg.
type round struct {
	cascade.ReadBack
	edges []driver.Edge
	// failures counts the times that each edge has failed to answer, so that it does not cost a timeout for every URL.
	failures []atomic.Int32
}

// result is what the edges have of one URL.
type result struct {
	cdni.Verification
	staleAt []string
	// readings and doubt are as in cascade.Findings.
	readings []store.Reading
	doubt    string
}

// read asks the edges in their order. A stale one may be the parent of those after it,
// so they are not asked, or in the last round are asked only for what they hold.
func (r *round) read(ctx context.Context, url string) (found result) {
	view, err := driver.ViewOf(url)
	for i, edge := range r.edges {
		if err != nil || r.failures[i].Load() > 0 || found.Stale > 0 && !r.Last {
			found.Unknown++
			continue
		}
		c, err := edge.Read(ctx, view)
		switch {
		case err != nil:
			r.failures[i].Add(1)
			found.Unknown++
		case isOlder(c, r.Since):
			found.Stale++
			found.staleAt = append(found.staleAt, fmt.Sprintf("%s (age %s)", edge.Name(), c.Age))
			view = view.With("Cache-Control", "only-if-cached")
		case c.HasAge && isObject(c.Status):
			found.Fresh++
		default:
			found.Unknown++
		}
	}
	return found
}

// isOlder reports whether a copy may be from before a time. Its age is rounded down, so it may be a second more.
func isOlder(c driver.Copy, than time.Time) bool {
	return c.HasAge && c.Age > 0 && (isObject(c.Status) || c.Status/100 == 3) && c.At.Sub(than) < c.Age+time.Second
}

// isObject reports whether an answer is the object, or says that there is none. A
// redirect or a refusal may be for tcdn alone, and says nothing of what viewers get.
func isObject(status int) bool {
	return status/100 == 2 || status == http.StatusNotFound || status == http.StatusGone
}
