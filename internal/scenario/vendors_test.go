package scenario

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testsize"
)

// vendor starts a fake, which a config can name as "@" and its kind.
func (w *world) vendor(kind string) *fake.CDN {
	w.edges++
	c, address := fake.New(kind), fmt.Sprintf("127.0.0.1:%d", 9000+w.edges)
	w.serve(address, c.ServeHTTP)
	keys := c.Keys("http://" + address)
	if kind == "cloudfront" || kind == "gcore" {
		keys += ", hosts: [w.test]"
	}
	w.entries = append(w.entries, "@"+kind, fmt.Sprintf(`name: %s, pid: "AS%d:0", %s`, kind, 64500+w.edges, keys))
	return c
}

func endsWellAt(kind string) string {
	return map[bool]string{false: "processed", true: "complete"}[kind == "cloudfront"]
}

// eachVendor gives a test the state in which a good purge ends there.
func eachVendor(t *testing.T, test func(w *world, kind string, c *fake.CDN, done string)) {
	for _, k := range kinds.All {
		kind, done := k.Name, endsWellAt(k.Name)
		if !k.Vendor {
			continue
		}
		t.Run(kind, func(t *testing.T) { run(t, func(w *world) { test(w, kind, w.vendor(kind), done) }) })
	}
}

func hasTags(kind string) bool { return kind != "azure-front-door" && kind != "gcore" }

// purgeOne is for the nth of the objects that cached returns, by its tag where there are tags.
func purgeOne(kind string, n int) string {
	if hasTags(kind) {
		return purgeTags(fmt.Sprint(n))
	}
	return purgeV2(fmt.Sprintf("https://w.test/%d/x", n))
}

// cached returns n URLs, and has them cached.
func cached(c *fake.CDN, n int) (urls []string) {
	for i := range n {
		urls = append(urls, fmt.Sprintf("https://w.test/%d/x", i))
		c.Get(urls[i])
	}
	return urls
}

func hits(c *fake.CDN, urls ...string) []string {
	return slices.DeleteFunc(slices.Clone(urls), func(url string) bool { return c.Get(url) != "HIT" })
}

// refusals counts the calls that a vendor has not taken.
func refusals(c *fake.CDN) int {
	return len(slices.DeleteFunc(c.Calls(), func(call fake.Call) bool { return call.Status < 300 }))
}

func purgeTags(tags ...string) string {
	return v2("purge", spec("ccids", `{"ccids":`+quoted(tags...)+`}`))
}

func purgePattern(pattern string) string {
	return v2("purge", spec("uri-pattern-match", fmt.Sprintf(`{"pattern":%q,"case-sensitive":true}`, pattern)))
}

func TestAHugeTriggerKeepsToEachVendorsBatchesAndRates(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, done string) {
		c.Behave(fake.Quirks{Takes: 20 * time.Second})
		p := w.tcdn("downstreams: [{@" + kind + "}]")
		// That is about as many as each takes in ten minutes, or 8,000, at the full size.
		urls := cached(c, cmp.Or(map[string]int{"fastly": 1500, "bunny": 1000, "google-cloud-cdn": 1000, "google-media-cdn": 90, "azure-front-door": 2000, "gcore": 1900}[kind], 8000)/testsize.Of(4, 1))
		byURL := p.create(purgeV2(urls...))
		w.pass(10 * time.Minute)
		p.expect(byURL, done)
		same(w, "still cached", hits(c, urls...), nil)

		same(w, "calls refused", refusals(c), 0)
		if !hasTags(kind) {
			return
		}
		var tags []string
		for i := range cmp.Or(map[string]int{"cloudfront": 200, "bunny": 500, "google-cloud-cdn": 2000, "google-media-cdn": 1000}[kind], 6000) / testsize.Of(4, 1) {
			tags = append(tags, fmt.Sprint(i))
		}
		byTag := p.create(purgeTags(tags...))
		w.pass(15 * time.Minute)
		p.expect(byTag, done)
		same(w, "still cached", hits(c, urls[:min(len(urls), len(tags))]...), nil)
		same(w, "calls refused", refusals(c), 0)
	})
}

