package transittest

import (
	"slices"
	"strings"
)

// Generic returns a GenericMetadata (RFC 8006, section 4.1.7). Each flag is a further member.
func Generic(ptype, value string, flags ...string) string {
	return strings.Join(append([]string{`{"generic-metadata-type":"` + ptype + `","generic-metadata-value":` + value}, flags...), ",") + "}"
}

// Grouping returns the GenericMetadata that gives content a CCID.
func Grouping(ccid string) string { return Generic("MI.Grouping", `{"ccid":"`+ccid+`"}`) }

// Level returns a HostMetadata or a PathMetadata, which have the same members.
func Level(metadata string, pathMatches ...string) string {
	return `{"metadata":[` + metadata + `],"paths":[` + strings.Join(pathMatches, ",") + `]}`
}

// PathMatch returns the PathMatch that gives the paths of a pattern a level of metadata.
func PathMatch(pattern, level string) string {
	return `{"path-pattern":{"pattern":"` + pattern + `"},"path-metadata":` + level + `}`
}

// Href returns a Link to another document.
func Href(url string) string { return `{"href":"` + url + `"}` }

// HostIndex takes hosts and their metadata, by turns.
func HostIndex(hostsAndMetadata ...string) string {
	var hosts []string
	for pair := range slices.Chunk(hostsAndMetadata, 2) {
		hosts = append(hosts, `{"host":"`+pair[0]+`","host-metadata":`+pair[1]+`}`)
	}
	return `{"hosts":[` + strings.Join(hosts, ",") + `]}`
}

// Advertisement returns a document of RFC 8008.
func Advertisement(capabilities ...string) string {
	return `{"capabilities":[` + strings.Join(capabilities, ",") + "]}"
}

// Capability takes a type without its "FCI.", a value, and footprints in JSON.
func Capability(kind, value string, footprints ...string) string {
	return `{"capability-type":"FCI.` + kind + `","capability-value":` + value + `,"footprints":[` + strings.Join(footprints, ",") + "]}"
}

// Delivery returns the capability to deliver by a protocol.
func Delivery(protocol string, footprints ...string) string {
	return Capability("DeliveryProtocol", `{"delivery-protocols":["`+protocol+`"]}`, footprints...)
}

// Footprint returns a footprint whose values are strings.
func Footprint(kind string, values ...string) string {
	return `{"footprint-type":"` + kind + `","footprint-value":["` + strings.Join(values, `","`) + `"]}`
}

// Union returns a footprint that holds wherever one of its members does (RFC 9388).
func Union(footprints ...string) string {
	return `{"footprint-type":"footprintunion","footprint-value":[` + strings.Join(footprints, ",") + "]}"
}
