package scenario

import (
	"fmt"
	"net/http"
	"slices"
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
		{"bunny", "PermaCache", ofTag, "all", "processed"},
		{"bunny", "EnableCountryCodeVary", ofPicture, "all", "processed"},
		{"bunny", "EnableCountryCodeVary", ofFolder, "all", "processed"},
		{"bunny", "EnableCountryStateCodeVary", ofTag, "all", "processed"},
		{"gcore", "proxy_cache_key", ofFolder, "all", "processed"},
		{"gcore", "slice", ofPicture, "prefix", "processed"},
		{"gcore", "vary", ofPicture, "prefix", "processed"},
		{"gcore", "", ofTag, "all", "processed"},
		{"azure-front-door", "", ofTag, "all", "processed"},
		{"cloudfront", "no CacheTagConfig", ofTag, "all", "complete"},
	}
)

func TestAPurgeThatTheSettingsDefeatFailsOrIsWidened(t *testing.T) {
	t.Parallel()
	for _, d := range defeats {
		run(t, func(w *world) {
			c, name := w.vendor(d.kind), d.kind+" "+d.feature
			c.Behave(with(d.feature))
			hits(c, picture, elsewhere)
			p := w.tcdn("downstreams: [{@" + d.kind + ", widen: path}]")
			w.contains(name, p.settled(d.trigger, "failed espec@"+first).Errors[0].Description, "widen: "+d.widen)
			same(w, name+": sent", sentTo(c), nil)

			p.restart("downstreams: [{@" + d.kind + ", widen: " + d.widen + "}]")
			w.contains(name, p.settled(d.trigger, d.done).widenings(), " became all that ")
			same(w, name+": left", hits(c, picture, elsewhere), map[string][]string{"prefix": {elsewhere}}[d.widen])
		})
	}
}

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

func TestEachPurgeGoesByTheSettingsOfItsOwnTime(t *testing.T) {
	t.Parallel()
	for _, d := range defeats {
		if d.feature == "" {
			continue
		}
		run(t, func(w *world) {
			c := w.vendor(d.kind)
			p := w.tcdn("downstreams: [{@" + d.kind + ", limits: {exact: {count: 9}, broad: {count: 9}}}]")
			for _, features := range [][]string{nil, {d.feature}, nil} {
				c.Behave(fake.Quirks{Features: features, Unlimited: true})
				p.expect(p.create(d.trigger), map[bool]string{true: d.done, false: "failed espec@" + first}[features == nil])
			}
		})
	}
}

func TestALongLegNoticesAChangeOfSettingsAndOutlastsAFailedRead(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		c := w.vendor("bunny")
		var broken atomic.Bool
		p := w.tcdn("downstreams: [{widen: all, " + w.behind(c, func(answer http.ResponseWriter, r *http.Request) bool {
			if r.Method != http.MethodGet || !broken.Load() {
				return false
			}
			answer.WriteHeader(http.StatusBadGateway)
			return true
		}) + "}]")
		urls := cached(c, 1000)
		url := p.create(purgeV2(urls...))
		w.pass(10 * time.Second)
		broken.Store(true)
		w.pass(5 * time.Minute)
		same(w, "the reason, and the calls", fmt.Sprint(p.expect(url, "processed").Reason, len(c.Calls())), "1000")

		broken.Store(false)
		hits(c, urls...)
		url = p.create(purgeV2(urls...))
		w.pass(10 * time.Second)
		c.Behave(with("EnableCountryCodeVary"))
		w.pass(5 * time.Minute)
		w.contains("the widenings", p.expect(url, "processed").widenings(), "all that the CDN holds")
		same(w, "still cached", hits(c, urls...), nil)
	})
}

func TestAPurgeGoesWithoutTheSettingsAndSaysSo(t *testing.T) {
	t.Parallel()
	for _, d := range []struct{ kind, settings, trigger, done string }{
		{"bunny", "/pullzone/7", ofPicture, "processed"},
		{"bunny", "/pullzone/7", ofTag, "processed"},
		{"gcore", "/resources/7", ofFolder, "processed"},
		{"cloudfront", "/D1", ofTag, "processed"},
		{"cloudfront", "/D1", ofPicture, "complete"}, // No setting defeats this one.
	} {
		for _, status := range []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusInternalServerError, http.StatusOK} {
			run(t, func(w *world) {
				c := w.vendor(d.kind)
				c.Behave(fake.Quirks{Takes: time.Minute})
				c.Get(picture)
				file := "downstreams: [{" + w.behind(c, func(answer http.ResponseWriter, r *http.Request) bool {
					if r.Method != http.MethodGet || !strings.HasSuffix(r.URL.Path, d.settings) {
						return false
					}
					answer.WriteHeader(status)
					return true
				}) + "}]"
				p := w.tcdn(file)
				url := p.create(d.trigger)
				w.pass(30 * time.Second)
				p.restart(file)
				w.pass(time.Minute)
				w.contains(fmt.Sprint(d.kind, status), p.expect(url, d.done).Reason, "could not be read")
				same(w, "the object", c.Get(picture), "MISS")
			})
		}
	}
}