func TestOneBadURLFailsAloneAmongMergedLegs(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, done string) {
		c.Behave(fake.Quirks{Dislikes: "/37/"})
		p, urls := w.tcdn("downstreams: [{@"+kind+"}]"+withAdmin), cached(c, 100)
		failed := "failed " + map[bool]string{false: "ereject", true: "eperm"}[kind == "akamai"] + "@" + first
		w.operator().act("/api/downstreams/"+kind+"/pause", http.StatusNoContent)
		var merged []string
		for _, url := range urls[30:40] {
			merged = append(merged, p.create(purgeV2(url)))
		}
		w.operator().act("/api/downstreams/"+kind+"/resume", http.StatusNoContent)
		w.pass(10 * time.Minute)
		for i, url := range merged {
			p.expect(url, map[bool]string{false: done, true: failed}[i == 7])
		}
		same(w, "still cached", hits(c, urls[30:40]...), urls[37:38])
	})
}

func TestPurgesThatAreThrottledWaitOnDiskAndAreMerged(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, done string) {
		c.Behave(fake.Quirks{Throttled: true})
		file := "downstreams: [{@" + kind + "}]"
		p, urls := w.tcdn(file), cached(c, 45)
		var triggers []string
		for i := range urls {
			triggers = append(triggers, p.create(purgeOne(kind, i)))
		}
		// Which legs meet the 429, and which wait for the rate, is by chance.
		w.pass(500 * time.Millisecond)
		var reasons string
		for _, url := range triggers {
			reasons += p.read(url).Reason
		}
		w.contains("the reasons", reasons, "429")
		w.pass(time.Minute)
		p.stop()
		c.Behave(fake.Quirks{})
		w.pass(time.Minute)
		before := len(c.Calls())
		p.start(file)
		w.pass(5 * time.Minute)
		for _, url := range triggers {
			p.expect(url, done)
		}
		same(w, "still cached", hits(c, urls...), nil)
		if calls := len(c.Calls()) - before; calls > 8 && kind != "bunny" { // It takes one at a time.
			w.Errorf("%d legs took %d calls", len(triggers), calls)
		}
	})
}

func TestAStreamOfLegsIsMergedToKeepUpWithASlowRate(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("cloudflare")
		p, urls := w.tcdn("downstreams: [{@cloudflare}]"), cached(c, 600)
		for i := range urls { // That is 60 times as many calls as it allows.
			p.create(purgeTags(fmt.Sprint(i)))
			w.pass(200 * time.Millisecond)
		}
		w.pass(3 * time.Minute)
		same(w, "still cached", hits(c, urls...), nil)
		same(w, "calls refused", refusals(c), 0)
	})
}

func TestDownstreamsOfOneAccountShareItsRatesAcrossAReload(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("akamai")
		file := `downstreams: [{@akamai}, {name: again, pid: "` + second + `", ` + c.Keys("http://127.0.0.1:9001") + "}]"
		p := w.tcdn(file)
		url := p.create(purgeV2(cached(c, 8000)...))
		w.pass(time.Second)
		w.contains("the reason", p.read(url).Reason, "keeping to its rate limit")
		w.must(p.Reload(p.load(file)))
		w.pass(time.Minute)
		p.expect(url, "processed")
		same(w, "calls refused", refusals(c), 0)
	})
}

func TestALongLegGoesOnAfterARestartAndLetsOthersPass(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("fastly")
		c.Behave(fake.Quirks{Dislikes: "/3/"})
		const file = "downstreams: [{@fastly, concurrency: 1}]"
		p, urls := w.tcdn(file), cached(c, 1000)
		long := p.create(purgeV2(urls...))
		w.pass(3 * time.Second)
		short := p.create(purgeV2(page))
		p.expect(short, "processed")
		w.contains("the reason", p.expect(long, "active ereject@"+first).Reason, "of 1000 items sent")
		p.restart(file)
		w.pass(time.Minute)
		same(w, "failed", p.expect(long, "failed ereject@"+first).Errors[0].Objects, []href{{urls[3]}})
		same(w, "calls", len(c.Calls()), 1001)
	})
}

