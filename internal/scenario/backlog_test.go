package scenario

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// whilePaused has send create triggers that must wait for east.
func (w *world) whilePaused(send func()) {
	w.Helper()
	w.operator().act("/api/downstreams/east/pause", http.StatusNoContent)
	send()
	w.pass(time.Second)
	w.operator().act("/api/downstreams/east/resume", http.StatusNoContent)
}

func TestAnUrgentPurgeOvertakesItsBacklogAndAWaitingPreposition(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V1)
		p := w.tcdn("downstreams: [{@east, concurrency: 1}]" + withAdmin)
		var fill string
		w.whilePaused(func() {
			for i := range 50 {
				p.create(purgeV2(fmt.Sprint(page, i)))
			}
			fill = p.create(v2("preposition", urlsSpec(page, page+"/other")))
			w.pass(time.Second)
			p.post("/purge", `{"urls": ["`+page+`/first"], "priority": 100}`)
			p.post("/purge", `{"urls": ["`+page+`"], "priority": 99}`)
		})
		p.expect(fill, "failed ereject@"+transit)
		if got := east.got(); got[0] != page+"/first" || !slices.Contains(got, page) || !slices.Contains(got, page+"/other") {
			w.Errorf("it was sent %q", got)
		}
	})
}

func TestIdenticalLegsThatWaitAreSentOnce(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		keys    string
		restart bool
		want    []string
	}{
		{"", false, []string{page, page + "/b", page + " " + page + "/b", page}},
		{"", true, []string{page, page + "/b", page + " " + page + "/b", page}},
		{", merge: true", false, []string{page + " " + page + "/b", page + "/b " + page, page + " " + page + "/b", page}},
	} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			file := "downstreams: [{@east, concurrency: 1" + c.keys + "}]" + withAdmin
			p := w.tcdn(file)
			var all []string
			w.whilePaused(func() {
				for range 200 {
					all = append(all, p.create(purgeV2(page)), p.create(purgeV2(page+"/b")), p.create(purgeV2(page, page+"/b")))
				}
				w.pass(time.Second)
				if all = append(all, p.create(v2("invalidate", urlsSpec(page)))); c.restart {
					p.restart(file)
				}
			})
			w.pass(time.Minute)
			same(w, "sent", east.got(), c.want)
			same(w, "complete", len(p.listed("/v2/triggers/state/complete")), len(all))
		})
	}
}

func TestIdenticalLegsShareAFailureButNotACancel(t *testing.T) {
	t.Parallel()
	for faults, want := range map[endcdn.Faults]string{refusing: "failed ereject@" + first, {Refuse: "bad"}: "failed ecdn@" + first} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			east.Misbehave(faults)
			p := w.tcdn("downstreams: [{@east, rewrite: [{from: w.test, to: e.test}]}]" + withAdmin)
			var all []string
			w.whilePaused(func() {
				for range 10 {
					all = append(all, p.create(purgeV2(page, page+"/bad")))
				}
				p.cancel(all[0])
			})
			p.expect(all[0], "cancelled ecancelled@"+transit)
			for _, url := range all[1:] {
				if r := p.expect(url, want); faults.Refuse != "" {
					same(w, "failed", r.Errors[0].Objects, []href{{page + "/bad"}})
				}
			}
			same(w, "requests", len(east.requests(http.MethodPost)), 1)
		})
	}
}

func TestALegJoinsNoRequestThatBeganBeforeIt(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.intercept(func(http.ResponseWriter, *http.Request) bool {
			time.Sleep(time.Second)
			return false
		})
		p := w.tcdn("downstreams: [{@east, concurrency: 1}]")
		p.create(purgeV2(page))
		w.pass(100 * time.Millisecond)
		p.create(purgeV2(page))
		last := p.create(purgeV2(page))
		w.pass(10 * time.Second)
		p.expect(last, "complete")
		same(w, "sent", east.got(), []string{page, page})
	})
}

