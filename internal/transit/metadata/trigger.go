package metadata

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// Mirror returns nil for an upstream that has no metadata.
func (s *Service) Mirror(upstream string) indirect.Mirror {
	if src := s.sources[upstream]; src != nil {
		return src
	}
	return nil
}

// Holds implements indirect.Mirror.
func (s *source) Holds() rewrite.Scope { return s.Metadata.Scope }

// Act implements indirect.Mirror.
func (s *source) Act(ctx context.Context, action cdni.Action, items []indirect.Selector) []error {
	errs := make([]error, len(items))
	if action == cdni.Preposition {
		var fetches errgroup.Group
		fetches.SetLimit(atOnce)
		for i, item := range items {
			fetches.Go(func() error {
				// The scheme does not count, so it is that of the index.
				scheme, _, _ := strings.Cut(s.Metadata.URL, "://")
				doc, err := s.get(ctx, scheme+"://"+item.URL.Key(), opaque)
				if err == nil {
					err = doc.FetchErr
				}
				if err != nil {
					errs[i] = &rewrite.Error{Code: cdni.EMeta, Cause: "it cannot be acquired: " + err.Error()}
				}
				return nil
			})
		}
		_ = fetches.Wait() // None returns an error.
		return errs
	}
	all := newSelection(items)
	s.Copy.Expire(func(href string) bool { return all.of(keyOf(href)) != nil }, action == cdni.Purge)
	s.epoch.Add(1)
	if s.catchUp(s) != nil {
		return slices.Repeat([]error{&rewrite.Error{Code: cdni.ECDN, Cause: "the other replicas could not be told"}}, len(items))
	}
	return errs
}

// selection finds the items that select a document, without trying each of many URLs.
type selection struct {
	items   []indirect.Selector
	byKey   map[string][]int
	matches []int
}

func newSelection(items []indirect.Selector) selection {
	s := selection{items: items, byKey: map[string][]int{}}
	for i, item := range items {
		if item.Pattern != nil || item.Regex != nil {
			s.matches = append(s.matches, i)
		} else {
			s.byKey[item.URL.Key()] = append(s.byKey[item.URL.Key()], i)
		}
	}
	return s
}

func (s selection) of(key string) []int {
	found := slices.Clip(s.byKey[key])
	u, _ := rewrite.ParseURL("https://" + key) // It is made from one.
	for _, i := range s.matches {
		if item := s.items[i]; item.Pattern != nil && item.Pattern.Matches(u) || item.Regex != nil && item.Regex.Matches(u) {
			found = append(found, i)
		}
	}
	return found
}

// Names implements indirect.Mirror. A linked document's name follows from its URL. Only
// the pages that others are embedded in must be looked for.
func (s *source) Names(ctx context.Context, downstream string, action cdni.Action, items []indirect.Selector) []indirect.Names {
	r, names, all := s.readers[downstream], make([]indirect.Names, len(items)), newSelection(items)
	i := slices.IndexFunc(r.routes, func(o route) bool { return o.src == s })
	if i < 0 {
		return names
	}
	add := func(items []int, url string) {
		for _, i := range items {
			names[i].URLs = include(names[i].URLs, url)
		}
	}
	index, warms := keyOf(s.Metadata.URL), action == cdni.Preposition
	add(all.of(index), s.base)
	// An error leaves a page blind, which is dealt with here.
	_ = r.crawl(ctx, func(link ref) bool { return link.src == s && (warms || link.move != (move{})) }, func(trail []ref, p *Page) {
		of, url := last(trail), s.base
		if of.src != nil {
			url = of.url()
		}
		if warms && of.src != nil {
			add(all.of(keyOf(of.href)), url)
		}
		for e := range p.embeds {
			if e.src == s {
				add(all.of(e.key), url)
			}
		}
		for i := 0; p.blind[s] && !warms && (of.src == nil || of.kind != opaque) && i < len(items); i++ {
			add([]int{i}, url)
		}
	})
	if !warms {
		for _, m := range r.movesOf(r.routes[i].Map) {
			s.rename(m, items, names, index)
		}
	}
	return names
}

// movesOf returns every move that one upstream's documents may be served under.
func (r *reader) movesOf(own *rewrite.Map) (moves []move) {
	for _, route := range r.routes {
		for _, known := range route.Moves("") {
			for _, m := range slices.Concat(own.Moves(known.From.Host()), own.Moves(known.To.Host())) {
				if one := r.moveOf(m); !slices.Contains(moves, one) {
					moves = append(moves, one)
				}
			}
		}
	}
	return moves
}

// rename adds the names that items have under one move.
func (s *source) rename(m move, items []indirect.Selector, names []indirect.Names, index string) {
	var rules []rewrite.Rule
	for _, host := range s.Metadata.Scope {
		rule, _ := rewrite.ParseRule(host.String(), s.base+s.folder(m)+host.String()) // The config has checked both.
		rules = append(rules, rule)
	}
	there := rewrite.New(s.Metadata.Scope, nil, rules)
	for i, item := range items {
		var patterns []string
		var err error
		switch {
		case item.Pattern != nil:
			patterns, err = there.Pattern(item.Pattern)
		case item.Regex != nil:
			patterns, err = there.RegexPatterns(item.Regex)
		case item.URL.Key() != index:
			names[i].URLs = include(names[i].URLs, s.base+s.folder(m)+item.URL.Key())
		}
		names[i].Patterns, names[i].Err = append(names[i].Patterns, patterns...), cmp.Or(names[i].Err, err)
	}
}

func include(all []string, one string) []string {
	if slices.Contains(all, one) {
		return all
	}
	return append(all, one)
}