func TestACancelStopsALegHalfWay(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("fastly")
		p := w.tcdn("downstreams: [{@fastly}]")
		url := p.create(purgeV2(cached(c, 2000)...))
		w.pass(3 * time.Second)
		p.cancel(url)
		p.expect(url, "cancelled ecancelled@"+first)
		sent := len(c.Calls())
		if w.pass(time.Hour); len(c.Calls()) != sent || sent > 500 {
			w.Errorf("%d calls, and then %d", sent, len(c.Calls()))
		}
	})
}

func TestCloudFrontIsCompleteOnlyWhenItSaysSo(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("cloudfront")
		c.Behave(fake.Quirks{Takes: time.Minute})
		p, urls := w.tcdn("downstreams: [{@cloudfront}]"), cached(c, 40)
		var triggers []string
		for i := range urls { // Only 15 can be in progress.
			triggers = append(triggers, p.create(purgePattern(fmt.Sprintf("https://w.test/%d/*", i))))
		}
		w.pass(50 * time.Second)
		p.expect(triggers[0], "active")
		p.cancel(triggers[0]) // An invalidation cannot be stopped.
		if !slices.ContainsFunc(triggers, func(url string) bool { return strings.Contains(p.read(url).Reason, "too many invalidations") }) {
			w.Error("no trigger says why it waits")
		}
		w.pass(5 * time.Minute)
		for _, url := range triggers {
			p.expect(url, "complete")
		}
		same(w, "still cached", hits(c, urls...), nil)
	})
}

func TestAPurgeIsRepeatedForAStaleShield(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, done string) {
		file := "downstreams: [{@" + kind + ", repeat-after: 30s}]"
		p := w.tcdn(file)
		url := p.create(purgeV2(page))
		p.expect(url, "active")
		c.Get(page) // The edge refills from a shield that had yet to be purged.
		p.restart(file)
		w.pass(20 * time.Second)
		p.expect(url, "active")
		w.pass(10 * time.Second)
		p.expect(url, done)
		same(w, "the object", c.Get(page), "MISS")
		same(w, "calls", len(c.Calls()), 2)
	})
}

func TestATierWaitsForAVendorsEstimate(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.vendor("akamai")
		east := w.edge("east", cdni.V2)
		p := w.tcdn("downstreams: [{@akamai}, {@east, after: [akamai]}]")
		url := p.create(purgeV2(page))
		w.pass(4 * time.Second)
		same(w, "sent early", east.got(), nil)
		p.expect(url, "processed")
		same(w, "sent", east.got(), []string{page})
	})
}

func TestAWebhooksAnswerGivesTheState(t *testing.T) {
	t.Parallel()
	for said, want := range map[string]string{
		"200 <h1>Sign in</h1>": "processed", "200 ": "complete", "204 ": "complete", "202 ": "processed", "422 no": "failed ereject@" + first, "404 ": "pending", "302 ": "pending", "500 ": "pending",
		`200 {"success":false}`: "failed ecdn@" + first, `200 {"state":"active"}`: "processed", `200 {"state":7}`: "processed",
		`200 {"state":"failed","errors":[{"error":"eperm"}]}`: "failed eperm@" + first,
	} {
		run(t, func(w *world) {
			var id atomic.Value
			w.serve("127.0.0.1:7000", func(answer http.ResponseWriter, r *http.Request) {
				if before := id.Swap(r.Header.Get("Webhook-Id")); before != nil && before != id.Load() {
					w.Errorf("a retry has another ID")
				}
				answer.WriteHeader(decode[int](w, said[:3]))
				_, _ = answer.Write([]byte(said[4:]))
			})
			p := w.tcdn(`downstreams: [{name: v, pid: "` + first + `", ` + fake.New("webhook").Keys("http://127.0.0.1:7000/hook?a=b") + "}]")
			p.expect(p.create(purgeV2(page)), want)
		})
	}
}
