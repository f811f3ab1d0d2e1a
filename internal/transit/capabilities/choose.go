package capabilities

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/transit/footprint"
)

// Choice is how a downstream is sent triggers.
type Choice struct {
	// Regions has, for each subject, the endpoints that must each be sent a trigger.
	Regions map[cdni.Subject][]cit.Region
	Can     cdni.Capabilities
}

// extExtensionNames has the name of each extension in the ext dialect.
var extExtensionNames = map[cdni.ExtensionType]string{cdni.LocationPolicy: "CIT.LocationPolicy", cdni.TimePolicy: "CIT.TimePolicy"}

// Choose goes by the advertisement, which may be nil, and by the config where that is silent.
func Choose(d config.Downstream, a *Advertisement) Choice {
	c := Choice{Regions: map[cdni.Subject][]cit.Region{}, Can: d.Can}
	if !d.Is.CIT {
		return c
	}
	guessed := a == nil && d.FCI.Endpoints != "any"
	if a == nil {
		a = &Advertisement{}
	}
	all := cdni.V2.Capabilities()
	c.Can.Scopes = []cdni.Scope{}
	for _, subject := range slices.Backward(all.Subjects) { // Content comes last, and so decides what they share.
		regions := a.regionsFor(d, subject)
		if regions == nil {
			continue
		}
		regions[0].Guessed = guessed
		// All regions get the same trigger, so it has only what the older edition can say.
		least := slices.MinFunc(regions, func(x, y cit.Region) int { return x.Dialect.Edition() - y.Dialect.Edition() })
		can := a.narrow(d.Supports, least.Dialect)
		for _, action := range can.Actions {
			if s, ok := a.scopeFor(can, action, subject); ok {
				s.Specs, s.Extensions = restrict(s.Specs, d.Supports.Specs), restrict(s.Extensions, d.Supports.Extensions)
				c.Can.Scopes = append(c.Can.Scopes, s)
			}
		}
		others, two := c.Regions[cdni.Metadata]
		can.Scopes, can.Unmixed = c.Can.Scopes, d.Can.Unmixed || two && !slices.Equal(others, regions)
		for _, r := range slices.Concat(others, regions) {
			own := a.narrow(d.Supports, r.Dialect)
			can.OtherExtensions = can.OtherExtensions && own.OtherExtensions
			can.OpenWindows = can.OpenWindows && own.OpenWindows
			can.LocalWindows = can.LocalWindows && own.LocalWindows
		}
		c.Regions[subject], c.Can = regions, can
	}
	return c
}

// Names returns the regions' names, for each subject that has several.
func (c Choice) Names() map[cdni.Subject][]string {
	names := map[cdni.Subject][]string{}
	for subject, regions := range c.Regions {
		for i := 0; len(regions) > 1 && i < len(regions); i++ {
			names[subject] = append(names[subject], regions[i].Name)
		}
	}
	return names
}

// regionsFor returns an endpoint for each footprint. Those with the same footprint are interchangeable, and v2 is
// preferred. Where footprints differ, nothing shows that one endpoint reaches another's caches.
func (a *Advertisement) regionsFor(d config.Downstream, subject cdni.Subject) (regions []cit.Region) {
	v2, v1 := cdni.V2, cdni.V1
	if d.Dialect.Edition() == 2 {
		v2 = d.Dialect
	}
	versions, versioned := a.lists[extVersion]
	if slices.ContainsFunc(versions, func(v string) bool { return v == "2" || strings.HasPrefix(v, "2.") }) || !versioned && d.Dialect == cdni.Ext {
		v1 = cdni.Ext
	}
	if a.endpoints == nil {
		if versioned && d.Dialect.Edition() == 1 { // The versions of ext say nothing of a v2 endpoint.
			d.Dialect = v1
		}
		return []cit.Region{{Endpoint: cit.Endpoint{Root: d.URL, Dialect: d.Dialect}}}
	}
	newer, newerArea := a.endpointsFor("v2", subject)
	older, olderArea := a.endpointsFor("v1", subject)
	if olderArea == newerArea {
		older = nil
	}
	var reached []string
	for i, e := range slices.Concat(newer, older) {
		area, dialect := footprint.Describe(e.areas), v2
		if i >= len(newer) {
			dialect = v1
		}
		if slices.Contains(reached, area) || d.FCI.Endpoints == "any" && i > 0 {
			continue
		}
		reached = append(reached, area)
		at := slices.IndexFunc(regions, func(r cit.Region) bool { return r.Root == e.URI })
		if at < 0 {
			at = len(regions)
			regions = append(regions, cit.Region{Endpoint: cit.Endpoint{Root: e.URI, Dialect: dialect}})
		}
		// The name changes with the footprint, since a leg that was meant for the old one may have to reach more endpoints now.
		regions[at].Name = fmt.Sprintf("%.8x", sha256.Sum256([]byte(regions[at].Name+" "+area)))
	}
	return regions
}

