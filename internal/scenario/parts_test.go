package scenario

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// film publishes a playlist, and returns a purge of it with all the URLs that this stands for, in order.
func (w *world) film(segments int) (trigger string, urls []string) {
	for i := range segments {
		urls = append(urls, fmt.Sprintf("http://w.test/film/%04d.ts", i))
	}
	w.site(map[string]string{"/film/main.m3u8": "#EXTM3U\n" + strings.Join(urls, "\n") + "\n#EXT-X-ENDLIST"})
	return v2("purge", objectsSpec("hls", "http://w.test/film/main.m3u8")), append(urls, "http://w.test/film/main.m3u8")
}

func (e *edge) everyItem() []string {
	return slices.Sorted(strings.FieldsSeq(strings.Join(e.got(), " ")))
}

// takesUpTo has an edge answer 413 to a larger body.
func (e *edge) takesUpTo(most int) (refused *atomic.Bool) {
	refused = new(atomic.Bool)
	e.intercept(func(w http.ResponseWriter, r *http.Request) bool {
		body, _ := io.ReadAll(r.Body) // One that is cut short is refused by the edge.
		if r.Body = io.NopCloser(bytes.NewReader(body)); len(body) > most {
			refused.Store(true)
			w.WriteHeader(http.StatusRequestEntityTooLarge)
		}
		return len(body) > most
	})
	return refused
}

func TestALegIsSplitByItsLimitsOrByHalvingInEveryDialect(t *testing.T) {
	t.Parallel()
	for _, dialect := range []cdni.Dialect{cdni.V1, cdni.V2, cdni.Ext, cdni.SVTA} {
		for _, keys := range []string{"", ", limits: {batch: 20}", ", limits: {bytes: 1500}"} {
			run(t, func(w *world) {
				trigger, urls := w.film(300)
				east := w.edge("east", dialect)
				refused := east.takesUpTo(1500)
				p := w.tcdn("downstreams: [{@east" + keys + "}]")
				url := p.create(trigger)
				w.pass(10 * time.Second)
				p.expect(url, "complete")
				same(w, "sent"+keys, east.everyItem(), urls)
				same(w, "whether a request was too large"+keys, refused.Load(), keys == "")
			})
		}
	}
}

func TestPartsOutlastARestartAndANewConfigAndShowTheirProgress(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		trigger, urls := w.film(99)
		east := w.edge("east", cdni.V2)
		east.intercept(func(w http.ResponseWriter, r *http.Request) bool {
			if down := r.Method == http.MethodPost && len(east.Jobs()) >= 3; down {
				w.WriteHeader(http.StatusServiceUnavailable)
				return true
			}
			return false
		})
		p := w.tcdn("downstreams: [{@east, concurrency: 1, limits: {batch: 10}}]")
		url := p.create(trigger)
		w.contains("the reason", p.expect(url, "active").Reason, "30 of 100 items done")
		w.contains("the downstreams", p.get(url+"/downstreams").body, `"part-items":100,"part-items-done":30`)
		p.stop()
		east.intercept(nil)
		p.start("downstreams: [{@east, limits: {batch: 4}, rewrite: [{from: w.test, to: e.test}]}]")
		w.pass(time.Minute)
		p.expect(url, "complete")
		sent := strings.Join(east.everyItem(), " ")
		same(w, "sent by the new config", strings.Count(sent, "e.test"), 70)
		same(w, "sent", slices.Sorted(strings.FieldsSeq(strings.ReplaceAll(sent, "e.test", "w.test"))), urls)
	})
}

func TestACancelReachesEveryPartAndARetrySendsAListOnce(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		trigger, urls := w.film(49)
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn("downstreams: [{@east, limits: {batch: 10}}]" + withAdmin)
		url := p.create(trigger)
		p.expect(url, "active")
		p.cancel(url)
		p.expect(url, "cancelled ecancelled@"+first)
		same(w, "the parts", east.states(), slices.Repeat([]cdni.State{cdni.Cancelled}, 5))

		east.Misbehave(refusing)
		p.expect(p.create(trigger), "failed ereject@"+first)
		same(w, "failures", w.operator().failures(), []string{"east ereject 5"})
		east.Misbehave(endcdn.Faults{})
		same(w, "retries", w.operator().replay("east/retry").Created, 1)
		same(w, "failures", w.operator().failures(), nil)
		same(w, "sent in all", len(east.everyItem()), 2*len(urls))
	})
}

