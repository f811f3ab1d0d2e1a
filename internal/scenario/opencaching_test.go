package scenario

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const (
	cmi       = "/OC/CMI/name/default/triggers"
	draft14   = "/OC/CI/V2_14/triggers"
	create14  = "Content-Type: application/cdni;ptype=ci-trigger-command.create.v2"
	modify14  = "Content-Type: application/cdni;ptype=ci-trigger-command.modify.v2"
	cdniPtype = "application/cdni; ptype="
)

// has checks an answer's status, its payload type, and the members that the API's schema requires of it.
func (w *world) has(what string, a answer, code int, ptype, members string) {
	w.Helper()
	got := slices.Collect(maps.Keys(decode[map[string]json.RawMessage](w, a.body)))
	same(w, what+" lacks", slices.DeleteFunc(strings.Fields(members), func(m string) bool { return slices.Contains(got, m) }), nil)
	same(w, what, []string{http.StatusText(a.code), a.header.Get("Content-Type")}, []string{http.StatusText(code), cdniPtype + ptype})
}

func TestTheRoutesOfTheOpenCachingAPI(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn("advertise: true\n" + toEast)
		labelled := v2("purge", urlsSpec(page), `"labels":["a=b"]`)

		a := p.post("/OC/CI/V2/triggers", labelled)
		w.has("a trigger", a, 201, "ci-trigger.v2", "action specs state")
		w.has("the index", p.get("/OC/CI/V2/triggers"), 200, "ci-trigger-index.v2", "collections staleresourcetime")
		p.expect(a.header.Get("Location"), "complete")
		for _, path := range []string{"/state/complete", "/label/a=b"} {
			w.has(path, p.get("/OC/CI/V2/triggers"+path+"?statusType=extended"), 200, "ci-trigger-collection.v2", "trigger-urls trigger-objects")
		}

		a = p.post("/OC/CI/triggers", purgeV1(page))
		w.has("a v1 trigger", a, 201, "ci-trigger-status", "trigger ctime mtime status")
		same(w, "its deletion", p.do("DELETE", a.header.Get("Location"), "").code, 200)

		// Versions 1.0 and 1.1 of the cache management interface have one root.
		own := p.post(cmi, labelled).header.Get("Location")
		w.has("1.0", p.get(cmi), 200, "ci-trigger-collection.v2", "triggers coll-state")
		index := p.get(cmi, "Accept: application/cdni;ptype=ci-trigger-index.v2")
		w.has("1.1", index, 200, "ci-trigger-index.v2", "collections staleresourcetime")
		for _, view := range decode[struct{ Collections []map[string]string }](w, index.body).Collections {
			w.has(view["collection-uri"], p.get(view["collection-uri"]), 200, "ci-trigger-collection.v2", "trigger-urls")
			if view["filter-value"] == "a=b" {
				same(w, "it is listed where it was made", slices.Contains(p.listed(view["collection-uri"]), own), true)
			}
		}

		fci := p.get("/OC/FCI/advertisement")
		same(w, "the advertisement's type", fci.header.Get("Content-Type"), "application/cdni")
		for _, want := range []string{p.base + "/OC/CI/V2/triggers", `{"private-url-type-support":true}`, `"object-list-types":["hls"`} {
			w.contains("the advertisement", fci.body, want)
		}
		same(w, "types that the API lacks", strings.Contains(fci.body, "FCI.Trigger"), false)
	})
}

