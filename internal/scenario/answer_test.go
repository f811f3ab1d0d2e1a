package scenario

import (
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// purged asks whether a URL has been purged, to the end of the answer.
func (c caller) purged(content string) inspect.Answer {
	c.w.Helper()
	for query := (url.Values{"url": {content}}); ; {
		a := ask[inspect.Answer](c, http.MethodGet, "/api/purged?"+query.Encode(), http.StatusOK)
		if a.Next == uuid.Nil {
			return a
		}
		query.Set("below", a.Next.String())
		query.Set("found", strings.Join(uuid.UUIDs(a.Found).Strings(), ","))
	}
}

// expectPurged takes the state, and then each downstream's name and state.
func (c caller) expectPurged(content, want string) inspect.Answer {
	c.w.Helper()
	c.w.pass(5 * time.Second)
	a := c.purged(content)
	got := string(a.State)
	for _, o := range a.Downstreams {
		got += fmt.Sprintf("; %s %s", o.Name, o.State)
	}
	same(c.w, content, got, want)
	return a
}

func (c caller) found(text string) (ids []string) {
	c.w.Helper()
	for _, t := range ask[inspect.Page](c, http.MethodGet, "/api/triggers?q="+url.QueryEscape(text), http.StatusOK).Triggers {
		ids = append(ids, t.ID.String())
	}
	return ids
}

const photo = "https://w.test/a/b.jpg"

func patternSpec(pattern string) string {
	return spec("uri-pattern-match", `{"pattern":"`+pattern+`"}`)
}

func TestNoNearMissAnswersForAURL(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}]"+twoUpstreams+withAdmin), w.operator()
		s, n := p.as("studio-token"), p.as("news-token")
		n.expect(n.create(v2("purge", patternSpec("*"))), "complete")
		s.create(purgeV2(photo+".webp", "https://w.test/A/B.JPG", photo+"?v=2"))
		s.create(v1("purge", `"metadata.patterns":[{"pattern":"https://w.test/*"}]`))
		same(w, "the answer", op.expectPurged(photo, "unpurged; east unpurged").Text, "No purge of this URL is known.")
		same(w, "found", op.found(photo), nil)

		n.create(purgeV2(photo))
		s.create(v2("preposition", urlsSpec(photo)))
		s.create(v1("purge", `"metadata.urls":`+quoted(photo)))
		op.expectPurged(photo, "unpurged; east unpurged")
		op.expectPurged("https://n.test/a/b.jpg", "complete; east complete")
		op.expectPurged("https://nobody.test/a/b.jpg", "unpurged")

		spelled := s.create(v2("invalidate", urlsSpec("http://W.test/caf%c3%a9.jpg")))
		w.contains("the answer", op.expectPurged("https://w.test/café.jpg", "complete; east complete").Text, "Invalidated everywhere, by 2000-01-01 00:00:")
		same(w, "found", op.found("https://w.test/café.jpg"), []string{path.Base(spelled)})
	})
}

func TestAnAnswerCountsRetriesAndOnlyItsOwnErrors(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		w.edge("north", cdni.V2)
		const two = "downstreams: [{@east, rewrite: [{from: w.test, to: e.test/w/}]}, {@west}"
		p, op := w.tcdn(two+"]"+withAdmin), w.operator()
		east.Misbehave(endcdn.Faults{Refuse: "bad"})
		west.Misbehave(endcdn.Faults{Takes: time.Minute})
		earlier := p.create(purgeV2(photo, page+"/bad"))
		op.expectPurged(photo, "active; west active; east processed")
		w.pass(2 * time.Minute)
		a := op.expectPurged(page+"/bad", "failed; east failed; west complete")
		same(w, "the answer", a.Text, "Not known to be purged everywhere: it has failed at east.")
		w.contains("the error", a.Downstreams[0].Remarks[0], "ecdn at "+first)

		east.Misbehave(endcdn.Faults{})
		op.retry(earlier)
		w.pass(2 * day)
		p.expect(p.create(purgeV2(page+"/other")), "active")
		a = op.expectPurged(page+"/bad", "complete; east complete; west complete")
		same(w, "which is of a retry", []bool{a.Downstreams[0].Retry, a.Downstreams[1].Retry}, []bool{true, false})

		p.restart(two + ", {@north}]" + withAdmin)
		op.expectPurged(page+"/bad", "unpurged; north unpurged; east complete; west complete")
		op.replay("north/backfill")
		op.expectPurged(page+"/bad", "complete; east complete; north complete; west complete")

		// A purge that tcdn has refused whole is the newest word, since the content may have changed again.
		p.create(purgeV2(page+"/bad", "https://n.test/"))
		a = op.expectPurged(page+"/bad", "failed; east failed; north failed; west failed")
		w.contains("the error", a.Downstreams[0].Remarks[0], "nothing was sent: eperm")
	})
}

