package scenario

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/rewrite"
)

// stocked returns an end CDN that has held some URLs for a minute, and the key that has it read back.
func (w *world) stocked(name string, urls ...string) (*edge, string) {
	e := w.edge(name, cdni.V2)
	var all []rewrite.URL
	for _, url := range urls {
		u, err := rewrite.ParseURL(url)
		w.must(err)
		all = append(all, u)
	}
	e.Stock(all...)
	w.pass(time.Minute)
	return e, `verify: {edges: ["http://` + e.address + `"]}`
}

// viewed is an edge that is only read.
type viewed struct {
	recorder
	url string
}

// viewed answers with some headers, each "Name: value".
func (w *world) viewed(status int, headers ...string) *viewed {
	w.edges++
	address := fmt.Sprintf("127.0.0.1:%d", 9000+w.edges)
	v := &viewed{url: `"http://` + address + `"`}
	w.serve(address, func(answer http.ResponseWriter, r *http.Request) {
		v.change(func() {
			v.log = append(v.log, r.Host+r.RequestURI+r.Header.Get("Authorization")+r.Header.Get("Cache-Control"))
		})
		for _, h := range headers {
			name, value, _ := strings.Cut(h, ": ")
			answer.Header().Set(name, value)
		}
		answer.WriteHeader(status)
	})
	return v
}

func seen(fresh, stale, unknown int) map[string]int {
	return map[string]int{"fresh": fresh, "stale": stale, "unknown": unknown}
}

func TestADownstreamThatLiesIsPurgedAgainAndThenFails(t *testing.T) {
	t.Parallel()
	for _, mask := range []bool{false, true} {
		run(t, func(w *world) {
			east, verify := w.stocked("east", "https://e.test/s/a")
			east.Misbehave(endcdn.Faults{Lies: true})
			file := fmt.Sprintf("mask-pids: %t\ndownstreams: [{@east, rewrite: [{from: w.test, to: e.test/s/}], %s}]", mask, verify) + withAdmin
			p := w.tcdn(file)
			url := p.create(purgeV2(page, page+"2"))
			same(w, "the reason tells of the read-back", strings.Contains(p.expect(url, "active").Reason, "being read back"), !mask)
			p.restart(file)
			w.pass(10 * time.Second)
			r := p.expect(url, "failed ecdn@"+map[bool]string{false: first, true: transit}[mask])
			same(w, "failed", r.Errors[0].Objects, []href{{page}})
			same(w, "the error tells of the copy", strings.Contains(r.Errors[0].Description, "a copy of "+page+" from before the trigger"), !mask)
			same(w, "names the edge to a tenant", strings.Contains(r.Errors[0].Description, east.address), !mask)
			w.contains("the operator's view", w.operator().get(inAPI(url)).body, east.address)
			same(w, "seen", r.Verified, seen(1, 1, 0))
			same(w, "purges", len(east.Jobs()), 4)
		})
	}
}

func TestAStaleCopyThatASecondPurgeRemovesIsComplete(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, verify := w.stocked("east", page)
		east.Misbehave(endcdn.Faults{Lies: true, Takes: 300 * time.Millisecond})
		p := w.tcdn("downstreams: [{@east, " + verify + "}]")
		url := p.create(purgeV1(page))
		w.pass(900 * time.Millisecond)
		east.Misbehave(endcdn.Faults{})
		w.pass(time.Second)
		same(w, "seen", p.expect(url, "complete").Verified, seen(1, 0, 0))
		same(w, "purges", len(east.Jobs()), 2)
	})
}

func TestAnEdgeThatWasStaleAndFallsSilentIsNotComplete(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, verify := w.stocked("east", page)
		east.Misbehave(endcdn.Faults{Lies: true})
		p := w.tcdn("downstreams: [{@east, " + verify + "}]")
		url := p.create(purgeV2(page))
		w.pass(1500 * time.Millisecond)
		east.intercept(func(_ http.ResponseWriter, r *http.Request) bool { return r.URL.Path == "/a" })
		w.contains("the reason", p.expect(url, "processed").Reason, "an edge had an old copy")
	})
}