func TestTheCommandsOfDraft14AreTakenAndSent(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", "draft-14")
		east.Misbehave(endcdn.Faults{Hold: cdni.Pending})
		p := w.tcdn(toEast)
		command := func(url string, more ...string) string {
			return `{"trigger-specs":` + asSVTA(v2("purge", urlsSpec(url), more...)) + `,"cdn-path":["` + studio + `"]}`
		}
		a := p.post(draft14, command(page), create14)
		w.has("the status", a, 201, "ci-trigger-status.v2", "trigger ctime mtime status")
		one := a.header.Get("Location")
		two := p.post(cmi, command(page+"2", asSVTA(extensions(extension("execution-policy", `{"depends":["`+one+`"]}`)))), create14).header.Get("Location")
		p.expect(two, "pending")
		sent := east.requests("POST")
		same(w, "sent", []string{sent[0].Header.Get("Content-Type"), sent[0].Body}, []string{cdniPtype + "ci-trigger-command.create.v2", strings.TrimSuffix(command(page), "]}") + `,"` + transit + `"]}`})

		list := p.get(draft14)
		w.has("the collection", list, 200, "ci-trigger-collection", "triggers staleresourcetime coll-state")
		w.contains("its links", list.body, `{"status":"pending","collection":"`+p.base+draft14+`/state/pending"}`)
		w.has("at a root of -19", p.get(strings.Replace(one, draft14, "/v2/triggers", 1)), 200, "ci-trigger.v2", "action specs state")

		w.has("a change", p.post(two, `{"specs":`+asSVTA(v2("purge", urlsSpec(page+"3")))+"}", modify14), 200, "ci-trigger-status.v2", "trigger status")
		p.post(one, `{"desired-status":"cancelled"}`, modify14)
		p.expect(one, "cancelled ecancelled@"+first)
		same(w, "the cancel", east.requests("POST")[1].Body, `{"desired-status":"cancelled"}`)
		east.Finish()
		p.expect(two, "complete")
		same(w, "all that was sent", east.got(), []string{page, page + "3"})
		same(w, "a deletion", p.do("DELETE", one, "").code, 200)
		w.contains("a fault", p.post(draft14, `{"trigger-specs":{"action":"purge"}}`, create14).body, `"member":"trigger-specs.specs"`)
	})
}

func TestCapabilitiesAreReadInEachSpelling(t *testing.T) {
	t.Parallel()
	private := v2("purge", spec("urls", `{"urls":["`+page+`"],"url-type":"private"}`))
	for capability, want := range map[string]string{
		able("CITUrlType", `{"cit-url-types":["published","private"]}`): "complete",
		able("CITPrivateUrlType", `{"private-url-type-support":true}`):  "complete",
		able("CITPrivateUrlType", `{}`):                                 "failed eunsupported@" + first,
		able("CITEndpoints", `{"trigger-endpoint-uri":"http://127.0.0.1:9001/triggers","trigger-versions":["v2"],"trigger-subject":["metadata"]}`): "failed eunsupported@" + first,
	} {
		run(t, func(w *world) {
			w.edge("east", cdni.SVTA)
			w.shelf("east-secret", map[string]string{"/fci": advert(capability)})
			p := w.tcdn(`downstreams: [{@east, fci: "http://127.0.0.1:7000/fci"}]`)
			p.expect(p.create(private), want)
		})
	}
}

func TestTheEditorsCopyIsReadAndDraft19Written(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		objects := spec("content-objectlist", `{"objects":[{"href":"`+page+`","labels":{"kind":"page"}}]}`)
		same(w, "labels", p.expect(p.create(v2("purge", objects, `"labels":{"show":"news","day":"1"}`)), "complete").Labels, []string{"show=news", "day=1"})
		w.contains("what is sent", east.requests("POST")[0].Body, `"labels":["kind=page"]`)
		w.contains("a bad one", p.post("/v2/triggers", v2("purge", urlsSpec(page), `"labels":{"show":7}`)).body, "labels.show must be a string")

		rejection := `{"error":"espec","description":"no such thing","cdn-id":"AS64511:0","specs":[` + urlsSpec(page) + "]}"
		for body, want := range map[string]string{
			rejection: "espec@AS64511:0", "[" + rejection + "]": "espec@AS64511:0", `{"errors":[` + rejection + "]}": "espec@AS64511:0",
			`{"error":"eunsupported"}`: "eunsupported@" + first, `{"error":"Bad Request"}`: "ereject@" + first,
		} {
			east.intercept(func(out http.ResponseWriter, _ *http.Request) bool {
				out.WriteHeader(http.StatusBadRequest)
				_, _ = io.WriteString(out, body)
				return true
			})
			// Nothing was created, so the error is about all that was sent.
			got := p.expect(p.create(purgeV2(page, page+"2")), "failed "+want)
			w.contains("what has failed", string(got.Errors[0].Specs[0]), page+"2")
		}
	})
}

