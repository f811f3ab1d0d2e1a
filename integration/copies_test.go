package integration

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

const phone = "User-Agent: Mobile Safari"

// copyOf is a viewer's request: a URL, and headers.
type copyOf []string

// removes checks that a trigger is complete and takes each copy, and no neighbour. Each
// copy is looked at after a purge of its own, since a look may cache another's again.
func (c *cache) removes(client *cdni.Client, trigger *cdni.Trigger, copies ...copyOf) {
	c.t.Helper()
	const neighbour = "https://w.test/x/y"
	c.fill(neighbour)
	for _, looked := range copies {
		for _, one := range copies {
			c.fill(one[0], one[1:]...)
		}
		finish(c.t, client, create(c.t, client, trigger), "complete")
		c.expect("MISS", looked[0], looked[1:]...)
	}
	c.expect("HIT", neighbour)
}

func at(paths ...string) (copies []copyOf) {
	for _, path := range paths {
		copies = append(copies, copyOf{"https://w.test" + path})
	}
	return copies
}

func TestEverySpellingOfAURLGoes(t *testing.T) {
	t.Parallel()
	eachCache(t, func(t *testing.T, c *cache) {
		_, client := transitTo(t, keysOf(c.up()))
		for given, spellings := range map[string]string{
			"/%D0%B0": "/%D0%B0 /%d0%b0", "/б": "/%D0%B1 /%d0%b1 /б", "/{id}": "/{id} /%7Bid%7D /%7bid%7d", "/a%60b": "/a`b /a%60b",
			"/s?q=l'eau": "/s?q=l'eau /s?q=l%27eau", "/a|b^": "/a|b^ /a|b%5E /a%7Cb%5E", "/a,b": "/a,b",
		} {
			if c.kind == "trafficserver" { // It refuses a URL that is not ASCII.
				spellings = strings.TrimSuffix(spellings, " /б")
			}
			c.removes(client, purge("https://w.test"+given), at(strings.Fields(spellings)...)...)
		}
		c.removes(client, purge(page), copyOf{"http://w.test:80/a"}, copyOf{"https://w.test:443/a"}, copyOf{"https://W.TEST/a"})
		if c.kind != "trafficserver" { // It takes "%2F" for a slash by itself.
			c.removes(client, purge("https://w.test/x%2Fy"), at("/x%2Fy", "/x%2fy")...)
		}
	})
}

func TestEverySpellingOfAPatternOrARegexGoes(t *testing.T) {
	t.Parallel()
	for _, kind := range selectingKinds {
		everySpellingGoesAt(t, kind)
	}
}

func everySpellingGoesAt(t *testing.T, kind string) {
	c, _, client := cacheWith(t, kind, operator{})
	const cafe, braces = "/caf%C3%A9/1 /caf%c3%a9/1 /café/1", "/{a}/1 /%7Ba%7D/1 /%7ba%7d/1"
	for _, one := range []struct {
		kind            cdni.SpecType
		expr, spellings string
	}{
		{cdni.Pattern, "https://w.test/café/*", cafe},
		{cdni.Pattern, "https://w.test/*%c3%A9/?", cafe},
		{cdni.Pattern, "https://w.test/{a}/*", braces},
		{cdni.Pattern, "https://w.test/press kit/*", "/press%20kit/1"},
		{cdni.Pattern, "https://w.test/x%2F*", "/x%2Fy /x%2fy"},
		{cdni.Regex, `^/caf%C3%A9/\d+`, cafe},
		{cdni.Regex, `^/café/\d+`, cafe},
		{cdni.Regex, `^/caf(%C3%A9|%C3%A8|%20)/\d+`, cafe},
		{cdni.Regex, `^/caf(%[0-9A-F]{2}){2}/\d+`, cafe},
		{cdni.Regex, `^/%7[BD]a\}/\d+`, braces},
		{cdni.Regex, `^/[a-z ]+/\d+$`, "/press%20kit/1"},
	} {
		c.removes(client, matching(one.kind, one.expr), at(strings.Fields(one.spellings)...)...)
	}
	finish(t, client, create(t, client, matching(cdni.Regex, `^/caf%[A-F0-9]+/\d+`)), "failed espec@AS64501:0")
}

func TestAPurgeAtVarnishIsALookForEachURLOneOrderAndThreeLooksAtTheHash(t *testing.T) {
	t.Parallel()
	c, _, client := cacheWith(t, "varnish", operator{})
	c.fill(page)
	before := c.origin.serial.Load()
	finish(t, client, create(t, client, purge(page, page+"/never")), "complete")
	eventually(t, "Varnish has counted them", func() bool { return c.counter("MAIN.s_synth") >= 2+1+3 })
	if c.counter("MAIN.s_synth") != 2+1+3 || c.origin.serial.Load() != before {
		t.Errorf("two URLs took %d requests and %d fetches", c.counter("MAIN.s_synth"), c.origin.serial.Load()-before)
	}
}