func TestAPatternAnswersOnlyForWhatItWasNarrowedTo(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.edge("west", cdni.V2)
		file := func(hosts string) string {
			return `upstreams: [{name: studio, pid: "AS64496:1", hosts: [` + hosts + "]}]\n" +
				"downstreams: [{@east, rewrite: [{from: w.test, to: e.test/w/}]}, {@west, hosts: [w.test/video/]}]" + withAdmin
		}
		p, op := w.tcdn(file("w.test")), w.operator()
		p.create(v2("purge", patternSpec("*")))
		op.expectPurged(photo, "complete; east complete")
		op.expectPurged("https://w.test/video/1", "complete; east complete; west complete")
		p.restart(file("w.test, new.test"))
		op.expectPurged("https://new.test/a", "unpurged; east unpurged")
	})
}

func TestAnAnswerNamesASegmentsPlaylist(t *testing.T) {
	t.Parallel()
	const list, segment = "http://w.test/t.m3u8", "http://w.test/1.ts"
	for hosts, want := range map[string]string{"w.test": "complete; east complete", `"*"`: "unpurged; east unpurged"} {
		run(t, func(w *world) {
			w.site(library)
			w.edge("east", cdni.V2)
			p, op := w.tcdn(`upstreams: [{name: s, pid: "AS64496:1", hosts: [`+hosts+"]}]\ndownstreams: [{@east}]"+withAdmin), w.operator()
			id := path.Base(p.create(v2("purge", objectsSpec("hls", list))))
			a := op.expectPurged(segment, want)
			same(w, "found", op.found(segment), []string{id})
			if a.State == cdni.Complete {
				same(w, "the item", a.Downstreams[0].Item.Text, list)
				same(w, "found for what it did not list", op.found("http://w.test/2.ts"), nil)
			} else {
				same(w, "what may cover it", a.Maybe.Item.Text, list)
			}
		})
	}
}

func TestAnAnswerFollowsAURLThroughTheParts(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east, concurrency: 1, limits: {batch: 10}}]"+withAdmin), w.operator()
		urls := make([]string, 3000)
		for i := range urls {
			urls[i] = fmt.Sprintf("%s/%d/", page, i)
		}
		east.Misbehave(endcdn.Faults{Refuse: "/15/", Takes: time.Second})
		east.down()
		at := p.create(purgeV2(urls...))
		op.expectPurged(urls[0], "pending; east pending")
		op.expectPurged(urls[len(urls)-1], "pending; east pending")
		east.up()
		w.pass(time.Hour)
		p.expect(at, "failed ecdn@"+first)
		op.expectPurged(urls[15], "failed; east failed")
		for _, i := range []int{0, 16, 1500, 2999} {
			if a := op.purged(urls[i]); a.State != cdni.Complete && a.State != cdni.Processed || i == 16 && a.State == cdni.Complete {
				w.Errorf("%s: %+v", urls[i], a)
			}
		}
	})
}

func TestATenantIsAnsweredOnlyForItself(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Refuse: "/a"})
		p := w.tcdn("mask-pids: true\ndownstreams: [{@east}]" + twoUpstreams + "\nadmin: {listen: " + adminAddress + ", token: secret}")
		at := p.as("studio-token").create(purgeV2(photo))
		own := w.operator().as("studio-token")
		same(w, "the answer", own.expectPurged(photo, "failed").Text, "Not known to be purged everywhere: it has failed at a downstream.")
		w.operator().as("news-token").expectPurged(photo, "unpurged")
		same(w, "another's, named as found", w.operator().as("news-token").get("/api/purged?url="+photo+"&found="+path.Base(at)).code, http.StatusNotFound)
		same(w, "its receipt", own.get(inAPI(at)+"/receipt").code, http.StatusForbidden)
	})
}

func TestAnAnswerIsMadeOverManyRequestsAndSaysWhereTheHistoryEnds(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		west := w.edge("west", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}, {@west}]"+shortHistory), w.operator()
		forgotten := p.create(purgeV2(page))
		w.pass(20 * time.Hour)
		west.Misbehave(refusing)
		earlier := p.create(purgeV2(photo))
		w.pass(time.Second)
		west.Misbehave(endcdn.Faults{})
		others := make([]string, 9000)
		for i := range others {
			others[i] = fmt.Sprint(page, i)
		}
		for range 20 {
			p.create(purgeV2(append(others, "https://refused.test/")...))
		}
		op.act(inAPI(earlier)+"/legs/1/retry", http.StatusCreated)
		w.pass(12 * time.Hour)
		same(w, "the state after one request", ask[inspect.Answer](op, http.MethodGet, "/api/purged?url="+photo, http.StatusOK).State, "")
		op.expectPurged(photo, "complete; east complete; west complete")

		same(w, "the horizon is zero", op.expectPurged(page, "unpurged; east unpurged; west unpurged").Horizon.IsZero(), false)
		w.contains("a receipt that has gone", op.get(inAPI(forgotten)+"/receipt").body, "the history goes back only to 2000-01-01")
		for query, want := range map[string]bool{"since=40h": true, "until=2000-01-01": true, "since=20h": false, "until=1h": false, "": false} {
			same(w, query, ask[inspect.Page](op, http.MethodGet, "/api/triggers?limit=1&"+query, http.StatusOK).BeforeHorizon, want)
		}
	})
}

