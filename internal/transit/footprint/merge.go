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
		firstIPv6 := slices.IndexFunc(a.Networks, func(p netip.Prefix) bool { return !p.Addr().Is4() })
		if firstIPv6 > 0 { // Written in one list, the two families would narrow one another to nothing.
			first := a
			first.Networks, a.Networks = a.Networks[:firstIPv6], a.Networks[firstIPv6:]
			merged = append(merged, first)
		}
		merged = append(merged, a)
	}
	for again := true; again; {
		again = false
		for i := 0; i < len(merged); i++ {
			for j := len(merged) - 1; j > i; j-- {
				if both, ok := exactUnion(merged[i], merged[j]); ok {
					merged[i] = both
					merged = slices.Delete(merged, j, j+1)
					again = true
				}
			}
		}
	}
	slices.SortFunc(merged, func(a, b Area) int { return cmp.Compare(a.String(), b.String()) })
	return merged
}

// exactUnion returns one area that holds just where either of two does, if there is such an area.
func exactUnion(a, b Area) (Area, bool) {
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
		differences++
		a.Networks = slices.Concat(a.Networks, b.Networks)
	}
	for k, list := range a.codeLists() {
		if other := *b.codeLists()[k]; !slices.Equal(*list, other) {
			differences++
			*list = slices.Concat(*list, other)
		}
	}
	if differences > 1 {
		return a, false
	}
	return a.normalized(), true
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

// narrowedBy returns the intersection of two areas. An empty list means everywhere, so an empty intersection needs the flag.
func (a Area) narrowedBy(b Area) (_ Area, somewhere bool) {
	if len(a.Networks) == 0 {
		a.Networks = b.Networks
	} else if len(b.Networks) > 0 {
		a.Networks = setOf(a.Networks, b.Networks).Prefixes()
		if len(a.Networks) == 0 {
			return a, false
		}
	}
	for k, list := range a.codeLists() {
		other := *b.codeLists()[k]
		if len(*list) == 0 || len(other) == 0 {
			*list = slices.Concat(*list, other)
			continue
		}
		*list = slices.DeleteFunc(slices.Clone(*list), func(v string) bool { return !contains(other, v) })
		if len(*list) == 0 {
			return a, false
		}
	}
	a.Others = slices.Concat(a.Others, b.Others)
	return a.normalized(), true
}

// Describe returns a text that stands for some areas. Two sets get the same text if Merge makes them alike.
func Describe(areas []Area) string {
	var all []string
	for _, a := range Merge(areas) {
		all = append(all, cmp.Or(strings.Join(append([]string{a.String()}, a.Others...), ""), "everywhere"))
	}
	return strings.Join(all, " or ")
}

// covers reports whether all of b is in the area.
func (a Area) covers(b Area) bool {
	has := func(all, some []string) bool {
		return !slices.ContainsFunc(some, func(v string) bool { return !contains(all, v) })
	}
	allows := func(all, some []string) bool { return len(all) == 0 || len(some) > 0 && has(all, some) }
	return allows(a.ASNs, b.ASNs) && allows(a.Countries, b.Countries) && allows(a.Subdivisions, b.Subdivisions) && has(b.Others, a.Others) &&
		(len(a.Networks) == 0 || len(b.Networks) > 0 && !slices.ContainsFunc(b.Networks, func(p netip.Prefix) bool { return !a.hasNetwork(p) }))
}

func contains(sorted []string, value string) bool {
	_, found := slices.BinarySearch(sorted, value)
	return found
}

func (a Area) hasNetwork(p netip.Prefix) bool {
	_, ok := a.networkOf(p)
	return ok
}

// networkOf returns the one of the area's networks that has all of p.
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
