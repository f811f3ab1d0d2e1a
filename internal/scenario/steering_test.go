package scenario

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/maxmind/mmdbwriter"
	"github.com/maxmind/mmdbwriter/mmdbtype"

	"github.com/tcdn/tcdn/cdni"
)

// deliversIn takes footprints in JSON.
func deliversIn(footprints ...string) string {
	return strings.Replace(delivers("https/1.1"), `"footprints":[]`, `"footprints":[`+strings.Join(footprints, ",")+"]", 1)
}

func area(kind string, values ...string) string {
	return `{"footprint-type":"` + kind + `","footprint-value":` + quoted(values...) + "}"
}

func union(areas ...string) string {
	return `{"footprint-type":"footprintunion","footprint-value":[` + strings.Join(areas, ",") + "]}"
}

// cityAtlas takes networks, and for each its country and subdivisions.
func (w *world) cityAtlas(places map[string]string) string {
	tree, err := mmdbwriter.New(mmdbwriter.Options{IncludeReservedNetworks: true})
	w.must(err)
	for written, place := range places {
		_, network, _ := net.ParseCIDR(written)
		codes, parts := strings.Fields(place), mmdbtype.Slice{}
		for _, code := range codes[1:] {
			parts = append(parts, mmdbtype.Map{"iso_code": mmdbtype.String(code)})
		}
		w.must(tree.Insert(network, mmdbtype.Map{"country": mmdbtype.Map{"iso_code": mmdbtype.String(codes[0])}, "subdivisions": parts}))
	}
	file, err := os.Create(filepath.Join(w.TempDir(), "city.mmdb"))
	w.must(err)
	_, err = tree.WriteTo(file)
	w.must(cmp.Or(err, file.Close()))
	return file.Name()
}

// RFC 9388.
func TestUnionsAndSubdivisionsHaveJustTheirViewers(t *testing.T) {
	t.Parallel()
	places := map[string]string{"192.0.2.0/26": "US WA", "192.0.2.64/26": "AU WA", "192.0.2.128/26": "US", "192.0.2.192/26": "GB ENG KEN", "2001:db8::/32": "SE"}
	viewers := []string{"192.0.2.1", "192.0.2.65", "192.0.2.129", "192.0.2.193", "2001:db8::1"}
	for footprints, want := range map[string]string{
		area("subdivisioncode", "US-WA", "gb-ken"):                                                        "y--y-",
		union(area("ipv4cidr", "192.0.2.0/25"), area("ipv6cidr", "2001:db8::/32")):                        "yy--y",
		union(area("countrycode", "au"), union(area("subdivisioncode", "gb-eng"))):                        "-y-y-",
		union(area("countrycode", "us"), area("countrycode", "se")) + "," + area("ipv4cidr", "0.0.0.0/0"): "y-y--",
		union(area("countrycode", "us", "au")) + "," + union(area("ipv4cidr", "192.0.2.0/26")):            "y----",
		union(area("x-postcode", "11122"), area("countrycode", "se")):                                     "----y",
		area("x-postcode", "11122"):                                   "-----",
		area("x-postcode", "11122") + "," + area("countrycode", "se"): "-----",
		union(): "-----",
	} {
		run(t, func(w *world) {
			w.router("east")
			w.shelf("east-secret", map[string]string{"/fci": advert(deliversIn(footprints))})
			p := w.tcdn("redirect: {geoip: [" + w.cityAtlas(places) + "]}\n" + `downstreams: [{@east, fci: "http://127.0.0.1:7000/fci"}]`)
			got := ""
			for _, client := range viewers {
				got += map[bool]string{true: "y", false: "-"}[p.where(byHTTP(client, page)) == atEast]
			}
			same(w, footprints, got, want)
			same(w, "a mode is offered for "+footprints, len(p.offered("redirection")) > 0, want != "-----")
		})
	}
}

func TestAnAdvertisementThatWasNeverReadCoversNothing(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("east")
		docs := w.shelf("east-secret", map[string]string{})
		p := w.tcdn(`downstreams: [{@east, fci: "http://127.0.0.1:7000/fci"}]`)
		w.contains("the reason", p.expect(p.create(purgeV2(page)), "processed").Reason, "has never been read")
		same(w, "before", append(p.offered("redirection"), append(p.offered("delivery"), p.where(byHTTP(viewer, page)))...), []string{"500 error 500"})
		docs.put("/fci", advert())
		w.pass(2 * time.Second)
		same(w, "after", p.where(byHTTP(viewer, page)), atEast)
	})
}

// RFC 7975, section 4.2.
func TestAnOptionalKeyThatIsInvalidIsIgnored(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.router("east")
		p := w.tcdn(toEast)
		for _, more := range []string{`"max-hops":"3"`, `"max-hops":-1`, `"max-hops":1.5`, `"dns":7`} {
			same(w, more, p.where(byHTTP(viewer, page, more)), atEast)
		}
		for _, more := range []string{`["192.0.2.0/24"]`, `"nowhere"`, `7,"dns-only":"yes"`} {
			same(w, more, p.where(strings.Replace(byDNS("w.test", "?"), `"?"`, more, 1)), "east.cdn.test")
			same(w, "passed on", strings.Contains(strings.Join(east.asked(), ""), "c-subnet"), false)
		}
		for _, more := range []string{`"scope":[{"iprange":[]}]`, `"scope":{"iprange":7}`, `"cdn-path":"AS1:0"`, `"error":"none"`, `"dns":[]`} {
			east.says(`200 {"http":{"sc-status":302,"sc-reason":1,"sc-(location)":"` + atEast + `"},` + more + "}")
			same(w, more, p.where(byHTTP(viewer, page)), atEast)
		}
		for _, more := range []string{`"ttl":-5`, `"ttl":"5"`, `"a":{}`, `"aaaa":["nowhere"]`} {
			east.says(`200 {"dns":{"rcode":0,"cname":["east.cdn.test"],` + more + "}}")
			same(w, more, p.where(byDNS("w.test", "")), "east.cdn.test")
		}
		east.says(`500 {"error":{"error-code":504,"reason":[]}}`)
		same(w, "a refusal", p.where(byHTTP(viewer, page)), "500 error 504")
		same(w, "a mandatory key", p.where(strings.Replace(byHTTP(viewer, page), `"GET"`, "7", 1)), "400 error 400")
	})
}

