package plan

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// The plan of a takedown has only its URLs. The pattern that takes a URL's other queries is added to each
// request, so that no cut into parts can separate the two, and a URL is read only after both have been carried out.

// TakedownItems is how many URLs one part of a takedown has. It bounds how long a read-back holds a worker, and how much of it a restart repeats.
const TakedownItems = 100

// patternBytes is more than a pattern's spec takes in any dialect, beyond its URL.
const patternBytes = 200

// screenTakedown refuses what could not be read back. It allows the patterns that another tcdn has added, which add nothing here.
func (s *screened) screenTakedown(refuse func(code cdni.Code, items ...item)) {
	if s.Action != cdni.Purge {
		refuse(cdni.EUnsupported)
		return
	}
	implied := map[string]bool{}
	for i := range s.specs {
		for _, u := range s.specs[i].urls {
			implied[u.AnyQuery().Expr] = true
		}
	}
	for i, spec := range s.Specs {
		added := spec.Type == cdni.Pattern && spec.Subject == cdni.Content && implied[spec.Match.Expr] && !spec.Match.IgnoresCase()
		if !added && !spec.IsPublicURLs() {
			refuse(cdni.ESpec, item{i, wholeSpec})
		}
	}
}

// addQueries has a takedown's content take in every query of its URLs, so that it is ordered against a preposition of any.
func (c *Content) addQueries() {
	paths := map[string]bool{}
	for _, u := range c.urls {
		paths[u.PathKey()] = true
		plain, _, _ := strings.Cut(u.PathKey(), "%")
		c.starts = append(c.starts, plain)
	}
	c.matches = append(c.matches, func(u rewrite.URL) bool { return paths[u.PathKey()] })
}

// anyQuery returns the spec that takes a URL with every query and nothing else, or nil if the downstream has none.
// What widen allows is not used, since a prefix would take the URL's neighbours.
func (r *route) anyQuery(there string) *cdni.Spec {
	u, err := rewrite.ParseURL(there)
	if err != nil || !takes(r.Can, cdni.Content, cdni.Pattern) {
		return nil
	}
	return r.exactly(cdni.Spec{Subject: cdni.Content, Type: cdni.Pattern, Match: u.AnyQuery()})
}

// exactly returns the downstream's form of a purge of one item, or nil if it has none that is exact.
func (r *route) exactly(one cdni.Spec) *cdni.Spec {
	if r.Fitter == nil {
		return &one
	}
	if f, err := r.Fitter.Fit(cdni.Purge, one, r.targets); err == nil && f.Breadth == "" {
		return cmp.Or(f.Instead, &one)
	}
	return nil
}

// WithEveryQuery returns the request for a takedown's leg that has some plan, and whether that takes every query of every URL.
// A URL goes beside its pattern where it can, since a cache finds it by its real key, and another tcdn must read it.
func (t *Topology) WithEveryQuery(record *store.Record, l *store.Leg, planned *cdni.Trigger) (_ *cdni.Trigger, all bool) {
	way := t.routeOf(record, l)
	if way == nil {
		return planned, false
	}
	r, sent := (&screened{Trigger: planned}).fit(*way), *planned
	beside := !r.Can.Unmixed && r.MaxItems != 1
	var patterns []cdni.Spec
	named := map[string]bool{}
	sent.Specs, all = nil, true
	for _, s := range planned.Specs {
		all = all && s.Type == cdni.URLs // Any other is what a URL has been widened to.
		urls := s.Values
		s.Values = nil
		for _, url := range urls {
			pattern := r.anyQuery(url)
			if pattern == nil || beside && r.exactly(cdni.Spec{Subject: s.Subject, Type: s.Type, Values: []string{url}}) != nil {
				s.Values = append(s.Values, url)
			}
			if pattern == nil {
				all = false
			} else if !named[pattern.Match.Expr] {
				named[pattern.Match.Expr], patterns = true, append(patterns, *pattern)
			}
		}
		if s.Values != nil || urls == nil {
			sent.Specs = append(sent.Specs, s)
		}
	}
	if sent.Specs == nil { // Another tcdn would refuse a takedown that has no URL.
		sent.Extensions = slices.DeleteFunc(slices.Clone(sent.Extensions), func(e cdni.Extension) bool { return e.Type == cdni.Takedown })
	}
	sent.Specs = append(sent.Specs, patterns...)
	return &sent, all
}

// Readings puts what edges have answered for a plan's URLs under the places of those URLs in the upstream's trigger.
// So they are kept in the order that was asked, and a later reading replaces an earlier one however the parts were cut.
func Readings(downstream string, p *store.Plan, all []store.Reading) (stored []store.Readings) {
	byURL := map[string][]store.Reading{}
	for _, r := range all {
		byURL[r.URL] = append(byURL[r.URL], r)
	}
	for sent, source := range sources(p) {
		if urls := p.Trigger.Specs[sent.spec].Values; urls != nil && byURL[urls[sent.value]] != nil {
			stored = append(stored, store.Readings{Downstream: downstream, Key: int64(source.spec)<<32 + int64(source.value), All: byURL[urls[sent.value]]})
			delete(byURL, urls[sent.value])
		}
	}
	return stored
}
