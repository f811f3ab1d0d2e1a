package capabilities

import (
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/cit"
)

// Choice is how a downstream is sent triggers.
type Choice struct {
	Endpoints map[cdni.Subject]cit.Endpoint
	Can       cdni.Capabilities
}

// extNames are those that ext gives the extensions.
var extNames = map[cdni.ExtensionType]string{cdni.LocationPolicy: "CIT.LocationPolicy", cdni.TimePolicy: "CIT.TimePolicy"}

// Choose goes by the advertisement, which may be nil, and by the config where that is silent.
func Choose(d config.Downstream, a *Advertisement) Choice {
	c := Choice{Endpoints: map[cdni.Subject]cit.Endpoint{}, Can: d.Can}
	if !d.Is.CIT {
		return c
	}
	if a == nil {
		a = &Advertisement{}
	}
	all := cdni.V2.Capabilities()
	c.Can.Scopes = []cdni.Scope{}
	for _, subject := range slices.Backward(all.Subjects) { // Content comes last, and so decides what they share.
		e, ok := a.endpointFor(d, subject)
		if !ok {
			continue
		}
		can := a.narrow(d.Supports, e.Dialect)
		for _, action := range can.Actions {
			if s, ok := a.scopeFor(can, action, subject); ok {
				s.Specs, s.Extensions = only(s.Specs, d.Supports.Specs), only(s.Extensions, d.Supports.Extensions)
				c.Can.Scopes = append(c.Can.Scopes, s)
			}
		}
		other, two := c.Endpoints[cdni.Metadata]
		can.Scopes, can.Unmixed = c.Can.Scopes, d.Can.Unmixed || two && other != e
		if two && other.Dialect != e.Dialect {
			can.OtherExtensions, can.OpenWindows, can.LocalWindows = can.OtherExtensions && c.Can.OtherExtensions, can.OpenWindows && c.Can.OpenWindows, can.LocalWindows && c.Can.LocalWindows
		}
		c.Endpoints[subject], c.Can = e, can
	}
	return c
}

// endpointFor prefers v2. Of several with one version, the draft lets any be used.
func (a *Advertisement) endpointFor(d config.Downstream, subject cdni.Subject) (cit.Endpoint, bool) {
	v2, v1 := cdni.V2, cdni.V1
	if d.Dialect.Edition() == 2 {
		v2 = d.Dialect
	}
	versions, versioned := a.lists[extVersion]
	if slices.ContainsFunc(versions, func(v string) bool { return v == "2" || strings.HasPrefix(v, "2.") }) || !versioned && d.Dialect == cdni.Ext {
		v1 = cdni.Ext
	}
	for i, version := range []string{"v2", "v1"} {
		for _, e := range a.endpoints {
			if slices.Contains(e.Versions, version) && (len(e.Subjects) == 0 || slices.Contains(e.Subjects, subject)) {
				return cit.Endpoint{Root: e.URI, Dialect: []cdni.Dialect{v2, v1}[i]}, true
			}
		}
	}
	// The versions of ext say nothing of a v2 endpoint.
	if versioned && d.Dialect.Edition() == 1 {
		return cit.Endpoint{Root: d.URL, Dialect: v1}, a.endpoints == nil
	}
	return cit.Endpoint{Root: d.URL, Dialect: d.Dialect}, a.endpoints == nil
}

// only returns those of some values that an operator has listed, if there is a list.
func only[T ~string](values, listed []T) []T {
	if listed == nil {
		return values
	}
	return common(values, listed)
}

// narrow returns what a dialect has, less what the advertisement or the operator leaves out.
func (a *Advertisement) narrow(s config.Supports, dialect cdni.Dialect) cdni.Capabilities {
	can := dialect.Capabilities()
	_, versioned := a.lists[extVersion]
	if types, said := a.lists[citObjectType]; dialect.Edition() == 2 && (said || a.scopes != nil) {
		can.ObjectTypes = common(can.ObjectTypes, types)
	}
	if types, said := a.lists[citURLType]; said || a.scopes != nil {
		if len(types) == 0 {
			types = []string{string(cdni.Published)}
		}
		can.URLTypes = common(can.URLTypes, types)
	}
	if protocols, said := a.lists[extPlaylist]; dialect == cdni.Ext && (said || versioned) {
		can.ObjectTypes = common(can.ObjectTypes, protocols)
	}
	if names, said := a.lists[extExtension]; dialect == cdni.Ext && (said || versioned) {
		can.Extensions = slices.DeleteFunc(can.Extensions, func(t cdni.ExtensionType) bool { return !slices.Contains(names, strings.ToLower(extNames[t])) })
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
	can.Actions, can.ObjectTypes, can.URLTypes = only(can.Actions, s.Actions), only(can.ObjectTypes, s.ObjectTypes), only(can.URLTypes, s.URLTypes)
	can.OtherExtensions = can.OtherExtensions && a.scopes == nil && s.Extensions == nil
	return can
}

func (a *Advertisement) scopeFor(can cdni.Capabilities, action cdni.Action, subject cdni.Subject) (cdni.Scope, bool) {
	s := cdni.Scope{Action: action, Subject: subject, Specs: can.ContentSpecs, Extensions: can.Extensions}
	if subject == cdni.Metadata {
		s.Specs = can.MetadataSpecs
	}
	said := a.scope(action, subject)
	if said != nil {
		s.Specs, s.Extensions = common(s.Specs, said.Specs), common(s.Extensions, said.Extensions)
		// A dialect that has extensions can carry those that tcdn does not know, too.
		for _, t := range said.Extensions {
			if can.Extensions != nil && len(common(cdni.V2.Capabilities().Extensions, []cdni.ExtensionType{t})) == 0 {
				s.Extensions = append(s.Extensions, t)
			}
		}
	}
	return s, slices.Contains(can.Subjects, subject) && (said != nil || a.scopes == nil)
}
