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

func TestABatchIsSplitByItsBytes(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("akamai")
		p := w.tcdn("downstreams: [{@akamai}]")
		var urls []string
		for i := range 30 {
			urls = append(urls, fmt.Sprintf(`https://w.test/%d/%s`, i, strings.Repeat(`\&`, 1000)))
		}
		p.expect(p.create(purgeV2(urls...)), "processed")
		same(w, "calls, and those refused", []int{len(c.Calls()), refusals(c)}, []int{2, 0})

		p.restart("downstreams: [{@akamai, limits: {bytes: 2000}}]")
		r := p.expect(p.create(purgeV2(page, urls[0])), "failed espec@"+first)
		same(w, "failed", r.Errors[0].Objects, []href{{urls[0]}})
		same(w, "the last call", c.Calls()[2].Values, []string{page})
	})
}

func TestASmallerLimitThanTheUsualIsFoundOrConfigured(t *testing.T) {
	t.Parallel()
	for limits, wantRefusals := range map[string]bool{"": true, ", limits: {batch: 30}": false} {
		run(t, func(w *world) {
			c := w.vendor("cloudflare")
			c.Behave(fake.Quirks{Batch: 30})
			p, urls := w.tcdn("downstreams: [{@cloudflare"+limits+"}]"), cached(c, 200)
			p.expect(p.create(purgeV2(urls...)), "processed")
			same(w, "still cached", hits(c, urls...), nil)
			same(w, "calls were refused", refusals(c) > 0, wantRefusals)
		})
	}
}

// Cloudflare says so in the body of a 200.
func TestOneBadURLFailsAlone(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, done string) {
		c.Behave(fake.Quirks{Dislikes: "/37/"})
		p, urls := w.tcdn("downstreams: [{@"+kind+"}]"+withAdmin), cached(c, 100)
		failed := "failed " + map[bool]string{false: "ereject", true: "eperm"}[kind == "akamai"] + "@" + first
		one := p.create(purgeV2(urls...))
		w.pass(10 * time.Minute)
		same(w, "failed", p.expect(one, failed).Errors[0].Objects, []href{{urls[37]}})
		same(w, "still cached", hits(c, urls...), urls[37:38])

		// So it does among the legs of a batch.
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

func TestOnlyWhatAnAPIRequiresIsEncoded(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("cloudfront")
		p := w.tcdn("downstreams: [{@cloudfront}]")
		r := p.expect(p.create(purgeV2("https://w.test/a b|é[1]", "https://w.test/(a),b=c&d;e:f@g+%2f?h=/i", "https://w.test/~a", "https://w.test/%7ea")), "failed espec@"+first)
		w.contains("the cause", r.Errors[0].Description, `cannot name a path with "~"`)
		same(w, "failed", len(r.Errors[0].Objects), 2)
		same(w, "paths", c.Calls()[0].Values, []string{
			"/a%20b%7C%C3%A9%5B1%5D", "/a%20b%7C%c3%a9%5B1%5D", "/a%20b%7c%c3%a9%5B1%5D", "/a%20b%7c%c3%a9%5b1%5d",
			"/(a),b=c&d;e:f@g+%2f?h=/i", "/(a),b=c&d;e:f@g+%2F?h=/i",
		})
	})
}

func TestAPurgeIsNeverSoftAndAnInvalidateOnlyIfTheOperatorSays(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"fastly", "akamai"} {
		for keys, want := range map[string]string{"": "MISS", ", soft-invalidate: true": "STALE"} {
			run(t, func(w *world) {
				c := w.vendor(kind)
				p, urls := w.tcdn("downstreams: [{@"+kind+keys+"}]"), cached(c, 2)
				p.expect(p.create(purgeV2(urls[0])), "processed")
				p.expect(p.create(v2("invalidate", urlsSpec(urls[1]))), "processed")
				same(w, kind+keys, []string{c.Get(urls[0]), c.Get(urls[1])}, []string{"MISS", want})
			})
		}
	}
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

// A portal, a proxy or a wrong URL may answer 200 to anything.
func TestAnAnswerThatIsNotTheVendorsConfirmsNothing(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, done string) {
		var body atomic.Value
		w.serve("127.0.0.1:7000", func(answer http.ResponseWriter, r *http.Request) {
			if text := body.Load().(string); text != "real" {
				_, _ = answer.Write([]byte(text))
			} else {
				c.ServeHTTP(answer, r)
			}
		})
		bodies := []string{"", "{}", "null", "<html><body>Sign in</body></html>", "real"}
		if slices.Contains([]string{"bunny", "gcore", "google-media-cdn", "azure-front-door"}, kind) { // Their own answers have no body.
			bodies = bodies[3:]
		}
		body.Store(bodies[0])
		p := w.tcdn(`downstreams: [{name: v, pid: "` + first + `", hosts: [w.test], ` + c.Keys("http://127.0.0.1:7000") + "}]")
		url := p.create(purgeV2(page))
		for _, text := range bodies {
			body.Store(text)
			w.pass(time.Minute)
			p.expect(url, map[bool]string{false: "pending", true: done}[text == "real"])
		}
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

func TestAVendorPurgesEachSpellingThatBrowsersSend(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, done string) {
		p := w.tcdn("downstreams: [{@" + kind + "}]")
		asked := []string{"https://w.test/а", "https://w.test/{a}", "https://w.test/x%2Fy"}
		spellings := []string{"https://w.test/%D0%B0", "https://w.test/%d0%b0", "https://w.test/%7Ba%7D"}
		if !strings.HasPrefix(kind, "google") && kind != "azure-front-door" { // They take no query.
			asked, spellings = append(asked, "https://w.test/s?q=l%27eau"), append(spellings, "https://w.test/s?q=l'eau", "https://w.test/s?q=l%27eau")
		}
		const other = "https://w.test/x/y"
		hits(c, append(spellings, other)...)
		url := p.create(purgeV2(asked...))
		w.pass(time.Minute)
		p.expect(url, done)
		same(w, "still cached", hits(c, append(spellings, other)...), []string{other})

		// A refusal of a further spelling fails nothing, and a plain URL has none.
		c.Behave(fake.Quirks{Dislikes: "%c3"})
		url = p.create(purgeV2("https://w.test/é"))
		w.pass(5 * time.Minute)
		p.expect(url, done)
		before := len(c.Calls())
		p.expect(p.create(purgeV2(page)), done)
		same(w, "calls for a plain URL", len(c.Calls())-before, 1)
	})
}
