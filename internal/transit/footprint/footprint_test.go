package footprint

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
	"github.com/tcdn/tcdn/internal/transit/peer"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

func parse(t *testing.T, footprints ...string) ([]Area, error) {
	t.Helper()
	objects, err := peer.Decode[[]Object]("", []byte("["+strings.Join(footprints, ",")+"]"))
	testassert.Must(t, err)
	return Parse("footprints", objects)
}

// RFC 8008, appendix B, and RFC 9388, section 2.2.
func TestFootprintsInAListNarrowOneAnotherAndThoseInAUnionAddUp(t *testing.T) {
	nordic, asn := tt.Footprint("countrycode", "SE", "no", "se"), tt.Footprint("ASN", "AS064496")
	for want, footprints := range map[string][]string{
		"everywhere":                    nil,
		"no,se":                         {nordic},
		"as64496 and no,se":             {nordic, asn},
		"as64496 or no,se":              {tt.Union(nordic, asn)},
		"se":                            {nordic, tt.Union(tt.Footprint("countrycode", "se", "fi"))},
		"192.0.2.0/24":                  {tt.Footprint("ipv4cidr", "192.0.2.7/25", "192.0.2.128/25")},
		"192.0.2.0/24 or 2001:db8::/32": {tt.Footprint("ipv4cidr", "192.0.2.0/24"), tt.Footprint("ipv6cidr", "2001:DB8::/32")},
	} {
		areas, err := parse(t, footprints...)
		testassert.Must(t, err)
		testassert.Equal(t, fmt.Sprint(footprints), Describe(areas), want)
	}
}

func TestAFootprintThatHoldsNowhereIsNotEverywhere(t *testing.T) {
	for _, footprints := range [][]string{
		{`{"footprint-type":"ipv4cidr","footprint-value":[]}`},
		{`{"footprint-type":"countrycode","footprint-value":[]}`},
		{tt.Union()},
		{tt.Footprint("countrycode", "se"), tt.Union(tt.Footprint("countrycode", "no"))},
		{tt.Footprint("ipv4cidr", "192.0.2.0/24"), tt.Union(tt.Footprint("ipv4cidr", "198.51.100.0/24"))},
	} {
		areas, err := parse(t, footprints...)
		testassert.Must(t, err)
		testassert.Equal(t, fmt.Sprint(footprints), areas, nil)
	}
}

func TestABadFootprintIsNamedWithItsPlace(t *testing.T) {
	deep := tt.Footprint("asn", "as1")
	for range maxNesting + 1 {
		deep = tt.Union(deep)
	}
	for footprint, want := range map[string]string{
		`{"footprint-type":"asn"}`:                       "footprints[0] needs a footprint-type and a footprint-value",
		tt.Footprint("ipv4cidr", "192.0.2.0/24", "::/0"): `footprints[0].footprint-value[1] is "::/0", and a footprint of type ipv4cidr is like 192.0.2.0/24`,
		tt.Footprint("asn", "as4294967296"):              "is like as64496",
		tt.Union(tt.Footprint("subdivisioncode", "us")):  `footprints[0].footprint-value[0].footprint-value[0] is "us"`,
		deep: "is a union within 4 others",
	} {
		_, err := parse(t, footprint)
		testassert.Says(t, footprint, fmt.Sprint(err), want)
	}
}

func TestAScopeEndsWhereTheAreaOrTheAtlasAnswerDoes(t *testing.T) {
	place := Place{Network: netip.MustParsePrefix("192.0.2.7/32"), Country: "se"}
	networks := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("192.0.2.0/24")}
	for want, area := range map[string]Area{
		"0.0.0.0/0":    {},
		"192.0.2.0/24": {Networks: networks},
		"192.0.2.0/28": {Networks: networks, Countries: []string{"se"}},
	} {
		testassert.Equal(t, area.String(), area.Scope(place, netip.MustParsePrefix("192.0.2.0/28")).String(), want)
	}
}
