package redirection

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"
	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

// geoIP writes a MaxMind DB, and returns the line of config that uses it. It takes
// networks, and for each its country and then any subdivisions or AS number.
func geoIP(t *testing.T, places map[string]string) string {
	t.Helper()
	tree, err := mmdbwriter.New(mmdbwriter.Options{IncludeReservedNetworks: true})
	testassert.Must(t, err)
	for written, place := range places {
		codes, subdivisions := strings.Fields(place), mmdbtype.Slice{}
		record := mmdbtype.Map{"country": mmdbtype.Map{"iso_code": mmdbtype.String(codes[0])}}
		for _, code := range codes[1:] {
			if asn, err := strconv.ParseUint(code, 10, 32); err == nil {
				record["autonomous_system_number"] = mmdbtype.Uint32(asn)
			} else {
				subdivisions = append(subdivisions, mmdbtype.Map{"iso_code": mmdbtype.String(code)})
			}
		}
		record["subdivisions"] = subdivisions
		_, network, err := net.ParseCIDR(written)
		testassert.Must(t, err)
		testassert.Must(t, tree.Insert(network, record))
	}
	file, err := os.Create(filepath.Join(t.TempDir(), "city.mmdb"))
	testassert.Must(t, err)
	_, err = tree.WriteTo(file)
	testassert.Must(t, errors.Join(err, file.Close()))
	return "redirect: {geoip: [" + file.Name() + "]}\n"
}

func TestFootprintsAndCapabilitiesChooseTheDownstream(t *testing.T) {
	t.Parallel()
	check := func(atlas string, wants map[string]string) {
		t.Helper()
		f := newFixture(t, studio+atlas+"downstreams: [{@east}, {@west}, {@north}]")
		f.advertise("east", tt.Delivery("http/1.1", tt.Footprint("countrycode", "no")), tt.Delivery("https/1.1", tt.Footprint("asn", "as64511")))
		f.advertise("west", tt.Delivery("http/1.1", tt.Footprint("ipv4cidr", "192.0.2.0/25"), tt.Footprint("ipv6cidr", "2001:db8::/32")),
			tt.Capability("RedirectionMode", `{"redirection-modes":["HTTP-R"]}`))
		f.advertise("north", tt.Delivery("http/1.1", tt.Footprint("ipv4cidr", "192.0.2.0/24")))
		for request, want := range wants {
			testassert.Equal(t, request, strings.TrimSuffix(f.where(request), "/w.test/a"), want)
		}
	}
	const plain = "http://w.test/a"
	check("", map[string]string{
		byHTTP(viewer, plain): "http://west.cdn.test", byHTTP("2001:db8::1", plain): "http://west.cdn.test", byHTTP("::ffff:192.0.2.200", plain): "http://north.cdn.test",
		byDNS("192.0.2.0/28"): "north.cdn.test",
		// No country is known, so nothing shows that east delivers there.
		byHTTP("203.0.113.1", plain): "error 500", byHTTP(viewer, page): "error 500",
	})

	check(geoIP(t, map[string]string{"192.0.2.0/28": "NO 64511", "203.0.113.0/24": "SE 64510"}), map[string]string{
		byHTTP(viewer, plain): "http://east.cdn.test", byHTTP(viewer, page): "https://east.cdn.test", byHTTP("192.0.2.100", plain): "http://west.cdn.test",
		byHTTP("203.0.113.1", plain): "error 500", byHTTP("203.0.113.1", page): "error 500",
	})
}

// RFC 9388.
func TestUnionsAndSubdivisionsHaveJustTheirViewers(t *testing.T) {
	t.Parallel()
	places := map[string]string{"192.0.2.0/26": "US WA", "192.0.2.64/26": "AU WA", "192.0.2.128/26": "US", "192.0.2.192/26": "GB ENG KEN", "2001:db8::/32": "SE"}
	atlas := geoIP(t, places)
	viewers := []string{"192.0.2.1", "192.0.2.65", "192.0.2.129", "192.0.2.193", "2001:db8::1"}
	for footprints, want := range map[string]string{
		tt.Footprint("subdivisioncode", "US-WA", "gb-ken"):                                                                           "y--y-",
		tt.Union(tt.Footprint("ipv4cidr", "192.0.2.0/25"), tt.Footprint("ipv6cidr", "2001:db8::/32")):                                "yy--y",
		tt.Union(tt.Footprint("countrycode", "au"), tt.Union(tt.Footprint("subdivisioncode", "gb-eng"))):                             "-y-y-",
		tt.Union(tt.Footprint("countrycode", "us"), tt.Footprint("countrycode", "se")) + "," + tt.Footprint("ipv4cidr", "0.0.0.0/0"): "y-y--",
		tt.Union(tt.Footprint("countrycode", "us", "au")) + "," + tt.Union(tt.Footprint("ipv4cidr", "192.0.2.0/26")):                 "y----",
		tt.Union(tt.Footprint("x-postcode", "11122"), tt.Footprint("countrycode", "se")):                                             "----y",
		tt.Footprint("x-postcode", "11122"):                                           "-----",
		tt.Footprint("x-postcode", "11122") + "," + tt.Footprint("countrycode", "se"): "-----",
		tt.Union(): "-----",
	} {
		f := newFixture(t, studio+atlas+"downstreams: [{@east}]")
		f.advertise("east", tt.Delivery("https/1.1", footprints))
		got := ""
		for _, client := range viewers {
			got += map[bool]string{true: "y", false: "-"}[f.where(byHTTP(client, page)) == atEast]
		}
		testassert.Equal(t, footprints, got, want)
		testassert.Equal(t, "a mode is offered for "+footprints, len(f.offered("redirection")) > 0, want != "-----")
	}
}