func TestAKeyWithMoreInItIsPurgedWhole(t *testing.T) {
	t.Parallel()
	const (
		device = `sub vcl_hash { if (req.http.User-Agent ~ "Mobile") { hash_data("phone"); } }`
		sorted = `sub vcl_recv { set req.url = std.querysort(req.url); }`
		www    = `sub vcl_recv { set req.http.Host = regsub(req.http.Host, "^w\.", "www.w."); }`
		list   = "https://w.test/list?size=9&page=2"
	)
	both := func(url string) []copyOf { return []copyOf{{url}, {url, phone}} }
	ranges := []copyOf{{page + ".mp4", "Range: bytes=0-1023"}, {page + ".mp4", "Range: bytes=2048-3071"}}
	for name, c := range map[string]struct {
		kind    string
		own     operator
		trigger *cdni.Trigger
		copies  []copyOf
	}{
		"a device class":        {"varnish", operator{before: device}, purge(page), both(page)},
		"a cookie":              {"varnish", operator{after: shopVCL}, purge(page), []copyOf{{page, "Cookie: a=1"}, {page + "?utm_source=x", "Cookie: a=2"}}},
		"a query sorted before": {"varnish", operator{before: sorted + device}, purge(list), both("https://w.test/list?page=2&size=9")},
		"a query sorted after":  {"varnish", operator{after: sorted + device}, purge(list), both("https://w.test/list?page=2&size=9")},
		"www added before":      {"varnish", operator{before: www + device}, matching(cdni.Pattern, page+"*"), both(page)},
		"www added after":       {"varnish", operator{after: www + device}, matching(cdni.Regex, `^/a\d*$`), both(page)},
		"a folder and a class":  {"varnish", operator{after: siteVCL}, purge(page), both(page)},
		"each encoding": {"nginx", operator{}, purge("https://w.test/vary/Accept-Encoding"), []copyOf{
			{"https://w.test/vary/Accept-Encoding"}, {"https://w.test/vary/Accept-Encoding", "Accept-Encoding: gzip, deflate, br"},
			{"https://w.test/vary/Accept-Encoding", "Accept-Encoding: gzip, deflate, br, zstd"},
		}},
		"nginx's slices": {"nginx", operator{server: slicedLocation}, purge(page + ".mp4"), ranges},
		"ranges":         {"trafficserver", operator{plugins: "@plugin=cache_range_requests.so", keys: ", slices: 1KiB"}, purge(page + ".mp4"), ranges},
		"the slice plugin": {"trafficserver", operator{
			plugins: "@plugin=slice.so @pparam=--blockbytes-test=1024 @pparam=--ref-relative @plugin=cache_range_requests.so", keys: ", slices: 1KiB",
		}, purge(page + ".mp4"), ranges},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cache, _, client := cacheWith(t, c.kind, c.own)
			cache.removes(client, c.trigger, c.copies...)
		})
	}
}

const slicedLocation = `location ~ \.mp4$ {
	slice 1k; proxy_pass http://ORIGIN; proxy_http_version 1.1; proxy_set_header Range $slice_range;
	proxy_cache tcdn; proxy_cache_key $host$request_uri${slice_range}VERSION; proxy_cache_valid 200 206 1h;
}`

// The name of an object is the same for both sites here, and only the hash keeps them apart.
func TestAPurgeDoesNotReachAnotherSiteThatSharesItsOrigin(t *testing.T) {
	t.Parallel()
	const shared = `sub vcl_recv { set req.http.Site = req.http.Host; set req.http.Host = "origin"; } sub vcl_hash { hash_data(req.http.Site); }`
	for want, own := range map[string]operator{"processed": {before: shared}, "complete": {after: shared}} {
		c, _, client := cacheWith(t, "varnish", own)
		c.fill("https://wxtest/a")
		c.fill(page)
		finish(t, client, create(t, client, purge(page)), want)
		c.expect("MISS", page)
		c.expect("HIT", "https://wxtest/a")
	}
}

func tagged(tags ...string) *cdni.Trigger {
	return triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: tags})
}

var selectingKinds = []string{"varnish", "nginx"}

func TestTagsAreFoundUnderEachHeader(t *testing.T) {
	t.Parallel()
	for _, kind := range selectingKinds {
		c, _, client := cacheWith(t, kind, operator{})
		c.origin.sending(map[string]string{
			"1": "Surrogate-Key: blue red", "2": "Cache-Tags: node:7 red", "3": "Cache-Tag: blue,red", "4": "X-Cache-Tags: red, blue",
			"5": "X-Magento-Tags: store,red", "6": "X-Shopware-Cache-Id: ;a1;red;", "7": "Purge-Cache-Tags: red", "8": "X-Tags: red", "9": "Xkey: red",
			"page": "TYPO3-Pid: 42", "y": "Surrogate-Key: reddish",
		})
		c.removes(client, tagged("red", "pageId_42", "w.test/x/y"), at("/1", "/2", "/3", "/4", "/5", "/6", "/7", "/8", "/9", "/page")...)
	}
}

