package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/fake"
)

// These are about a zone whose settings defeat a purge, or make it reach further.

const (
	picture   = "https://w.test/img/a.png"
	elsewhere = "https://w.test/css/b.css"
)

func with(features ...string) fake.Quirks { return fake.Quirks{Features: features} }

// widenings returns the descriptions of tcdn-widened in one text.
func (r resource) widenings() string {
	var all []string
	for _, w := range r.Widened {
		all = append(all, w.Description)
	}
	return strings.Join(all, "; ")
}

// behind serves a fake by way of a filter, and returns the keys of a downstream for that.
func (w *world) behind(c *fake.CDN, filter func(http.ResponseWriter, *http.Request) (answered bool)) string {
	w.serve("127.0.0.1:7000", func(answer http.ResponseWriter, r *http.Request) {
		if !filter(answer, r) {
			c.ServeHTTP(answer, r)
		}
	})
	return `name: v, pid: "` + first + `", hosts: [w.test], ` + c.Keys("http://127.0.0.1:7000")
}

// together has some triggers wait for one another, so that they are merged, and returns them once they have ended.
func (p *proxy) together(downstream string, triggers ...string) (ended []resource) {
	p.w.operator().act("/api/downstreams/"+downstream+"/pause", http.StatusNoContent)
	var urls []string
	for _, trigger := range triggers {
		urls = append(urls, p.create(trigger))
	}
	p.w.operator().act("/api/downstreams/"+downstream+"/resume", http.StatusNoContent)
	p.w.pass(10 * time.Minute)
	for _, url := range urls {
		ended = append(ended, p.read(url))
	}
	return ended
}

var (
	ofPicture, ofFolder, ofTag = purgeV2(picture), purgePattern("https://w.test/img/*"), purgeTags("img")

	// defeats has purges of picture that a setting defeats, the least widen that helps, and the state that they then end in.
	defeats = []struct{ kind, feature, trigger, widen, done string }{
		{"bunny", "PermaCache", ofFolder, "all", "processed"},
		{"gcore", "slice", ofPicture, "prefix", "processed"},
		{"cloudfront", "no CacheTagConfig", ofTag, "all", "complete"},
	}
)

func TestNoSettingWidensAPurgeIntoAnotherTenant(t *testing.T) {
	t.Parallel()
	const tenants = `
upstreams:
  - {name: studio, pid: "AS64496:1", token: s, hosts: [w.test/img], ccids: [img]}
  - {name: news, pid: "AS64497:1", token: n, hosts: [w.test/css], ccids: [css]}
`
	for _, d := range defeats {
		run(t, func(w *world) {
			c := w.vendor(d.kind)
			c.Behave(with(d.feature))
			hits(c, picture, elsewhere)
			p := w.tcdn(tenants + `downstreams: [{name: v, pid: "` + first + `", hosts: [w.test], widen: all, ` + c.Keys("http://127.0.0.1:9001") + "}]").as("s")
			if d.widen == "prefix" {
				p.settled(d.trigger, d.done)
			} else {
				w.contains(d.kind, p.settled(d.trigger, "failed espec@"+first).Errors[0].Description, "content that the sender does not own")
			}
			same(w, d.kind+": the neighbour's object", c.Get(elsewhere), "HIT")
		})
	}
}

func TestWhatADriverSaysOfAPurgeReachesItsSenderAcrossARestart(t *testing.T) {
	t.Parallel()
	for trigger, done := range map[string]string{ofTag: "processed", ofPicture: "complete"} {
		run(t, func(w *world) {
			c := w.vendor("cloudfront")
			c.Behave(fake.Quirks{Takes: time.Minute})
			file := "downstreams: [{" + w.behind(c, func(answer http.ResponseWriter, r *http.Request) bool {
				if !strings.HasSuffix(r.URL.Path, "/D1") {
					return false
				}
				answer.WriteHeader(http.StatusForbidden)
				return true
			}) + "}]"
			p := w.tcdn(file)
			url := p.create(trigger)
			w.pass(30 * time.Second)
			p.restart(file)
			w.pass(time.Minute)
			w.contains("the reason", p.expect(url, done).Reason, "could not be read")
		})
	}
}

func TestLegsThatWaitForTheirRateDoNotReadTheSettings(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("bunny")
		var reads atomic.Int32
		p := w.tcdn("downstreams: [{" + w.behind(c, func(_ http.ResponseWriter, r *http.Request) bool {
			if r.Method == http.MethodGet {
				reads.Add(1)
			}
			return false
		}) + "}]")
		urls := cached(c, 100)
		for i := range urls {
			p.create(purgePattern(fmt.Sprintf("https://w.test/%d/*", i)))
		}
		w.pass(5 * time.Minute)
		same(w, "still cached", hits(c, urls...), nil)
		if reads.Load() > 6*100 {
			w.Errorf("100 purges took %d reads", reads.Load())
		}
	})
}

