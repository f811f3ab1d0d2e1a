package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Canary fills one downstream's edges with a URL, purges it, and sees whether each copy has gone.
type Canary struct {
	// URL is under the downstream's names.
	URL   string
	Edges []driver.Edge
	// Kind is that of the downstream if it is a cache, and otherwise empty.
	Kind string
	// CanList is set if the config can say by which headers the downstream keeps copies apart, and
	// Listed if it does. Variants then has names and values by turns, for each further copy.
	CanList, Listed bool
	Variants        [][]string
	// Purge returns once the downstream has reported the URL purged, with any doubt that it has.
	Purge func(context.Context) (caveat string, err error)
	// PurgeByPattern is the same for a pattern that matches only that URL. It may be nil.
	PurgeByPattern func(context.Context) (caveat string, err error)
}

// viewer is one of the kinds of viewer that a cache key may tell apart.
type viewer struct {
	// who completes "the copy for", and cause "it is likely that".
	who, cause string
	change     func(driver.View) driver.View
	// ownCaches is set if only the operator's own caches are tried so.
	ownCaches bool
	// foreign is set for a page of an origin that no config would list.
	foreign bool
}

func sending(header ...string) func(driver.View) driver.View {
	return func(v driver.View) driver.View { return v.With(header...) }
}

// The first is the usual browser, and each of the others differs from it in one way.
var viewers = []viewer{
	{who: "a browser", change: sending()},
	{who: "the other scheme", cause: "the key has the scheme in it", ownCaches: true, change: func(v driver.View) driver.View {
		v.Scheme = map[string]string{"http": "https", "https": "http"}[v.Scheme]
		return v
	}},
	{who: "a Host with the default port", cause: "the key has the port in it", ownCaches: true, change: func(v driver.View) driver.View {
		if !strings.Contains(v.Host, ":") {
			v.Host += ":" + driver.DefaultPort(v.Scheme)
		}
		return v
	}},
	{who: "a phone", cause: "the key has a device class in it", change: sending("User-Agent", "Mozilla/5.0 (iPhone; Android) Mobile Safari tcdn", "Sec-Ch-Ua-Mobile", "?1")},
	{who: "a viewer with a cookie", cause: "the key has cookies in it", change: sending("Cookie", "tcdn-canary=1")},
	{who: "another language", cause: "it varies on Accept-Language, or the key has that in it", change: sending("Accept-Language", "eo")},
	{who: "a page of another origin", cause: "it varies on Origin, or the key has that in it", foreign: true, change: sending("Origin", "https://canary.invalid")},
	{who: "a viewer that takes newer image formats", cause: "it varies on Accept, or the key has that in it", change: sending("Accept", "image/avif,image/webp,*/*")},
	{who: "a client without compression", cause: "the key has Accept-Encoding in it", change: sending("Accept-Encoding", "")},
	{who: "a client with a rare Accept-Encoding", cause: "it varies on Accept-Encoding", change: sending("Accept-Encoding", "br, gzip")},
	{who: "a range", cause: "ranges or slices have keys of their own; if they have one size, set slices", change: sending("Range", "bytes=0-0")},
}

// causes are the likely ones, by kind of cache, if even a browser's copy is left.
var causes = map[string]string{
	"":              "the cache key has more in it than the URL, a parent cache is not purged first, or this edge belongs to another CDN",
	"varnish":       "the VCL changes the URL or the host (a sorted query, a stripped www, a prefix) or the hash where tcdn.vcl cannot follow; include tcdn.vcl before all of it",
	"nginx":         "this location's cache key lacks $tcdn_version, or its server lacks tcdn-server.conf",
	"http-purge":    "its handler for PURGE makes another key than a viewer's request does",
	"trafficserver": "a plugin changes the key for viewers and not for a PURGE, or a parent is not purged first",
}

const (
	// ageBeforePurge is how old the copies get before the purge, so that whole seconds of Age tell them from new ones. A cache
	// that rounds both the origin's Date and its own wait can give a new copy an Age of 2.
	ageBeforePurge = 4 * time.Second
	// ageRounding is how far rounding can move the time at which one copy seems to have been fetched.
	ageRounding = 1500 * time.Millisecond
)

// trial is one edge's part in one purge.
type trial struct {
	edge driver.Edge
	// before has each viewer's copy, if it was seen to be cached.
	before []driver.Copy
	err    error
}

// Run returns a finding for each edge.
func (c *Canary) Run(ctx context.Context) []driver.Finding {
	view, err := driver.ViewOf(c.URL)
	if err != nil {
		return []driver.Finding{{Err: err}}
	}
	view.Whole = true
	tried := c.viewers()
	errs := c.try(ctx, view, tried, c.Purge)
	detail := "the canary was cached, and is gone for " + text.Count(len(tried), "kind") + " of viewer"
	if c.PurgeByPattern != nil && errors.Join(errs...) == nil {
		detail += ", and by a pattern"
		for i, err := range c.try(ctx, view, tried[:1], c.PurgeByPattern) {
			if err != nil {
				errs[i] = fmt.Errorf("by a pattern: %w", err)
			}
		}
	}
	findings := make([]driver.Finding, len(c.Edges))
	for i, edge := range c.Edges {
		findings[i] = driver.Finding{Node: edge.Name(), Detail: detail, Err: errs[i]}
	}
	return findings
}

