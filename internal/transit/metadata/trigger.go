package metadata

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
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
		inParallel(len(items), func(i int) { errs[i] = s.preposition(ctx, items[i].URL) })
		return errs
	}
	all := newSelection(items)
	s.Copy.Expire(func(href string) bool { return all.of(keyOf(href)) != nil }, action == cdni.Purge)
	s.epoch.Add(1)
	if err := s.syncReplicas(s); err != nil {
		return slices.Repeat([]error{&rewrite.Error{Code: cdni.ECDN, Cause: "the other replicas could not be told"}}, len(items))
	}
	return errs
}

// preposition fetches a document into the copy. The scheme of a trigger's URL does not count, so it uses that of the index.
func (s *source) preposition(ctx context.Context, u rewrite.URL) error {
	scheme, _, _ := strings.Cut(s.Metadata.URL, "://")
	doc, err := s.get(ctx, scheme+"://"+u.Key(), opaque)
	if err == nil {
		err = doc.FetchErr
	}
	if err != nil {
		return &rewrite.Error{Code: cdni.EMeta, Cause: "it cannot be acquired: " + err.Error()}
	}
	return nil
}

// syncReplicas expires each copy on which another replica has carried out a trigger. The ledger counts each upstream's
// triggers. acted, unless it is nil, is an upstream on whose copy this replica has just carried one out.
func (s *Service) syncReplicas(acted *source) error {
	var counts map[string]int64
	err := s.ledger.Swap("metadata", func(state []byte) []byte {
		counts = map[string]int64{}
		_ = json.Unmarshal(state, &counts) // At first there is no state.
		if acted == nil {
			return state
		}
		counts[acted.Name]++
		return text.Value(counts)
	})
	if err != nil {
		return err
	}
	for name, src := range s.sources {
		c := src.Copy
		c.mu.Lock()
		if src == acted {
			c.triggers++
		}
		if c.triggers != counts[name] {
			c.triggers = counts[name]
			c.Expire(func(string) bool { return true }, false)
			s.epoch.Add(1)
		}
		c.mu.Unlock()
	}
	return nil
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

// of returns the indexes of the items that select the document with a key.
func (s selection) of(key string) []int {
	found := slices.Clip(s.byKey[key])
	u, _ := rewrite.ParseURL("https://" + key) // The key was made from a URL.
	for _, i := range s.matches {
		if item := s.items[i]; item.Pattern != nil && item.Pattern.Matches(u) || item.Regex != nil && item.Regex.Matches(u) {
			found = append(found, i)
		}
	}
	return found
}

// Names implements indirect.Mirror. A linked document's name follows from its URL. Only
// the pages that others are inlined in must be looked for.
func (s *source) Names(ctx context.Context, downstream string, action cdni.Action, items []indirect.Selector) []indirect.Names {
	t, all := s.trees[downstream], newSelection(items)
	names := make([]indirect.Names, len(items))
	i := slices.IndexFunc(t.routes, func(o route) bool { return o.src == s })
	if i < 0 {
		return names
	}
	add := func(items []int, url string) {
		for _, i := range items {
			names[i].URLs = appendUnique(names[i].URLs, url)
		}
	}
	index, prepositions := keyOf(s.Metadata.URL), action == cdni.Preposition
	add(all.of(index), s.base)
	// An error marks its page as unread, and that is dealt with below.
	_ = t.crawl(ctx, func(link ref) bool { return link.src == s && (prepositions || link.move != (move{})) }, func(trail []ref, p *Page) {
		of, url := last(trail), s.base
		if of.src != nil {
			url = of.url()
		}
		if prepositions && of.src != nil {
			add(all.of(keyOf(of.href)), url)
		}
		for e := range p.inlined {
			if e.src == s {
				add(all.of(e.key), url)
			}
		}
		// A page that could not be read whole may have any of the documents inlined in it.
		if p.unread[s] && !prepositions && (of.src == nil || of.kind != opaque) {
			for i := range items {
				add([]int{i}, url)
			}
		}
	})
	if !prepositions {
		for _, m := range t.allMoves(t.routes[i].Map) {
			s.addNames(m, items, names, index)
		}
	}
	return names
}

// allMoves returns every move that one upstream's documents may be served under.
func (t *tree) allMoves(own *rewrite.Map) (moves []move) {
	for _, route := range t.routes {
		for _, known := range route.Moves("") {
			for _, m := range slices.Concat(own.Moves(known.From.Host()), own.Moves(known.To.Host())) {
				if one := t.moveOf(m); !slices.Contains(moves, one) {
					moves = append(moves, one)
				}
			}
		}
	}
	return moves
}

// addNames adds the names that items have under one move.
func (s *source) addNames(m move, items []indirect.Selector, names []indirect.Names, index string) {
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
			names[i].URLs = appendUnique(names[i].URLs, s.base+s.folder(m)+item.URL.Key())
		}
		names[i].Patterns, names[i].Err = append(names[i].Patterns, patterns...), cmp.Or(names[i].Err, err)
	}
}

func appendUnique(all []string, one string) []string {
	if slices.Contains(all, one) {
		return all
	}
	return append(all, one)
}
