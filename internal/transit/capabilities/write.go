package capabilities

import (
	"cmp"
	"maps"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/footprint"
)

// Offer is what tcdn can do for one upstream.
type Offer struct {
	// Roots are the trigger endpoints of v1 and v2.
	Roots [2]string
	// Triggers has its Scopes spelled out.
	Triggers cdni.Capabilities
	Areas    map[Ability][]footprint.Area
	// Target is tcdn's own redirect target, if it has one.
	Target *Target
	// OpenCaching has it written with the types of that API, and without those of ext.
	OpenCaching bool

	limits map[pool]Limit
}

// Add offers those of a downstream's abilities that reach the upstream through tcdn.
func (o *Offer) Add(a *Advertisement, passes func(Ability) bool) {
	for ability, areas := range a.Areas {
		if passes(ability) {
			o.Areas[ability] = append(o.Areas[ability], areas...)
		}
	}
}

// Write returns the advertisement. The same offer always gives the same bytes.
func (o *Offer) Write() []byte {
	all := slices.Concat(o.delivery(), o.capacity(), o.triggers())
	if o.Target != nil {
		all = append(all, capability{Type: redirectTarget, Value: text.Value(o.Target)})
	}
	return text.JSON(document{all})
}

func listOf[T ~string](kind string, values ...T) capability {
	return capability{Type: kind, Value: text.Value(map[string][]T{listMembers[kind]: values})}
}

// delivery has one capability for all the values of a type that hold in one area.
func (o *Offer) delivery() (all []capability) {
	type group struct {
		kind   string
		area   footprint.Area
		values []string
	}
	var groups []*group
	byArea := map[string]*group{}
	for _, ability := range slices.SortedFunc(maps.Keys(o.Areas), func(a, b Ability) int {
		return cmp.Or(slices.Index(deliveryTypes, a.Type)-slices.Index(deliveryTypes, b.Type), cmp.Compare(a.Value, b.Value))
	}) {
		for _, area := range footprint.Merge(o.Areas[ability]) {
			key := ability.Type + string(text.Value(area.Objects()))
			if byArea[key] == nil || ability.Type == Logging {
				byArea[key] = &group{kind: ability.Type, area: area}
				groups = append(groups, byArea[key])
			}
			if ability.Value != "" {
				byArea[key].values = append(byArea[key].values, ability.Value)
			}
		}
	}
	for _, g := range groups {
		c := listOf(g.kind, g.values...)
		c.Footprints = g.area.Objects()
		if g.kind == Logging {
			c.Value = jsontext.Value(g.values[0])
		}
		all = append(all, c)
	}
	return all
}

func (o *Offer) triggers() (all []capability) {
	can := o.Triggers
	for i, version := range []string{"v1", "v2"} {
		all = append(all, capability{Type: citEndpoint, Value: text.Value(endpoint{URI: o.Roots[i], Versions: []string{version}})})
	}
	// ext has one list for every action, and for both subjects.
	everywhere, lists := []cdni.ExtensionType{cdni.LocationPolicy, cdni.TimePolicy}, false
	for _, s := range can.Scopes {
		all = append(all, capability{Type: citScope, Value: text.Value(scope{s.Action, s.Subject, s.Specs, s.Extensions})})
		everywhere, lists = intersect(everywhere, s.Extensions), lists || slices.Contains(s.Specs, cdni.ObjectList)
	}
	var names []string
	for _, t := range everywhere {
		names = append(names, extExtensionNames[t])
	}
	if !lists {
		can.ObjectTypes = nil
	}
	all = append(all, listOf(citObjectType, can.ObjectTypes...), listOf(citURLType, can.URLTypes...),
		listOf(citExtended, "trigger-state", "error-v2-description", "trigger-collection"))
	if o.OpenCaching {
		return append(all, listOf(citListType, intersect(cdni.SVTA.Capabilities().ObjectTypes, can.ObjectTypes)...),
			capability{Type: citPrivate, Value: text.Value(privateURLs{slices.Contains(can.URLTypes, cdni.Private)})})
	}
	return append(all,
		listOf(extVersion, "1", "2"), listOf(extPlaylist, intersect(cdni.Ext.Capabilities().ObjectTypes, can.ObjectTypes)...), listOf(extExtension, names...))
}

// Lines puts an advertisement in words, with one line for each thing that it says.
func (a *Advertisement) Lines() (lines []string) {
	words := map[string]string{DeliveryProtocol: "delivery", AcquisitionProtocol: "acquisition", RedirectionMode: "redirection", Metadata: "metadata", Logging: "logging"}
	for ability, areas := range a.Areas {
		for _, area := range areas {
			line := words[ability.Type] + " " + cmp.Or(ability.Value, "structure")
			if where := area.String(); where != "" {
				line += " in " + where
			}
			lines = append(lines, line)
		}
	}
	for _, s := range a.scopes {
		for _, spec := range s.Specs {
			lines = append(lines, string(s.Action)+" "+string(s.Subject)+" by "+string(spec))
		}
	}
	slices.Sort(lines)
	return lines
}
