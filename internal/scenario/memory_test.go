package scenario

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/terminal"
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
		// The share is the tenant's, so its large legs go one at a time, whichever lanes they are in.
		if a, b := len(east.Jobs()), len(west.Jobs()); a+b < 6 {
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

// crowded has five tenants, t0 to t4, each of whose token is its name said eight times.
func crowded() string {
	file := toEast + tight + withAdmin + "\nupstreams:"
	for i := range 5 {
		file += fmt.Sprintf("\n- {name: t%d, pid: \"AS6510%d:1\", hosts: [t%d.test], token: %s}", i, i, i, tokenOfTenant(i))
	}
	return file
}

func tokenOfTenant(i int) string { return strings.Repeat(fmt.Sprint("t", i), 8) }

// largeOf returns a trigger of a tenant that is larger than all of tight.
func largeOf(tenant int) string {
	return strings.ReplaceAll(large(), "w.test/", fmt.Sprintf("t%d.test/%s/", tenant, strings.Repeat("long", 100)))
}

// stall sends the start of a request in a tenant's name, and reads nothing.
func (p *proxy) stall(tenant int, line, rest string) net.Conn {
	conn, err := p.w.net.Dial(p.w.Context(), "tcp", p.address)
	p.w.must(err)
	p.w.Cleanup(func() { _ = conn.Close() })
	go fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\n%s", line, tokenOfTenant(tenant), rest) //nolint:errcheck // The answer shows what has arrived.
	synctest.Wait()
	return conn
}

func (w *world) answerOn(conn net.Conn) (code int, body string) {
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	w.must(err)
	data, err := io.ReadAll(resp.Body)
	w.must(errors.Join(err, resp.Body.Close()))
	return resp.StatusCode, string(data)
}

// servedAtOnce has the last tenant post and read a large trigger.
func (p *proxy) servedAtOnce() {
	began, other := time.Now(), p.as(tokenOfTenant(4))
	url := other.create(largeOf(4))
	for _, at := range []string{url, "/v2/triggers/all?status=extended", "/console/api/triggers"} {
		same(p.w, at, other.get(at).code, http.StatusOK)
	}
	same(p.w, "another tenant's wait", time.Since(began), 0)
}

func TestStalledUploadsHoldUpNobodyAndCanAllBeFinished(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p, ends := w.tcdn(crowded()), map[net.Conn]string{}
		for tenant := range 4 {
			body := largeOf(tenant)
			start, end := body[:len(body)-1], body[len(body)-1:]
			ends[p.stall(tenant, "POST /v2/triggers", fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(body), start))] = end
			ends[p.stall(tenant, "POST /v2/triggers", fmt.Sprintf("Transfer-Encoding: chunked\r\n\r\n%x\r\n%s", len(body), start))] = end + "\r\n0\r\n\r\n"
			p.stall(tenant, "POST /purge", "Content-Length: 16000000\r\n\r\n{")
		}
		p.servedAtOnce()
		for conn, end := range ends {
			_, err := io.WriteString(conn, end)
			w.must(err)
		}
		for conn := range ends {
			code, _ := w.answerOn(conn)
			same(w, "an upload that has gone on", code, http.StatusCreated)
		}
	})
}

func TestStalledReadersHoldUpNobodyAndGetWholeAnswers(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p, quotes := w.tcdn(crowded()), map[net.Conn]int{}
		var paths []string
		for tenant := range 4 {
			p.as(tokenOfTenant(tenant)).create(largeOf(tenant))
			paths = append(paths, strings.TrimPrefix(p.as(tokenOfTenant(tenant)).create(largeOf(tenant)), p.base))
		}
		w.pass(time.Minute)
		for tenant, path := range paths {
			for at, times := range map[string]int{path: 1, path + "?status=extended": 2, "/v2/triggers/all?status=extended": 4} {
				quotes[p.stall(tenant, "GET "+at, "\r\n")] = times
			}
		}
		p.servedAtOnce()
		for conn, times := range quotes {
			code, body := w.answerOn(conn)
			same(w, "an answer that is read late", fmt.Sprint(code, json.Valid([]byte(body)), strings.Count(body, `segment-999"`)), fmt.Sprint(200, true, times))
		}
	})
}

func TestALargeTriggerThatIsWaitedForHoldsNoMemory(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Takes: 40 * time.Second})
		p, held := w.tcdn(toEast+tight), make(chan answer)
		go func() { held <- p.post("/v2/triggers", large(), "Prefer: wait=60") }()
		w.pass(time.Second)
		began := time.Now()
		p.create(large())
		same(w, "the next one's wait", time.Since(began), 0)
		same(w, "the one that was held", decode[resource](w, (<-held).body).State, "complete")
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

func TestADryRunThatIsTooLargeToShowIsAbridgedWithItsCounts(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.edge("west", cdni.V1)
		w.tcdn(`
upstreams: [{name: studio, pid: "` + studio + `", hosts: [w.test, v.test]}]
downstreams:
- {@east, hosts: [w.test], limits: {batch: 1}, rewrite: [{from: w.test/, to: east.test/}]}
- {@west, hosts: [v.test]}` + withAdmin)
		urls := []string{"https://v.test/a"}
		for i := range 6000 {
			urls = append(urls, fmt.Sprint("https://w.test/", strings.Repeat("a", 1000), i))
		}
		body := w.operator().post("/api/explain", purgeV2(urls...)).body
		e := decode[inspect.Explanation](w, body)
		east, west := e.Downstreams[0], e.Downstreams[1]
		same(w, "east's counts", east.Abridged, &inspect.Totals{Requests: 6000, Items: 6000, NotServed: 1})
		w.contains("its first item's rule", east.Requests[0].Items[0].Rule, "east.test")
		same(w, "west, which fits", fmt.Sprint(west.Abridged, len(west.Requests), len(west.NotServed)), "<nil> 1 6000")
		if len(east.Requests) > 10 {
			w.Errorf("%d of east's requests are shown", len(east.Requests))
		}
		var page text.Page
		terminal.Explanation(&page, &e, false, false)
		w.contains("the command's words", strings.Join(page.Lines, "\n"), "is sent 6000 items in 6000 requests (abridged")
	})
}
