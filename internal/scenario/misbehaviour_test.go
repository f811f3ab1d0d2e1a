package scenario

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestErrorsThatCannotBeReadAreNoSuccess(t *testing.T) {
	t.Parallel()
	for errors, want := range map[string]string{
		`"two nodes were down"`: "failed", `3`: "failed", `true`: "failed", `["oops"]`: "failed", `{"node":"down"}`: "failed",
		`[]`: "complete", `{}`: "complete", `null`: "complete", `""`: "complete", `0`: "complete", `false`: "complete",
	} {
		run(t, func(w *world) {
			w.edge("east", cdni.V2).intercept(func(w http.ResponseWriter, _ *http.Request) bool {
				_, _ = io.WriteString(w, `{"state":"complete","errors":`+errors+`}`)
				return true
			})
			p := w.tcdn(toEast)
			url := p.create(purgeV2(page))
			w.pass(time.Second)
			same(w, "the state with the errors "+errors, p.read(url).State, want)
		})
	}
}

func TestAReusedLocationCompletesNoOtherTrigger(t *testing.T) {
	t.Parallel()
	for _, d := range []cdni.Dialect{cdni.V1, cdni.V2} {
		run(t, func(w *world) {
			east := w.edge("east", d)
			east.Misbehave(endcdn.Faults{Hold: cdni.Active})
			p := w.tcdn("downstreams: [{@east, poll: 1m}]")
			lost := p.create(purgeV2(page))
			w.pass(2 * time.Minute)

			restarted := &edge{Edge: &endcdn.Edge{PID: east.PID, Dialect: d}}
			east.intercept(func(w http.ResponseWriter, r *http.Request) bool {
				restarted.ServeHTTP(w, r)
				return true
			})
			p.create(purgeV2(page + "2"))
			w.pass(2 * time.Minute)
			p.expect(lost, "complete")
			same(w, "after its restart", restarted.got(), []string{page + "2", page})
		})
	}
}

func TestAPauseThatWasAskedForIsShownAndAResumeEndsIt(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Status: http.StatusTooManyRequests, Times: 1})
		east.intercept(func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Retry-After", "3600")
			return false
		})
		p := w.tcdn(toEast + withAdmin)
		until, url := time.Now().Add(time.Hour), p.create(purgeV2(page))
		w.pass(time.Minute)
		w.contains("the reason", p.read(url).Reason, "a pause until "+until.UTC().Format(time.RFC3339))
		w.operator().act("/api/downstreams/east/resume", http.StatusNoContent)
		w.pass(time.Second)
		same(w, "the state", p.read(url).State, "complete")
	})
}

func TestBrokenCollectionsStartNoStormOfPolls(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn("downstreams: [{@east, breaker: {failures: 1000}}]")
		const legs, rounds = 300, 10
		for range legs {
			p.create(purgeV2(page))
		}
		w.pass(10 * time.Second)
		var polls atomic.Int64
		east.intercept(func(w http.ResponseWriter, r *http.Request) bool {
			if strings.ContainsAny(r.URL.Path, "0123456789") {
				polls.Add(1)
				return false
			}
			w.WriteHeader(http.StatusInternalServerError)
			return true
		})
		if w.pass(rounds * time.Second); polls.Load() > legs*rounds/4 {
			w.Errorf("%d polls of %d legs in %d rounds", polls.Load(), legs, rounds)
		}
		east.Finish()
		w.pass(time.Minute)
		same(w, "complete", len(p.listed("/v2/triggers/state/complete")), legs)
	})
}

func TestLegsThatFailedTogetherComeBackApart(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Status: http.StatusInternalServerError})
		p := w.tcdn("downstreams: [{@east, concurrency: 100, breaker: {failures: 1000}}]")
		const legs = 40
		for range legs {
			p.create(purgeV2(page))
		}
		w.pass(88 * time.Millisecond)
		if again := len(east.Requests()) - legs; again == 0 || again == legs {
			w.Errorf("%d of %d were tried again half way through the spread", again, legs)
		}
	})
}