// endpointsFor returns the endpoints of a version that take a subject, and describes the area that they cover together.
func (a *Advertisement) endpointsFor(version string, subject cdni.Subject) (all []endpoint, area string) {
	var areas []footprint.Area
	for _, e := range a.endpoints {
		if slices.Contains(e.Versions, version) && (len(e.Subjects) == 0 || slices.Contains(e.Subjects, subject)) {
			all, areas = append(all, e), append(areas, e.areas...)
		}
	}
	return all, footprint.Describe(areas)
}

// restrict returns the values that an operator has listed, or all of them if there is no list.
func restrict[T ~string](values, listed []T) []T {
	if listed == nil {
		return values
	}
	return intersect(values, listed)
}

// narrow returns what a dialect has, less what the advertisement or the operator leaves out.
func (a *Advertisement) narrow(s config.Supports, dialect cdni.Dialect) cdni.Capabilities {
	can := dialect.Capabilities()
	_, versioned := a.lists[extVersion]
	if types, declared := a.lists[citObjectType]; dialect.Edition() == 2 && (declared || a.scopes != nil) {
		can.ObjectTypes = intersect(can.ObjectTypes, types)
	}
	if types, declared := a.lists[citURLType]; declared || a.scopes != nil {
		if len(types) == 0 {
			types = []string{string(cdni.Published)}
		}
		can.URLTypes = intersect(can.URLTypes, types)
	}
	if protocols, declared := a.lists[extPlaylist]; dialect == cdni.Ext && (declared || versioned) {
		can.ObjectTypes = intersect(can.ObjectTypes, protocols)
	}
	if names, declared := a.lists[extExtension]; dialect == cdni.Ext && (declared || versioned) {
		can.Extensions = slices.DeleteFunc(can.Extensions, func(t cdni.ExtensionType) bool { return !slices.Contains(names, strings.ToLower(extExtensionNames[t])) })
		for _, name := range names {
			can.Extensions = append(can.Extensions, cdni.ExtensionType(name))
		}
		can.OtherExtensions = false
	}
	if s.Subjects != nil {
		can.Subjects = s.Subjects
	} else if a.scopes != nil {
		can.Subjects = cdni.V2.Capabilities().Subjects
	}
	can.Actions, can.ObjectTypes, can.URLTypes = restrict(can.Actions, s.Actions), restrict(can.ObjectTypes, s.ObjectTypes), restrict(can.URLTypes, s.URLTypes)
	can.OtherExtensions = can.OtherExtensions && a.scopes == nil && s.Extensions == nil
	return can
}

// scopeFor returns the specs and extensions that can be sent for an action on a subject, or false if the pair cannot be sent at all.
func (a *Advertisement) scopeFor(can cdni.Capabilities, action cdni.Action, subject cdni.Subject) (cdni.Scope, bool) {
	s := cdni.Scope{Action: action, Subject: subject, Specs: can.ContentSpecs, Extensions: can.Extensions}
	if subject == cdni.Metadata {
		s.Specs = can.MetadataSpecs
	}
	declared := a.scope(action, subject)
	if declared != nil {
		s.Specs, s.Extensions = intersect(s.Specs, declared.Specs), intersect(s.Extensions, declared.Extensions)
		// A dialect that has extensions can carry those that tcdn does not know, too.
		for _, t := range declared.Extensions {
			if can.Extensions != nil && len(intersect(cdni.V2.Capabilities().Extensions, []cdni.ExtensionType{t})) == 0 {
				s.Extensions = append(s.Extensions, t)
			}
		}
	}
	return s, slices.Contains(can.Subjects, subject) && (declared != nil || a.scopes == nil)
}
