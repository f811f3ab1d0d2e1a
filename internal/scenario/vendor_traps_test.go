package scenario

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/fake"
)

// These are the ways in which one vendor differs from the rest. docs/reference/vendors.md has each.

// settled returns a trigger once it has had time to end at the slowest vendor.
func (p caller) settled(trigger, want string) resource {
	p.w.Helper()
	url := p.create(trigger)
	p.w.pass(5 * time.Minute)
	return p.expect(url, want)
}

func sentTo(c *fake.CDN) (values []string) {
	for _, call := range c.Calls() {
		values = append(values, call.Values...)
	}
	return values
}

func TestCloudflarePurgesEachVariantThatIsListed(t *testing.T) {
	t.Parallel()
	viewers := [][]string{
		nil, {"Origin", "https://app.test"}, {"CF-Device-Type", "mobile"}, {"Origin", "null", "CF-Device-Type", "mobile"}, {"Origin", "https://stranger.test"},
	}
	for keys, want := range map[string]string{
		"": "MISS HIT HIT HIT HIT",
		`, variants: [{header: Origin, values: ["https://app.test", "null"]}, {header: CF-Device-Type, values: [mobile]}]`: "MISS MISS MISS MISS HIT",
	} {
		run(t, func(w *world) {
			c := w.vendor("cloudflare")
			c.Behave(fake.Quirks{Features: []string{"cache_by_device_type"}})
			view := func() (sources []string) {
				for _, header := range viewers {
					sources = append(sources, c.Get(page, header...))
				}
				return sources
			}
			view()
			w.tcdn("downstreams: [{@cloudflare"+keys+"}]").settled(purgeV2(page), "processed")
			same(w, "the copies", strings.Join(view(), " "), want)
		})
	}
}

func TestCloudFrontIsSentAURLAsItsCacheKnowsIt(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("cloudfront")
		const signature = "Expires=9&Signature=s~&Key-Pair-Id=K"
		urls := []string{"https://w.test/a%40b", "https://w.test/s?" + signature, "https://w.test/t?v=2&" + signature}
		others := []string{"https://w.test/t?v=3", "https://w.test/u", "https://w.test/a/b"}
		hits(c, slices.Concat(urls, others)...)
		w.tcdn("downstreams: [{@cloudfront}]").settled(purgeV2(append(urls, "https://w.test/u?Expires=9", "https://w.test/a%2Fb")...), "complete")
		same(w, "still cached", hits(c, slices.Concat(urls, others)...), others)
	})
}

func TestAkamaiWaitsForItsClockButNotForAURLThatSpeaksOfOne(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("akamai")
		c.Behave(fake.Quirks{Features: []string{"wrong clock"}})
		p := w.tcdn("downstreams: [{@akamai}]")
		url := p.create(purgeTags("a/b", "invalid-timestamp"))
		w.contains("the reason", p.expect(url, "pending").Reason, "clock")
		c.Behave(fake.Quirks{Dislikes: "timestamp"})
		w.pass(time.Minute)
		w.contains("the error", string(p.expect(url, "failed ereject@"+first).Errors[0].Specs[0]), "a/b")
		same(w, "taken", c.Calls()[1].Values, []string{"a/b"})
	})
}

func TestAkamaiWidensToItsCPCodes(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("akamai")
		c.Get(page)
		r := w.tcdn("downstreams: [{@akamai, widen: all, cp-codes: [1234, 5]}]").settled(purgePattern("https://w.test/*.jpg"), "processed")
		same(w, "sent, and left", []string{fmt.Sprint(sentTo(c), len(r.Widened)), c.Get(page)}, []string{"[1234 5] 1", "MISS"})
	})
}

func TestFastlyPurgesAHostOnlyIfItsServiceHasNoOther(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		quirks fake.Quirks
		want   string
	}{
		"alone":     {fake.Quirks{}, "processed"},
		"shared":    {fake.Quirks{Domains: []string{"w.test", "n.test"}}, "failed espec@" + first},
		"not known": {fake.Quirks{Denies: "/details"}, "failed espec@" + first},
	} {
		run(t, func(w *world) {
			vendor := w.vendor("fastly")
			vendor.Behave(c.quirks)
			vendor.Get(page)
			w.tcdn("downstreams: [{@fastly}]").settled(purgePattern("https://w.test/*"), c.want)
			same(w, name+": it is gone", vendor.Get(page) == "MISS", c.want == "processed")
		})
	}
}