func TestRedirectionAtTheRouteOfTheOpenCachingAPI(t *testing.T) {
	t.Parallel()
	const route = "/OC/RRI/routing_request"
	run(t, func(w *world) {
		var asked recorder
		reply := `{"dns":{"rcode":0,"name":"w.test","cname":["east.cdn.test"]},"scope":["192.0.2.0/25"]}`
		w.edge("east", cdni.V2).intercept(func(out http.ResponseWriter, in *http.Request) bool {
			body, _ := io.ReadAll(in.Body) // A part fails the comparison.
			asked.change(func() {
				asked.log = append(asked.log, string(body))
				out.Header().Set("Cache-Control", "max-age=60")
				_, _ = io.WriteString(out, reply)
			})
			return true
		})
		p := w.tcdn(`downstreams: [{@east, redirection: "http://127.0.0.1:9001` + route + `"}]`)
		listed := func(subnet string) string { return strings.Replace(byDNS("w.test", "?"), `"?"`, quoted(subnet), 1) }

		a := p.post(route, listed("192.0.2.0/28"))
		w.has("the answer", a, 200, "redirection-response", "dns scope")
		w.contains("its scope", a.body, `"scope":["192.0.2.0/25"]`)
		w.contains("the same at /ri", p.post("/ri", byDNS("w.test", "192.0.2.16/28")).body, `"scope":{"iprange":["192.0.2.0/25"]}`)
		sent := asked.asked()
		same(w, "requests, since the second is within the first's scope", len(sent), 1)
		w.contains("what was sent", sent[0], `"c-subnet":["192.0.2.0/28"]`)

		asked.change(func() { reply = `{"error":{"error-code":504}}` })
		a = p.post(route, listed("203.0.113.0/24"))
		w.has("a refusal, for which the API has no status", a, 200, "redirection-response", "error")
		w.contains("its code", a.body, `"error-code":504`)
		same(w, "a malformed request", p.post(route, `{"cdn-path":["AS1:1"]}`).code, 400)
	})
}

func TestACapabilityMayBeOneBareValue(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("east")
		w.shelf("east-secret", map[string]string{"/fci": advert(able("RedirectionMode", `"HTTP-R"`))})
		p := w.tcdn(`downstreams: [{@east, fci: "http://127.0.0.1:7000/fci"}]`)
		same(w, "by HTTP and by DNS", []string{p.where(byHTTP(viewer, page)), p.where(byDNS("w.test", ""))}, []string{atEast, "500 error 506"})
	})
}

// The filter picks from what a list names. A downstream that gets the URLs in place of the list would act on them all.
func TestAListThatMustBeFilteredIsNeverExpanded(t *testing.T) {
	t.Parallel()
	const list, filter = "http://w.test/t.m3u8", `{"default-allow":false,"include-filters":[{"match-type":"hls","filter-expr":"YXVkaW8="}]}`
	for _, c := range []struct {
		hosts, extension, state, sent string
	}{
		{"w.test", extension("filter-object-policy", filter), "failed eextension@" + first, page},
		{"w.test", extension("Filter-Object-Policy", filter), "failed eextension@" + first, page},
		{"w.test", extension("filter-object-policy", filter, `"mandatory-to-enforce":false`), "complete", page + " " + list + " http://w.test/1.ts"},
		{"w.test", extension("purge-policy", `{"delete-objects":true}`), "complete", page + " " + list + " http://w.test/1.ts"},
		{`"*"`, extension("filter-object-policy", filter), "complete", page + " " + list},
	} {
		run(t, func(w *world) {
			w.site(map[string]string{"/t.m3u8": "#EXTM3U\n#EXTINF:2,\n1.ts\n#EXT-X-ENDLIST\n"})
			east := w.edge("east", cdni.V2)
			east.Misbehave(endcdn.Faults{Hold: cdni.Complete})
			p := w.tcdn(`upstreams: [{name: studio, pid: "` + studio + `", hosts: [` + c.hosts + "]}]\n" + toEast)
			p.expect(p.create(v2("purge", urlsSpec(page)+","+objectsSpec("hls", list), extensions(c.extension))), c.state)
			same(w, "sent with "+c.extension, strings.Join(east.got(), " "), c.sent)
		})
	}
}