func TestWhatAnAnswerShowsOfItsAge(t *testing.T) {
	t.Parallel()
	const old = "Date: Fri, 31 Dec 1999 12:00:00 GMT"
	for _, c := range []struct {
		status  int
		headers []string
		want    map[string]int
	}{
		{200, []string{"Age: 0"}, seen(1, 0, 0)},
		{404, []string{"Age: 0"}, seen(1, 0, 0)},
		{200, []string{"X-Cache: Miss from cloudfront"}, seen(1, 0, 0)},
		{200, []string{"Cache-Status: Edge; fwd=uri-miss"}, seen(1, 0, 0)},
		{200, nil, seen(0, 0, 1)},
		{200, []string{"Age: soon"}, seen(0, 0, 1)},
		{200, []string{"X-Cache: HIT, MISS"}, seen(0, 0, 1)},
		{503, []string{"Age: 600"}, seen(0, 0, 1)},
		{403, []string{"Age: 0"}, seen(0, 0, 1)},
		{302, []string{"Age: 0", "Location: http://127.0.0.1:1/"}, seen(0, 0, 1)},
		{200, []string{"Age: 600", "X-Cache: MISS"}, seen(0, 1, 0)},
		{404, []string{"Age: 600"}, seen(0, 1, 0)},
		{200, []string{"Age: 0", old}, seen(0, 1, 0)},
	} {
		run(t, func(w *world) {
			w.edge("east", cdni.V2)
			p := w.tcdn("downstreams: [{@east, verify: {edges: " + w.viewed(c.status, c.headers...).url + "}}]")
			url := p.create(purgeV2(page))
			w.pass(15 * time.Second)
			r := p.expect(url, []string{"complete", "failed ecdn@" + first}[c.want["stale"]])
			same(w, fmt.Sprint(c.status, c.headers), r.Verified, c.want)
		})
	}
}

func TestOnlyASampleOfTheURLsThatWereSentIsRead(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, v := w.edge("east", cdni.V2), w.viewed(200, "Age: 0")
		p := w.tcdn("downstreams: [{@east, verify: {sample: 3, edges: [" + v.url + `, "http://127.0.0.1:1"]}}]`)
		var urls []string
		for i := range 50 {
			urls = append(urls, fmt.Sprint(page, i))
		}
		east.Misbehave(endcdn.Faults{Processed: true})
		same(w, "seen", p.expect(p.create(purgeV2(urls...)), "processed").Verified, seen(3, 0, 3))
		read := v.asked()
		same(w, "different URLs, with no credential", len(slices.DeleteFunc(urls, func(url string) bool { return !slices.Contains(read, url[len("https://"):]) })), 3)

		east.Misbehave(endcdn.Faults{})
		for _, trigger := range []string{purgePattern(page + "*"), purgeTags("a"), v2("preposition", urlsSpec(page))} {
			same(w, "seen", p.expect(p.create(trigger), "complete").Verified, nil)
		}
		same(w, "read", v.asked(), nil)
	})
}

func TestEachLegOfAMergedBatchAtAVendorIsReadBackOnceItHasSettled(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, _ *fake.CDN, done string) {
		v := w.viewed(200, "Age: 0")
		p := w.tcdn("downstreams: [{@" + kind + ", verify: {edges: " + v.url + "}}]")
		var triggers []string
		for i := range 20 {
			triggers = append(triggers, p.create(purgeV2(fmt.Sprint(page, i))))
		}
		if w.pass(3 * time.Second); kind == "akamai" { // It asks for five seconds.
			same(w, "read early", v.asked(), nil)
		}
		w.pass(5 * time.Minute)
		for _, url := range triggers {
			same(w, "seen", p.expect(url, done).Verified, seen(1, 0, 0))
		}
	})
}

func TestAVendorThatKeepsItsCopyIsFoundOut(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, done string) {
		w.serve("127.0.0.1:7000", c.Edge)
		p := w.tcdn("downstreams: [{@" + kind + `, verify: {edges: "http://127.0.0.1:7000"}}]`)
		for _, lies := range []bool{false, true} {
			c.Behave(fake.Quirks{Takes: 30 * time.Second, Lies: lies})
			c.Get(page)
			w.pass(time.Minute)
			url := p.create(purgeV2(page))
			if w.pass(10 * time.Minute); lies {
				same(w, "seen", p.expect(url, "failed ecdn@"+first).Verified, seen(0, 1, 0))
			} else {
				same(w, "seen", p.expect(url, done).Verified, seen(1, 0, 0))
			}
		}
	})
}

