// Package capabilities is the footprint and capabilities interface (RFC 8008, 8804 and 9808), with the
// trigger capabilities of the v2 and ext drafts and of the Open Caching API. It reads what downstreams
// advertise, and writes what tcdn can do through them.
//
// Its invariants:
//   - A bad advertisement never replaces a good one. Only a bad redirect target or capacity limit is left out by itself.
//   - Triggers follow the last good advertisement however stale it is, so that no region's endpoint is forgotten.
//   - Endpoints with different footprints are each sent a trigger, and a trigger uses only what all of them support.
//   - An offer has no footprint or capacity that the downstreams do not have between them.
package capabilities

import (
	"fmt"
	"iter"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

// The capability types of RFC 8008.
const (
	DeliveryProtocol    = "FCI.DeliveryProtocol"
	AcquisitionProtocol = "FCI.AcquisitionProtocol"
	RedirectionMode     = "FCI.RedirectionMode"
	Metadata            = "FCI.Metadata"
	Logging             = "FCI.Logging"
)

// The capability types of v2, and of ext.
const (
	citEndpoint   = "FCI.CITEndpoint"
	citScope      = "FCI.CITScope"
	citObjectType = "FCI.CITContentObjectType"
	citURLType    = "FCI.CITUrlType"
	citExtended   = "FCI.CITExtendedStatus"
	extVersion    = "FCI.TriggerVersion"
	extPlaylist   = "FCI.TriggerPlaylistProtocol"
	extExtension  = "FCI.TriggerGenericExtension"
)

// The capability types of the Open Caching API, which follows earlier drafts of v2.
const (
	citEndpoints = "FCI.CITEndpoints"
	citListType  = "FCI.CITObjectListType"
	citPrivate   = "FCI.CITPrivateUrlType"
)

// listMembers has the one member of each capability that is only a list.
var listMembers = map[string]string{
	DeliveryProtocol: "delivery-protocols", AcquisitionProtocol: "acquisition-protocols", RedirectionMode: "redirection-modes", Metadata: "metadata",
	citObjectType: "content-object-types", citURLType: "url-type-support", citExtended: "extended-status-objects",
	extVersion: "versions", extPlaylist: "media-protocols", extExtension: "trigger-extension", citListType: "object-list-types",
}

// deliveryTypes are those of RFC 8008, in the order in which an offer has them.
var deliveryTypes = []string{DeliveryProtocol, AcquisitionProtocol, RedirectionMode, Metadata, Logging}

// Ability is one value of a capability. That of Logging is all of it in JSON, and
// that of Metadata is empty for the structural objects.
type Ability struct{ Type, Value string }

// Advertisement is what a CDN says that it can do. It never changes once it has been read.
type Advertisement struct {
	// Areas has where each ability of RFC 8008 holds.
	Areas map[Ability][]footprint.Area
	// Declared has the types of RFC 8008 that it has, even those that hold nowhere.
	Declared map[string]bool
	Targets  []Target
	Limits   []Limit
	// Ignored has the cause for each target or limit that cannot be read. The rest stands without them.
	Ignored []error

	endpoints []endpoint
	scopes    []scope
	// lists has the values of each other trigger capability that is advertised, by type.
	lists map[string][]string
}

type document struct {
	Capabilities []capability `json:"capabilities"`
}

type capability struct {
	Type       string                      `json:"capability-type"`
	Value      jsontext.Value              `json:"capability-value"`
	Footprints peer.List[footprint.Object] `json:"footprints,omitzero"`
}

type endpoint struct {
	URI      string                  `json:"trigger-endpoint-uri"`
	Versions peer.List[string]       `json:"trigger-versions"`
	Subjects peer.List[cdni.Subject] `json:"trigger-subjects,omitzero"`
	// Subject is the Open Caching API's name for Subjects.
	Subject peer.List[cdni.Subject] `json:"trigger-subject,omitzero"`

	areas []footprint.Area
}

type scope struct {
	Action     cdni.Action                   `json:"trigger-action"`
	Subject    cdni.Subject                  `json:"trigger-subject"`
	Specs      peer.List[cdni.SpecType]      `json:"trigger-specs"`
	Extensions peer.List[cdni.ExtensionType] `json:"trigger-extensions"`
}

type privateURLs struct {
	Supported bool `json:"private-url-type-support"`
}

type logging struct {
	RecordType string   `json:"record-type"`
	Fields     []string `json:"fields,omitzero"`
}

// Read takes a document and its own URL, if it has one. Capabilities of other types are passed over.
func Read(data []byte, base string) (*Advertisement, error) {
	doc, err := peer.Decode[document]("", data)
	if err != nil {
		return nil, err
	}
	if doc.Capabilities == nil {
		return nil, peer.ErrorAt("capabilities", "is missing")
	}
	a := &Advertisement{Areas: map[Ability][]footprint.Area{}, Declared: map[string]bool{}, lists: map[string][]string{}}
	for i, c := range doc.Capabilities {
		at := fmt.Sprintf("capabilities[%d]", i)
		if c.Type == "" || c.Value == nil {
			return nil, peer.ErrorAt(at, "needs a capability-type and a capability-value")
		}
		if err := a.add(at, c, base); err != nil {
			return nil, err
		}
	}
	for ability, areas := range a.Areas {
		a.Areas[ability] = footprint.Merge(areas)
	}
	// A downstream may say the same in the words of two drafts. Then those of the later count.
	for earlier, later := range map[string]string{citListType: citObjectType, citPrivate: citURLType} {
		_, newer := a.lists[later]
		if values, declared := a.lists[earlier]; declared && !newer {
			a.lists[later] = values
		}
	}
	return a, nil
}

var knownTypes = slices.Concat(deliveryTypes, []string{
	redirectTarget, capacityLimits, citEndpoint, citEndpoints, citScope, citObjectType, citListType, citURLType, citPrivate, extVersion, extPlaylist, extExtension,
})

func (a *Advertisement) add(at string, c capability, base string) error {
	i := slices.IndexFunc(knownTypes, func(kind string) bool { return strings.EqualFold(kind, c.Type) })
	if i < 0 {
		return nil
	}
	areas, err := footprint.Parse(at+".footprints", c.Footprints)
	values, kind := valuesOf(at+".capability-value", c.Value), knownTypes[i]
	// A target or a limit that cannot be read is reported, and the rest of the advertisement stands.
	addOptional := map[string]func(string, jsontext.Value, []footprint.Area) error{redirectTarget: a.addTarget, capacityLimits: a.addLimits}[kind]
	if addOptional != nil {
		if err != nil {
			a.Ignored = append(a.Ignored, err)
			return nil
		}
		for at, value := range values {
			if err := addOptional(at, value, areas); err != nil {
				a.Ignored = append(a.Ignored, err)
			}
		}
		return nil
	}
	a.Declared[kind] = true
	if err != nil || areas == nil {
		return err
	}
	for at, value := range values {
		if err := a.addValue(at, kind, value, areas, base); err != nil {
			return err
		}
	}
	return nil
}

// valuesOf yields a capability's value with its place, or each object of an array. Traffic Control writes such an array.
func valuesOf(at string, value jsontext.Value) iter.Seq2[string, jsontext.Value] {
	return func(yield func(string, jsontext.Value) bool) {
		all, _ := peer.Decode[[]jsontext.Value](at, value) // Whatever is no array is one value.
		if len(all) == 0 || all[0].Kind() != '{' {
			yield(at, value)
			return
		}
		for i, one := range all {
			if !yield(fmt.Sprintf("%s[%d]", at, i), one) {
				return
			}
		}
	}
}

func (a *Advertisement) addValue(at, kind string, value jsontext.Value, areas []footprint.Area, base string) (err error) {
	var values []string
	switch kind {
	case citEndpoint, citEndpoints:
		return a.addEndpoints(at, value, base, areas)
	case citPrivate:
		declared, err := peer.Decode[privateURLs](at, value)
		if err != nil {
			return err
		}
		values = []string{string(cdni.Published)}
		if declared.Supported {
			values = append(values, string(cdni.Private))
		}
	case citScope:
		return a.addScope(at, value)
	case Logging:
		l, err := peer.Decode[logging](at, value)
		if err != nil {
			return err
		}
		if l.RecordType == "" {
			return peer.ErrorAt(at+".record-type", "is missing")
		}
		slices.Sort(l.Fields)
		values = []string{string(text.Value(l))}
	default:
		if values, err = readList(at, kind, value); err != nil {
			return err
		}
	}
	if !slices.Contains(deliveryTypes, kind) {
		// A trigger is for the whole footprint, so it may use only what holds in every part.
		if earlier, seen := a.lists[kind]; seen {
			values = intersect(earlier, values)
		}
		a.lists[kind] = values
		return nil
	}
	for _, one := range values {
		a.Areas[Ability{kind, one}] = append(a.Areas[Ability{kind, one}], areas...)
	}
	return nil
}

// readList also takes the bare array that v2's example of URL types has, and the bare string of the Open Caching API's example of a mode.
func readList(at, kind string, value jsontext.Value) ([]string, error) {
	if value.Kind() != '[' && value.Kind() != '"' {
		members, err := peer.Decode[map[string]jsontext.Value](at, value)
		name := listMembers[kind]
		if kind == citURLType && members[name] == nil {
			name = "cit-url-types" // The editors' copy has this in its example.
		}
		at, value = at+"."+name, members[name]
		switch {
		case err != nil:
			return nil, err
		case value == nil && slices.Contains(deliveryTypes, kind):
			return nil, peer.ErrorAt(at, "is missing")
		case value == nil:
			return nil, nil
		}
	}
	values, err := peer.Decode[peer.List[string]](at, value)
	for i := range values {
		if kind == RedirectionMode {
			values[i] = strings.ToUpper(values[i])
		} else if kind != Metadata {
			values[i] = strings.ToLower(values[i])
		}
	}
	if kind == Metadata {
		values = append(values, "")
	}
	return values, err
}

// addEndpoints takes an array too, as the draft's text has it.
func (a *Advertisement) addEndpoints(at string, value jsontext.Value, base string, areas []footprint.Area) error {
	all, err := peer.Decode[peer.List[endpoint]](at, value)
	if err != nil {
		return err
	}
	for _, e := range all {
		u, err := url.Parse(base)
		if err == nil {
			u, err = u.Parse(e.URI)
		}
		switch {
		case e.URI == "" || len(e.Versions) == 0:
			return peer.ErrorAt(at, "needs a trigger-endpoint-uri and trigger-versions")
		case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.Fragment != "" || len(e.URI) > 2048:
			return peer.ErrorAt(at+".trigger-endpoint-uri", "must be an http or https URL, with no user or fragment")
		}
		e.URI, e.Versions, e.Subjects, e.areas = u.String(), lower(e.Versions), lower(slices.Concat(e.Subjects, e.Subject)), areas
		a.endpoints = append(a.endpoints, e)
	}
	return nil
}

func (a *Advertisement) addScope(at string, value jsontext.Value) error {
	s, err := peer.Decode[scope](at, value)
	if err != nil {
		return err
	}
	if s.Action == "" || s.Subject == "" {
		return peer.ErrorAt(at, "needs a trigger-action and a trigger-subject")
	}
	s.Action, s.Subject, s.Specs = cdni.Action(strings.ToLower(string(s.Action))), cdni.Subject(strings.ToLower(string(s.Subject))), lower(s.Specs)
	if earlier := a.scope(s.Action, s.Subject); earlier != nil {
		earlier.Specs, earlier.Extensions = intersect(earlier.Specs, s.Specs), intersect(earlier.Extensions, s.Extensions)
	} else {
		a.scopes = append(a.scopes, s)
	}
	return nil
}

func (a *Advertisement) scope(action cdni.Action, subject cdni.Subject) *scope {
	if i := slices.IndexFunc(a.scopes, func(s scope) bool { return s.Action == action && s.Subject == subject }); i >= 0 {
		return &a.scopes[i]
	}
	return nil
}

func lower[T ~string](values []T) []T {
	for i, v := range values {
		values[i] = T(strings.ToLower(string(v)))
	}
	return values
}

// intersect returns the values that are also in others, ignoring case.
func intersect[T, U ~string](values []T, others []U) []T {
	return slices.DeleteFunc(slices.Clone(values), func(v T) bool {
		return !slices.ContainsFunc(others, func(o U) bool { return strings.EqualFold(string(v), string(o)) })
	})
}
