package scenario

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// tight has room for one large trigger in each share.
const tight = "\nlimits: {memory: 64KiB}"

func large() string {
	urls := make([]string, 1000)
	for i := range urls {
		urls[i] = fmt.Sprint("https://w.test/large/segment-", i)
	}
	return purgeV2(urls...)
}

func TestLargeLegsTakeTurnsAndSmallOnesPassThem(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		p := w.tcdn(toBoth + tight + withAdmin)
		lanes := []string{"/api/downstreams/east/", "/api/downstreams/west/"}
		var inside, overlaps atomic.Int64
		for i, e := range []*edge{east, west} {
			w.operator().act(lanes[i]+"pause", http.StatusNoContent)
			e.Misbehave(endcdn.Faults{Takes: 3 * time.Second})
			e.intercept(func(_ http.ResponseWriter, r *http.Request) bool {
				if strings.Contains(peek(r), "/large/") {
					overlaps.Add(inside.Add(1) - 1)
					time.Sleep(time.Second)
					inside.Add(-1)
				}
				return false
			})
		}
		var urls []string
		for range 6 {
			urls = append(urls, p.create(large()))
		}
		small := p.create(purgeV2(page))
		change(p, toBoth+tight+withAdmin)
		for _, lane := range lanes {
			w.operator().act(lane+"resume", http.StatusNoContent)
		}
		same(w, "a cancel of one that waits for memory", p.cancel(urls[5]).code, http.StatusOK)
		w.pass(7 * time.Second) // Each of west's legs takes a turn to be planned, and one to be sent.
		same(w, "the small one", p.read(small).State, "complete")
		if a, b := len(east.Jobs()), len(west.Jobs()); a < 3 || b < 3 {
			w.Errorf("after seven seconds one downstream has %d triggers, and the other %d", a, b)
		}
		w.pass(time.Minute)
		for _, url := range urls[:5] {
			p.expect(url, "complete")
		}
		same(w, "large legs sent at once", overlaps.Load(), 0)
		same(w, "sent", len(east.Jobs())+len(west.Jobs()), 12)
	})
}

func TestALargeRequestWaitsForMemoryAndThenIsToldToComeBack(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Takes: 40 * time.Second})
		p, body := w.tcdn(toEast+tight), large()
		held := make(chan answer)
		go func() { held <- p.post("/v2/triggers", body, "Prefer: wait=60") }()
		w.pass(time.Second)

		// A body of no stated length counts as the largest, once it is not small.
		from, to := io.Pipe()
		slow := make(chan int)
		go func() {
			resp, err := w.client.Post(p.base+"/v2/triggers", "application/json", from)
			w.must(err)
			w.must(resp.Body.Close())
			slow <- resp.StatusCode
		}()
		_, err := io.WriteString(to, body[:len(body)-1])
		w.must(err)
		w.pass(time.Second)
		began := time.Now()
		p.create(purgeV2(page))
		same(w, "a small one's wait", time.Since(began), 0)
		refused := p.post("/v2/triggers", body)
		same(w, "a large one", fmt.Sprint(refused.code, " ", refused.header.Get("Retry-After"), " ", time.Since(began)), "503 1 15s")
		w.contains("the cause", refused.body, "limits.memory")

		_, err = io.WriteString(to, body[len(body)-1:])
		w.must(err)
		w.must(to.Close())
		same(w, "the slow one", <-slow, http.StatusCreated)
		same(w, "the one that was held", decode[resource](w, (<-held).body).State, "complete")
		same(w, "triggers", len(p.listed("/v2/triggers/all")), 3)
	})
}

func TestALargeTriggerIsPlannedForEachOfManyDownstreamsInTurn(t *testing.T) {
	t.Parallel()
	eachChange(t, func(w *world, change func(*proxy, string)) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		p := w.tcdn(toBoth + tight + withAdmin)
		w.operator().act("/api/downstreams/west/pause", http.StatusNoContent)
		url := p.create(large())
		w.pass(time.Second)
		change(p, toBoth+tight+withAdmin)
		w.operator().act("/api/downstreams/west/resume", http.StatusNoContent)
		w.pass(time.Minute)
		p.expect(url, "complete")
		for _, e := range []*edge{east, west} {
			same(w, "triggers sent", len(e.Jobs()), 1)
			same(w, "URLs sent", strings.Count(e.got()[0], "/large/"), 1000)
		}
	})
}

func TestEachErrorOfALargeTriggerQuotesIt(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		for _, e := range []*edge{w.edge("east", cdni.V2), w.edge("west", cdni.V1)} {
			e.intercept(func(rw http.ResponseWriter, _ *http.Request) bool {
				rw.WriteHeader(http.StatusBadRequest)
				return true
			})
		}
		p := w.tcdn(toBoth + tight)
		url := p.create(large())
		w.pass(time.Minute)
		same(w, "errors", len(p.read(url).Errors), 2)
		for _, at := range []string{url, "/v2/triggers/all?status=extended"} {
			same(w, "times that the last URL is quoted", strings.Count(p.get(at).body, `segment-999"`)-strings.Count(at, "extended"), 3)
		}
	})
}

func TestAnUnchangedLargeTriggerIsNotRead(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p, body := w.tcdn(toEast+tight), large()
		url := p.create(body)
		w.pass(time.Second)
		etag := p.get(url).header.Get("ETag")

		// A body that is slow to come has all the memory.
		from, to := io.Pipe()
		go func() {
			if resp, err := w.client.Post(p.base+"/v2/triggers", "application/json", from); err == nil {
				w.must(resp.Body.Close())
			}
		}()
		_, err := io.WriteString(to, body)
		w.must(err)
		w.pass(time.Second)
		same(w, "a conditional read", p.get(url, "If-None-Match: "+etag).code, http.StatusNotModified)
		whole := p.get(url)
		same(w, "a whole one", fmt.Sprint(whole.code, whole.header["Etag"]), "503 []")
		w.must(to.Close())
	})
}