func TestATierWaitsForAPurgeOfAllAndForSettle(t *testing.T) {
	t.Parallel()
	for keys, wait := range map[string]time.Duration{"": 2 * time.Minute, ", settle: 10m": 10 * time.Minute} {
		run(t, func(w *world) {
			w.vendor("fastly")
			east := w.edge("east", cdni.V2)
			p := w.tcdn("downstreams: [{@fastly, widen: all" + keys + "}, {@east, after: [fastly]}]")
			url := p.create(purgePattern("https://w.test/*.jpg"))
			w.pass(wait - time.Second)
			same(w, "sent early", east.got(), nil)
			p.expect(url, "processed")
		})
	}
}

func TestAQueryGoesWithItsPathOnlyIfTheOperatorSays(t *testing.T) {
	t.Parallel()
	const asked, sibling, other = page + "?v=1", page + "?v=2", page + "b"
	for _, kind := range []string{"google-cloud-cdn", "azure-front-door"} {
		run(t, func(w *world) {
			c := w.vendor(kind)
			hits(c, asked, sibling, other)
			p := w.tcdn("downstreams: [{@" + kind + "}]")
			w.contains("the cause", p.settled(purgeV2(asked), "failed espec@"+first).Errors[0].Description, "widen: path")
			same(w, "sent", sentTo(c), nil)
			p.restart("downstreams: [{@" + kind + ", widen: path}]")
			w.contains("the widenings", p.settled(purgeV2(asked), "processed").widenings(), page+" with any query")
			same(w, "left", hits(c, asked, sibling, other), []string{other})
			p.settled(purgePattern(page+"*.jpg"), "failed espec@"+first)
		})
	}
}

func TestNoLiteralAndNoEmptyListWidensAPurge(t *testing.T) {
	t.Parallel()
	stock := []string{"https://w.test/d/1", "https://w.test/d/e/2", "https://w.test/x/3"}
	eachVendor(t, func(w *world, kind string, c *fake.CDN, _ string) {
		p := w.tcdn("downstreams: [{@" + kind + "}]")
		for _, features := range [][]string{nil, {"IgnoreQueryStrings", "ignoreQueryString"}} {
			c.Behave(fake.Quirks{Features: features})
			hits(c, stock...)
			var triggers []string
			for _, rest := range []string{"", "/", "/*", "/d/", "/d", "/d/*", "/d/%2A", "/d%2F", "/d/?", "/d/?a=*", "/#x"} {
				triggers = append(triggers, purgeV2("https://w.test"+rest))
			}
			triggers = append(triggers, purgeV2(), purgeTags(), purgeTags(""), purgeTags("*"), purgeTags("d*"), purgeTags("d x"), purgeTags("d,x"), purgeTags("status=200"))
			for _, trigger := range append(triggers, purgePattern("https://w.test/d/$*"), purgePattern("https://w.test/d/"), purgePattern("https://w.test/d/$**")) {
				p.post("/v2/triggers", trigger) // Some are refused outright.
				w.pass(2 * time.Minute)
				same(w, "left after "+trigger, hits(c, stock...), stock)
			}
		}
	})
}

func TestBunnyRefusesWhatItsZoneWouldNotDoExactly(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("bunny")
		c.Behave(fake.Quirks{Features: []string{"IgnoreQueryStrings", "PermaCache"}})
		p := w.tcdn("downstreams: [{@bunny}]")
		w.contains("the cause", p.settled(purgeV2("https://w.test/d/"), "failed espec@"+first).Errors[0].Description, "ignores queries")
		w.contains("the cause", p.settled(purgeTags("d"), "failed espec@"+first).Errors[0].Description, "Perma-Cache")
		same(w, "sent", sentTo(c), nil)
		p.restart("downstreams: [{@bunny, widen: prefix}]")
		w.contains("the cause", p.settled(purgeV2("https://w.test/d/"), "failed espec@"+first).Errors[0].Description, "widen: all")
		c.Behave(fake.Quirks{})
		same(w, "widenings", p.settled(purgeV2("https://w.test/d/"), "processed").Widened, nil)
		c.Behave(fake.Quirks{Features: []string{"IgnoreQueryStrings"}})
		same(w, "widenings", len(p.settled(purgeV2("https://w.test/d/"), "processed").Widened), 1)
	})
}

func TestGcoreFollowsItsResourcesSettings(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("gcore")
		c.Behave(fake.Quirks{Features: []string{"ignoreQueryString"}})
		c.Get(page + "?v=1")
		p := w.tcdn("downstreams: [{@gcore}]")
		same(w, "the reason", p.settled(purgeV2(page+"?v=1"), "processed").Reason, "")
		same(w, "the object", c.Get(page+"?v=1"), "MISS")
		c.Behave(fake.Quirks{Forgets: true})
		w.contains("the reason", p.settled(purgeV2(page+"2"), "processed").Reason, "does not show how it has ended")
	})
}

var pollers = []string{"cloudfront", "google-cloud-cdn", "azure-front-door", "gcore"}

