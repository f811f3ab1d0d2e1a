// Package footprint reads, merges and matches footprints (RFC 8006, section 4.2.2.2, and RFC 9388).
//
// Its invariants:
//   - Merge and Intersect are exact: they neither add a client to some areas nor lose one.
//   - What cannot be evaluated is no match, so an unknown country or type of footprint never widens an area.
//   - The lists of an Area are sorted and have no duplicates, and matching relies on that.
package footprint

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"go4.org/netipx"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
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
	// ASNs, Countries and Subdivisions are as the standards spell them.
	ASNs, Countries, Subdivisions []string
	// Others are footprints of types that tcdn does not know, in JSON. An area with one has nobody in it, but can be passed on.
	Others []string
}

const (
	unionType = "footprintunion"
	// RFC 9388 forbids a union in a union. tcdn reads a few levels all the same.
	maxNesting = 4
	// maxAreas bounds what the unions of one list multiply out to.
	maxAreas = 256
)

// exampleValues has a value of each type that is a list of strings.
var exampleValues = map[string]string{"ipv4cidr": "192.0.2.0/24", "ipv6cidr": "2001:db8::/32", "asn": "as64496", "countrycode": "se", "subdivisioncode": "us-ny"}

var (
	countryForm     = lazy.Regexp(`^[a-z]{2}$`)
	subdivisionForm = lazy.Regexp(`^[a-z]{2}-[a-z0-9]{1,3}$`)
)

// Parse returns the areas in any of which a list of footprints holds. There are none if it holds nowhere.
func Parse(place string, objects []Object) ([]Area, error) {
	var plain Area
	var unions [][]Area
	given := map[string]bool{}
	for i, o := range objects {
		at, kind := fmt.Sprintf("%s[%d]", place, i), strings.ToLower(o.Type)
		var members []Area
		var err error
		given[kind] = true
		if kind == unionType {
			members, err = alternatives(at, o, 0)
			unions = append(unions, members)
		} else {
			err = plain.add(at, o)
		}
		if err != nil {
			return nil, err
		}
	}
	if (given["ipv4cidr"] || given["ipv6cidr"]) && plain.Networks == nil || given["asn"] && plain.ASNs == nil ||
		given["countrycode"] && plain.Countries == nil || given["subdivisioncode"] && plain.Subdivisions == nil {
		return nil, nil
	}
	areas := []Area{plain.normalized()}
	for _, members := range unions {
		if len(areas)*len(members) > maxAreas {
			return nil, peer.ErrorAt(place, "has unions that make more than %d areas", maxAreas)
		}
		areas = Intersect(areas, members)
	}
	return areas, nil
}

// Check validates a footprint that is not part of a list.
func Check(place string, o Object) error {
	_, err := alternatives(place, o, 0)
	return err
}

// alternatives returns the areas of one footprint: one for each type in it, and one for each footprint of an unknown type.
func alternatives(place string, o Object, depth int) (areas []Area, err error) {
	if !strings.EqualFold(o.Type, unionType) || o.Values == nil {
		var a Area
		if err := a.add(place, o); err != nil || len(o.Values) == 0 {
			return nil, err
		}
		return []Area{a.normalized()}, nil
	}
	if depth == maxNesting {
		return nil, peer.ErrorAt(place, "is a union within %d others", maxNesting)
	}
	// byKind collects the networks, and then each of the code lists, in an area of its own.
	var byKind [4]Area
	for i, raw := range o.Values {
		at := fmt.Sprintf("%s.footprint-value[%d]", place, i)
		member, err := peer.Decode[Object](at, raw)
		var own []Area
		if err == nil {
			own, err = alternatives(at, member, depth+1)
		}
		if err != nil {
			return nil, err
		}
		for _, a := range own {
			byKind[0].Networks = append(byKind[0].Networks, a.Networks...)
			if a.Others != nil {
				areas = append(areas, a)
			}
			for k, list := range a.codeLists() {
				into := byKind[k+1].codeLists()[k]
				*into = append(*into, *list...)
			}
		}
	}
	for _, a := range byKind {
		if !a.Everywhere() {
			areas = append(areas, a.normalized())
		}
	}
	return areas, nil
}

// codeLists returns the lists that are not networks, in the order of codeTypes.
func (a *Area) codeLists() [3]*[]string {
	return [...]*[]string{&a.ASNs, &a.Countries, &a.Subdivisions}
}

var codeTypes = [...]string{"asn", "countrycode", "subdivisioncode"}

// Everywhere reports whether nothing narrows the area.
func (a Area) Everywhere() bool {
	return len(a.Networks)+len(a.ASNs)+len(a.Countries)+len(a.Subdivisions)+len(a.Others) == 0
}

// add puts the values of a footprint in the list of their type.
func (a *Area) add(place string, o Object) error {
	kind := strings.ToLower(o.Type)
	if kind == "" || o.Values == nil {
		return peer.ErrorAt(place, "needs a footprint-type and a footprint-value")
	}
	if exampleValues[kind] == "" {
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
		network, networkErr := netip.ParsePrefix(value)
		number, numberErr := strconv.ParseUint(strings.TrimPrefix(value, "as"), 10, 32)
		switch {
		case kind == "countrycode" && countryForm().MatchString(value):
			a.Countries = append(a.Countries, value)
		case kind == "subdivisioncode" && subdivisionForm().MatchString(value):
			a.Subdivisions = append(a.Subdivisions, value)
		case kind == "asn" && numberErr == nil:
			a.ASNs = append(a.ASNs, fmt.Sprint("as", number))
		case networkErr == nil && kind == familyOf(network):
			a.Networks = append(a.Networks, network.Masked())
		default:
			return peer.ErrorAt(at, "is %.60q, and a footprint of type %s is like %s", value, kind, exampleValues[kind])
		}
	}
	return nil
}

// ParseNetwork reads a prefix, or a single address as a network of its own.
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

func (a Area) normalized() Area {
	sorted := func(values []string) []string { return slices.Compact(slices.Sorted(slices.Values(values))) }
	return Area{setOf(a.Networks).Prefixes(), sorted(a.ASNs), sorted(a.Countries), sorted(a.Subdivisions), sorted(a.Others)}
}

// setOf returns the addresses that are in some networks, and in each further list of them.
func setOf(networks []netip.Prefix, within ...[]netip.Prefix) *netipx.IPSet {
	var b netipx.IPSetBuilder
	for _, p := range networks {
		b.AddPrefix(p)
	}
	for _, others := range within {
		b.Intersect(setOf(others))
	}
	set, _ := b.IPSet() // Every prefix is valid.
	return set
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
	for k, list := range a.codeLists() {
		add(codeTypes[k], *list)
	}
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
