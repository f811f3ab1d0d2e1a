package scenario

import (
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/transittest"
)

var advert = transittest.Advertisement

// able takes footprints as a type and a value, by turns.
func able(kind, value string, footprints ...string) string {
	var all []string
	for pair := range slices.Chunk(footprints, 2) {
		all = append(all, transittest.Footprint(pair[0], strings.Fields(pair[1])...))
	}
	return transittest.Capability(kind, value, all...)
}

func delivers(protocol string, footprints ...string) string {
	return able("DeliveryProtocol", `{"delivery-protocols":["`+protocol+`"]}`, footprints...)
}

func (e *edge) endpoint(version, subjects string) string {
	return able("CITEndpoint", `{"trigger-endpoint-uri":"http://`+e.address+`/triggers","trigger-versions":["`+version+`"],"trigger-subjects":`+subjects+"}")
}

func scoped(action string, specs ...string) string {
	return able("CITScope", `{"trigger-action":"`+action+`","trigger-subject":"content","trigger-specs":`+quoted(specs...)+"}")
}

// offered returns the lines of tcdn's advertisement that start so.
func (c caller) offered(start string) []string {
	c.w.Helper()
	a, err := capabilities.Read([]byte(c.get("/fci").body), "")
	c.w.must(err)
	return slices.DeleteFunc(a.Lines(), func(line string) bool { return !strings.HasPrefix(line, start) })
}

const advertising = `downstreams: [{name: east, pid: "` + first + `", kind: cit-v2, token: east-secret, regex-on: url,
  fci: {url: "http://127.0.0.1:7000/fci", origins: ["http://127.0.0.1:9001", "http://127.0.0.1:9002"]}}]`

func TestAnAdvertisementChoosesTheEndpointAndTheDialect(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		older, newer := w.edge("east", cdni.V1), w.edge("east", cdni.V2)
		older.Misbehave(endcdn.Faults{Hold: cdni.Active})
		docs := w.shelf("east-secret", map[string]string{})
		p := w.tcdn(advertising)
		early := p.create(purgeV2(page))
		w.contains("the reason", p.expect(early, "pending").Reason, "advertisement")
		docs.put("/fci", advert(older.endpoint("v1", "[]")))
		w.pass(time.Minute)
		p.expect(early, "active")

		docs.put("/fci", advert(older.endpoint("v1", `"metadata"`), newer.endpoint("v2", `"content"`)))
		w.pass(time.Minute)
		both := p.create(v1("purge", `"content.urls":["https://w.test/c"],"metadata.urls":["https://w.test/m"]`))
		p.expect(both, "active")
		same(w, "sent", [][]string{older.got(), newer.got()}, [][]string{{page, "https://w.test/m"}, {"https://w.test/c"}})

		// A leg is followed where it was sent, and in that dialect, after a restart too.
		docs.put("/fci", advert(newer.endpoint("v2", "[]")))
		p.restart(advertising)
		p.cancel(early)
		p.expect(early, "cancelled ecancelled@"+first)
		older.Finish()
		p.expect(both, "complete")
		docs.asked()
		w.pass(10 * time.Second)
		same(w, "asked", docs.asked(), []string{"/fci 304"})
	})
}

func TestCredentialsDoNotFollowAnAdvertisementElsewhere(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		w.shelf("east-secret", map[string]string{"/fci": advert(east.endpoint("v2", "[]"))})
		p := w.tcdn(strings.Replace(advertising, `"http://127.0.0.1:9001", `, "", 1))
		w.contains("the reason", p.expect(p.create(purgeV2(page)), "pending").Reason, "HTTP 401")
		same(w, "the token", east.Requests()[0].Header.Get("Authorization"), "")
	})
}

func TestScopesDecideWhatIsSentAndWhatIsOffered(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		w.vendor("cloudflare")
		docs := w.shelf("east-secret", map[string]string{"/fci": advert(scoped("purge", "urls", "ccids", "uri-pattern-match"), scoped("preposition", "urls"))})
		p := w.tcdn(twoUpstreams + `
downstreams: [{@east, hosts: [w.test], fci: "http://127.0.0.1:7000/fci"}, {@cloudflare, hosts: [n.test]}]`)
		studio := p.as("studio-token")
		same(w, "for studio", studio.offered("p"), []string{
			"preposition content by content-objectlist", "preposition content by urls",
			"purge content by ccids", "purge content by content-objectlist", "purge content by uri-pattern-match", "purge content by urls",
		})
		same(w, "for news, whose patterns work only at times", p.as("news-token").offered("p"), []string{"purge content by ccids", "purge content by content-objectlist", "purge content by urls"})
		studio.expect(studio.create(v2("invalidate", urlsSpec(page))), "failed eunsupported@"+first)
		studio.expect(studio.create(v1("purge", `"metadata.urls":["`+page+`"]`)), "failed esubject@"+first)
		studio.expect(studio.create(purgeWith(extension("location-policy", locations))), "failed eextension@"+first)
		same(w, "sent", east.got(), nil)

		etag := studio.get("/fci").header.Get("ETag")
		same(w, "unchanged", studio.get("/fci", "If-None-Match: "+etag).code, http.StatusNotModified)
		docs.put("/fci", advert(scoped("invalidate", "urls")))
		w.pass(11 * time.Second)
		same(w, "changed", studio.get("/fci", "If-None-Match: "+etag).code, http.StatusOK)
		studio.expect(studio.create(v2("invalidate", urlsSpec(page))), "complete")
		same(w, "a stranger", p.get("/fci").code, http.StatusUnauthorized)
	})
}