func TestMergedLegsAreEachToldOnlyOfTheirOwn(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("gcore")
		c.Behave(with("slice"))
		urls := cached(c, 5)
		var triggers []string
		for _, url := range urls {
			triggers = append(triggers, purgeV2(url))
		}
		p := w.tcdn("downstreams: [{@gcore, widen: prefix}]" + withAdmin)
		for _, r := range p.together("gcore", triggers...) {
			if r.State != "processed" || len(r.Widened) != 1 || strings.Contains(r.widenings(), "w.test") {
				w.Errorf("%s: %s", r, r.widenings())
			}
		}
		same(w, "calls, and still cached", fmt.Sprint(len(c.Calls()), hits(c, urls...)), "1 []")

		c.Behave(with("proxy_cache_key"))
		same(w, "states", fmt.Sprint(p.together("gcore", ofFolder, purgePattern("https://w.test/*"))), "[failed espec@"+first+" processed]")
	})
	run(t, func(w *world) {
		w.vendor("azure-front-door")
		p := w.tcdn("downstreams: [{@azure-front-door}]" + withAdmin)
		ended := p.together("azure-front-door", ofFolder, purgePattern("https://w.test/1/*"))
		same(w, "widenings", []int{len(ended[0].Widened), len(ended[1].Widened)}, []int{1, 0})
	})
}

func TestATierWaitsForAPurgeThatGcoreDoesNotShow(t *testing.T) {
	t.Parallel()
	for _, quirks := range []fake.Quirks{{Forgets: true}, {Denies: "purge_statuses"}} {
		run(t, func(w *world) {
			w.vendor("gcore").Behave(quirks)
			east := w.edge("east", cdni.V2)
			w.tcdn("downstreams: [{@gcore}, {@east, after: [gcore]}]").create(ofPicture)
			w.pass(14 * time.Minute)
			same(w, "sent early", east.got(), nil)
			w.pass(2 * time.Minute)
			same(w, "sent", east.got(), []string{picture})
		})
	}
}

func TestAnOperationThatExceedsARateIsSentAgainUntilItPasses(t *testing.T) {
	t.Parallel()
	for _, takes := range []time.Duration{0, 3 * time.Second} {
		run(t, func(w *world) {
			c := w.vendor("google-cloud-cdn")
			c.Behave(fake.Quirks{Takes: takes, Aborts: "1", Features: []string{"RESOURCE_OPERATION_RATE_EXCEEDED"}})
			p, urls := w.tcdn("downstreams: [{@google-cloud-cdn}]"+withAdmin), cached(c, 14)
			long := p.create(purgeV2(urls[:3]...))
			for _, r := range p.together("google-cloud-cdn", purgeV2(urls[10]), purgeTags("11"), purgeTags("12"), purgeTags("13")) {
				same(w, "the state", r.State, "active")
			}
			if len(c.Calls()) > 200 {
				w.Errorf("%d calls in ten minutes", len(c.Calls()))
			}
			c.Behave(fake.Quirks{Takes: takes})
			w.pass(2 * time.Minute)
			p.expect(long, "processed")
			same(w, "still cached", hits(c, urls...), urls[3:10])
		})
	}
}

func TestTokensShareTheirRatesUnlessTheirAccountsAreKnownToDiffer(t *testing.T) {
	t.Parallel()
	for name, d := range map[string]struct {
		kind, keys string
		quirks     fake.Quirks
		shared     bool
	}{
		"two clients":             {"akamai", "", fake.Quirks{}, true},
		"two named accounts":      {"akamai", ", account: theirs", fake.Quirks{}, false},
		"one account":             {"cloudflare", "", fake.Quirks{}, true},
		"two accounts":            {"cloudflare", "", with("another account"), false},
		"tokens that cannot read": {"cloudflare", "", fake.Quirks{Denies: "GET"}, true},
	} {
		run(t, func(w *world) {
			one, other := w.vendor(d.kind), w.vendor(d.kind)
			one.Behave(fake.Quirks{Denies: d.quirks.Denies})
			other.Behave(d.quirks)
			const limits = "limits: {requests: {count: 1, per: 1m}}, "
			p := w.tcdn("downstreams: [{name: a, " + limits + one.Keys("http://127.0.0.1:9001") + `}, {name: b, pid: "` + second + `", ` + limits + other.Keys("http://127.0.0.1:9002") + d.keys + "}]")
			p.create(ofPicture)
			w.pass(30 * time.Second)
			same(w, name+": one waits for the other", len(one.Calls())+len(other.Calls()) == 1, d.shared)
		})
	}
}
