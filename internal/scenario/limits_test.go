package scenario

import (
	"context"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestWhatIsTooLargeIsRefused(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).down()
		p := w.tcdn("limits: {items: 3, regexes: 1}\n" + toEast)
		url := p.create(purgeV2(page, page, page))
		regex := func(expr string) string { return spec("uri-regex-match", `{"regex":"`+expr+`"}`) }
		for want, body := range map[string]string{
			"4 URLs and other items":  purgeV2(page, page, page, page),
			"2 regexes":               v2("purge", regex("a")+","+regex("b")),
			"4097 bytes in one regex": v2("purge", regex(strings.Repeat("a", 4097))),
			"101 labels":              v2("purge", urlsSpec(page), `"labels":`+quoted(slices.Repeat([]string{"a=b"}, 101)...)),
			"101 extensions":          purgeWith(slices.Repeat([]string{extension("x", "1")}, 101)...),
		} {
			for _, to := range []string{"/v2/triggers", url} {
				a := p.post(to, body)
				same(w, want, a.code, http.StatusRequestEntityTooLarge)
				w.contains("the refusal", a.body, want)
			}
		}
		same(w, "stored", p.listed("/v2/triggers/all"), []string{url})
	})
}

func TestRateAndBacklogAreLimitedForEachUpstream(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"rate", "backlog"} {
		run(t, func(w *world) {
			w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Hold: cdni.Active})
			p := w.tcdn("limits: {" + limit + ": 2}" + twoTenants + toEast)
			owner := p.as("s")
			url := owner.create(purgeV2(page))
			owner.create(purgeV2(page))
			a := owner.post("/v2/triggers", purgeV2(page))
			same(w, "the third", a.code, http.StatusTooManyRequests)
			same(w, "Retry-After", a.header.Get("Retry-After"), "1")
			p.as("n").create(purgeV2("https://n.test/a"))
			same(w, "a cancel", owner.cancel(url).code, http.StatusOK)
			w.pass(time.Second)
			owner.create(purgeV2(page))
		})
	}
}

func TestAnAnswerThatIsTooLargeIsNotBelieved(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn("limits: {answer: 64}\n" + toEast)
		w.contains("reason", p.expect(p.create(purgeV2(page)), "pending").Reason, "could not be read")
	})
}

func TestSlowClientsTimeOut(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		const head = "POST /v2/triggers HTTP/1.1\r\nHost: t\r\nContent-Type: application/json\r\nContent-Length: 99\r\n"
		for sent, limit := range map[string]time.Duration{head: 10 * time.Second, head + "\r\n{": time.Minute} {
			conn, err := w.net.Dial(context.Background(), "tcp", p.address)
			w.must(err)
			start := time.Now()
			_, err = io.WriteString(conn, sent)
			w.must(err)
			_, err = io.ReadAll(conn)
			w.must(err)
			same(w, "time until it is closed", time.Since(start).Truncate(time.Second), limit)
		}
		same(w, "stored", p.listed("/v2/triggers/all"), nil)
	})
}

func TestAPauseThatADownstreamAsksForIsAtMostAnHour(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Status: http.StatusTooManyRequests, Times: 1})
		east.intercept(func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Retry-After", "999999")
			return false
		})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		w.pass(time.Hour)
		p.expect(url, "complete")
	})
}

func TestADownstreamThatOnlyClaimsToWaitIsNotPolledInASpin(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		east.intercept(func(w http.ResponseWriter, _ *http.Request) bool {
			w.Header().Set("Preference-Applied", "wait=1")
			east.Alter(func(j *endcdn.Job) { j.Status.Reason += "." })
			return false
		})
		w.tcdn(toEast).create(purgeV2(page))
		if w.pass(time.Minute); len(east.Requests()) > 90 {
			w.Errorf("%d requests in a minute", len(east.Requests()))
		}
	})
}

func TestADownstreamThatCannotDeleteIsAskedToCancel(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		east.intercept(func(w http.ResponseWriter, r *http.Request) bool {
			if r.Method == http.MethodDelete {
				w.WriteHeader(http.StatusMethodNotAllowed)
			}
			return r.Method == http.MethodDelete
		})
		p := w.tcdn(toEast)
		url := p.create(purgeV2(page))
		p.expect(url, "active")
		p.do(http.MethodDelete, url, "")
		w.pass(time.Second)
		same(w, "downstream", east.states(), []cdni.State{cdni.Cancelled})
	})
}
