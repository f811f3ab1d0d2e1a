package scenario

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// draft-ietf-cdni-triggers-extensions-00, sections 3.1 and 3.3.6.
func TestExtErrorsQuoteRegexesAndPlaylists(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.site(nil)
		w.edge("east", cdni.V1)
		p := w.tcdn(toEast)
		const regexes = `"content.regexs":[{"regex":"^/\\d+$","x":1}]`
		lists := playlist("hls", "http://w.test/absent.m3u8")
		url := p.create(asExt(v1("invalidate", regexes+","+lists)))
		r := p.expect(url, "failed econtent@"+transit+" espec@"+first)
		same(w, "the member for a PID", r.ExtErrors[1].CDN, first)
		a := p.get(url)
		same(w, "type", a.header.Get("Content-Type"), "application/cdni; ptype=ci-trigger-status.v2")
		_, errs, _ := strings.Cut(a.body, `"errors.v2"`)
		w.contains("the errors", errs, regexes)
		w.contains("the errors", errs, lists)
		same(w, "listed", p.listed("/v1/triggers/failed"), []string{url})
	})
}

func TestTheEarlyDrafts(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Refuse: "/a"})
		p := w.tcdn(toEast)
		const members = `"content.urls":["` + page + `"],"content.patterns":[{"pattern":"https://w.test/$\\*\\?*"}]`
		a, _ := senders[cdni.Draft02](p.caller, members, "", false)
		url := a.header.Get("Location")
		w.contains("the trigger", string(p.expect(url, "failed ECDN@"+first).Trigger), members)
		same(w, "sent on", east.got(), []string{page + " https://w.test/$$$*$?*"})
		list := p.get("/v1/triggers/failed", "Accept: application/cdni.ci.TriggerCollection+json")
		same(w, "type", list.header.Get("Content-Type"), "application/cdni.ci.TriggerCollection+json")
		w.contains("the collection", list.body, `"_links":{"self":{"href":"`+p.base+`/v1/triggers/failed"},"Trigger":[{"href":"`+url+`"`)

		p.restart(`upstreams: [{name: studio, pid: "AS64496:1", dialect: draft-12, hosts: [w.test]}]` + "\n" + toEast)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		url = p.create(v1("purge", members))
		p.expect(url, "active")
		same(w, "sent on", east.got()[1], east.got()[0])
		p.cancel(url)
		p.expect(url, "cancelled ecancelled@"+first)
	})
}

func TestTheOpenCachingRoutes(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.SVTA).Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(toEast)
		const one, two = "/OC/CMI/triggers", "/OC/CMI/name/default/triggers"
		old := p.post(one, purgeV1(page)).header.Get("Location")
		url := p.post(two, asSVTA(v2("purge", urlsSpec(page), `"labels":["a=b"],"state":"pending"`))).header.Get("Location")
		w.contains("the v1 URL", old, p.base+one+"/")
		w.contains("the v2 URL", url, p.base+two+"/")
		same(w, "its names", string(p.expect(url, "active").Specs[0]), asSVTA(urlsSpec(page)))
		same(w, "the v1 collection", p.listed(one), []string{old})
		type link struct{ State, Label, URI string }
		root := decode[struct {
			ByState []link            `json:"coll-state"`
			ByLabel []link            `json:"coll-label"`
			All     []json.RawMessage `json:"all-triggers"`
		}](w, p.get(two+"?status=extended").body)
		same(w, "states, labels and triggers", []int{len(root.ByState), len(root.ByLabel), len(root.All)}, []int{7, 1, 2})
		same(w, "by label", p.listed(root.ByLabel[0].URI), []string{url})
		p.cancel(url)
		p.expect(url, "cancelled ecancelled@"+first)
		same(w, "DELETE", p.do(http.MethodDelete, old, "").code, http.StatusNoContent)
		w.contains("another bucket", p.get("/OC/CMI/name/other/triggers").body, "no cache bucket but the default")

		inline := spec("content-objectlist", `{"objects":[{"type":"json","data":[{"href":"`+page+`"}]}]}`)
		p.expect(p.create(asSVTA(v2("purge", inline))), "active")
	})
}

// v2, "Trigger Index Resource", "Trigger Collection Resource" and "Polling with Extended Representation".
func TestLabelsAndExtendedStatus(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.site(library)
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(rewriting)
		both := p.create(v2("purge", objectsSpec("hls", "http://w.test/t.m3u8"), `"labels":["type=video","by=ops"]`))
		one := p.create(v2("purge", urlsSpec(page), `"labels":["type=video"]`))
		same(w, "plain objects", p.expect(both, "active").Objects, nil)
		same(w, "extended objects", p.read(both+"?status=extended").Objects, []href{{"http://w.test/t.m3u8"}, {"http://w.test/1.ts"}})
		same(w, "labels sent on", east.Jobs()[0].Trigger.Labels[0], "type=video")
		same(w, "by one label", p.listed("/v2/triggers/labels/type%3Dvideo"), []string{both, one})
		w.contains("the index", p.get("/v2/triggers").body, `{"filter-type":"label","filter-value":"by=ops","collection-uri":"`+p.base+`/v2/triggers/labels/by=ops"}`)

		const extended = "/v2/triggers/labels/by=ops?status=extended"
		a := p.get(extended)
		list := decode[struct {
			Type     string     `json:"filter-type"`
			Triggers []resource `json:"trigger-objects"`
		}](w, a.body)
		same(w, "the collection", list.Type+" "+list.Triggers[0].String(), "label active")
		same(w, "unchanged", p.get(extended, "If-None-Match: "+a.header.Get("ETag")).code, http.StatusNotModified)
		east.Finish()
		p.expect(both, "complete")
		same(w, "changed within", p.get(extended, "If-None-Match: "+a.header.Get("ETag")).code, http.StatusOK)
		same(w, "a bad query", p.get(both+"?status=full").code, http.StatusBadRequest)

		p.do(http.MethodDelete, both, "")
		if index := p.get("/v2/triggers").body; strings.Contains(index, "by=ops") {
			w.Errorf("a label that nothing has is in %s", index)
		}
	})
}

