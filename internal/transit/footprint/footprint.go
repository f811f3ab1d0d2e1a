// Package footprint reads, merges and matches footprints (RFC 8006, section 4.2.2.2).
package footprint

import (
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go4.org/netipx"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

// Object is a footprint as it is written.
type Object struct {
	Type   string                    `json:"footprint-type"`
	Values peer.List[jsontext.Value] `json:"footprint-value"`
}

// Area is where a list of footprints holds. Each kind that it has narrows it (RFC 8008,
// appendix B), so the zero value is everywhere. No address is of both families, so the
// two count as one kind. Its lists are sorted.
type Area struct {
	Networks []netip.Prefix
	// ASNs and Countries are as the standard spells them.
	ASNs, Countries []string
	// Others are footprints of types that tcdn does not know, in JSON.
	Others []string
}

var countryForm = regexp.MustCompile(`^[a-z]{2}$`)

// Parse returns false if the footprints hold nowhere.
func Parse(place string, objects []Object) (a Area, somewhere bool, err error) {
	given := map[string]bool{}
	for i, o := range objects {
		at, kind := fmt.Sprintf("%s[%d]", place, i), strings.ToLower(o.Type)
		if kind == "" || o.Values == nil {
			return a, false, peer.At(at, "needs a footprint-type and a footprint-value")
		}
		if err := a.add(at, kind, o); err != nil {
			return a, false, err
		}
		given[kind] = true
	}
	nowhere := (given["ipv4cidr"] || given["ipv6cidr"]) && a.Networks == nil || given["asn"] && a.ASNs == nil || given["countrycode"] && a.Countries == nil
	return a.tidy(), !nowhere, nil
}

// Check is for a footprint that stands alone.
func Check(place string, o Object) error { return new(Area).add(place, strings.ToLower(o.Type), o) }

func (a *Area) add(place, kind string, o Object) error {
	if !slices.Contains([]string{"ipv4cidr", "ipv6cidr", "asn", "countrycode"}, kind) {
		a.Others = append(a.Others, string(text.Value(o)))
		return nil
	}
	for i, raw := range o.Values {
		at := fmt.Sprintf("%s.footprint-value[%d]", place, i)
		value, err := peer.Decode[string](at, raw)
		if err != nil {
			return err
		}
		value = strings.ToLower(value)
		network, notNetwork := netip.ParsePrefix(value)
		number, notNumber := strconv.ParseUint(strings.TrimPrefix(value, "as"), 10, 32)
		switch {
		case kind == "countrycode" && countryForm.MatchString(value):
			a.Countries = append(a.Countries, value)
		case kind == "asn" && notNumber == nil:
			a.ASNs = append(a.ASNs, fmt.Sprint("as", number))
		case notNetwork == nil && kind == familyOf(network):
			a.Networks = append(a.Networks, network.Masked())
		default:
			example := map[string]string{"ipv4cidr": "192.0.2.0/24", "ipv6cidr": "2001:db8::/32", "asn": "as64496", "countrycode": "se"}[kind]
			return peer.At(at, "is %.60q, and a footprint of type %s is like %s", value, kind, example)
		}
	}
	return nil
}

// ParseNetwork takes one address too.
func ParseNetwork(written string) (netip.Prefix, error) {
	if one, err := netip.ParseAddr(written); err == nil {
		return one.Unmap().Prefix(one.Unmap().BitLen())
	}
	return netip.ParsePrefix(written)
}

func familyOf(p netip.Prefix) string {
	if p.Addr().Is4() {
		return "ipv4cidr"
	}
	return "ipv6cidr"
}

func (a Area) tidy() Area {
	sorted := func(values []string) []string { return slices.Compact(slices.Sorted(slices.Values(values))) }
	var b netipx.IPSetBuilder
	for _, p := range a.Networks {
		b.AddPrefix(p)
	}
	set, _ := b.IPSet() // Each is valid.
	return Area{set.Prefixes(), sorted(a.ASNs), sorted(a.Countries), sorted(a.Others)}
}

// Objects returns the footprints of an area, which Merge has left with one family at most.
func (a Area) Objects() (objects []Object) {
	add := func(kind string, values []string) {
		if o := (Object{Type: kind}); len(values) > 0 {
			for _, v := range values {
				o.Values = append(o.Values, text.Value(v))
			}
			objects = append(objects, o)
		}
	}
	var networks []string
	for _, p := range a.Networks {
		networks = append(networks, p.String())
	}
	if networks != nil {
		add(familyOf(a.Networks[0]), networks)
	}
	add("asn", a.ASNs)
	add("countrycode", a.Countries)
	for _, other := range a.Others {
		o, _ := peer.Decode[Object]("", []byte(other)) // It was written from one.
		objects = append(objects, o)
	}
	return objects
}

// String lists the values, with "and" between kinds.
func (a Area) String() string {
	var kinds []string
	for _, o := range a.Objects() {
		kinds = append(kinds, strings.NewReplacer(`"`, "", "[", "", "]", "").Replace(string(text.Value(o.Values))))
	}
	return strings.Join(kinds, " and ")
}
