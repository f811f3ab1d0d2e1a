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

func TestTheBreakerOpensAndLegsWait(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V2)
		east.Misbehave(endcdn.Faults{Status: http.StatusBadGateway})
		p := w.tcdn("downstreams: [{@east, breaker: {failures: 3, open-for: 1m}}, {@west}]")
		urls := []string{p.create(purgeV2(page))}
		same(w, "reason", p.expect(urls[0], "active").Reason, "waiting for "+first+" (HTTP 502 Bad Gateway)")
		urls = append(urls, p.create(purgeV2(page+"2")))
		w.pass(50 * time.Second)
		same(w, "tries while open", len(east.Requests()), 3)
		same(w, "the healthy downstream", len(west.got()), 2)
		w.pass(time.Minute)
		same(w, "tries after one probe", len(east.Requests()), 4)
		east.Misbehave(endcdn.Faults{})
		w.pass(time.Minute)
		for _, url := range urls {
			p.expect(url, "complete")
		}
	})
}

func TestHowEachStatusIsTaken(t *testing.T) {
	t.Parallel()
	for status, retried := range map[int]bool{401: true, 403: true, 404: true, 405: true, 410: true, 429: true, 307: true, 400: false, 409: false, 413: false} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V1)
			east.Misbehave(endcdn.Faults{Status: status, Times: 4})
			p := w.tcdn("downstreams: [{@east, breaker: {failures: 1, open-for: 1h}}]")
			url := p.create(purgeV2(page))
			w.pass(10 * time.Second)
			if retried {
				p.expect(url, "complete")
				return
			}
			r := p.expect(url, "failed ereject@"+first)
			w.contains("the description", r.Errors[0].Description, fmt.Sprint("HTTP ", status))
			same(w, "tries", len(east.Requests()), 1)
		})
	}
}

func TestRetryAfterSlowsTheWholeLane(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Status: http.StatusTooManyRequests, Times: 1})
		east.intercept(func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Retry-After", "120")
			return false
		})
		p := w.tcdn(toEast)
		p.create(purgeV2(page))
		w.pass(time.Second)
		url := p.create(purgeV2(page + "2"))
		w.pass(118 * time.Second)
		same(w, "requests", len(east.Requests()), 1)
		p.expect(url, "complete")
		same(w, "taken", len(east.got()), 2)
	})
}

// RFC 8007, section 4.7; v2, "Error Handling".
func TestGivingUp(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]func(*edge){
		"did not take the trigger": func(e *edge) { e.down() },
		"did not finish":           func(e *edge) { e.Misbehave(endcdn.Faults{Hold: cdni.Active}) },
	} {
		run(t, func(w *world) {
			fault(w.edge("east", cdni.V2))
			p := w.tcdn("downstreams: [{@east, give-up-after: 10m, breaker: {open-for: 1h}}]")
			url := p.create(purgeV1(page))
			w.pass(10*time.Minute - time.Second)
			same(w, "errors before the time", p.read(url).Errors, nil)
			e := p.expect(url, "failed ecdn@"+first).Errors[0]
			w.contains("the description", e.Description, name)
			same(w, "blamed", e.URLs, []string{page})
		})
	}
}

func TestALostAnswerIsAskedForAgainWithTheSameKey(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V1)
		east.Misbehave(endcdn.Faults{LoseAnswers: 2})
		p := w.tcdn(toEast)
		p.expect(p.create(purgeV2(page)), "complete")
		p.expect(p.create(purgeV2(page)), "complete")
		same(w, "requests", len(east.Requests()), 4)
		same(w, "triggers", len(east.Jobs()), 2)
	})
}

// peek returns a request's body, and leaves it to be read again.
func peek(r *http.Request) string {
	body, _ := io.ReadAll(r.Body) // The handler after it will meet the same end.
	r.Body = io.NopCloser(bytes.NewReader(body))
	return string(body)
}

