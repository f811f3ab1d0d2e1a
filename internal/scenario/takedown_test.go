package scenario

import (
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/store"
)

func (c caller) takeDown(urls ...string) string {
	return c.post("/purge", `{"takedown": true, "urls": `+quoted(urls...)+`}`).header.Get("Location")
}

// readings stops a node, and returns those of a takedown.
func (p *proxy) readings(url string) (all []store.Reading) {
	p.stop()
	p.editStore(func(s *store.Store) {
		p.w.must(s.View(func(tx *store.Tx) error {
			for some := range tx.Readings(uuid.MustParse(path.Base(url))) {
				all = append(all, some.All...)
			}
			return nil
		}))
	})
	return all
}

func TestATakedownEndsAsItsEdgesAnswer(t *testing.T) {
	t.Parallel()
	failed := "failed ecdn@" + first
	for status, want := range map[int]string{404: "complete", 410: "complete", 451: "complete", 200: failed, 206: failed, 301: "processed", 403: "processed", 503: "processed"} {
		run(t, func(w *world) {
			east, gone, other := w.edge("east", cdni.V1), w.viewed(404, "Age: 600"), w.viewed(status, "Age: 0")
			p := w.tcdn("downstreams: [{@east, rewrite: [{from: w.test, to: e.test/s/}], verify: {enabled: false, edges: [" + other.url + ", " + gone.url + "]}}]")
			url := p.takeDown(page + "?v=1")
			w.pass(time.Minute)
			r := p.expect(url, want)
			same(w, "sent", east.got()[0], "https://e.test/s/a?v=1 https://e.test/s/a")
			if said := fmt.Sprint(r.Reason, r.Errors); want != "complete" {
				w.contains("the URL", said, page+"?v=1 ")
				w.contains("the edge and its answer", said, fmt.Sprintf("%s (edge 1 of 2: HTTP %d)", strings.Trim(other.url, `"`), status))
				same(w, "it says to remove it", strings.Contains(said, "remove it at the origin"), want == failed)
			}
			var got []string
			for _, r := range p.readings(url) {
				got = append(got, fmt.Sprintf("%s %q %d", r.URL, r.Edge, r.Status))
			}
			same(w, "the last readings", got, []string{fmt.Sprint("https://e.test/s/a?v=1 ", other.url, " ", status), "https://e.test/s/a?v=1 " + gone.url + " 404"})
		})
	}
}

func TestATakedownReadsEveryURLOnceAcrossARestart(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		var reads recorder
		w.serve("127.0.0.1:7000", func(answer http.ResponseWriter, r *http.Request) {
			time.Sleep(100 * time.Millisecond)
			reads.change(func() { reads.log = append(reads.log, r.RequestURI) })
			answer.WriteHeader(http.StatusGone)
		})
		const file = `downstreams: [{@east, concurrency: 2, verify: {sample: 1, edges: "http://127.0.0.1:7000"}}]`
		p, urls := w.tcdn(file), make([]string, 1050)
		for i := range urls {
			urls[i] = fmt.Sprint(page, i)
		}
		url := p.takeDown(urls...)
		w.pass(8 * time.Second)
		p.expect(url, "active")
		p.restart(file)
		w.pass(time.Minute)
		same(w, "gone", p.expect(url, "complete").Verified["gone"], len(urls))
		same(w, "little is read twice", len(reads.asked()) < len(urls)+200, true)
		same(w, "the readings are in order", slices.EqualFunc(p.readings(url), urls, func(r store.Reading, url string) bool { return r.URL == url }), true)
	})
}

func TestAnEdgeThatHangsLeavesATakedownUnproved(t *testing.T) {
	t.Parallel()
	for _, mask := range []bool{false, true} {
		run(t, func(w *world) {
			w.edge("east", cdni.V2)
			w.serve("127.0.0.1:7000", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
			p := w.tcdn(fmt.Sprintf("mask-pids: %t\ndownstreams: [{@east, verify: {edges: \"http://127.0.0.1:7000\"}}]", mask))
			url := p.takeDown(page)
			w.pass(time.Minute)
			same(w, "the edge is named", strings.Contains(p.expect(url, "processed").Reason, "127.0.0.1:7000 (edge 1 of 1: no answer)"), !mask)
			r := p.readings(url)[0]
			same(w, "the reading has a note and no status", r.Status == 0 && r.Note != "", true)
		})
	}
}

func TestATakedownIsProvedByTheTcdnBelow(t *testing.T) {
	t.Parallel()
	for status, want := range map[int]string{404: "complete", 302: "processed", 200: "failed ecdn@" + first} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			below := w.tcdn(`pid: "AS64510:0"` + "\nupstreams: [{name: top, pid: \"" + transit + "\", hosts: [w.test]}]\n" +
				"downstreams: [{@east, verify: {enabled: false, edges: " + w.viewed(status).url + "}}]")
			top := w.tcdn(`downstreams: [{name: below, pid: "AS64510:0", kind: cit-v2, url: "` + below.base + `/v2/triggers"}]`)
			url := top.takeDown(page)
			w.pass(time.Minute)
			top.expect(url, want)
			same(w, "sent", east.got()[0], page+" "+page)
		})
	}
}

func TestATakedownAtAVendorTakesNoNeighbour(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, _ string) {
		urls := []string{page, page + "?utm_source=x", page + ".sig"}
		hits(c, urls...)
		p := w.tcdn("downstreams: [{@" + kind + ", widen: prefix, verify: {edges: " + w.viewed(404).url + "}}]")
		url := p.takeDown(page)
		w.pass(20 * time.Minute)
		r, left := p.read(url), hits(c, urls...)
		if strings.Contains(r.Reason, "cannot purge exactly a URL with every query") {
			left = slices.DeleteFunc(left, func(url string) bool { return url == urls[1] })
			p.expect(url, "processed")
		}
		same(w, kind+" keeps", left, urls[2:])
	})
}

func TestAPlainTakedownTakesOnlyURLs(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		for body, want := range map[string]string{
			`{"takedown": true, "urls": "` + page + `", "tags": "a"}`:   "only purge the public URLs",
			`{"takedown": true, "urls": "` + page + `", "priority": 1}`: "leave priority out",
			`{"takedown": "yes", "urls": "` + page + `"}`:               "true or false",
		} {
			a := p.post("/purge", body)
			same(w, body, a.code, http.StatusBadRequest)
			w.contains(body, a.body, want)
		}
	})
}
