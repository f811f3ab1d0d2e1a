package footprint

import (
	"cmp"
	"net/netip"
	"slices"
)

// Merge returns few areas that together are exactly all of those given. Areas that
// differ in two kinds stay apart, since one with both lists would hold in more places.
func Merge(areas []Area) (merged []Area) {
	for _, a := range areas {
		four := slices.IndexFunc(a.Networks, func(p netip.Prefix) bool { return !p.Addr().Is4() })
		if four > 0 { // Written in one list, the two families would narrow one another to nothing.
			merged = append(merged, Area{a.Networks[:four], a.ASNs, a.Countries, a.Others})
			a.Networks = a.Networks[four:]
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
	switch networks, asns, countries := slices.Equal(a.Networks, b.Networks), slices.Equal(a.ASNs, b.ASNs), slices.Equal(a.Countries, b.Countries); {
	case networks && asns:
		a.Countries = slices.Concat(a.Countries, b.Countries)
	case networks && countries:
		a.ASNs = slices.Concat(a.ASNs, b.ASNs)
	case asns && countries && familyOf(a.Networks[0]) == familyOf(b.Networks[0]):
		a.Networks = slices.Concat(a.Networks, b.Networks)
	default:
		return a, false
	}
	return a.tidy(), true
}

func (a Area) covers(b Area) bool {
	has := func(all, some []string) bool {
		return !slices.ContainsFunc(some, func(v string) bool { return !listed(all, v) })
	}
	allows := func(all, some []string) bool { return len(all) == 0 || len(some) > 0 && has(all, some) }
	return allows(a.ASNs, b.ASNs) && allows(a.Countries, b.Countries) && has(b.Others, a.Others) &&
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

// Place is where a user agent is. ASN and Country are empty if they are not known.
type Place struct {
	Network      netip.Prefix
	ASN, Country string
}

// Has reports whether a place is in the area, and whether that is sure: it is not
// if the area has a kind that is not known of the place.
func (a Area) Has(p Place) (may, sure bool) {
	within := func(values []string, value string) bool {
		return len(values) == 0 || value == "" || listed(values, value)
	}
	may = (len(a.Networks) == 0 || a.hasNetwork(p.Network)) && within(a.ASNs, p.ASN) && within(a.Countries, p.Country)
	return may, may && len(a.Others) == 0 && (len(a.ASNs) == 0 || p.ASN != "") && (len(a.Countries) == 0 || p.Country != "")
}