func TestALegThatKeepsFailingBlocksNoOther(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).intercept(func(w http.ResponseWriter, r *http.Request) bool {
			poison := strings.Contains(peek(r), "poison")
			if poison {
				w.WriteHeader(http.StatusInternalServerError)
			}
			return poison
		})
		p := w.tcdn("downstreams: [{@east, breaker: {failures: 2, open-for: 10s}}]")
		poison := p.create(purgeV2(page + "poison"))
		w.pass(time.Minute)
		url := p.create(purgeV2(page))
		w.pass(10 * time.Second)
		p.expect(url, "complete")
		for range 10 {
			w.pass(27 * time.Second)
			url := p.create(purgeV2(page))
			w.pass(time.Millisecond)
			same(w, "a later trigger", p.read(url).State, "complete")
		}
		p.expect(poison, "pending")
	})
}

func TestAHangingDownstreamDelaysNoOther(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V2)
		east.intercept(func(_ http.ResponseWriter, r *http.Request) bool {
			peek(r)
			<-r.Context().Done()
			return true
		})
		p := w.tcdn(toBoth)
		url := p.create(purgeV2(page))
		for range 99 {
			p.create(purgeV2(page))
		}
		w.pass(time.Millisecond)
		same(w, "west's triggers", len(west.got()), 100)
		w.pass(10 * time.Second)
		same(w, "reason", p.read(url).Reason, "waiting for "+first+" (no answer in time)")
	})
}

func TestUpstreamsShareALaneFairly(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.intercept(func(http.ResponseWriter, *http.Request) bool {
			time.Sleep(time.Second)
			return false
		})
		p := w.tcdn(twoTenants + "downstreams: [{@east, concurrency: 1}]")
		for range 50 {
			p.as("s").create(purgeV2(page))
		}
		w.pass(time.Millisecond)
		p.as("n").create(purgeV2("https://n.test/a"))
		w.pass(time.Minute)
		same(w, "the quiet upstream's place", slices.Index(east.got(), "https://n.test/a"), 1)
	})
}

// An edge that is purged before its parent refills from a stale copy.
func TestTiersGoFromTheOriginOutwards(t *testing.T) {
	t.Parallel()
	for ending, faults := range map[string]endcdn.Faults{"complete": {}, "failed ecdn@" + first: {Refuse: "/a"}} {
		run(t, func(w *world) {
			shield, mid, east := w.edge("shield", cdni.V2), w.edge("mid", cdni.V2), w.edge("east", cdni.V1)
			faults.Hold = cdni.Active
			shield.Misbehave(faults)
			p := w.tcdn("downstreams: [{@east, after: [mid], give-up-after: 1m}, {@mid, after: [shield], hosts: [w.test/other]}, {@shield}]")
			url := p.create(purgeV2(page))
			w.pass(5 * time.Minute)
			same(w, "east, before the shield has finished", east.got(), nil)
			shield.Finish()
			p.expect(url, ending)
			same(w, "east", east.got(), []string{page})
			same(w, "mid", mid.got(), nil)
		})
	}
}

func TestAVanishedResourceIsSentAgainButNotForEver(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		for _, want := range []string{"active", "active", "active", "failed ecdn@" + first} {
			p.expect(url, want)
			east.Alter(func(j *endcdn.Job) { j.Deleted = true })
		}
		same(w, "sent", east.got(), []string{page, page, page})
	})
}

func TestOpenLegsCarryOnAfterARestart(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V1), w.edge("west", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		west.down()
		p := w.tcdn(toBoth)
		url := p.create(purgeV2(page))
		p.expect(url, "active")
		p.stop()
		east.Finish()
		west.up()
		w.pass(48 * time.Hour) // tcdn's own absence is no reason to give up.
		p.start(toBoth)
		p.expect(url, "complete")
		same(w, "sent once each", append(east.got(), west.got()...), []string{page, page})
	})
}

func TestLegsOfARemovedDownstreamFail(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).down()
		w.edge("west", cdni.V2).Misbehave(endcdn.Faults{Hold: cdni.Active})
		north := w.edge("north", cdni.V2)
		p := w.tcdn("downstreams: [{@east}, {@west}, {@north, after: [east]}]")
		url := p.create(purgeV2(page))
		p.expect(url, "active")
		p.restart("downstreams: [{@north}]")
		r := p.expect(url, "failed ecdn@"+first+" ecdn@"+second)
		w.contains("the description", r.Errors[0].Description, "removed from the configuration")
		same(w, "north", north.got(), []string{page})
	})
}