func TestAnOperationIsFollowedToItsEndAcrossARestart(t *testing.T) {
	t.Parallel()
	for _, kind := range pollers {
		for _, features := range [][]string{nil, {"only Location"}} {
			run(t, func(w *world) {
				c := w.vendor(kind)
				c.Behave(fake.Quirks{Takes: 5 * time.Minute, Features: features})
				c.Get(page)
				file := "downstreams: [{@" + kind + "}]"
				p := w.tcdn(file)
				url := p.create(purgeV2(page))
				w.pass(time.Minute)
				p.restart(file)
				w.pass(3*time.Minute + 50*time.Second)
				p.expect(url, "active")
				w.pass(time.Minute)
				p.expect(url, map[bool]string{false: "processed", true: "complete"}[kind == "cloudfront"])
				same(w, kind+": the object, and the calls", fmt.Sprint(c.Get(page), len(c.Calls())), "MISS1")
			})
		}
	}
}

func TestAFailedOperationFailsItsOwnItems(t *testing.T) {
	t.Parallel()
	for _, kind := range pollers[1:] { // CloudFront's never fail.
		run(t, func(w *world) {
			c := w.vendor(kind)
			c.Behave(fake.Quirks{Takes: 20 * time.Second, Aborts: "/1/"})
			p, urls := w.tcdn("downstreams: [{@"+kind+", limits: {batch: 1}}]"), cached(c, 3)
			same(w, "failed", p.settled(purgeV2(urls...), "failed ecdn@"+first).Errors[0].Objects, []href{{urls[1]}})
			same(w, "still cached", hits(c, urls...), urls[1:2])
			p.settled(purgeV2(urls[1]), "failed ecdn@"+first)
		})
	}
}

func TestAnOperationThatTheVendorHasLostIsNoSuccess(t *testing.T) {
	t.Parallel()
	for _, kind := range pollers[:3] { // Gcore's history may be turned off.
		for _, n := range []int{1, 3} {
			run(t, func(w *world) {
				c := w.vendor(kind)
				c.Behave(fake.Quirks{Takes: time.Hour, Forgets: true})
				p := w.tcdn("downstreams: [{@" + kind + ", limits: {batch: 1}}]")
				url := p.create(purgeV2(cached(c, n)...))
				w.pass(30 * time.Minute)
				if r := p.read(url); r.State != "failed" || len(c.Calls()) <= n/3+1 {
					w.Errorf("%s: after %d calls it is %s", kind, len(c.Calls()), r)
				}
			})
		}
	}
}

func TestFrontDoorIsPolledNoMoreOftenThanItAsks(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c, polls := w.vendor("azure-front-door"), &recorder{}
		c.Behave(fake.Quirks{Takes: 10 * time.Minute})
		w.serve("127.0.0.1:7000", func(answer http.ResponseWriter, r *http.Request) {
			polls.change(func() { polls.log = append(polls.log, r.Method) })
			c.ServeHTTP(answer, r)
		})
		p := w.tcdn("downstreams: [{name: v, " + c.Keys("http://127.0.0.1:7000") + "}]")
		url := p.create(purgeV2(page))
		w.pass(12 * time.Minute)
		if p.expect(url, "processed"); len(polls.asked()) > 1+10 {
			w.Error("it was polled more than once a minute")
		}
	})
}

func TestAVendorsErrorHasItsRequestID(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, _ string) {
		c.Behave(fake.Quirks{Dislikes: "/a"})
		p := w.tcdn("downstreams: [{@" + kind + "}]")
		url := p.create(purgeV2(page))
		w.pass(time.Minute)
		w.contains("the error", p.read(url).Errors[0].Description, fake.RequestID)
		c.Behave(fake.Quirks{Throttled: true})
		url = p.create(purgeV2(page))
		w.pass(100 * time.Millisecond)
		w.contains("the reason", p.read(url).Reason, fake.RequestID)
	})
}

func TestAVendorWithNoPIDKeepsItsLegsUnderANewName(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("cloudflare")
		c.Behave(fake.Quirks{Throttled: true})
		file := func(name string) string {
			return "accounts: [{name: ours, " + strings.Replace(c.Keys("http://127.0.0.1:9001"), "zone: Z1, ", "", 1) + "}]\n" +
				"downstreams: [{name: " + name + ", account: ours, zone: Z1}]"
		}
		p := w.tcdn(file("before"))
		url := p.create(purgeV2(page))
		p.expect(url, "pending")
		w.must(p.Reload(p.load(file("after"))))
		c.Behave(fake.Quirks{Dislikes: "/a"})
		w.pass(time.Minute)
		r := p.read(url)
		w.contains("the result", r.String(), "failed ereject@"+transit+".cloudflare-")
	})
}