// maxVariants is how many of a config's variants are tried.
const maxVariants = 8

func (c *Canary) viewers() (tried []viewer) {
	for _, v := range viewers {
		if v.foreign && c.CanList {
			v.cause += "; list the origins of your pages in variants"
		}
		if (!v.ownCaches || c.Kind != "") && (!v.foreign || !c.Listed) {
			tried = append(tried, v)
		}
	}
	for _, header := range c.Variants[:min(len(c.Variants), maxVariants)] {
		tried = append(tried, viewer{who: "the variant " + strings.Join(header, " "), cause: "the key has more headers in it than variants lists", change: sending(header...)})
	}
	return tried
}

// try returns an error for each edge.
func (c *Canary) try(ctx context.Context, view driver.View, tried []viewer, purge func(context.Context) (string, error)) []error {
	trials := make([]trial, len(c.Edges))
	each := func(step func(*trial) error) {
		var wg sync.WaitGroup
		for i := range trials {
			if t := &trials[i]; t.err == nil {
				t.edge = c.Edges[i]
				wg.Go(func() { t.err = step(t) })
			}
		}
		wg.Wait()
	}
	each(func(t *trial) error { return t.fill(ctx, view, tried) })
	caveat, err := purge(ctx)
	each(func(t *trial) error {
		if err != nil {
			return fmt.Errorf("the purge failed: %w", err)
		}
		if err := t.recheck(ctx, view, tried, causes[c.Kind], caveat); err != nil {
			return err
		}
		return c.checkTags(t.before[0].Header)
	})
	errs := make([]error, len(trials))
	for i, t := range trials {
		errs[i] = t.err
	}
	return errs
}

// fill has each viewer fetch the object, and then find it cached.
func (t *trial) fill(ctx context.Context, view driver.View, tried []viewer) error {
	t.before = make([]driver.Copy, len(tried))
	for pass := range 2 {
		for i, v := range tried {
			var err error
			t.before[i], err = t.edge.Read(ctx, v.change(view))
			if err != nil {
				return fmt.Errorf("it cannot be read: %w", err)
			}
			if i == 0 && t.before[0].Status/100 != 2 {
				return fmt.Errorf("it answers HTTP %d for the canary; choose a URL that is there for everyone", t.before[0].Status)
			}
		}
		if pass == 0 {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(ageBeforePurge):
			}
		}
	}
	switch first := t.before[0]; {
	case cached(first):
		return nil
	case first.HasAge:
		return fmt.Errorf("it does not cache the canary, so a purge would show nothing: %s", cmp.Or(driver.Unstorable(first.Header), "choose a URL that it caches"))
	}
	return errors.New("it does not show the canary to be cached where tcdn can see it: it hides Age, does not cache this URL, or keeps it under a key of its own (slices, say)")
}

func cached(c driver.Copy) bool {
	return c.Status/100 == 2 && (c.Source == driver.Hit || c.HasAge && c.Age >= ageBeforePurge-ageRounding)
}

// recheck returns an error that names each viewer whose copy is still there.
func (t *trial) recheck(ctx context.Context, view driver.View, tried []viewer, usualCause, caveat string) error {
	var who, causes []string
	for i, v := range tried {
		after, err := t.edge.Read(ctx, v.change(view))
		if err != nil {
			return fmt.Errorf("it cannot be read: %w", err)
		}
		// With no age, only the first read tells: those after it may find what it has fetched.
		if before := t.before[i]; cached(before) && (sameCopy(before, after) || i == 0 && !after.HasAge && after.Source == driver.Hit) {
			who, causes = append(who, v.who), append(causes, cmp.Or(v.cause, usualCause))
			if i == 0 { // The others may have the same copy.
				break
			}
		}
	}
	if who != nil {
		return fmt.Errorf("the copy for %s has outlived the purge; it is likely that %s", text.And(who), strings.Join(causes, "; and that "))
	}
	if caveat != "" {
		return errors.New("the purge was not confirmed: " + caveat)
	}
	return nil
}

// sameCopy compares the times at which two copies were fetched, so the edge's clock does not matter.
func sameCopy(before, after driver.Copy) bool {
	return before.HasAge && after.HasAge && after.At.Add(-after.Age).Sub(before.At.Add(-before.Age)) < ageRounding
}

var (
	// readTags are the headers that the shipped files take tags from.
	readTags   = []string{"Xkey", "Surrogate-Key", "Cache-Tag", "Cache-Tags", "X-Cache-Tags", "Purge-Cache-Tags", "X-Tags", "X-Magento-Tags"}
	likelyTags = lazy.Regexp(`(?i)(cache.*-(tags?|keys?)|-tags|surrogate-keys?|litespeed-tag)$`)
)

// checkTags cannot purge by a tag, which other objects may have. It looks for tags that the cache does not read.
func (c *Canary) checkTags(h http.Header) error {
	if c.Kind != "varnish" && c.Kind != "nginx" || slices.ContainsFunc(readTags, func(name string) bool { return h.Get(name) != "" }) {
		return nil
	}
	for name := range h {
		if likelyTags().MatchString(name) && !strings.HasSuffix(name, "Cache-Key") {
			return fmt.Errorf("the origin seems to name its tags in %s, where no purge by tag finds them; have it send them as xkey or, at Varnish, copy them there in vcl_backend_response", name)
		}
	}
	return nil
}
