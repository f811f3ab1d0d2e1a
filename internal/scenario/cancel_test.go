package scenario

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// cancelled is the summary of a cancelled trigger, in the spelling of its edition.
func cancelled(url string, pids ...string) string {
	code := " ecancelled@"
	if strings.Contains(url, "/v1/") {
		code = " ecanceled@"
	}
	return "cancelled" + code + strings.Join(pids, code)
}

// RFC 8007, sections 2.3 and 4.3; v2, "Cancelling Triggers".
func TestCancellingUntilEveryLegHasStopped(t *testing.T) {
	t.Parallel()
	eachPair(t, func(w *world, purge func(...string) string, east *edge) {
		east.Misbehave(endcdn.Faults{Hold: cdni.Active, SlowCancel: true})
		p := w.tcdn(toEast)
		url := p.create(purge(page))
		p.expect(url, "active")
		same(w, "the answer", p.cancel(url).code, http.StatusAccepted)
		p.expect(url, "cancelling")
		same(w, "downstream", east.states(), []cdni.State{cdni.Cancelling})
		if east.Dialect == cdni.V1 {
			w.contains("the cancel", east.requests(http.MethodPost)[1].Body, `"cdn-path":`+quoted(studio, transit))
		}
		east.Finish()
		p.expect(url, cancelled(url, first))
		same(w, "a second cancel", p.cancel(url).code, http.StatusOK)
	})
}

func TestAPromptCancelIsAnsweredWithItsResult(t *testing.T) {
	t.Parallel()
	eachPair(t, func(w *world, purge func(...string) string, east *edge) {
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn("downstreams: [{@east, poll: 1m}]")
		url := p.create(purge(page))
		w.pass(5 * time.Minute)
		same(w, "the answer", p.cancel(url).code, http.StatusOK)
		same(w, "state", p.read(url).String(), cancelled(url, first))
	})
}

// The schema ci-trigger-v2 of the Open Caching API requires action and specs, in a modification too.
func TestAStartAndACancelReachADownstreamThatValidatesThem(t *testing.T) {
	t.Parallel()
	for _, dialect := range []cdni.Dialect{cdni.V2, cdni.SVTA} {
		run(t, func(w *world) {
			east := w.edge("east", dialect)
			east.Misbehave(endcdn.Faults{Hold: cdni.Pending})
			east.intercept(func(rw http.ResponseWriter, r *http.Request) bool {
				body, _ := io.ReadAll(r.Body)
				r.Body = io.NopCloser(bytes.NewReader(body))
				invalid := r.Method == http.MethodPost && !bytes.Contains(body, []byte(`"specs"`))
				if invalid {
					rw.WriteHeader(http.StatusBadRequest)
				}
				return invalid
			})
			p := w.tcdn(toEast)
			url := p.create(purgeV2(page))
			p.expect(url, "pending")
			p.post(url, `{"state":"active"}`)
			p.expect(url, "active")
			same(w, "downstream", east.states(), []cdni.State{cdni.Active})
			p.cancel(url)
			p.expect(url, cancelled(url, first))
			same(w, "what it has", east.got(), []string{page})
		})
	}
}

func TestALegThatWasNeverSentIsNeverSent(t *testing.T) {
	t.Parallel()
	eachEdition(t, func(w *world, _ string, purge func(...string) string) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V2)
		east.down()
		p := w.tcdn("downstreams: [{@east}, {@west, after: [east]}]")
		url, deleted := p.create(purge(page)), p.create(purge(page))
		p.expect(url, "pending")
		same(w, "the answer", p.cancel(url).code, http.StatusOK)
		p.do(http.MethodDelete, deleted, "")
		east.up()
		w.pass(time.Hour)
		p.expect(url, cancelled(url, transit)) // The two legs have the same error.
		same(w, "requests", len(east.Requests())+len(west.Requests()), 0)
	})
}

// RFC 8007, section 4.3: a finished state never changes.
func TestCancelAndDeleteReachOpenAndProcessedLegsOnly(t *testing.T) {
	t.Parallel()
	eachPair(t, func(w *world, purge func(...string) string, east *edge) {
		p := w.tcdn(toEast)
		for _, c := range []struct {
			faults  endcdn.Faults
			state   string
			reached int
		}{
			{endcdn.Faults{}, "complete", 0}, {endcdn.Faults{Refuse: "/a"}, "failed ecdn@" + first, 0}, {endcdn.Faults{Processed: true}, "processed", 1},
		} {
			east.Misbehave(c.faults)
			url := p.create(purge(page))
			p.expect(url, c.state)
			posts := len(east.requests(http.MethodPost))
			same(w, "the answer", p.cancel(url).code, http.StatusOK)
			p.expect(url, c.state)
			same(w, "cancels sent", len(east.requests(http.MethodPost))-posts, c.reached)
			p.do(http.MethodDelete, url, "")
			w.pass(time.Second)
			same(w, "deletes sent", len(east.requests(http.MethodDelete)), c.reached)
		}
	})
}

func TestADeleteOutlastsAnOutageAndARestart(t *testing.T) {
	t.Parallel()
	eachPair(t, func(w *world, purge func(...string) string, east *edge) {
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(toEast)
		url := p.create(purge(page))
		p.expect(url, "active")
		east.down()
		same(w, "the answer", p.do(http.MethodDelete, url, "").code, http.StatusNoContent)
		p.restart(toEast)
		same(w, "GET", p.get(url).code, http.StatusNotFound)
		east.up()
		w.pass(time.Minute)
		same(w, "deleted downstream", east.Jobs()[0].Deleted, true)
		requests := len(east.Requests())
		w.pass(time.Minute)
		same(w, "later requests", len(east.Requests()), requests)
	})
}

func TestACancelFindsALegWhoseAnswerWasLost(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active, LoseAnswers: 3})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		w.pass(time.Millisecond)
		p.cancel(url)
		p.expect(url, cancelled(url, first))
		same(w, "downstream", east.states(), []cdni.State{cdni.Cancelled})
	})
}

func TestACancelWaitsForASendInFlight(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		east.intercept(func(http.ResponseWriter, *http.Request) bool {
			time.Sleep(4 * time.Second)
			return false
		})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		w.pass(time.Millisecond)
		p.cancel(url)
		p.expect(url, "cancelling")
		w.pass(10 * time.Second)
		p.expect(url, cancelled(url, first))
		same(w, "downstream", east.states(), []cdni.State{cdni.Cancelled})
	})
}

func TestADownstreamThatCannotCancelIsWatchedToItsEnd(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		p.expect(url, "active")
		east.intercept(func(w http.ResponseWriter, r *http.Request) bool {
			if r.Method == http.MethodPost {
				w.WriteHeader(http.StatusNotImplemented)
			}
			return r.Method == http.MethodPost
		})
		p.cancel(url)
		p.expect(url, "cancelling")
		east.Finish()
		p.expect(url, "complete")
	})
}