func TestAReadThatFailsForAMomentIsTriedAgain(t *testing.T) {
	t.Parallel()
	for _, status := range []int{http.StatusServiceUnavailable, http.StatusTooManyRequests} {
		run(t, func(w *world) {
			c := w.vendor("bunny")
			c.Behave(with("PermaCache"))
			var requests atomic.Int32
			w.tcdn("downstreams: [{"+w.behind(c, func(answer http.ResponseWriter, _ *http.Request) bool {
				if requests.Add(1) > 2 {
					return false
				}
				answer.WriteHeader(status)
				return true
			})+"}]").settled(ofFolder, "failed espec@"+first)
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

func TestAURLIsSentAsTheCacheKeyHasIt(t *testing.T) {
	t.Parallel()
	const other = picture + "?v=3"
	for _, d := range []struct {
		kind, feature string
		left          []string
	}{
		{"gcore", "query_params_blacklist", []string{other}},
		{"gcore", "query_params_whitelist", []string{other}},
		{"gcore", "ignoreQueryString", nil},
		{"gcore", "proxy_cache_key", nil},
		{"bunny", "QueryStringVaryParameters", []string{other}},
		{"bunny", "IgnoreQueryStrings", nil},
		{"cloudfront", "CachePolicy", []string{other}},
		{"cloudfront", "no QueryString", nil},
	} {
		for _, asked := range []string{picture + "?utm=a&v=2&utm", picture + "?utm=a"} {
			run(t, func(w *world) {
				c := w.vendor(d.kind)
				c.Behave(with(d.feature))
				hits(c, asked, other)
				same(w, d.feature+": the reason", w.tcdn("downstreams: [{@"+d.kind+"}]").settled(purgeV2(asked), endsWellAt(d.kind)).Reason, "")
				same(w, d.feature+": left", hits(c, other), d.left)
				if d.left != nil {
					same(w, d.feature+": "+asked, c.Get(asked), "MISS")
				}
			})
		}
	}
}

func TestGcoreSaysWhichSettingsLeaveAPurgeInDoubt(t *testing.T) {
	t.Parallel()
	const ownKey = `{"proxy_cache_key":{"enabled":true,"value":"$scheme$uri"}}`
	for _, d := range []struct{ settings, trigger, want string }{
		{`"options":` + ownKey, ofPicture, "more than the path and query"},
		{`"rules":[{"rule":"/img/.*","options":` + ownKey + `}]`, ofFolder, "a rule of the resource"},
		{`"rules":[{"active":false,"options":` + ownKey + `}]`, ofFolder, ""},
		{`"rules":[{"options":{"ignoreQueryString":{"enabled":true,"value":true}}}]`, ofPicture, ""},
		{`"rules":[{"options":{"ignoreQueryString":{"enabled":true,"value":true}}}]`, purgeV2(picture + "?v=1"), "a rule of the resource"},
	} {
		run(t, func(w *world) {
			got := w.tcdn("downstreams: [{"+w.behind(w.vendor("gcore"), func(answer http.ResponseWriter, r *http.Request) bool {
				if r.URL.Path != "/cdn/resources/7" {
					return false
				}
				_, _ = fmt.Fprintf(answer, `{"cname":"w.test",%s}`, d.settings)
				return true
			})+"}]").settled(d.trigger, "processed").Reason
			if !strings.Contains(got, d.want) || d.want == "" && got != "" {
				w.Errorf("%s: got %q, want %q", d.settings, got, d.want)
			}
		})
	}
}

func TestAZonesOnlyHostIsPurgedWithTheZone(t *testing.T) {
	t.Parallel()
	for kind, feature := range map[string]string{"bunny": "PermaCache", "gcore": "proxy_cache_key"} {
		run(t, func(w *world) {
			c := w.vendor(kind)
			c.Behave(with(feature, "no EnableHostnameVary"))
			c.Get(picture)
			p := w.tcdn("downstreams: [{@" + kind + "}]")
			same(w, kind+": widened", p.settled(purgePattern("https://w.test/*"), "processed").Widened, nil)
			same(w, kind+": the object", c.Get(picture), "MISS")
			if kind == "bunny" {
				c.Behave(fake.Quirks{Features: []string{feature, "no EnableHostnameVary"}, Domains: []string{"w.test", "n.test"}})
				p.settled(purgePattern("https://w.test/*"), "failed espec@"+first)
			}
		})
	}
}

func TestWhatAVendorWidensByItselfIsReported(t *testing.T) {
	t.Parallel()
	twoHosts := fake.Quirks{Domains: []string{"w.test", "n.test"}, Features: []string{"no EnableHostnameVary"}}
	for _, d := range []struct {
		kind          string
		quirks        fake.Quirks
		trigger, want string
	}{
		{"google-cloud-cdn", fake.Quirks{}, ofPicture, "every query"},
		{"google-cloud-cdn", fake.Quirks{}, ofFolder, ""},
		{"google-cloud-cdn", fake.Quirks{}, purgePattern(picture), ""},
		{"azure-front-door", fake.Quirks{}, ofPicture, "every query, and in upper and lower case"},
		{"azure-front-door", fake.Quirks{}, ofFolder, "upper and lower case"},
		{"azure-front-door", fake.Quirks{}, v2("purge", spec("uri-pattern-match", `{"pattern":"https://w.test/img/*"}`)), ""},
		{"cloudfront", fake.Quirks{}, ofPicture, ""},
		{"cloudfront", twoHosts, ofPicture, "every host"},
		{"cloudfront", twoHosts, ofTag, ""},
		{"gcore", twoHosts, ofFolder, "every host"},
		{"bunny", twoHosts, ofPicture, "every host"},
		{"bunny", fake.Quirks{Domains: twoHosts.Domains}, ofPicture, ""},
	} {
		run(t, func(w *world) {
			w.vendor(d.kind).Behave(d.quirks)
			got := w.tcdn("downstreams: [{@"+d.kind+"}]").settled(d.trigger, endsWellAt(d.kind)).widenings()
			if !strings.Contains(got, d.want) || d.want == "" && got != "" || strings.Contains(got, "n.test") {
				w.Errorf("%s, %s: got %q, want %q", d.kind, d.trigger, got, d.want)
			}
		})
	}
}

func TestFrontDoorIsToldEachHostOfAPurgeOfEverything(t *testing.T) {
	t.Parallel()
	urls := []string{"https://a.w.test/1", "https://b.w.test/2"}
	for _, d := range []struct {
		hosts  string
		quirks fake.Quirks
		want   string
	}{
		{`a.w.test, b.w.test`, fake.Quirks{Domains: []string{"*.w.test"}, Denies: "customDomains"}, "processed"},
		{`"*.w.test"`, fake.Quirks{Domains: []string{"a.w.test", "b.w.test", "n.test"}}, "processed"},
		{`"*.w.test"`, fake.Quirks{Domains: []string{"a.w.test", "*.w.test"}}, "failed espec@" + first},
		{`"*"`, fake.Quirks{Denies: "customDomains"}, "failed espec@" + first},
	} {
		run(t, func(w *world) {
			c := w.vendor("azure-front-door")
			c.Behave(d.quirks)
			hits(c, append(slices.Clone(urls), "https://n.test/3")...)
			w.tcdn(`upstreams: [{name: u, pid: "AS64496:1", hosts: [`+d.hosts+"]}]\ndownstreams: [{@azure-front-door, widen: all}]").settled(ofTag, d.want)
			same(w, d.hosts+": all is gone", len(hits(c, urls...)) == 0, d.want == "processed")
			same(w, "a host of the profile that is not tcdn's", c.Get("https://n.test/3"), "HIT")
		})
	}
}

func TestCloudflareSaysThatCopiesMayStayUntilItsVariantsAreListed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.vendor("cloudflare")
		p := w.tcdn("downstreams: [{@cloudflare}]")
		w.contains("the reason", p.settled(ofPicture, "processed").Reason, "Origin")
		same(w, "the reason for a folder", p.settled(ofFolder, "processed").Reason, "")
		p.restart("downstreams: [{@cloudflare, variants: []}]")
		same(w, "the reason", p.settled(ofPicture, "processed").Reason, "")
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