func TestAnAnswerThatIsTooLargeToKeepIsFollowedAndNeverPostedAgain(t *testing.T) {
	t.Parallel()
	for _, dialect := range []cdni.Dialect{cdni.V1, cdni.V2} {
		for refuse, want := range map[string]string{"": "complete", "7.ts": "failed ecdn@" + first} {
			run(t, func(w *world) {
				trigger, _ := w.film(600)
				east := w.edge("east", dialect)
				east.Misbehave(endcdn.Faults{Takes: time.Minute, Refuse: refuse})
				p := w.tcdn("limits: {answer: 4KiB}\ndownstreams: [{@east}]")
				url := p.create(trigger)
				w.pass(30 * time.Second)
				w.contains("the state", p.get(url).body, `"state":"active"`)
				w.pass(time.Minute)
				p.expect(url, want)
				same(w, "posts", len(east.requests(http.MethodPost)), 1)
			})
		}
	}
}

func TestListsAreFetchedFromAnUpstreamsOriginWithItsHeaders(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		var origin, public recorder
		note := func(into *recorder, documents map[string]string) http.HandlerFunc {
			return func(answer http.ResponseWriter, r *http.Request) {
				into.change(func() { into.log = append(into.log, r.Host+r.RequestURI+" "+r.Header.Get("X-Origin-Key")) })
				if to, moved := strings.CutPrefix(documents[r.URL.Path], "see "); moved {
					http.Redirect(answer, r, to, http.StatusFound)
				}
				_, _ = io.WriteString(answer, documents[r.URL.Path]) // tcdn has gone.
			}
		}
		w.serve("origin.test:80", note(&origin, map[string]string{
			"/vod/main.m3u8": "see http://origin.test/vod/v2/main.m3u8?a=b", "/vod/v2/v.m3u8": "#EXTM3U\n1.ts\n#EXT-X-ENDLIST", "/vod/v2/ad.m3u8": "see http://n.test/ad.m3u8",
			"/vod/v2/main.m3u8": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nv.m3u8\n#EXT-X-STREAM-INF:BANDWIDTH=1\nad.m3u8",
		}))
		w.serve("w.test:80", note(&public, nil))
		w.serve("n.test:80", note(&public, map[string]string{"/list.txt": "http://n.test/a"}))
		east := w.edge("east", cdni.V2)
		p := w.tcdn("downstreams: [{@east}]" + strings.Replace(twoUpstreams, "hosts: [w.test]", `hosts: [w.test], fetch: {origin: "http://origin.test/vod/", headers: {x-origin-key: hunter2}}`, 1))
		studio, news := p.as("studio-token"), p.as("news-token")
		studio.expect(studio.create(v2("purge", objectsSpec("hls", "http://w.test/main.m3u8"))), "failed eperm@"+transit)
		news.expect(news.create(v2("purge", objectsSpec("text", "http://n.test/list.txt"))), "complete")
		same(w, "asked of the origin", slices.Sorted(slices.Values(origin.asked())),
			[]string{"w.test/vod/main.m3u8 hunter2", "w.test/vod/v2/ad.m3u8 hunter2", "w.test/vod/v2/main.m3u8?a=b hunter2", "w.test/vod/v2/v.m3u8 hunter2"})
		same(w, "asked of others", public.asked(), []string{"n.test/list.txt "})
		same(w, "sent", east.got()[0], "http://w.test/main.m3u8 http://w.test/v2/main.m3u8?a=b http://w.test/v2/v.m3u8 http://w.test/v2/ad.m3u8 http://w.test/v2/1.ts")
	})
}