func TestNoReadRefillsAnEdgeFromAStaleParent(t *testing.T) {
	t.Parallel()
	for faults, want := range map[endcdn.Faults]string{{Lies: true}: "failed ecdn@" + first, {Refuse: "a"}: "failed ecdn@" + first, {}: "complete"} {
		run(t, func(w *world) {
			shield, verify := w.stocked("shield", page)
			shield.Misbehave(faults)
			w.edge("middle", cdni.V2)
			w.edge("east", cdni.V2)
			v := w.viewed(200, "Age: 0")
			p := w.tcdn("downstreams: [{@shield, " + verify + "}, {@middle, after: shield}, {@east, after: middle, verify: {edges: " + v.url + "}}]")
			url := p.create(purgeV2(page))
			w.pass(time.Minute)
			p.expect(url, want)
			same(w, "read", len(v.asked()) > 0, want == "complete")
		})
	}
	run(t, func(w *world) { // The tiers are in one downstream, and listed from the origin outwards.
		w.edge("east", cdni.V2)
		parent, child := w.viewed(200, "Age: 600"), w.viewed(504)
		p := w.tcdn("downstreams: [{@east, verify: {edges: [" + parent.url + ", " + child.url + "]}}]")
		url := p.create(purgeV2(page))
		w.pass(time.Minute)
		same(w, "seen", p.expect(url, "failed ecdn@"+first).Verified, seen(0, 1, 1))
		same(w, "the child's reads", child.asked(), []string{"w.test/aonly-if-cached"})
	})
}

func TestAnEdgeThatHangsHoldsUpNoPurge(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		w.serve("127.0.0.1:9900", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		p := w.tcdn(`downstreams: [{@east, concurrency: 4, verify: {edges: "http://127.0.0.1:9900"}}]`)
		var triggers []string
		for i := range 100 {
			triggers = append(triggers, p.create(purgeV2(fmt.Sprint(page, i))))
			w.pass(50 * time.Millisecond)
			same(w, "sent", len(east.Jobs()), i+1)
		}
		w.pass(30 * time.Second)
		for _, url := range triggers {
			same(w, "state", p.read(url).String(), "complete")
		}
	})
}

func TestACancelDuringAReadBackLeavesItProcessed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		_, verify := w.stocked("east", page)
		p := w.tcdn("downstreams: [{@east, " + verify + "}]")
		url := p.create(purgeV2(page))
		w.pass(500 * time.Millisecond)
		p.cancel(url)
		w.contains("the reason", p.expect(url, "processed").Reason, "before tcdn could read it back")
	})
}

func TestCountsPassThroughAFurtherTcdn(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		_, verify := w.stocked("east", page)
		inner := w.tcdn("pid: AS64600:0\ndownstreams: [{@east, " + verify + "}]")
		p := w.tcdn(`downstreams: [{name: next, pid: "AS64600:0", kind: cit-v2, url: "` + inner.base + `/v2/triggers", ` + verify + "}]")
		url := p.create(purgeV2(page))
		same(w, "seen", p.expect(url, "complete").Verified, seen(2, 0, 0))
	})
}

func TestAWaitingLegNamesItsNodesOnlyToOperators(t *testing.T) {
	t.Parallel()
	for mask, want := range map[bool]string{
		false: "waiting for " + first + " (2 of 3 nodes did not confirm: HTTP 503 Service Unavailable; connection refused)",
		true:  "waiting for a downstream CDN",
	} {
		run(t, func(w *world) {
			w.cacheNode("10.0.0.1")
			w.cacheNode("10.0.0.2").status.Store(http.StatusServiceUnavailable)
			w.inDNS("10.0.0.1", "10.0.0.2", "10.0.0.3")
			p := w.tcdn(fmt.Sprintf("mask-pids: %t\n%s\nupstreams: [{name: studio, pid: %q, token: s, hosts: [w.test]}]", mask, discovered, studio) + withAdmin).as("s")
			url := p.create(purgeV2(page))
			same(w, "the reason", p.expect(url, "active").Reason, want)
			w.contains("the operator's view", w.operator().get(inAPI(url)).body, "connection refused (http://10.0.0.3:6081)")
			for _, route := range []string{inAPI(url), "/api/overview", "/api/triggers"} {
				seen := w.operator().as("s").get(route)
				same(w, "a node's address in the tenant's "+route, []bool{seen.code == http.StatusOK, strings.Contains(seen.body, "10.0.0.")}, []bool{true, false})
			}
		})
	}
}
