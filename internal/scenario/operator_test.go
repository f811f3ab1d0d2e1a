package scenario

import (
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

const (
	adminAddress = "127.0.0.1:8800"
	withAdmin    = "\nadmin: {listen: \"" + adminAddress + "\"}"
)

// operator calls the admin listener of the tcdn whose config ends in withAdmin.
func (w *world) operator() caller { return caller{w: w, base: "http://" + adminAddress} }

// inAPI is where the admin API has the trigger at a URL.
func inAPI(url string) string { return "/api/triggers/" + path.Base(url) }

// ask checks the status of an answer, and returns its body.
func ask[T any](c caller, method, url string, want int) (v T) {
	c.w.Helper()
	a := c.do(method, url, "")
	if a.code != want {
		c.w.Fatalf("%s %s: %d %s, want %d", method, url, a.code, a.body, want)
	}
	if a.body == "" {
		return v
	}
	return decode[T](c.w, a.body)
}

func (c caller) inspect(url string) inspect.Trigger {
	c.w.Helper()
	return ask[inspect.Trigger](c, http.MethodGet, inAPI(url), http.StatusOK)
}

// act posts to the admin API, and returns why it was refused, if it was.
func (c caller) act(url string, want int) string {
	c.w.Helper()
	return ask[struct{ Detail string }](c, http.MethodPost, url, want).Detail
}

// retry retries the first leg, and returns the new trigger's URL for its upstream.
func (c caller) retry(url string) string {
	c.w.Helper()
	created := ask[inspect.Trigger](c, http.MethodPost, inAPI(url)+"/legs/0/retry", http.StatusCreated)
	return strings.TrimSuffix(url, path.Base(url)) + created.ID.String()
}

func TestAPausedDownstreamGetsNoRequestUntilItIsResumed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		const file = "downstreams: [{@east}, {@west}]" + withAdmin
		p, op := w.tcdn(file), w.operator()
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		taken := p.create(purgeV2(page))
		p.expect(taken, "active")

		op.act("/api/downstreams/east/pause", http.StatusNoContent)
		op.act("/api/downstreams/east/pause", http.StatusNoContent)
		w.pass(time.Second)
		east.Misbehave(endcdn.Faults{})
		east.Finish()
		before, waiting := len(east.Requests()), p.create(purgeV2(page+"2"))
		w.pass(time.Minute)
		p.restart(file)
		w.pass(time.Minute)
		same(w, "requests during the pause", len(east.Requests())-before, 0)
		same(w, "west's triggers", len(west.Jobs()), 2)
		p.expect(waiting, "active")
		same(w, "the cause", op.inspect(waiting).Legs[0].Waiting, "an operator has paused delivery to it")

		op.act("/api/downstreams/east/resume", http.StatusNoContent)
		p.expect(taken, "complete")
		p.expect(waiting, "complete")
		p.restart(file)
		p.expect(p.create(purgeV2(page+"3")), "complete")
		op.act("/api/downstreams/north/pause", http.StatusNotFound)
	})
}

func TestAPauseHoldsUpNeitherACancelOfWhatWasNotSentNorGivingUp(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn("downstreams: [{@east, give-up-after: 1h}]" + withAdmin)
		w.operator().act("/api/downstreams/east/pause", http.StatusNoContent)
		cancelled, forgotten := p.create(purgeV2(page)), p.create(purgeV2(page+"2"))
		same(w, "the cancel", p.cancel(cancelled).code, http.StatusOK)
		w.pass(time.Hour + time.Minute)
		p.expect(forgotten, "failed ecdn@"+first)
		same(w, "requests", len(east.Requests()), 0)
	})
}

func TestAnOperatorCancelsATrigger(t *testing.T) {
	t.Parallel()
	for edition, purge := range editions {
		t.Run(edition, func(t *testing.T) {
			run(t, func(w *world) {
				east := w.edge("east", cdni.V2)
				p, op := w.tcdn("downstreams: [{@east}]"+withAdmin), w.operator()
				done := p.create(purge(page))
				p.expect(done, "complete")
				w.contains("the refusal", op.act(inAPI(done)+"/cancel", http.StatusConflict), "it is complete")

				east.Misbehave(endcdn.Faults{Hold: cdni.Active, SlowCancel: true})
				url := p.create(purge(page + "2"))
				p.expect(url, "active")
				op.act(inAPI(url)+"/cancel", http.StatusOK)
				p.expect(url, "cancelling")
				op.act(inAPI(url)+"/cancel", http.StatusConflict)
				east.Finish()
				w.pass(time.Minute)
				r := p.read(url)
				same(w, "the state", r.State+r.Status, "cancelled")
				w.contains("the error", r.Errors[0].Description, "cancelled by an operator of "+transit)
				same(w, "east", east.states(), []cdni.State{cdni.Complete, cdni.Cancelled})
			})
		})
	}
}

