package integration

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/verify"
	"github.com/tcdn/tcdn/internal/lab/fake"
)

func TestARealCacheIsReadBack(t *testing.T) {
	t.Parallel()
	const sorted = `sub vcl_recv { set req.url = std.querysort(req.url); }`
	for name, c := range map[string]struct {
		kind  string
		own   operator
		fresh bool
	}{
		"varnish":                 {"varnish", operator{}, true},
		"varnish that hides ages": {"varnish", operator{after: shopVCL}, true},
		"nginx":                   {"nginx", operator{}, true},
		"nginx with headers":      {"nginx", operator{server: "add_header X-Frame-Options DENY;"}, true},
		"trafficserver":           {"trafficserver", operator{}, true},
		"varnish that sorts":      {"varnish", operator{after: sorted}, true},
		"nginx with slices":       {"nginx", operator{server: slicedLocation}, true},
		"nginx with no version":   {"nginx", operator{server: "proxy_cache_key $host$request_uri;"}, false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const url = page + ".mp4?b=1&a=2"
			c.own.keys = ", verify: true"
			cache, _, client := cacheWith(t, c.kind, c.own)
			cache.fill(url, "Accept-Encoding: gzip, deflate, br, zstd")
			want, seen := "complete", cdni.Verification{Fresh: 1}
			if !c.fresh {
				want, seen = "failed ecdn@AS64501:0", cdni.Verification{Stale: 1}
			}
			s := finish(t, client, create(t, client, purge(url)), want)
			if said := describe(s); s.Verified != seen || !c.fresh && (!strings.Contains(said, url) || strings.Contains(said, cache.address)) {
				t.Errorf("%+v", s)
			}
		})
	}
}

func TestTheCanaryFindsAKeyThatNoPurgeReaches(t *testing.T) {
	t.Parallel()
	const device = `sub vcl_hash { if (req.http.User-Agent ~ "Mobile") { hash_data("phone"); } }`
	for name, c := range map[string]struct {
		kind, path string
		own        operator
		// fault is the likely cause, if it is to fail.
		fault string
	}{
		"varnish":           {"varnish", "/a", operator{after: shopVCL + device}, ""},
		"nginx":             {"nginx", "/vary/Accept-Encoding", operator{server: "add_header X-Frame-Options DENY;"}, ""},
		"trafficserver":     {"trafficserver", "/vary/Accept-Language", operator{}, ""},
		"no labels":         {"varnish", "/a", operator{before: "sub vcl_backend_response { return (deliver); }"}, "tcdn.vcl"},
		"unread tags":       {"varnish", "/tagged", operator{after: "sub vcl_deliver { unset resp.http.xkey; }"}, "name its tags in Edge-Cache-Tag"},
		"nginx that varies": {"nginx", "/vary/Accept-Language", operator{server: "proxy_no_cache $cookie_session;"}, ""},
		"slices":            {"nginx", "/a.mp4", operator{server: slicedLocation}, ""},
		"no version":        {"nginx", "/a", operator{server: "proxy_cache_key $host$request_uri;"}, "$tcdn_version"},
		"ranges":            {"trafficserver", "/a.mp4", operator{plugins: "@plugin=cache_range_requests.so"}, "ranges or slices"},
		"an uncached page":  {"varnish", "/private", operator{}, "Cache-Control: private"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cache, p, _ := cacheWith(t, c.kind, c.own)
			cache.origin.sending(map[string]string{"private": "Cache-Control: private", "tagged": "Edge-Cache-Tag: red"})
			cache.fill(page + "2")
			args := []string{"check", "--probe", "--canary", "https://w.test" + c.path, "--config", p.configPath()}
			if c.fault == "" {
				expectOutput(t, args, 0, "ok  edge  canary  http://"+cache.address)
			} else {
				expectOutput(t, args, 1, "FAIL  edge  canary", c.fault)
			}
			cache.expect("HIT", page+"2")
		})
	}
}

func TestCompareShowsEachEdgeAndPurgesNothing(t *testing.T) {
	t.Parallel()
	p, vendor := newProcess(t, "AS64500:0"), fake.New("webhook")
	certificate := issue(t, "edge", nil)
	p.save("edge", certificate)
	edge := func(version string, secure bool) string {
		s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Host != "e.test" || r.RequestURI != "/studio/a" || r.Header.Get("Authorization") != "" || secure && r.TLS.ServerName != r.Host {
				t.Errorf("it was asked for %s %s with %v", r.Host, r.RequestURI, r.Header)
			}
			w.Header().Set("Etag", `"`+version+`"`)
			w.Header().Set("Age", "600")
			_, _ = w.Write([]byte(version)) // tcdn would say.
		}))
		t.Cleanup(s.Close)
		if s.TLS = (&tls.Config{Certificates: []tls.Certificate{*certificate}}); secure {
			s.StartTLS()
		} else {
			s.Start()
		}
		return s.URL
	}
	hook := httptest.NewServer(vendor)
	t.Cleanup(hook.Close)
	compare := func(edges ...string) []string {
		p.configure(studio + `downstreams: [{name: east, pid: "AS64501:0", ` + vendor.Keys(hook.URL) +
			`, tls: {ca: edge.pem}, rewrite: [{from: w.test, to: e.test/studio/}], verify: {edges: ["` + strings.Join(edges, `", "`) + `"]}}]`)
		return []string{"compare", "--config", p.configPath(), page}
	}
	old, secure, current := edge("old", false), edge("new", true), edge("new", false)
	expectOutput(t, compare(secure, current), 0, secure, "10m0s", `"new"`, "2 edges hold the same")
	expectOutput(t, compare(current, "http://"+freeAddress(t)), 1, "could not be read", "connection refused")
	expectOutput(t, compare(old, secure), 2, `"old"`, `"new"`, "2 different versions")
	held := printed[struct{ Edges []verify.Held }](t, command(t, compare(old, secure)...), 2).Edges
	if len(held) != 2 || held[0].Edge != old || *held[0].Age != 600 || held[0].Bytes != 3 || held[0].SHA256 == held[1].SHA256 || len(vendor.Calls()) > 0 {
		t.Errorf("%+v", held)
	}
	expectOutput(t, append(compare(old)[:3], "https://other.test/a"), 1, "no upstream owns")
}