func TestARestoredStoreSendsNothingUntilItIsResumed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west, hook := w.edge("east", cdni.V2), w.edge("west", cdni.V2), w.receiver()
		east.down()
		hook.answer(http.StatusServiceUnavailable)
		file := "downstreams: [{@east}, {@west}]" + notifying + withAdmin
		p := w.tcdn(file)
		open := p.create(purgeV2(page))
		p.expect(p.create(purgeV2(otherPage)), "failed eperm@"+transit)
		p.stop()
		east.up()
		hook.answer(http.StatusNoContent)
		hook.asked()
		for _, p.paused = range []bool{true, false} { // It stays so if the flag is forgotten at the next start.
			p.restart(file)
			w.pass(time.Hour)
			same(w, "requests", len(east.Requests())+len(hook.asked()), 0)
		}
		w.operator().act("/api/downstreams/east/resume", http.StatusNoContent)
		p.expect(open, "complete")
		same(w, "callbacks", len(hook.asked()), 2)
		p.expect(p.create(purgeV2(page+"2")), "active")
		same(w, "sent to the one that is still paused", west.got(), []string{page})
	})
}

func TestPastItsQuotaTheStoreTakesNoTriggerUntilSomeHaveGone(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn("downstreams: [{@east}]\nlimits: {store: 1MiB}\nstale-resource-time: 1h" + withAdmin)
		var taken []string
		var last answer
		for last.code != http.StatusServiceUnavailable && len(taken) < 1000 {
			if last = p.post("/v2/triggers", purgeV2(fmt.Sprint(page, len(taken), strings.Repeat("x", 4000)))); last.code == http.StatusCreated {
				taken = append(taken, last.header.Get("Location"))
			}
		}
		if w.contains("the refusal", last.body, "limits.store"); len(taken) < 20 || len(taken) > 250 || last.header.Get("Retry-After") == "" {
			w.Fatalf("it has taken %d", len(taken))
		}
		w.contains("the metrics", w.operator().get("/metrics").body, "tcdn_store_quota_bytes 1.048576e+06")
		p.expect(taken[len(taken)-1], "complete")
		same(w, "a delete", p.do(http.MethodDelete, taken[0], "").code, http.StatusNoContent)
		w.pass(2 * time.Hour)
		p.expect(p.create(purgeV2(page)), "complete")
	})
}

func TestACollectionIsWholeUnlessPagesAreAskedFor(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn("downstreams: [{@east}]\nlimits: {page: 4}")
		var all, old []string
		for i := range 5 {
			east.Misbehave(endcdn.Faults{Refuse: "/a3"})
			old = append(old, p.create(purgeV1(fmt.Sprint(page, i))))
			all = append(all, old[i], p.create(v2("purge", urlsSpec(page), fmt.Sprintf(`"labels":["a=b","n=%d"]`, i))))
			w.pass(5 * time.Second)
		}
		client := &cdni.Client{Root: p.base + "/v2/triggers", Dialect: cdni.V2, Transport: w.client.Transport}
		for route, want := range map[string][]string{
			"/v2/triggers/all": all, "/v2/triggers/all?status=extended&limit=3": all, "/OC/CMI/name/default/triggers": nil, "/v1/triggers": old,
			"/v2/triggers/labels/a=b": slices.DeleteFunc(slices.Clone(all), func(url string) bool { return slices.Contains(old, url) }),
		} {
			w.contains("the Link of "+route, p.get(route, "Prefer: maxpagesize=100").header.Get("Link"), `rel="next"`)
			list, _, err := client.List(w.Context(), p.base+route, cdni.Options{})
			if w.must(err); want == nil {
				same(w, "the triggers of "+route, len(slices.Collect(list.Triggers)), len(all))
			} else {
				same(w, route, slices.Collect(list.Triggers), want)
			}
		}
		same(w, "all of it", p.listed("/v2/triggers/all"), all)
		same(w, "all of it in v1", p.listed("/v1/triggers"), old)
		same(w, "the first page", p.listed("/v2/triggers/all?limit=100"), all[6:])
		same(w, "the Link of one that fits", p.get("/v2/triggers/state/failed?limit=4").header.Get("Link"), "")
		index, _, err := client.List(w.Context(), client.Root, cdni.Options{})
		w.must(err)
		same(w, "the links of the index", len(index.Views), 1+len(cdni.States())+6)
		same(w, "a bad start", p.get("/v2/triggers/all?below=7").code, http.StatusBadRequest)
	})
}