// RFC 9808.
func TestAViewerGoesFirstToADownstreamBelowItsSoftLimit(t *testing.T) {
	t.Parallel()
	egress := func(current int) string {
		limits := fmt.Sprintf(`{"limits":[{"limit-type":"egress","maximum-hard":100,"maximum-soft":80,"current":%d}]}`, current)
		return tt.Capability("CapacityLimits", limits, tt.Footprint("ipv4cidr", "192.0.2.0/24"))
	}
	f := newFixture(t, studio+"downstreams: [{@east}, {@west}]")
	for _, c := range []struct {
		east, west int
		want       string
	}{{79, 0, atEast}, {80, 0, atWest}, {90, 99, atEast}, {100, 99, atWest}, {100, 100, "error 504"}} {
		f.advertise("east", egress(c.east))
		f.advertise("west", egress(c.west))
		testassert.Equal(t, fmt.Sprint("at ", c.east, " and ", c.west), f.where(byHTTP(viewer, page)), c.want)
	}
	testassert.Equal(t, "outside the limit's footprint", f.where(byHTTP("203.0.113.1", page)), atEast)
}

func TestHTTPSGoesOnlyWhereItIsDelivered(t *testing.T) {
	t.Parallel()
	const direct = studio + "downstreams: [{@direct, hosts: [w.test], rewrite: [{from: w.test, to: e.test}], redirection: {direct: true"
	f := newFixture(t, direct+"}}]")
	testassert.Equal(t, "where nothing says that it is", []string{f.where(byHTTP(viewer, page)), f.where(byHTTP(viewer, "http://w.test/a"))}, []string{"error 505", "http://e.test/a"})
	testassert.Equal(t, "offered", f.offered("delivery"), []string{"delivery http/1.1"})
	f = newFixture(t, direct+", https: true}}]")
	testassert.Equal(t, "where the config does", []string{f.where(byHTTP(viewer, page, `"max-hops":1`)), f.where(byDNS(""))}, []string{"https://e.test/a", "e.test"})
	testassert.Equal(t, "offered", f.offered("redirection"), []string{"redirection DNS-R", "redirection HTTP-I", "redirection HTTP-R"})
	f = newFixture(t, studio+"downstreams: [{@west}]")
	f.cdns["west"].reply = `200 {"http":{"sc-status":302,"sc-(location)":"HTTP://west.cdn.test/a"}}`
	testassert.Equal(t, "sent to HTTP", f.where(byHTTP(viewer, page)), "error 505")
	_, refusal := f.Redirect(t.Context(), &HTTPRequest{Client: viewer, URI: page, Method: http.MethodGet, Version: "HTTP/1.1"})
	testassert.Equal(t, "the status for a user agent", refusal.Status, http.StatusServiceUnavailable)
}

// RFC 8804, section 2.
func TestViewersGoToTheAdvertisedTarget(t *testing.T) {
	t.Parallel()
	f := newFixture(t, studio+"downstreams: [{@direct, redirection: {direct: true}, fci: https://east/fci}]")
	f.advertise("east", tt.Delivery("https/1.1"), tt.Delivery("http/1.1"),
		tt.Capability("RedirectTarget", `{"http-target":{"host":"all.test"},"dns-target":{"host":"all.test:53"}}`),
		tt.Capability("RedirectTarget", `{"http-target":{"host":"near.test:8443","scheme":"https","path-prefix":"/p/"},"dns-target":{"host":"192.0.2.80"}}`, tt.Footprint("ipv4cidr", "192.0.2.0/24")),
		tt.Capability("RedirectTarget", `{"redirecting-hosts":["X.test"],"http-target":{"host":"x.cdn.test","path-prefix":"/oc/","include-redirecting-host":true}}`),
		tt.Capability("RedirectTarget", `{"http-target":{"host":"evil.test/a?"}}`, tt.Footprint("ipv4cidr", "203.0.113.0/24")))
	for request, want := range map[string]string{
		byHTTP("203.0.113.1", page+"?q=%2f"): "https://all.test/a?q=%2f",
		byHTTP(viewer, "http://w.test/a"):    "https://near.test:8443/p/a",
		byHTTP(viewer, "http://x.test/a/b"):  "http://x.cdn.test/oc/x.test/a/b",
		byDNS("203.0.113.0/24"):              "all.test",
	} {
		testassert.Equal(t, request, f.where(request), want)
	}
	testassert.Equal(t, "an address", f.where(byDNS("192.0.2.0/24")), "A [192.0.2.80]")
	testassert.Equal(t, "the scope, which must not take in another target's", f.result(byHTTP("203.0.113.1", page)).Scope.Ranges, []string{"203.0.113.1/32"})

	f.advertise("east", tt.Delivery("https/1.1"), tt.Capability("RedirectTarget", `{"http-target":{"host":"all.test","scheme":"http"}}`))
	testassert.Equal(t, "no downgrade", f.where(byHTTP(viewer, page)), "error 505")
}