// None of these tenants has a prefix for its tags, and every object has the tag "red".
func TestATagReachesOnlyWhatItsSenderOwns(t *testing.T) {
	t.Parallel()
	owned := map[string]string{"w.test": "w.test/red/a", "w.test:8443": "w.test:8443/red/a", "s.test/one": "s.test/one/red/a", "s.test/two": "s.test/two/red/a", "*.img.test": "a.img.test/red/a"}
	for _, kind := range selectingKinds {
		c := newCache(t, kind, newOrigin(t))
		c.own.key = "$http_host$request_uri"
		config, objects := "upstreams:\n", []string{"nobodys.test/red/a", "nobodys.test/a.img.test/red/a"}
		for hosts, object := range owned {
			config, objects = config+fmt.Sprintf("- {name: u%d, pid: \"AS1:%[1]d\", token: %q, hosts: [%[2]q]}\n", len(objects), hosts), append(objects, object)
		}
		p := newProcess(t, "AS64500:0").configure(config + `downstreams: [{name: edge, pid: "AS64501:0", ` + keysOf(c.up()) + "}]").start()
		for hosts, own := range owned {
			for _, object := range objects {
				c.fill("https://" + object)
			}
			client := p.client(cdni.V2, hosts)
			finish(t, client, create(t, client, tagged("red")), "complete")
			for _, object := range objects {
				c.expect(map[bool]string{false: "HIT", true: "MISS"}[object == own], "https://"+object)
			}
		}
	}
}

func TestAPrepositionThatIsNotKeptFailsWithTheReason(t *testing.T) {
	t.Parallel()
	for _, kind := range cacheKinds {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			c, _, client := cacheWith(t, kind, operator{})
			c.origin.sending(map[string]string{"redirect": "Location: /a", "no-store": "Cache-Control: no-store", "private": "Cache-Control: private", "Set-Cookie": "Set-Cookie: id=1"})
			for _, reason := range []string{"redirect", "no-store", "private", "Set-Cookie"} {
				url := "https://w.test/" + reason
				location := create(t, client, triggerOf(cdni.Preposition, purge(url).Specs[0]))
				if kind == "trafficserver" && reason == "Set-Cookie" { // It keeps that.
					finish(t, client, location, "complete")
					c.expect("HIT", url)
				} else if said := describe(finish(t, client, location, "failed econtent@AS64501:0")); !strings.Contains(said, reason) {
					t.Errorf("%s: %s", reason, said)
				}
			}
		})
	}
}

func TestAPrepositionGoesByWhatTheCacheDoesAndNotByTheHeaders(t *testing.T) {
	t.Parallel()
	c, _, client := cacheWith(t, "varnish", operator{after: `
		sub vcl_recv { if (req.url == "/passed") { return (pass); } }
		sub vcl_backend_response { set beresp.ttl = 1h; return (deliver); }`})
	c.origin.with(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/forced" {
			w.Header().Set("Cache-Control", "no-store")
		}
	})
	for path, want := range map[string]string{"/forced": "complete", "/passed": "failed econtent@AS64501:0"} {
		finish(t, client, create(t, client, triggerOf(cdni.Preposition, purge("https://w.test" + path).Specs[0])), want)
	}
}

// tcdn's own request is not moved, or not where it looks, and the first viewer has left no trace of the other name.
func TestAnObjectGoesForAViewerWhoComesByANameThatItsLabelsLack(t *testing.T) {
	t.Parallel()
	c, _, client := cacheWith(t, "varnish", operator{after: `sub vcl_recv {
		if (req.url ~ "^/media/") { set req.http.Host = "static.test"; }
		if (req.http.User-Agent ~ "Mobile") { set req.url = "/mobile" + req.url; }
	}`})
	for first, later := range map[string]copyOf{"https://static.test/media/red/a": {"https://w.test/media/red/a"}, "https://w.test/mobile/red/a": {"https://w.test/red/a", phone}} {
		for _, trigger := range []*cdni.Trigger{purge(later[0]), tagged("red"), matching(cdni.Regex, `^/(media/)?red/a`)} {
			c.fill(first)
			c.expect("HIT", later[0], later[1:]...)
			finish(t, client, create(t, client, purge(page)), "complete")
			c.expect("HIT", later[0], later[1:]...)
			finish(t, client, create(t, client, trigger), "complete")
			c.expect("MISS", later[0], later[1:]...)
		}
	}
}
