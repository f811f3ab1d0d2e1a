package scenario

import (
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// eachEdition runs a scenario with an upstream of each edition.
func eachEdition(t *testing.T, scenario func(w *world, edition string, purge func(...string) string)) {
	for edition, purge := range editions {
		t.Run(edition, func(t *testing.T) { run(t, func(w *world) { scenario(w, edition, purge) }) })
	}
}

// eachPair runs a scenario with each edition upstream and each downstream.
func eachPair(t *testing.T, scenario func(w *world, purge func(...string) string, east *edge)) {
	for _, d := range []cdni.Dialect{cdni.V1, cdni.V2} {
		t.Run("to "+string(d), func(t *testing.T) {
			eachEdition(t, func(w *world, _ string, purge func(...string) string) { scenario(w, purge, w.edge("east", d)) })
		})
	}
}

const toEast = "downstreams: [{@east}]"

// RFC 8007, sections 4.1 and 4.4; v2, "Creating Triggers" and "Deleting Triggers".
func TestCreateReadDelete(t *testing.T) {
	t.Parallel()
	eachEdition(t, func(w *world, edition string, purge func(...string) string) {
		w.edge("east", cdni.V2)
		p, root := w.tcdn(toEast), "/"+edition+"/triggers"
		mediaType := map[string]string{"v1": "ci-trigger-status", "v2": "ci-trigger.v2"}[edition]
		a := p.post(root, purge(page))
		same(w, "status", a.code, http.StatusCreated)
		same(w, "type", a.header.Get("Content-Type"), "application/cdni; ptype="+mediaType)
		url, r, now := a.header.Get("Location"), decode[resource](w, a.body), time.Now().Unix()
		same(w, "the new trigger", r.String(), "pending")
		same(w, "times", []int64{r.Ctime, r.Mtime, r.Etime}, []int64{now, now, now})
		same(w, "URL", url, p.base+root+"/"+path.Base(url))
		same(w, "UUID version", uuid.MustParse(path.Base(url)).Version(), 7)
		p.expect(url, "complete")

		get, head := p.get(url), p.do(http.MethodHead, url, "")
		same(w, "HEAD's headers", head.header, get.header)
		same(w, "HEAD's body", head.body, "")
		same(w, "Cache-Control", get.header.Get("Cache-Control"), "private, max-age=1")

		same(w, "DELETE", p.do(http.MethodDelete, url, "").code, http.StatusNoContent)
		same(w, "GET after it", p.get(url).code, http.StatusNotFound)
		same(w, "DELETE again", p.do(http.MethodDelete, url, "").code, http.StatusNotFound)
		same(w, "listed", p.listed("/v2/triggers/all"), nil)
		if again := p.create(purge(page)); again == url {
			w.Error("the URL was used again")
		}
	})
}

// RFC 8007, section 4.1: a v1 resource cannot be modified.
func TestMethodsThatAreNotAllowed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		one, two := p.create(purgeV1(page)), p.create(purgeV2(page))
		for _, c := range [][3]string{
			{"PUT", one, "GET, HEAD, DELETE"}, {"POST", one, "GET, HEAD, DELETE"}, {"PUT", two, "GET, HEAD, POST, DELETE"},
			{"DELETE", "/v1/triggers", "GET, HEAD, POST"}, {"POST", "/v1/triggers/pending", "GET, HEAD"},
		} {
			a := p.do(c[0], c[1], "{}")
			same(w, c[0]+" "+c[1], a.code, http.StatusMethodNotAllowed)
			same(w, "Allow", a.header.Get("Allow"), c[2])
		}
		w.contains("the other edition", p.get(strings.Replace(two, "/v2/", "/v1/", 1)).body, two)
	})
}

// RFC 8007, section 4.2; v2, "Checking Status".
func TestConditionalReads(t *testing.T) {
	t.Parallel()
	eachEdition(t, func(w *world, edition string, purge func(...string) string) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(toEast)
		url := p.create(purge(page))
		p.expect(url, "active")
		urls := []string{url, map[string]string{"v1": "/v1/triggers/active", "v2": "/v2/triggers/state/active"}[edition]}
		var before []answer
		for _, u := range urls {
			before = append(before, p.get(u))
		}
		w.pass(time.Minute)
		for i, u := range urls {
			etag := before[i].header.Get("ETag")
			a := p.get(u, `If-None-Match: "other", W/`+etag)
			same(w, "unchanged", a.code, http.StatusNotModified)
			same(w, "its ETag", a.header.Get("ETag"), etag)
		}
		east.Finish()
		p.expect(url, "complete")
		for i, u := range urls {
			same(w, "changed", p.get(u, "If-None-Match: "+before[i].header.Get("ETag")).code, http.StatusOK)
		}
		same(w, "by date", p.get(url, "If-Modified-Since: "+p.get(url).header.Get("Last-Modified")).code, http.StatusNotModified)
	})
}

func TestAChangeWithinTheSameSecondIsNotMissed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		created := p.post("/v2/triggers", purgeV2(page))
		w.pass(time.Millisecond)
		a := p.get(created.header.Get("Location"), "If-Modified-Since: "+created.header.Get("Last-Modified"))
		same(w, "state", decode[resource](w, a.body).State, "complete")
	})
}

