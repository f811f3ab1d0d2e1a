package rewrite

import (
	"errors"
	"fmt"
	"iter"
	"slices"
)

// Rule moves the URLs under one prefix to another.
type Rule struct{ from, to Prefix }

// ParseRule reads both sides with ParsePrefix. Each names one host.
func ParseRule(from, to string) (r Rule, err error) {
	if r.from, err = ParsePrefix(from); err != nil {
		return r, fmt.Errorf("from: %w", err)
	}
	if r.to, err = ParsePrefix(to); err != nil {
		return r, fmt.Errorf("to: %w", err)
	}
	if r.from.ManyHosts() || r.to.ManyHosts() {
		return r, errors.New(`a rule maps one host to one host, and takes no "*"`)
	}
	return r, nil
}

// From returns what the rule applies to.
func (r Rule) From() Prefix { return r.from }

func (r Rule) String() string { return r.from.String() + " -> " + r.to.String() }

// region is a part of a Map's domain that moves as one, but for the regions
// inside it. Where no rule applies, from and to are equal.
type region struct {
	from, to Prefix
	// rule is the index of the rule that moves it, or -1.
	rule int
}

func (r region) moves() bool { return r.from != r.to }

// source returns the part of r that becomes the target given.
func (r region) source(target Prefix) Prefix {
	if !r.moves() {
		return target
	}
	return Prefix{r.from.host, r.from.path + target.path[len(r.to.path):]}
}

// Map is the way from one upstream to one downstream. It never changes, and is
// safe for concurrent use.
type Map struct {
	owned Index
	// domain is what is both owned and served.
	domain Scope
	// regions has the inner ones first, so the first that has a URL is its own.
	regions []region
	// targets has where each of the regions leads.
	targets Index
}

// New returns the map of what is both owned and served. A nil served is all.
// Of the rules that apply to a URL, the longest wins.
func New(owned, served Scope, rules []Rule) *Map {
	return newMap(Index{entries: owned}, indexFor(orEverything(served), len(owned)), NewIndex(sourcesOf(rules)), rules)
}

func orEverything(served Scope) Scope {
	if served == nil {
		return Scope{everything}
	}
	return served
}

func sourcesOf(rules []Rule) (all Scope) {
	for _, rule := range rules {
		all = append(all, rule.from)
	}
	return all
}

// newMap looks only at the entries and rules that concern what is owned. sources has the from of each rule.
func newMap(owned, served, sources Index, rules []Rule) *Map {
	m := &Map{owned: owned, domain: owned.intersect(served)}
	m.regions = slices.Grow(m.regions, len(m.domain))
	seen := map[Prefix]bool{}
	add := func(from Prefix) {
		if seen[from] {
			return
		}
		seen[from] = true
		r := region{from, from, -1}
		for _, i := range sources.candidates(Scope{from}) {
			rule := rules[i]
			if rule.from.covers(from) && (r.rule < 0 || len(rule.from.path) > len(rules[r.rule].from.path)) {
				r.to, r.rule = Prefix{rule.to.host, rule.to.path + from.path[len(rule.from.path):]}, i
			}
		}
		m.regions = append(m.regions, r)
	}
	for _, entry := range m.domain {
		add(entry)
		for _, i := range sources.candidates(Scope{entry}) {
			if both, ok := entry.meet(rules[i].from); ok {
				add(both)
			}
		}
	}
	slices.SortStableFunc(m.regions, func(a, b region) int {
		if a.from.ManyHosts() != b.from.ManyHosts() {
			if a.from.ManyHosts() {
				return 1
			}
			return -1
		}
		return len(b.from.path) - len(a.from.path)
	})
	targets := make(Scope, len(m.regions))
	for i, r := range m.regions {
		targets[i] = r.to
	}
	m.targets = NewIndex(targets)
	return m
}

// Domain returns what is both owned and served. The caller must not change it.
func (m *Map) Domain() Scope { return m.domain }

// Layout spells out how the map moves URLs. It is the same whatever other rules and hosts the downstream has.
func (m *Map) Layout() string {
	var text []byte
	// Only which regions have one rule matters, and not that rule's place in the list.
	firstWith := map[int]int{}
	for i, r := range m.regions {
		if _, seen := firstWith[r.rule]; !seen {
			firstWith[r.rule] = i
		}
		text = fmt.Appendf(text, "%s %s %d\n", r.from, r.to, firstWith[r.rule])
	}
	return string(text)
}

// Empty reports whether the downstream serves nothing of the upstream's.
func (m *Map) Empty() bool { return len(m.regions) == 0 }

// Transparent reports whether every URL is on the map and stays as it is, so
// that a list of URLs can be passed on unread.
func (m *Map) Transparent() bool {
	return slices.ContainsFunc(m.regions, func(r region) bool { return r.from == everything }) &&
		!slices.ContainsFunc(m.regions, region.moves)
}

// Targets returns what is the upstream's at the downstream, under its names there.
func (m *Map) Targets() Scope { return m.targets.outermost() }

// URL returns the downstream's name for u, or false if u is not on the map.
// The scheme and all that follows the prefix stay byte for byte.
func (m *Map) URL(u URL) (string, bool) {
	for _, r := range m.regions {
		if r.from.has(u) {
			return moved(u, r.from, r.to), true
		}
	}
	return "", false
}

// Back returns the upstream's name for a URL of the downstream's, or false if
// nothing of the upstream's has that name there.
func (m *Map) Back(u URL) (string, bool) {
	for source := range m.Sources(u) {
		return source.text, true
	}
	return "", false
}

// Sources yields each of the upstream's URLs that has a name at the downstream. There are several only if the map Collapses.
func (m *Map) Sources(u URL) iter.Seq[URL] {
	return func(yield func(URL) bool) {
		for _, r := range m.regions {
			if !r.to.has(u) {
				continue
			}
			source, err := ParseURL(moved(u, r.to, r.from))
			if err != nil {
				continue
			}
			if there, _ := m.URL(source); there == moved(source, r.from, r.to) && !yield(source) {
				return
			}
		}
	}
}

func moved(u URL, from, to Prefix) string {
	if from == to {
		return u.text
	}
	return u.scheme() + to.host + to.path + u.rest[len(from.path):]
}

// inner returns the regions inside r that do not move with it.
func (m *Map) inner(r region) []Prefix {
	var inside []Prefix
	for _, other := range m.regions {
		if other.from != r.from && r.from.covers(other.from) && other.rule != r.rule {
			inside = append(inside, other.from)
		}
	}
	return inside
}

// taken returns the inner region that has all of p, a part of r.
func (m *Map) taken(r region, p Prefix) (Prefix, bool) {
	for _, inside := range m.inner(r) {
		if inside.covers(p) {
			return inside, true
		}
	}
	return Prefix{}, false
}