func TestPollsBackOffAndAreConditional(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V1)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		p := w.tcdn("downstreams: [{@east, poll: 5s}]")
		p.create(purgeV2(page))
		w.pass(100 * time.Millisecond)
		same(w, "polls in the first 100 ms", len(east.requests(http.MethodGet)), 5)
		w.pass(time.Minute)
		before := len(east.requests(http.MethodGet))
		w.pass(time.Minute)
		polls := east.requests(http.MethodGet)[before:]
		same(w, "polls in a later minute", len(polls), 12)
		w.contains("If-None-Match", polls[0].Header.Get("If-None-Match"), `"`)
	})
}

func TestManyOpenLegsArePolledByCollection(t *testing.T) {
	t.Parallel()
	for _, d := range []cdni.Dialect{cdni.V1, cdni.V2} {
		run(t, func(w *world) {
			east := w.edge("east", d)
			east.Misbehave(endcdn.Faults{Hold: cdni.Active})
			p := w.tcdn(toEast)
			var rates []int
			for _, more := range []int{100, 500} {
				for range more {
					p.create(purgeV2(page))
				}
				w.pass(10 * time.Second)
				before := len(east.Requests())
				w.pass(10 * time.Second)
				rates = append(rates, len(east.Requests())-before)
			}
			if rates[1] > rates[0]*21/20 {
				w.Errorf("%d requests with 100 legs, but %d with 600", rates[0], rates[1])
			}
			east.Finish()
			w.pass(2 * time.Second)
			same(w, "complete", len(p.listed("/v2/triggers/state/complete")), 600)
		})
	}
}

func TestManyLegsFinishAtADownstreamWithoutCollections(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		east.intercept(func(w http.ResponseWriter, r *http.Request) bool {
			listing := r.Method == http.MethodGet && r.URL.Path == endcdn.Root
			if listing {
				w.WriteHeader(http.StatusInternalServerError)
			}
			return listing
		})
		p := w.tcdn(toEast)
		for range 50 {
			p.create(purgeV2(page))
		}
		w.pass(20 * time.Second)
		n := 0
		east.Alter(func(j *endcdn.Job) {
			if n++; n > 32 {
				j.Status.State = cdni.Complete
			}
		})
		w.pass(2 * time.Second)
		same(w, "complete", len(p.listed("/v2/triggers/state/complete")), 18)
	})
}

func TestCredentialsGoOnlyToTheConfiguredOrigin(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.intercept(func(w http.ResponseWriter, r *http.Request) bool {
			peek(r)
			if r.URL.Path == endcdn.Root {
				http.Redirect(w, r, "moved/here", http.StatusFound)
			} else if r.Header.Get("Authorization") == "Bearer east-secret" && r.Method == http.MethodPost {
				http.Redirect(w, r, "http://127.0.0.1:7000/cit/", http.StatusTemporaryRedirect)
			}
			return true
		})
		var leaked atomic.Bool
		w.serve("127.0.0.1:7000", func(w http.ResponseWriter, r *http.Request) {
			leaked.CompareAndSwap(false, r.Header.Get("Authorization") != "")
			if strings.Contains(peek(r), page) {
				w.Header().Set("Location", "1")
				w.WriteHeader(http.StatusCreated)
			} else if r.URL.Path == "/cit/1" {
				_, _ = io.WriteString(w, `{"state":"complete","ctime":1.5}`)
			}
		})
		p := w.tcdn(toEast)
		p.expect(p.create(purgeV2(page)), "complete")
		same(w, "leaked", leaked.Load(), false)
	})
}

func TestAnswersThatMakeNoSenseAreNeverSuccess(t *testing.T) {
	t.Parallel()
	for body, want := range map[string]string{
		"<html>Welcome</html>": "pending", `{"status":"complete"}`: "pending", "": "pending", `{"state":"active"}`: "processed",
	} {
		run(t, func(w *world) {
			w.edge("east", cdni.V2).intercept(func(w http.ResponseWriter, _ *http.Request) bool {
				_, _ = io.WriteString(w, body)
				return true
			})
			p := w.tcdn(toEast)
			p.expect(p.create(purgeV2(page)), want)
		})
	}
}
