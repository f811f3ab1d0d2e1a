package rewrite

import (
	"maps"
	"slices"
	"strings"
)

// Conflict is a place at a downstream that two sources both lay claim to.
type Conflict struct {
	Target Prefix
	// Sources are the upstream names that lead there.
	Sources [2]Prefix
	// Rule is the index of a rule that is to blame, or -1 if none is.
	Rule int
}

// Trespasses returns where m's upstream could reach, at their common
// downstream, content of other's upstream that is not also its own: targets
// that are equal, nested or differ only in case, or lie in what the other owns.
func (m *Map) Trespasses(other *Map) []Conflict {
	if slices.Equal(m.owned.entries, other.owned.entries) { // So it is for every pair of upstreams in a mesh.
		return nil
	}
	// first has one conflict for each of m's regions that has any.
	first := map[int]Conflict{}
	compare := func(i int, theirs region) {
		c, ok := overlap(m.regions[i], theirs)
		if _, found := first[i]; found || !ok || c.Sources[0] == c.Sources[1] {
			return
		}
		if !m.owned.Covers(Scope{c.Sources[1]}) || !other.owned.Covers(Scope{c.Sources[0]}) {
			first[i] = c
		}
	}
	for i, j := range m.targets.Pairs(other.targets) {
		compare(i, other.regions[j])
	}
	for i, j := range m.targets.Pairs(other.owned) {
		p := other.owned.entries[j]
		compare(i, region{p, p, -1})
	}
	var found []Conflict
	for _, i := range slices.Sorted(maps.Keys(first)) {
		found = append(found, first[i])
	}
	return found
}

// Collapses returns where different URLs of m's upstream become one.
func (m *Map) Collapses() []Conflict {
	var found []Conflict
	for i, j := range m.targets.Pairs(m.targets) {
		a, b := m.regions[i], m.regions[j]
		c, ok := overlap(a, b)
		if j <= i || !ok || c.Sources[0] == c.Sources[1] || !strings.HasPrefix(c.Target.path, b.to.path) {
			continue
		}
		_, first := m.taken(a, c.Sources[0])
		_, second := m.taken(b, c.Sources[1])
		if !first && !second {
			found = append(found, c)
		}
	}
	return found
}

// overlap passes over a claim to everything, which would meet every target,
// though nobody publishes content under a downstream's own names.
func overlap(a, b region) (Conflict, bool) {
	target, ok := a.to.meetFold(b.to)
	if !ok || a.to == everything || b.to == everything {
		return Conflict{}, false
	}
	theirs, _ := b.to.meetFold(a.to)
	return Conflict{target, [2]Prefix{a.source(target), b.source(theirs)}, max(a.rule, b.rule)}, true
}