// RFC 8804, section 2.
func TestViewersGoToTheAdvertisedTarget(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		docs := w.shelf("east-secret", map[string]string{"/fci": advert(delivers("https/1.1"), delivers("http/1.1"),
			able("RedirectTarget", `{"http-target":{"host":"all.test"},"dns-target":{"host":"all.test:53"}}`),
			able("RedirectTarget", `{"http-target":{"host":"near.test:8443","scheme":"https","path-prefix":"/p/"},"dns-target":{"host":"192.0.2.80"}}`, "ipv4cidr", "192.0.2.0/24"),
			able("RedirectTarget", `{"redirecting-hosts":["X.test"],"http-target":{"host":"x.cdn.test","path-prefix":"/oc/","include-redirecting-host":true}}`),
			able("RedirectTarget", `{"http-target":{"host":"evil.test/a?"}}`, "ipv4cidr", "203.0.113.0/24"))})
		p := w.tcdn(`upstreams: [{name: studio, pid: "AS64496:1", hosts: [w.test, x.test]}]
downstreams: [{@east, redirection: {direct: true}, fci: "http://127.0.0.1:7000/fci"}]`)
		for request, want := range map[string]string{
			byHTTP("203.0.113.1", page+"?q=%2f"): "https://all.test/a?q=%2f",
			byHTTP(viewer, "http://w.test/a"):    "https://near.test:8443/p/a",
			byHTTP(viewer, "http://x.test/a/b"):  "http://x.cdn.test/oc/x.test/a/b",
			byDNS("w.test", "203.0.113.0/24"):    "all.test",
		} {
			same(w, request, p.where(request), want)
		}
		w.contains("an address", p.post("/ri", byDNS("w.test", "192.0.2.0/24")).body, `"a":["192.0.2.80"]`)
		same(w, "the scope, which must not take in another target's", decode[redirected](w, p.post("/ri", byHTTP("203.0.113.1", page)).body).Scope.IPRange, []string{"203.0.113.1/32"})
		same(w, "the bad one is logged", p.logged().FilterMessage("a part of its advertisement is ignored").Len(), 1)
		same(w, "none is relayed", strings.Contains(p.get("/fci").body, "RedirectTarget"), false)

		docs.put("/fci", advert(delivers("https/1.1"), able("RedirectTarget", `{"http-target":{"host":"all.test","scheme":"http"}}`)))
		w.pass(11 * time.Second)
		same(w, "no downgrade", p.where(byHTTP(viewer, page)), "500 error 505")
	})
}

func TestTcdnAdvertisesItsOwnTargetAndTakesViewersThere(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("east")
		p := w.tcdn("advertise: true\nredirect: {host: router.test}\n" + toEast)
		w.contains("the advertisement", p.get("/fci").body, `{"dns-target":{"host":"router.test"},"http-target":{"host":"router.test","include-redirecting-host":true}}`)
		same(w, "a viewer", p.watch("https://router.test/w.test/a").header.Get("Location"), atEast)
		same(w, "a host that is nobody's", p.watch("https://router.test/other.test/a").code, 404)
	})
}

func limited(limits string, footprints ...string) string {
	return able("CapacityLimits", `{"limits":[`+limits+`]}`, footprints...)
}

func egress(current int) string {
	return fmt.Sprintf(`{"id":"e","limit-type":"egress","maximum-hard":100,"maximum-soft":80,"current":%d,"telemetry-source":{"id":"meter","metric":"m"}}`, current)
}

// RFC 9808.
func TestCapacityLimitsSteerViewersAndAreAddedUp(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("east")
		w.router("west")
		docs := w.shelf("east-secret", map[string]string{})
		file := filepath.Join(w.TempDir(), "west.json")
		use := func(east, west int) {
			docs.put("/fci", advert(limited(egress(east), "ipv4cidr", "192.0.2.0/24"), limited(`{"limit-type":"egress"}`)))
			w.must(os.WriteFile(file, []byte(advert(limited(egress(west), "ipv4cidr", "192.0.2.0/24"))), 0o600))
			w.pass(11 * time.Second)
		}
		use(0, 0)
		p := w.tcdn(`downstreams: [{@east, fci: "http://127.0.0.1:7000/fci"}, {@west, fci: ` + file + `}]`)
		for _, c := range []struct {
			east, west int
			want       string
		}{{79, 0, atEast}, {80, 0, atWest}, {90, 99, atEast}, {100, 99, atWest}, {100, 100, "500 error 504"}} {
			use(c.east, c.west)
			same(w, fmt.Sprint("at ", c.east, " and ", c.west), p.where(byHTTP(viewer, page)), c.want)
		}
		same(w, "outside the limit's footprint", p.where(byHTTP("203.0.113.1", page)), atEast)
		w.contains("the offer", p.get("/fci").body, `{"limits":[{"limit-type":"egress","maximum-hard":200,"maximum-soft":160,"current":200}]}`)
		p.expect(p.create(purgeV2(page)), "complete")
	})
}
