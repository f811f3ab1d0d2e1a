package footprint

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
)

func TestAMergeHoldsJustWhereOneOfItsAreasDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(8008, 1))
	some := func(all ...string) []string {
		return slices.DeleteFunc(all, func(string) bool { return random.IntN(5) > 1 })
	}
	for range 2000 {
		var areas []Area
		for range 1 + random.IntN(4) {
			a := Area{ASNs: some("as1", "as2"), Countries: some("no", "se"), Subdivisions: some("se-a", "se-b")}
			for _, network := range some("10.0.0.0/25", "10.0.0.128/25", "10.0.0.0/8", "2001:db8::/32") {
				a.Networks = append(a.Networks, netip.MustParsePrefix(network))
			}
			areas = append(areas, a.normalized())
		}
		merged := Merge(areas)
		var written []Area
		for _, a := range merged {
			parsed, err := Parse("", a.Objects())
			if err != nil {
				t.Fatalf("%v is written so that it cannot be read: %v", a, err)
			}
			written = append(written, parsed[0])
		}
		for i := range 5 * 3 * 3 * 2 {
			address := netip.MustParseAddr([]string{"10.0.0.1", "10.0.0.200", "10.9.0.1", "2001:db8::1", "192.0.2.1"}[i%5])
			p := Place{netip.PrefixFrom(address, address.BitLen()), fmt.Sprint("as", 1+i/5%3), []string{"no", "se", "it"}[i/15%3], []string{[]string{"se-a", "se-b"}[i/45]}}
			want := slices.ContainsFunc(areas, func(a Area) bool {
				return (len(a.ASNs) == 0 || slices.Contains(a.ASNs, p.ASN)) && (len(a.Countries) == 0 || slices.Contains(a.Countries, p.Country)) &&
					(len(a.Subdivisions) == 0 || slices.Contains(a.Subdivisions, p.Subdivisions[0])) &&
					(len(a.Networks) == 0 || slices.ContainsFunc(a.Networks, func(n netip.Prefix) bool { return n.Contains(address) }))
			})
			got := slices.ContainsFunc(written, func(a Area) bool { return a.Has(p) })
			if got != want {
				t.Fatalf("%v is in %v: %v, and in %v: %v", p, areas, want, merged, got)
			}
		}
	}
}