func TestEveryErrorCodeComesBackInEveryDialect(t *testing.T) {
	t.Parallel()
	for to := range wire {
		run(t, func(w *world) {
			east := w.edge("east", to)
			east.Misbehave(endcdn.Faults{Hold: cdni.Active})
			p := w.tcdn(toEast)
			url, want := p.create(purgeV2(page)), "failed"
			p.expect(url, "active")
			east.Alter(func(j *endcdn.Job) {
				for code := range strings.FieldsSeq("emeta econtent eperm ereject ecdn ecancelled eunsupported espec esubject eextension enovel") {
					j.Status.State, j.Status.Errors = cdni.Failed, append(j.Status.Errors, cdni.Error{Code: cdni.Code(code), Specs: j.Trigger.Specs})
					if code == "enovel" && to.Edition() == 1 { // The edge cannot write it.
						code = "ereject"
					}
					want += " " + code + "@" + first
				}
			})
			p.expect(url, want)
			same(w, "sends", len(east.requests(http.MethodPost)), 1)
		})
	}
}

// RFC 8007, section 5.2.7.
func TestAV1UpstreamIsToldOnlyV1CodesInStatusesAndCallbacks(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.SVTA)
		told := make(chan string, 1)
		w.serve("127.0.0.1:7100", func(_ http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			told <- string(body)
		})
		p := w.tcdn(toEast + "\nupstreams: [{name: studio, pid: \"" + studio + `", hosts: [w.test], notify: {url: "http://127.0.0.1:7100/", secret: whsec_c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0}}]`)
		url := p.create(v1("purge", `"metadata.urls":`+quoted(page)))
		callback := <-told
		for _, status := range []string{callback, p.get(url).body} {
			w.contains("the status", status, `"error":"ereject","description":"esubject: `)
		}
	})
}

func TestAMixedTriggerIsSplit(t *testing.T) {
	t.Parallel()
	private := spec("urls", `{"urls":["`+page+`2"],"url-type":"private"}`)
	metadata := strings.Replace(urlsSpec(page+"3"), "content", "metadata", 1)
	ccids := spec("ccids", `{"ccids":["c"]}`)
	for _, c := range []struct {
		to             cdni.Dialect
		options, specs string
		state          string
		sent           []string
	}{
		{cdni.V2, "", private, "complete", []string{page, page + "2"}},
		{cdni.V1, "", private, "failed eunsupported@" + first, []string{page}},
		{cdni.SVTA, "", metadata, "failed esubject@" + first, []string{page}},
		{cdni.V2, ", supports: {mixed: false}", metadata + "," + ccids + "," + urlsSpec(page+"4"), "complete", []string{page + " " + page + "4", page + "3", "c"}},
		{cdni.V2, ", supports: {specs: [urls]}", ccids, "failed espec@" + first, []string{page}},
		{cdni.V2, ", supports: {actions: [invalidate]}", ccids, "failed eunsupported@" + first, nil},
	} {
		run(t, func(w *world) {
			east := w.edge("east", c.to)
			p := w.tcdn("downstreams: [{@east, concurrency: 1" + c.options + "}]")
			p.expect(p.create(v2("purge", urlsSpec(page)+","+c.specs)), c.state)
			same(w, "sent on", east.got(), c.sent)
		})
	}
}

func TestRegexesGoOnlyInTheFormThatADownstreamMatches(t *testing.T) {
	t.Parallel()
	const apart = ", rewrite: [{from: w.test, to: e.test/s}, {from: n.test, to: e.test/n}]"
	const tenants = `upstreams: [{name: s, pid: "AS64496:1", hosts: [w.test]}, {name: n, pid: "AS64497:1", token: n, hosts: [n.test]}]` + "\n"
	for options, want := range map[string]string{
		"":                         "regex-on must be set",
		", regex-on: url":          `^https?://w\.test/a/`,
		", regex-on: path":         "against the path alone",
		", regex-on: path" + apart: `^/s/a/`,
		", supports: {specs: [uri-pattern-match]}": "https://w.test/a/*",
	} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			p := w.tcdn(tenants + "downstreams: [{@east" + options + "}]")
			url := p.create(v2("purge", spec("uri-regex-match", `{"regex":"^/a/"}`)))
			if strings.Contains(want, " ") {
				w.contains("the description", p.expect(url, "failed espec@"+first).Errors[0].Description, want)
				same(w, "sent on", east.got(), nil)
				return
			}
			p.expect(url, "complete")
			p.expect(p.create(v2("purge", spec("uri-regex-match", `{"regex":"^https://n\\.test/"}`))), "failed eperm@"+transit)
			p.expect(p.create(v2("purge", spec("uri-regex-match", `{"regex":"("}`))), "failed espec@"+transit)
			same(w, "sent on", east.got(), []string{want})
		})
	}
}
