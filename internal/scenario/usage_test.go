package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

func (c caller) usage(route string) (rows []string) {
	c.w.Helper()
	for _, r := range ask[terminal.UsageRows](c, http.MethodGet, route, http.StatusOK).Rows {
		rows = append(rows, strings.Trim(fmt.Sprint(r), "{}"))
	}
	return rows
}

func somePages(n int) (urls []string) {
	for i := range n {
		urls = append(urls, fmt.Sprint(page, i))
	}
	return urls
}

func TestUsageCountsEachItemOnceAndEveryRequest(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		const file = "downstreams: [{@east}, {@west, hosts: [w.test], limits: {batch: 4}, breaker: {failures: 100}}]" + twoUpstreams + withAdmin
		p, op := w.tcdn(file), w.operator()
		own := p.as("studio-token")
		west.Misbehave(endcdn.Faults{Status: http.StatusServiceUnavailable})
		large := own.create(purgeV2(somePages(10)...), "Idempotency-Key: k")
		own.create(purgeV2(somePages(10)...), "Idempotency-Key: k")
		w.pass(time.Second)
		west.Misbehave(endcdn.Faults{})
		w.pass(time.Minute)
		own.expect(large, "complete")
		own.expect(own.create(purgeV2("https://other.test/")), "failed eperm@"+transit)
		first := []string{"2000-01-01 studio east 1 10 1", fmt.Sprint("2000-01-01 studio west 1 10 ", len(west.requests(http.MethodPost)))}
		same(w, "the first day", op.usage("/api/usage"), first)

		p.stop()
		w.pass(31 * 24 * time.Hour)
		p.start(strings.Replace(file, "name: studio", "name: 007", 1))
		p.as("news-token").expect(p.as("news-token").create(purgeV2("https://n.test/")), "complete")
		same(w, "requests at east", len(east.requests(http.MethodPost)), 2)
		second := []string{"2000-02-01 news east 1 1 1"}
		same(w, "one month", op.usage("/api/usage?from=2000-02&to=2000-02"), second)
		same(w, "one upstream", op.usage("/api/usage?upstream=news"), second)
		same(w, "a tenant's own", p.as("news-token").usage("/console/api/usage"), second)
		same(w, "that on the admin listener", op.as("news-token").usage("/api/usage"), second)
		same(w, "another's", p.as("news-token").get("/console/api/usage?upstream=007").code, http.StatusForbidden)
		w.contains("CSV, after a rename", op.get("/api/usage?to=2000-01-31", "Accept: text/csv").body, "day,upstream,downstream,triggers,items,requests\n2000-01-01,'007,east,1,10,1\n")
		for _, query := range []string{"from=yesterday", "from=2000-02&to=2000-01", "upstream=nobody", "month=2000-01", "format=xls", "upstream="} {
			same(w, query, op.get("/api/usage?"+query).code, http.StatusBadRequest)
		}

		w.must(p.Reload(p.load(file + "\nmask-pids: true")))
		same(w, "with mask-pids", own.usage("/console/api/usage"), []string{fmt.Sprint("2000-01-01 studio (all) 2 20 ", 1+len(west.requests(http.MethodPost)))})
		p.stop()
		w.pass(380 * 24 * time.Hour)
		p.start(file)
		w.pass(time.Second)
		same(w, "once the first day is too old", op.usage("/api/usage"), second)
	})
}

func TestMergedLegsShareTheirRequestInTheUsage(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p, op := w.tcdn("downstreams: [{@east, merge: true}]"+withAdmin), w.operator()
		op.act("/api/downstreams/east/pause", http.StatusNoContent)
		for _, url := range somePages(20) {
			p.create(purgeV2(url, url+"b"))
		}
		op.act("/api/downstreams/east/resume", http.StatusNoContent)
		w.pass(time.Minute)
		requests := len(east.requests(http.MethodPost))
		same(w, "some were merged", requests < 20, true)
		same(w, "the usage", op.usage("/api/usage"), []string{fmt.Sprint("2000-01-01 studio east 20 40 ", requests)})
	})
}

func TestAnUpstreamPastItsDailyCapGets429UntilMidnight(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Pending})
		const file = "downstreams: [{@east, poll: 1h}]\nupstreams: [{name: studio, pid: \"" + studio + "\", hosts: [w.test], daily-items: 10}]" + withAdmin
		p := w.tcdn(file)
		w.pass(time.Hour)
		pending := p.create(purgeV2(somePages(8)...), "Idempotency-Key: k")
		p.create(purgeV2("https://other.test/1", "https://other.test/2", "https://other.test/3")) // It is refused, and uses nothing.
		p.restart(file)
		a := p.post("/v2/triggers", purgeV2(somePages(3)...))
		same(w, "past the cap", fmt.Sprint(a.code, " ", a.header.Get("Retry-After")), "429 82801")
		w.contains("the cause", a.body, "daily cap on items, which is 10; it has asked for 8 today, and this trigger has 3")
		same(w, "a modification", p.post(pending, `{"specs": [`+urlsSpec(somePages(30)...)+"]}").code, http.StatusTooManyRequests)
		p.create(purgeV2(somePages(2)...))
		same(w, "a repeat", p.create(purgeV2(somePages(8)...), "Idempotency-Key: k"), pending)
		same(w, "at the cap", p.post("/purge", `{"tags": ["a"]}`).code, http.StatusTooManyRequests)
		same(w, "used", ask[inspect.Overview](w.operator(), http.MethodGet, "/api/overview", http.StatusOK).Upstreams[0].ItemsToday, 10)
		w.pass(23 * time.Hour)
		p.create(purgeV2(somePages(10)...))
	})
}
