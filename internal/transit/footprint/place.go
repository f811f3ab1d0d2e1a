package footprint

import (
	"net/netip"
	"slices"
)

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
		return len(values) == 0 || slices.ContainsFunc(codes, func(code string) bool { return contains(values, code) })
	}
	return len(a.Others) == 0 && (len(a.Networks) == 0 || a.hasNetwork(p.Network)) &&
		within(a.ASNs, p.ASN) && within(a.Countries, p.Country) && within(a.Subdivisions, p.Subdivisions...)
}

// NeedsAtlas reports whether the area has no client unless an Atlas can locate it.
func (a Area) NeedsAtlas() bool { return len(a.ASNs)+len(a.Countries)+len(a.Subdivisions) > 0 }

// Scope returns a network round a place in the area, all of which is in the area too. atlasScope is the scope from Locate.
func (a Area) Scope(p Place, atlasScope netip.Prefix) netip.Prefix {
	scope := netip.PrefixFrom(p.Network.Addr(), 0).Masked()
	if a.NeedsAtlas() {
		scope = atlasScope
	}
	if network, ok := a.networkOf(p.Network); ok {
		scope = Narrower(scope, network)
	}
	return scope
}

// Narrower returns the smaller of two networks that overlap.
func Narrower(a, b netip.Prefix) netip.Prefix {
	if b.Bits() > a.Bits() {
		return b
	}
	return a
}
