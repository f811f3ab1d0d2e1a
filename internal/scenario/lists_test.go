package scenario

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestAListCannotLeadToAnothersContent(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.site(map[string]string{
			"/foreign.txt": "http://n.test/a", "/dots.txt": "http://w.test/a/../b",
			"/foreign.json": `[{"href":"http://n.test/list.txt","type":"text"}]`, "/moved.txt": "see http://n.test/list.txt",
		})
		var fetched atomic.Bool
		w.serve("n.test:80", func(http.ResponseWriter, *http.Request) { fetched.Store(true) })
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		for _, href := range []string{"w.test/foreign.txt", "w.test/dots.txt", "w.test/foreign.json", "w.test/moved.txt", "n.test/list.txt"} {
			kind := map[bool]string{true: "json", false: "text"}[strings.HasSuffix(href, "json")]
			p.expect(p.create(v2("purge", urlsSpec(page)+","+objectsSpec(kind, "http://"+href))), "failed eperm@"+transit)
		}
		same(w, "fetched from the neighbour", fetched.Load(), false)
		same(w, "sent on", east.got(), []string{page, page, page, page})
	})
}

func TestAListGoesByReferenceOnlyIfNothingInItCouldNeedAChange(t *testing.T) {
	t.Parallel()
	const list = "http://w.test/t.m3u8"
	for _, c := range []struct {
		hosts, options string
		to             cdni.Dialect
		want           string
	}{
		{`"*"`, "", cdni.V2, list},
		{`"*"`, "", cdni.Ext, list},
		{`"*"`, "", cdni.V1, list + " http://w.test/1.ts"},
		{`w.test`, "", cdni.V2, list + " http://w.test/1.ts"},
		{`"*"`, ", hosts: [w.test]", cdni.V2, list + " http://w.test/1.ts"},
		{`"*"`, ", rewrite: [{from: other.test, to: e.test}]", cdni.V2, list + " http://w.test/1.ts"},
		{`"*"`, ", supports: {object-types: [dash]}", cdni.V2, list + " http://w.test/1.ts"},
	} {
		run(t, func(w *world) {
			w.site(library)
			east := w.edge("east", c.to)
			east.Misbehave(endcdn.Faults{Hold: cdni.Active})
			p := w.tcdn(`upstreams: [{name: s, pid: "AS64496:1", hosts: [` + c.hosts + "]}]\ndownstreams: [{@east" + c.options + "}]")
			p.expect(p.create(v2("preposition", objectsSpec("hls", list))), "active")
			same(w, c.hosts+c.options, east.got(), []string{c.want})
		})
	}
}

func TestErrorsInAListNameTheListAndTheObject(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.site(map[string]string{
			"/main.m3u8": "see /v/main.m3u8", "/v/main.m3u8": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlo.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=2\nhi.m3u8",
			"/v/lo.m3u8": "#EXTM3U\n1.ts\nbad.ts\n../far/3.ts",
		})
		east := w.edge("east", cdni.V1)
		east.Misbehave(endcdn.Faults{Refuse: "bad"})
		p := w.tcdn("downstreams: [{@east, hosts: [w.test/v], rewrite: [{from: w.test/v, to: e.test}]}]")
		list := objectsSpec("hls", "http://w.test/main.m3u8")
		r := p.expect(p.create(v2("preposition", list)), "failed emeta@"+transit+" econtent@"+transit+" econtent@"+first)
		for i, objects := range [][]href{
			{{"http://w.test/main.m3u8"}, {"http://w.test/far/3.ts"}}, {{"http://w.test/v/hi.m3u8"}}, {{"http://w.test/v/bad.ts"}},
		} {
			same(w, "the spec", string(r.Errors[i].Specs[0]), list)
			same(w, "the objects", r.Errors[i].Objects, objects)
		}
		w.contains("what was found", east.got()[0], "http://e.test/1.ts")
	})
}

func TestFetchingIsBounded(t *testing.T) {
	t.Parallel()
	for option, want := range map[string]string{
		"max-size: 64": "larger than 64 bytes", "max-depth: 1": "more than 1 deep", "max-documents: 2": "more than 2 documents",
		"max-urls: 3": "more than 3 URLs", "timeout: 1s": "more than 1s",
	} {
		run(t, func(w *world) {
			w.serve("w.test:80", func(w http.ResponseWriter, r *http.Request) {
				time.Sleep(600 * time.Millisecond)
				_, _ = w.Write([]byte(library[r.URL.Path]))
			})
			east := w.edge("east", cdni.V2)
			p := w.tcdn("fetch: {" + option + "}\n" + toEast)
			r := p.expect(p.create(v2("purge", urlsSpec(page)+","+objectsSpec("json", "http://w.test/list.json"))), "failed ereject@"+transit)
			w.contains("the description", r.Errors[0].Description, want)
			same(w, "sent on", east.got(), []string{page})
		})
	}
}

func TestAFetchOutlastsARestartAndYieldsToACancel(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.serve("w.test:80", func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(10 * time.Second)
			_, _ = w.Write([]byte(library[r.URL.Path]))
		})
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		body := v2("purge", objectsSpec("text", "http://w.test/list.txt"))
		url, unwanted := p.create(body), p.create(body)
		same(w, "reason", p.expect(url, "pending").Reason, "waiting for its object lists or metadata to be fetched")
		same(w, "cancel", p.cancel(unwanted).code, http.StatusOK)
		p.restart(toEast)
		w.pass(10 * time.Second)
		p.expect(url, "complete")
		p.expect(unwanted, cancelled(url, transit))
		same(w, "sent on", east.got(), []string{"http://w.test/a"})
	})
}