func TestARetrySendsOnlyWhatFailedAndOnlyWhereItFailed(t *testing.T) {
	t.Parallel()
	for edition, purge := range editions {
		t.Run(edition, func(t *testing.T) {
			run(t, func(w *world) {
				east, west := w.edge("east", cdni.V1), w.edge("west", cdni.V2)
				p, op := w.tcdn("downstreams: [{@east, rewrite: [{from: w.test, to: e.test}]}, {@west}]"+withAdmin), w.operator()
				east.Misbehave(endcdn.Faults{Refuse: "bad"})
				url := p.create(purge(page, "https://w.test/bad"))
				w.pass(5 * time.Second)
				failed := p.get(url).body
				w.contains("a complete leg's retry", op.act(inAPI(url)+"/legs/1/retry", http.StatusConflict), "only a leg that has failed")
				op.act(inAPI(url)+"/legs/2/retry", http.StatusNotFound)

				east.Misbehave(endcdn.Faults{Hold: cdni.Active})
				again := op.retry(url)
				p.expect(again, "active")
				w.contains("a second click", op.act(inAPI(url)+"/legs/0/retry", http.StatusConflict), "sent again already")
				w.contains("a second one by name", op.act(inAPI(url)+"/legs/0/retry?again=true", http.StatusConflict), "is still active")
				east.Finish()
				p.expect(again, "complete")
				same(w, "east", east.got(), []string{"https://e.test/a https://e.test/bad", "https://e.test/bad"})
				same(w, "west's triggers", len(west.Jobs()), 1)
				same(w, "the first trigger", p.get(url).body, failed)
				same(w, "the link forward", op.inspect(url).Legs[0].Retry.String(), path.Base(again))
				same(w, "the link back", op.inspect(again).RetryOf.String(), path.Base(url))
			})
		})
	}
}

func TestARetryReachesTheTiersThatMayHaveRefilled(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		shield, front, other := w.edge("shield", cdni.V2), w.edge("front", cdni.V2), w.edge("other", cdni.V2)
		p := w.tcdn("downstreams: [{@shield}, {@front, after: [shield]}, {@other}]" + withAdmin)
		shield.Misbehave(endcdn.Faults{Status: http.StatusBadRequest, Times: 1})
		url := p.create(purgeV2(page))
		w.pass(5 * time.Second)
		before := len(front.Jobs())
		p.expect(w.operator().retry(url), "complete")
		same(w, "triggers at shield, front and other", []int{len(shield.Jobs()), len(front.Jobs()) - before, len(other.Jobs())}, []int{1, 1, 1})
	})
}

func TestARetryIsPlannedByTheConfigInForce(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		w.edge("west", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east, rewrite: [{from: w.test, to: wrong.test}]}]"+withAdmin), w.operator()
		east.Misbehave(endcdn.Faults{Refuse: "wrong"})
		url := p.create(purgeV2(page))
		w.pass(5 * time.Second)

		p.restart("downstreams: [{@east, rewrite: [{from: w.test, to: right.test}]}]" + withAdmin)
		p.expect(op.retry(url), "complete")
		same(w, "east", east.got()[1], "https://right.test/a")

		// With nowhere to send it, a retry must not pass for a success.
		east.Misbehave(refusing)
		url = p.create(purgeV2(page))
		w.pass(5 * time.Second)
		p.restart("downstreams: [{@west}]" + withAdmin)
		w.contains("a retry", op.act(inAPI(url)+"/legs/0/retry", http.StatusConflict), "no longer configured")
		p.restart("downstreams: [{@east, hosts: [w.test/other/]}]" + withAdmin)
		p.expect(op.retry(url), "failed emeta@"+transit)
		same(w, "failures", op.failures(), []string{"_tcdn emeta 1", "east ereject 1"})
	})
}

func TestWhatItsUpstreamCancelledIsNotRetried(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Status: http.StatusBadRequest})
		w.edge("west", cdni.V2).Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn("downstreams: [{@east}, {@west}]" + withAdmin)
		url := p.create(purgeV2(page))
		w.pass(5 * time.Second)
		p.cancel(url)
		w.contains("the refusal", w.operator().act(inAPI(url)+"/legs/0/retry", http.StatusConflict), "its upstream has cancelled it")
	})
}

func TestNoOtherSiteCanUseTheAdminListener(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.tcdn("downstreams: [{@east}]" + withAdmin)
		op := w.operator()
		for _, header := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: https://other.test", "Origin: null"} {
			same(w, header, op.post("/api/downstreams/east/pause", "", header).code, http.StatusForbidden)
		}
		same(w, "a GET", op.get("/api/downstreams/east/pause").code/100, 4)
		same(w, "paused", ask[inspect.Overview](op, http.MethodGet, "/api/overview", http.StatusOK).Downstreams[0].Paused, time.Time{})
		same(w, "its own page", op.post("/api/downstreams/east/pause", "", "Sec-Fetch-Site: same-origin", "Origin: "+op.base).code, http.StatusNoContent)

		req, err := http.NewRequest(http.MethodGet, op.base+"/api/triggers", nil)
		w.must(err)
		req.Host = "rebound.test:8800"
		resp, err := w.client.Do(req)
		w.must(err)
		w.must(resp.Body.Close())
		same(w, "a name that was pointed at loopback", resp.StatusCode, http.StatusForbidden)

		header := op.get("/").header
		w.contains("the policy", header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
		same(w, "CORS", header.Get("Access-Control-Allow-Origin"), "")
	})
}