// RFC 8007, section 3; v2, "Trigger Index Resource".
func TestCollectionsByState(t *testing.T) {
	t.Parallel()
	eachEdition(t, func(w *world, edition string, purge func(...string) string) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		in := map[string]string{}
		for state, faults := range map[string]endcdn.Faults{
			"pending": {Hold: cdni.Pending}, "active": {Hold: cdni.Active}, "complete": {}, "processed": {Processed: true},
			"failed": {Refuse: "/a"}, "cancelling": {Hold: cdni.Active, SlowCancel: true}, "cancelled": {Hold: cdni.Active},
		} {
			east.Misbehave(faults)
			in[state] = p.create(purge(page))
			if w.pass(time.Second); strings.HasPrefix(state, "cancel") {
				p.cancel(in[state])
			}
			w.pass(2 * time.Second)
		}
		if edition == "v1" {
			links := decode[struct {
				ID       string `json:"cdn-id"`
				Stale    int    `json:"staleresourcetime"`
				Pending  string `json:"coll-pending"`
				Active   string `json:"coll-active"`
				Complete string `json:"coll-complete"`
				Failed   string `json:"coll-failed"`
			}](w, p.get("/v1/triggers").body)
			same(w, "cdn-id", links.ID, transit)
			same(w, "staleresourcetime", links.Stale, 86400)
			same(w, "all", len(p.listed("/v1/triggers")), 7)
			for link, states := range map[string][2]string{
				links.Pending: {"pending"}, links.Active: {"active", "cancelling"},
				links.Complete: {"complete", "processed"}, links.Failed: {"failed", "cancelled"},
			} {
				want := strings.Fields(min(in[states[0]], in[states[1]]) + " " + max(in[states[0]], in[states[1]]))
				same(w, link, p.listed(link), want)
			}
			return
		}
		index := p.get("/v2/triggers")
		same(w, "type", index.header.Get("Content-Type"), "application/cdni; ptype=ci-trigger-index.v2")
		views := decode[struct {
			Collections []struct {
				Value string `json:"filter-value"`
				URI   string `json:"collection-uri"`
			} `json:"collections"`
		}](w, index.body).Collections
		same(w, "collections", len(views), 8)
		same(w, "all", len(p.listed(views[0].URI)), 7)
		for _, v := range views[1:] {
			same(w, v.Value, p.listed(v.URI), []string{in[v.Value]})
		}
		same(w, "v2 triggers in a v1 collection", p.listed("/v1/triggers"), nil)
	})
}

// RFC 8007, section 4.5; v2, "Expiry of Triggers".
func TestExpiry(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn("stale-resource-time: 10m\n" + toEast)
		east.Misbehave(endcdn.Faults{Processed: true})
		done := p.create(purgeV2(page))
		w.pass(time.Second)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		open := p.create(purgeV2(page))
		w.pass(10*time.Minute - 2*time.Second)
		same(w, "just before", p.listed("/v2/triggers/all"), []string{done, open})
		w.pass(2 * time.Second)
		same(w, "just after", p.listed("/v2/triggers/all"), []string{open})
		same(w, "GET", p.get(done).code, http.StatusNotFound)
		same(w, "deletes downstream", east.requests(http.MethodDelete), nil)
		w.contains("the index", p.get("/v2/triggers").body, `"staleresourcetime":600`)
	})
}

func TestPreferWait(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		timed := func(want string, took time.Duration, request func() answer) answer {
			w.Helper()
			start := time.Now()
			a := request()
			if a.code != http.StatusNotModified {
				same(w, "state", decode[resource](w, a.body).State, want)
			}
			same(w, "time held", time.Since(start).Truncate(2*time.Second), took)
			return a
		}
		create := func() answer { return p.post("/v2/triggers", purgeV2(page), "Prefer: respond-async, wait=10") }
		same(w, "applied", timed("complete", 0, create).header.Get("Preference-Applied"), "wait=10")
		east.Misbehave(endcdn.Faults{Hold: cdni.Pending})
		a := timed("pending", 10*time.Second, create)
		url, etag := a.header.Get("Location"), "If-None-Match: "+a.header.Get("ETag")
		same(w, "no news", timed("", time.Minute, func() answer { return p.get(url, etag, "Prefer: wait=999") }).code, http.StatusNotModified)
		time.AfterFunc(4*time.Second, func() { east.Alter(func(j *endcdn.Job) { j.Status.State = cdni.Active }) })
		timed("active", 4*time.Second, func() answer { return p.get(url, etag, "Prefer: wait=30") })
		time.AfterFunc(6*time.Second, east.Finish)
		timed("complete", 6*time.Second, func() answer { return p.get(url, "Prefer: wait=30") })
	})
}

func TestIdempotencyKey(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		const key = "Idempotency-Key: k1"
		url := p.create(purgeV2(page), key)
		p.restart(toEast)
		same(w, "the repeat", p.create(purgeV2(page), key), url)
		same(w, "another trigger", p.post("/v2/triggers", purgeV2(page+"2"), key).code, http.StatusUnprocessableEntity)
		p.expect(url, "complete")
		same(w, "sent on", east.got(), []string{page})
	})
}

func TestPublicURL(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn("public-url: https://t.test/cdni/\n" + toEast + "\nupstreams: [{name: studio, pid: \"" + studio + "\", token: s, hosts: [w.test]}]").as("s")
		url := p.create(purgeV1(page))
		same(w, "Location", path.Dir(url), "https:/t.test/cdni/v1/triggers")
		same(w, "listed", p.listed("/v1/triggers"), []string{url})
		same(w, "cancel", p.cancel(url).code, http.StatusOK)
	})
}

func TestLogsCarryTheTriggersID(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Status: 503, Times: 1, Refuse: "/a"})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		p.expect(url, "failed ecdn@"+first)
		var messages []string
		for _, entry := range p.logged().All() {
			if entry.ContextMap()["trigger"] == path.Base(url) {
				messages = append(messages, entry.Message)
			}
		}
		for _, want := range []string{"trigger accepted", "request failed", "leg error", "trigger finished"} {
			w.contains("the log", strings.Join(messages, ", "), want)
		}
	})
}
