package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const merging = "downstreams: [{@east, merge: true, breaker: {failures: 1, open-for: 5s}, rewrite: [{from: w.test, to: e.test}]}]"

// waiting has triggers queue up behind an open breaker, and lets them go.
func waiting(p *proxy, east *edge, bodies ...string) (urls []string) {
	east.down()
	opener := p.create(purgeV2(page))
	p.w.pass(time.Millisecond)
	p.cancel(opener)
	for _, body := range bodies {
		urls = append(urls, p.create(body))
	}
	east.up()
	p.w.pass(6 * time.Second)
	return urls
}

func numbered(n int) (bodies []string) {
	for i := range n {
		bodies = append(bodies, purgeV2(fmt.Sprintf("https://w.test/%d.ts", i)))
	}
	return bodies
}

func TestOnlyWaitingLegsThatAreAlikeAreMerged(t *testing.T) {
	t.Parallel()
	for to := range wire {
		run(t, func(w *world) {
			east := w.edge("east", to)
			p := w.tcdn(merging)
			urls := waiting(p, east, append(numbered(3), purgeV1("https://w.test/v1"), v2("invalidate", urlsSpec(page)),
				purgeBy("v2", "AS64499:9", studio), v2("purge", urlsSpec(page), `"x-a":1`), purgeWith(window(0, time.Hour)))...)
			for _, url := range urls {
				p.expect(url, "complete")
			}
			same(w, "the batch", east.got()[0], "https://e.test/0.ts https://e.test/1.ts https://e.test/2.ts https://e.test/v1")
			same(w, "triggers downstream", len(east.got()), 5)
			same(w, "a member's share of the counts", p.read(urls[0]).Count, nil)

			lone := p.create(purgeV2(page))
			w.pass(0)
			same(w, "a leg with nothing to wait for", p.read(lone).State, "complete")
		})
	}
}

func TestABatchThatFailsIsSplitUntilEachLegHasItsOwnResult(t *testing.T) {
	t.Parallel()
	answering := func(status int) func(*edge) {
		return func(e *edge) {
			e.intercept(func(w http.ResponseWriter, r *http.Request) bool {
				bad := strings.Contains(peek(r), "/5.ts")
				if bad {
					w.WriteHeader(status)
				}
				return bad
			})
		}
	}
	for want, fault := range map[string]func(*edge){
		"failed ecdn@" + first:    func(e *edge) { e.Misbehave(endcdn.Faults{Refuse: "/5.ts"}) },
		"failed ereject@" + first: answering(http.StatusBadRequest),
		"pending":                 answering(http.StatusInternalServerError),
	} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			fault(east)
			p := w.tcdn(merging)
			urls := waiting(p, east, numbered(16)...)
			w.pass(2 * time.Minute)
			for i, url := range urls {
				same(w, fmt.Sprint("trigger ", i), p.read(url).String(), map[bool]string{true: want, false: "complete"}[i == 5])
			}
			bodies := map[string]string{}
			for _, r := range east.requests(http.MethodPost) {
				key := r.Header.Get("Idempotency-Key")
				if earlier, ok := bodies[key]; ok && earlier != r.Body {
					w.Errorf("the key %s was sent with other members", key)
				}
				bodies[key] = r.Body
			}
			if len(bodies) > 12 {
				w.Errorf("it took %d triggers to find one bad URL in 16", len(bodies))
			}
		})
	}
}

func TestABatchIsPolledOnceAndCancelledOnlyByAllItsMembers(t *testing.T) {
	t.Parallel()
	for _, cancels := range []int{1, 3} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			east.Misbehave(endcdn.Faults{Hold: cdni.Active})
			p := w.tcdn(merging)
			urls := waiting(p, east, numbered(3)...)
			w.pass(time.Minute)
			p.restart(merging)
			w.pass(time.Minute)
			jobs, polls := len(east.Jobs()), len(east.Requests())
			w.pass(10 * time.Second)
			same(w, "polls in 10 s", len(east.Requests())-polls, 10*jobs)
			if jobs != 1 {
				w.Fatalf("%d triggers downstream", jobs)
			}
			for _, url := range urls[:cancels] {
				p.cancel(url)
			}
			if cancels == len(urls) {
				p.expect(urls[0], cancelled(urls[0], first))
				same(w, "downstream", east.states(), []cdni.State{cdni.Cancelled})
				return
			}
			p.expect(urls[0], "cancelling")
			same(w, "DELETE", p.do(http.MethodDelete, urls[1], "").code, http.StatusNoContent)
			p.expect(urls[2], "active")
			east.Finish()
			p.expect(urls[2], "complete")
			p.expect(urls[0], "complete")
		})
	}
}

func TestABatchHasTheLabelsOfAllItsMembers(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		waiting(w.tcdn(merging), east, v2("purge", urlsSpec(page), `"labels":["b=2","a=1"]`), v2("purge", urlsSpec(page+"2"), `"labels":["a=1","c=3"]`))
		same(w, "triggers downstream", len(east.Jobs()), 1)
		same(w, "labels", east.Jobs()[0].Trigger.Labels, []string{"a=1", "b=2", "c=3"})
	})
}