func TestAReceiptHasAllOfATriggerAndOfItsRetries(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}, {@west}]"+withAdmin), w.operator()
		urls := make([]string, 300)
		for i := range urls {
			urls[i] = fmt.Sprintf("%s/%d/", page, i)
		}
		east.Misbehave(endcdn.Faults{Refuse: "/2"})
		west.Misbehave(refusing)
		at := p.create(purgeV2(urls...))
		w.pass(time.Minute)
		east.Misbehave(endcdn.Faults{})
		retry := op.retry(at)
		op.act("/api/failures/dismiss?downstream=west&note=emptied%1B[2J", http.StatusOK)
		p.do(http.MethodDelete, at, "")
		w.pass(2 * day)

		said := op.get(inAPI(at) + "/receipt?format=text").body
		for _, want := range []string{
			"Asked for by studio (" + studio + ")", "2000-01-01 00:00:00 UTC  accepted from studio", "east (" + first + "): failed at 2000-01-01 00:00:0",
			"dismissed by ", "deleted by studio, after it had finished", "Trigger " + path.Base(retry) + ": purge, repeating " + path.Base(at), "east (" + first + "): complete at 2000-01-01 00:01:0",
		} {
			w.contains("the text", said, want)
		}
		same(w, "an escape in the text", strings.Contains(said, "\x1b"), false)
		type account struct {
			Items []inspect.Item   `json:"items"`
			Legs  []inspect.Ending `json:"legs"`
		}
		got := ask[struct {
			account
			Retries []account `json:"retries"`
		}](op, http.MethodGet, inAPI(at)+"/receipt", http.StatusOK)
		failed := 0
		for _, f := range got.Legs[0].Errors {
			failed += len(f.Items.First)
		}
		same(w, "items, those that failed, and those retried", []int{len(got.Items), failed, len(got.Retries[0].Items)}, []int{300, 111, 111})
		same(w, "URLs in the text", strings.Count(said, page+"/299/"), 3)
	})
}

func TestATakedownAnswersForEveryQueryAndItsReceiptHasEachReading(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		gone := w.viewed(http.StatusGone, "Age: 0")
		p, op := w.tcdn("downstreams: [{@east, rewrite: [{from: w.test, to: e.test}], verify: {edges: ["+gone.url+"]}}]"+withAdmin), w.operator()
		at := p.takeDown(photo)
		op.expectPurged(photo+"?utm_source=mail", "complete; east complete")
		op.expectPurged(photo+".sig", "unpurged; east unpurged")
		w.pass(2 * day)
		said := op.get(inAPI(at) + "/receipt?format=text").body
		w.contains("the kind", said, ": takedown\n")
		w.contains("the reading", said, " UTC  east  "+strings.Trim(gone.url, `"`)+"  410  https://e.test/a/b.jpg")
	})
}

func TestAPurgeOfSomePlacesOrAtAnOldAddressIsNotOneEverywhere(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
		policy := `"extensions":[{"cit-extension-type":"location-policy","cit-extension-value":{"locations":[{"action":"allow","footprints":[{"footprint-type":"countrycode","footprint-value":["us"]}]}]}}]`
		limited := p.create(v2("purge", urlsSpec(photo), policy))
		op.expectPurged(photo, "processed; east processed")
		w.contains("the receipt", op.get(inAPI(limited)+"/receipt?format=text").body, "Extension location-policy {")

		p.create(purgeV2(photo))
		op.expectPurged(photo, "complete; east complete")
		w.pass(48 * time.Hour) // Only its receipt is left.
		w.must(p.Reload(p.load(fmt.Sprintf("downstreams: [{name: east, pid: %q, kind: cit-v2, url: %q}]", east.PID, "http://"+west.address+endcdn.Root) + withAdmin)))
		op.expectPurged(photo, "processed; east processed")
	})
}

func TestAPlaylistThatCannotBeReadIsOwedAndMayCoverItsSegments(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.site(nil)
		w.edge("east", cdni.V1)
		p, op := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
		p.expect(p.create(v2("purge", objectsSpec("hls", "http://w.test/main.m3u8"))), "failed econtent@"+transit)
		w.pass(72 * time.Hour)
		w.contains("the metrics", op.get("/metrics").body, `tcdn_owed_legs{downstream="_lists"} 1`)
		if a := op.expectPurged("http://w.test/1.ts", "unpurged; east unpurged"); a.Maybe == nil {
			w.Error("the answer does not name the playlist")
		}
	})
}