func TestTheCapabilitiesOfExtChooseThatDialect(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.Ext)
		w.shelf("east-secret", map[string]string{"/fci": advert(able("TriggerVersion", `{"versions":["1","2"]}`), able("TriggerGenericExtension", `{"trigger-extension":["CIT.LocationPolicy"]}`))})
		w.entries[1] = strings.Replace(w.entries[1], "cit-ext", "cit-v1", 1)
		p := w.tcdn(`downstreams: [{@east, regex-on: url, fci: "http://127.0.0.1:7000/fci"}]`)
		p.expect(p.create(v2("purge", spec("uri-regex-match", `{"regex":"^https://w\\.test/\\d+$"}`), extensions(extension("location-policy", locations)))), "complete")
		same(w, "the dialect", east.Jobs()[0].Trigger.Dialect, cdni.Ext)
		w.contains("tcdn's own", p.get("/fci").body, `{"trigger-extension":["CIT.LocationPolicy","CIT.TimePolicy"]}`)
	})
}

func TestFootprintsAreMergedAndNeverWidened(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		west := w.edge("west", cdni.V2)
		w.shelf("east-secret", map[string]string{"/fci": advert(
			delivers("http/1.1", "ipv4cidr", "192.0.2.0/25", "ipv6cidr", "2001:DB8::/32"), delivers("https/1.1", "asn", "AS64496", "countrycode", "se"),
			able("Metadata", `{"metadata":["MI.Cache"]}`), able("Vendor", "7"))})
		file := filepath.Join(w.TempDir(), "west.json")
		w.must(os.WriteFile(file, []byte("\ufeff"+advert(delivers("http/1.1", "ipv4cidr", "192.0.2.128/25"), delivers("https/1.1", "asn", "as64497", "countrycode", "no"))+"\r\n"), 0o600))
		p := w.tcdn(`downstreams: [{@east, fci: "http://127.0.0.1:7000/fci"}, {@west, fci: ` + file + "}]")
		same(w, "offered", p.offered("d"), []string{
			"delivery http/1.1 in 192.0.2.0/24", "delivery http/1.1 in 2001:db8::/32", "delivery https/1.1 in as64496 and se", "delivery https/1.1 in as64497 and no",
		})
		same(w, "what does not pass through tcdn", p.offered("metadata"), nil)
		west.down()
		p.create(purgeV2(page))
		w.pass(5 * time.Second)
		same(w, "while a breaker is open", p.offered("delivery https"), []string{"delivery https/1.1 in as64496 and se"})
	})
}

// Package capabilities tests what makes an advertisement bad. This tests what a node does about one.
func TestABadAdvertisementIsLoggedOnceAndTheLastGoodOneOutlivesAReload(t *testing.T) {
	t.Parallel()
	for cacheControl, stays := range map[string]bool{"max-age=5": true, "max-age=5, must-revalidate": false} {
		run(t, func(w *world) {
			w.edge("east", cdni.V2)
			docs := w.shelf("east-secret", map[string]string{"/fci": advert(delivers("http/1.1"))})
			docs.change(func() { docs.cacheControl = cacheControl })
			const file = `downstreams: [{@east, fci: "http://127.0.0.1:7000/fci"}]`
			p := w.tcdn(file)
			docs.put("/fci", "{}")
			w.pass(10 * time.Minute)
			warnings := p.logged().FilterMessage("cannot read its advertisement").All()
			same(w, "warnings", len(warnings), 1)
			w.contains("the warning", warnings[0].ContextMap()["error"].(string), "capabilities is missing")
			w.must(p.Reload(p.load(file)))
			same(w, "it is still offered", len(p.offered("delivery")) == 1, stays)
			p.expect(p.create(purgeV2(page)), "complete")
		})
	}
}

func TestEachInterfaceIsOffUntilItIsConfigured(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		for _, path := range []string{"/fci", "/mi"} {
			a := p.get(path)
			same(w, path, a.code, http.StatusNotFound)
			w.contains(path, a.body, "its operator turns it on")
		}
	})
}
