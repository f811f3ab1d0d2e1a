package metadata

import (
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/rewrite"
)

// kind is what stands at a place in the tree: a payload type, a simple type, or "[]" and one of those.
type kind string

// The kinds that have rules of their own.
const (
	hostIndex     kind = "MI.HostIndex"
	hostMatch     kind = "MI.HostMatch"
	hostMetadata  kind = "MI.HostMetadata"
	pathMatch     kind = "MI.PathMatch"
	patternMatch  kind = "MI.PatternMatch"
	pathMetadata  kind = "MI.PathMetadata"
	footprintKind kind = "MI.Footprint"
	cacheKind     kind = "MI.Cache"
	authKind      kind = "MI.Auth"
	deliveryAuth  kind = "MI.DeliveryAuthorization"
	generic       kind = "GenericMetadata"
	// opaque is what tcdn does not know. Only its links are looked at.
	opaque kind = "opaque"
)

// property is a member of an object. It has a "!" after its name if it is mandatory to specify.
type property struct {
	name string
	of   kind
}

// shapes are the objects of RFC 8006, section 4, and of RFC 8804, section 3.
var shapes = map[kind][]property{
	hostIndex:    {{"hosts!", "[]MI.HostMatch"}},
	hostMatch:    {{"host!", "endpoint"}, {"host-metadata!", hostMetadata}},
	hostMetadata: {{"metadata!", "[]" + generic}, {"paths", "[]MI.PathMatch"}},
	pathMatch:    {{"path-pattern!", patternMatch}, {"path-metadata!", pathMetadata}},
	patternMatch: {{"pattern!", "pattern"}, {"case-sensitive", "boolean"}},
	pathMetadata: {{"metadata!", "[]" + generic}, {"paths", "[]MI.PathMatch"}},

	"MI.SourceMetadata": {{"sources", "[]MI.Source"}},
	"MI.Source":         {{"acquisition-auth", "MI.Auth"}, {"endpoints!", "[]endpoint"}, {"protocol!", "string"}},
	"MI.LocationACL":    {{"locations", "[]MI.LocationRule"}},
	"MI.LocationRule":   {{"footprints!", "[]MI.Footprint"}, {"action", "action"}},
	footprintKind:       {{"footprint-type!", "string"}, {"footprint-value!", "[]opaque"}},
	"MI.TimeWindowACL":  {{"times", "[]MI.TimeWindowRule"}},
	"MI.TimeWindowRule": {{"windows!", "[]MI.TimeWindow"}, {"action", "action"}},
	"MI.TimeWindow":     {{"start!", "time"}, {"end!", "time"}},
	"MI.ProtocolACL":    {{"protocol-acl", "[]MI.ProtocolRule"}},
	"MI.ProtocolRule":   {{"protocols!", "[]string"}, {"action", "action"}},
	deliveryAuth:        {{"delivery-auth-methods", "[]MI.Auth"}},
	cacheKind:           {{"exclude-path-pattern", "pattern"}, {"include-query-strings", "[]string"}},
	authKind:            {{"auth-type!", "string"}, {"auth-value!", opaque}},
	"MI.Grouping":       {{"ccid", "string"}},
	fallbackTarget:      {{"host!", "endpoint"}, {"scheme", "string"}},
}

// portable says of each type of GenericMetadata whether tcdn can make it right for a
// downstream. The others have addresses or secrets that may be meant for tcdn alone.
var portable = map[kind]bool{
	"MI.LocationACL": true, "MI.TimeWindowACL": true, "MI.ProtocolACL": true, cacheKind: true, "MI.Grouping": true,
	"MI.SourceMetadata": false, deliveryAuth: false, authKind: false, fallbackTarget: false,
}

// genericKind returns the kind of a generic-metadata-value.
func genericKind(ptype string) kind {
	for k := range portable {
		if strings.EqualFold(ptype, string(k)) {
			return k
		}
	}
	return opaque
}

// ptype is empty for a kind that has none of its own.
func (k kind) ptype() string {
	if shapes[k] == nil {
		return ""
	}
	return string(k)
}

// structural reports whether a value of the kind can link back to itself.
func (k kind) structural() bool { return k == pathMatch || k == pathMetadata || k == "[]"+pathMatch }

var ptypeForm = lazy.Regexp(`^[A-Za-z0-9._-]{1,100}$`)

// checkSimple checks a value that is no object or array.
func checkSimple(at string, k kind, v jsontext.Value) (err error) {
	switch k {
	case "boolean":
		_, err = peer.Decode[bool](at, v)
		return err
	case "time":
		_, err = peer.Decode[int64](at, v)
		return err
	}
	s, err := peer.Decode[string](at, v)
	switch {
	case err != nil:
		return err
	case k == "action" && s != "allow" && s != "deny":
		return peer.ErrorAt(at, "is %.40q, and must be allow or deny", s)
	case k == "endpoint":
		_, err = hostOf(s)
	case k == "pattern":
		_, err = rewrite.PathPatterns(cdni.Match{Expr: s}, "/", "/")
	}
	if err != nil {
		return peer.ErrorAt(at, "is %.100q: %v", s, err)
	}
	return nil
}

// hostOf returns an endpoint as a config spells a host.
func hostOf(endpoint string) (string, error) {
	if strings.Count(endpoint, ":") > 1 && !strings.HasPrefix(endpoint, "[") {
		endpoint = "[" + endpoint + "]"
	}
	p, err := rewrite.ParsePrefix(endpoint)
	if err == nil && (p.ManyHosts() || strings.Contains(endpoint, "/")) {
		err = exchange.Fault("an endpoint is one name or address, with an optional port")
	}
	return p.Host(), err
}
