package footprint

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/text"
)

// Merge returns few areas that together are exactly all of those given. Areas that
// differ in two kinds stay apart, since one with both lists would hold in more places.
func Merge(areas []Area) (merged []Area) {
	for _, a := range areas {
		four := slices.IndexFunc(a.Networks, func(p netip.Prefix) bool { return !p.Addr().Is4() })
		if four > 0 { // Written in one list, the two families would narrow one another to nothing.
			first := a
			first.Networks, a.Networks = a.Networks[:four], a.Networks[four:]
			merged = append(merged, first)
		}
		merged = append(merged, a)
	}
	for again := true; again; {
		again = false
		for i := 0; i < len(merged); i++ {
			for j := len(merged) - 1; j > i; j-- {
				if both, ok := join(merged[i], merged[j]); ok {
					merged[i], merged, again = both, slices.Delete(merged, j, j+1), true
				}
			}
		}
	}
	slices.SortFunc(merged, func(a, b Area) int { return cmp.Compare(a.String(), b.String()) })
	return merged
}

func join(a, b Area) (Area, bool) {
	switch {
	case a.covers(b):
		return a, true
	case b.covers(a):
		return b, true
	case !slices.Equal(a.Others, b.Others):
		return a, false
	}
	// Neither lacks the one kind that they differ in, or it would cover the other.
	differences := 0
	if !slices.Equal(a.Networks, b.Networks) {
		if len(a.Networks) == 0 || len(b.Networks) == 0 || familyOf(a.Networks[0]) != familyOf(b.Networks[0]) {
			return a, false
		}
		differences, a.Networks = 1, slices.Concat(a.Networks, b.Networks)
	}
	for k, list := range a.lists() {
		if other := *b.lists()[k]; !slices.Equal(*list, other) {
			differences, *list = differences+1, slices.Concat(*list, other)
		}
	}
	if differences > 1 {
		return a, false
	}
	return a.tidy(), true
}

// Intersect returns the areas that are in one of some, and in one of others.
func Intersect(some, others []Area) (both []Area) {
	for _, a := range some {
		for _, b := range others {
			if a, ok := a.narrowedBy(b); ok {
				both = append(both, a)
			}
		}
	}
	return both
}

func (a Area) narrowedBy(b Area) (_ Area, somewhere bool) {
	if len(a.Networks) == 0 || len(b.Networks) == 0 {
		a.Networks = slices.Concat(a.Networks, b.Networks)
	} else if a.Networks = setOf(a.Networks, b.Networks).Prefixes(); len(a.Networks) == 0 {
		return a, false
	}
	for k, list := range a.lists() {
		if other := *b.lists()[k]; len(*list) == 0 || len(other) == 0 {
			*list = slices.Concat(*list, other)
		} else if *list = slices.DeleteFunc(slices.Clone(*list), func(v string) bool { return !listed(other, v) }); len(*list) == 0 {
			return a, false
		}
	}
	a.Others = slices.Concat(a.Others, b.Others)
	return a.tidy(), true
}

// Describe returns a text that stands for some areas. Two sets get the same text if Merge makes them alike.
func Describe(areas []Area) string {
	var all []string
	for _, a := range Merge(areas) {
		all = append(all, cmp.Or(strings.Join(append([]string{a.String()}, a.Others...), ""), "everywhere"))
	}
	return strings.Join(all, " or ")
}

func (a Area) covers(b Area) bool {
	has := func(all, some []string) bool {
		return !slices.ContainsFunc(some, func(v string) bool { return !listed(all, v) })
	}
	allows := func(all, some []string) bool { return len(all) == 0 || len(some) > 0 && has(all, some) }
	return allows(a.ASNs, b.ASNs) && allows(a.Countries, b.Countries) && allows(a.Subdivisions, b.Subdivisions) && has(b.Others, a.Others) &&
		(len(a.Networks) == 0 || len(b.Networks) > 0 && !slices.ContainsFunc(b.Networks, func(p netip.Prefix) bool { return !a.hasNetwork(p) }))
}

func listed(sorted []string, value string) bool {
	_, found := slices.BinarySearch(sorted, value)
	return found
}

func (a Area) hasNetwork(p netip.Prefix) bool {
	_, ok := a.networkOf(p)
	return ok
}

func (a Area) networkOf(p netip.Prefix) (netip.Prefix, bool) {
	i, found := slices.BinarySearchFunc(a.Networks, p.Masked().Addr(), func(n netip.Prefix, first netip.Addr) int { return n.Addr().Compare(first) })
	if !found {
		i--
	}
	if i < 0 {
		return p, false
	}
	return a.Networks[i], a.Networks[i].Bits() <= p.Bits() && a.Networks[i].Contains(p.Addr())
}

// Place is where a user agent is. What is not known is empty.
type Place struct {
	Network      netip.Prefix
	ASN, Country string
	// Subdivisions has one for each level, such as a nation and its county.
	Subdivisions []string
}

// Has reports whether a place is known to be in the area. What cannot be evaluated is no match: a
// country, a subdivision or an autonomous system that is not known, or a footprint of an unknown type.
func (a Area) Has(p Place) bool {
	within := func(values []string, codes ...string) bool {
		return len(values) == 0 || slices.ContainsFunc(codes, func(code string) bool { return listed(values, code) })
	}
	return len(a.Others) == 0 && (len(a.Networks) == 0 || a.hasNetwork(p.Network)) &&
		within(a.ASNs, p.ASN) && within(a.Countries, p.Country) && within(a.Subdivisions, p.Subdivisions...)
}

// NeedsAtlas reports whether the area has no client unless an Atlas can locate it.
func (a Area) NeedsAtlas() bool { return len(a.ASNs)+len(a.Countries)+len(a.Subdivisions) > 0 }

// Enclosing returns one list of footprints that holds in all of some areas. It holds nowhere else too,
// unless there are several and one has two kinds, which a union cannot say.
func Enclosing(areas []Area) []Object {
	areas = Merge(areas)
	if len(areas) == 1 {
		return areas[0].Objects()
	}
	union := Object{Type: unionType}
	for _, a := range areas {
		union.Values = append(union.Values, text.Value(a.Objects()[0]))
	}
	return []Object{union}
}
