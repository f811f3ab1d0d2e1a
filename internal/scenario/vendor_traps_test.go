package scenario

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/fake"
)

// These are the vendors' traps that only a whole node shows. The rest are tested beside each driver.

// settled returns a trigger once it has had time to end at the slowest vendor.
func (p caller) settled(trigger, want string) resource {
	p.w.Helper()
	url := p.create(trigger)
	p.w.pass(5 * time.Minute)
	return p.expect(url, want)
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
