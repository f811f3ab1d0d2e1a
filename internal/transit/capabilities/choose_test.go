package capabilities

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

func downstream(dialect cdni.Dialect) config.Downstream {
	return config.Downstream{Name: "east", URL: "https://configured", Dialect: dialect, Can: dialect.Capabilities(), Is: config.Traits{CIT: true}}
}

func read(t *testing.T, capabilities ...string) *Advertisement {
	t.Helper()
	a, err := Read([]byte(tt.Advertisement(capabilities...)), "")
	testassert.Must(t, err)
	return a
}

func endpointAt(host, version string, footprints ...string) string {
	return tt.Capability("CITEndpoint", `{"trigger-endpoint-uri":"https://`+host+`","trigger-versions":["`+version+`"]}`, footprints...)
}

// endpoints lists the host and dialect of each endpoint that a trigger for content is sent to.
func endpoints(c Choice) string {
	var all []string
	for _, r := range c.Regions[cdni.Content] {
		all = append(all, strings.TrimPrefix(r.Root, "https://")+" "+string(r.Dialect))
	}
	return strings.Join(all, ", ")
}

func TestEachFootprintGetsOneEndpointInTheNewestDialect(t *testing.T) {
	sweden, norway := tt.Footprint("countrycode", "se"), tt.Footprint("countrycode", "no")
	for _, c := range []struct {
		capabilities []string
		want         string
	}{
		{nil, "configured v1"},
		{[]string{tt.Capability("TriggerVersion", `{"versions":["1","2"]}`)}, "configured ext"},
		{[]string{endpointAt("a", "v1"), endpointAt("b", "v2")}, "b v2"},
		{[]string{endpointAt("a", "v2", sweden), endpointAt("b", "v2", sweden)}, "a v2"},
		{[]string{endpointAt("a", "v2", sweden), endpointAt("a", "v2", norway)}, "a v2"},
		{[]string{endpointAt("a", "v2", sweden), endpointAt("b", "v2", norway)}, "a v2, b v2"},
		{[]string{endpointAt("a", "v1", sweden), endpointAt("b", "v2", norway)}, "b v2, a v1"},
		{[]string{endpointAt("a", "v2"), endpointAt("b", "v2", norway)}, "a v2, b v2"},
	} {
		testassert.Equal(t, fmt.Sprint(c.capabilities), endpoints(Choose(downstream(cdni.V1), read(t, c.capabilities...))), c.want)
	}
}

func TestATriggerUsesOnlyWhatEveryPartOfTheFootprintSupports(t *testing.T) {
	purge := func(specs, country string) string {
		return tt.Capability("CITScope", `{"trigger-action":"purge","trigger-subject":"content","trigger-specs":[`+specs+`]}`, tt.Footprint("countrycode", country))
	}
	choice := Choose(downstream(cdni.V2), read(t, purge(`"urls","ccids"`, "se"), purge(`"URLs","uri-pattern-match"`, "no")))
	testassert.Equal(t, "the scopes", choice.Can.Scopes, []cdni.Scope{{Action: cdni.Purge, Subject: cdni.Content, Specs: []cdni.SpecType{cdni.URLs}}})
}
