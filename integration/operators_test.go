package integration

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

// These are after the kinds of VCL that shops, blogs and general templates have.
const (
	// shopVCL bans by tags on a PURGE, pipes strange methods, and returns from every subroutine.
	shopVCL = `
		acl purge { "127.0.0.1"; }
		sub vcl_recv {
			if (req.restarts > 0) { set req.hash_always_miss = true; }
			if (req.method == "PURGE") {
				if (client.ip !~ purge) { return (synth(405)); }
				ban("obj.http.X-Shop-Tags ~ " + req.http.X-Shop-Pattern);
				return (synth(200, "Purged"));
			}
			if (req.method !~ "^(GET|HEAD|POST)$") { return (pipe); }
			if (req.url ~ "^/checkout") { return (pass); }
			set req.url = regsub(req.url, "[?&]utm_[a-z]+=[^&]*", "");
			return (hash);
		}
		sub vcl_hash { hash_data(req.http.Cookie); }
		sub vcl_hit { return (deliver); }
		sub vcl_backend_response { set beresp.grace = 3d; set beresp.do_esi = true; return (deliver); }
		sub vcl_deliver { unset resp.http.Age; unset resp.http.X-Varnish; unset resp.http.xkey; return (deliver); }`
	// blogVCL takes the path of a PURGE or a BAN for a regex, and has error pages of its own.
	blogVCL = `
		sub vcl_recv {
			if (req.method == "PURGE" || req.method == "BAN") {
				ban("req.url ~ " + req.url);
				return (synth(200, "Banned"));
			}
			if (req.url ~ "^/\.") { return (synth(404)); }
			if (req.url == "/moved") { return (synth(301)); }
			if (req.method != "GET" && req.method != "HEAD") { return (pass); }
		}
		sub vcl_synth { set resp.body = "Sorry."; return (deliver); }`
	// siteVCL tidies URLs, sorts viewers into classes, and refills what it purges.
	siteVCL = `
		sub vcl_recv {
			set req.http.Host = regsub(req.http.Host, ":\d+$", "");
			set req.url = "/site" + req.url;
			set req.http.X-Device = "desktop";
			if (req.http.User-Agent ~ "Mobile") { set req.http.X-Device = "phone"; }
		}
		sub vcl_hash { hash_data(req.http.X-Device); }
		sub vcl_purge { set req.method = "GET"; return (restart); }`
)

var operators = map[string]map[string]operator{
	"varnish": {
		"a shop":               {after: shopVCL},
		"a blog":               {after: blogVCL},
		"a blog, coming first": {before: blogVCL},
		"a site":               {after: siteVCL},
		"a site, coming first": {before: siteVCL},
	},
	"nginx": {
		"sessions": {
			http:   "proxy_no_cache $http_authorization; proxy_set_header Host $host; gzip on;",
			server: "proxy_no_cache $cookie_session; proxy_cache_bypass $cookie_session; add_header X-Frame-Options DENY always;",
		},
		"a microcache": {
			server: `proxy_cache_valid any 1h; proxy_cache_use_stale error timeout updating http_502; proxy_cache_lock on;
				proxy_cache_background_update on; proxy_intercept_errors on; error_page 502 /sorry; location ~ /\. { deny all; }`,
			location: "add_header X-Cache-Status $upstream_cache_status;",
		},
	},
	"trafficserver": {
		"its own key": {plugins: "@plugin=cachekey.so @pparam=--exclude-params=utm_source @pparam=--static-prefix=site @pparam=--capture-prefix-uri=/(.*)/$1/"},
		"ranges":      {plugins: "@plugin=cache_range_requests.so", keys: ", slices: 1KiB"},
	},
}

func TestTheContractHoldsBesideAnOperatorsOwnConfig(t *testing.T) {
	t.Parallel()
	for kind, all := range operators {
		for name, own := range all {
			t.Run(kind+"/"+name, func(t *testing.T) {
				t.Parallel()
				c, p, client := cacheWith(t, kind, own)
				s := subject{get: func(url string) string { return c.get(url) }}
				for _, clause := range clauses {
					if kind != "trafficserver" || clause.name != "two slashes" {
						t.Run(clause.name, func(t *testing.T) { s.meets(t, kind, client, clause) })
					}
				}
				finish(t, client, create(t, client, triggerOf(cdni.Preposition, purge(page + "/new").Specs[0])), "complete")
				c.expect("HIT", page+"/new")
				expectOutput(t, []string{"check", "--probe", "--config", p.configPath()}, 0, "ok  edge  "+kind)
			})
		}
	}
}

func TestTheNginxFilesHideNothingOfTheOperators(t *testing.T) {
	t.Parallel()
	const private = "proxy_no_cache $cookie_session; proxy_cache_bypass $cookie_session;"
	for name, own := range map[string]operator{
		"no_cache in http":     {http: private},
		"no_cache in a server": {server: private},
		"no_cache beside it":   {location: private},
		"a key for each":       {server: "proxy_cache_key $host$request_uri${cookie_session}VERSION;"},
	} {
		t.Run(name, func(t *testing.T) {
			own.http += "proxy_set_header X-Secret kept; proxy_ignore_headers Set-Cookie; add_header X-Frame-Options DENY;"
			c, _, _ := cacheWith(t, "nginx", own)
			c.origin.with(func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Set-Cookie", "ignored=1")
				w.Header().Set("Saw", r.Header.Get("X-Secret"))
			})
			c.get(page, "Cookie: session=1")
			c.expect("MISS", page)
			c.fill(page) // It has a cookie, which the operator ignores.
			c.get("https://w.test/vary/Accept-Language", "Accept-Language: fr")
			c.expect("MISS", "https://w.test/vary/Accept-Language", "Accept-Language: en")
			header, err := c.request(page)
			if must(t, err); header.Get("Saw") != "kept" || header.Get("X-Frame-Options") != "DENY" {
				t.Errorf("a header of the operator's is lost: %v", header)
			}
		})
	}
}

// The shipped files use no regex of nginx's, which would reset $1.
func TestTheNginxFilesKeepAKeyThatFollowsARedirectAndItsCaptures(t *testing.T) {
	t.Parallel()
	c, _, _ := cacheWith(t, "nginx", operator{key: "$host$uri", server: `location ~ ^/files/(\w+) { proxy_pass http://ORIGIN; proxy_cache tcdn; add_header Owner $1; }`})
	c.origin.with(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/download" {
			w.Header().Set("X-Accel-Redirect", "/files/"+r.Header.Get("User"))
			w.Header().Set("Cache-Control", "no-store")
		} else {
			w.Header().Set("File", r.URL.Path)
		}
	})
	for _, user := range []string{"ann", "bob", "ann"} {
		header, err := c.request("https://w.test/download", "User: "+user)
		if must(t, err); header.Get("File") != "/files/"+user || header.Get("Owner") != user {
			t.Errorf("%s got %v", user, header)
		}
	}
}

func TestOnlyARealPurgeIsCalledComplete(t *testing.T) {
	t.Parallel()
	const images = `sub vcl_backend_response { if (bereq.url ~ "\.jpg$") { return (deliver); } }`
	tag := triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: []string{"red"}})
	unversioned := operator{server: "proxy_cache_key $scheme$host$request_uri;"}
	pattern, url := matching(cdni.Pattern, "https://w.test/red/*"), purge("https://w.test/red/a.jpg")
	for name, c := range map[string]struct {
		kind    string
		own     operator
		trigger *cdni.Trigger
		// want is how it ends, and says why.
		want, says string
	}{
		"no labels, by pattern": {"varnish", operator{before: images}, pattern, "processed", "without tcdn's labels"},
		"no labels, by tag":     {"varnish", operator{before: images}, tag, "processed", "without tcdn's labels"},
		"no labels, by URL":     {"varnish", operator{before: images}, url, "processed", "without tcdn's labels"},
		"all of a shop first":   {"varnish", operator{before: shopVCL}, pattern, "processed", "before any code that returns"},
		"one page for a folder": {"varnish", operator{after: `sub vcl_recv { set req.url = regsub(req.url, "^/red/.*", "/app"); }`}, pattern, "processed", "a pattern cannot follow"},
		"a 200 of its own": {"varnish", operator{before: `sub vcl_recv { if (req.method != "GET" && req.url ~ "jpg") { return (synth(200)); } } sub vcl_synth { return (deliver); }`},
			url, "failed ecdn@AS64501:0", "own config answered HTTP 200"},
		"a hash without the query": {"varnish", operator{after: `sub vcl_hash { hash_data(req.http.Host + regsub(req.url, "\?.*", "")); return (lookup); }`}, url, "processed", "one object for several URLs"},
		"a password first": {"varnish", operator{after: `sub vcl_recv { if (req.http.Tcdn-Do) { return (synth(401)); } set req.url = std.querysort(req.url); }`},
			purge("https://w.test/red/a.jpg?b=1&a=2"), "processed", "turns tcdn's requests away"},
		"no version, by URL":     {"nginx", unversioned, url, "processed", "without $tcdn_version"},
		"no version, by pattern": {"nginx", unversioned, pattern, "processed", "without $tcdn_version"},
		"no version, by tag":     {"nginx", unversioned, tag, "processed", "without $tcdn_version"},
		"no version, elsewhere":  {"nginx", unversioned, purge("https://w.test/blue/a.jpg"), "complete", ""},
		"any range":              {"trafficserver", operator{plugins: "@plugin=cache_range_requests.so"}, url, "processed", "each range of it by itself"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cache, _, client := cacheWith(t, c.kind, c.own)
			fill(t, func(url string) string {
				before := cache.origin.serial.Load()
				_, err := cache.request(url)
				must(t, err)
				return map[bool]string{true: "HIT"}[cache.origin.serial.Load() == before]
			}, "https://w.test/red/a.jpg")
			s := finish(t, client, create(t, client, c.trigger), c.want)
			if said := s.Reason + describe(s); !strings.Contains(said, c.says) {
				t.Errorf("it says %q", said)
			}
		})
	}
}

func describe(s *cdni.Status) (said string) {
	for _, e := range s.Errors {
		said += e.Description
	}
	return said
}

func TestAPluginsAnswerIsNoPurgeAtTrafficServer(t *testing.T) {
	t.Parallel()
	c := newCache(t, "trafficserver", newOrigin(t))
	c.own.plugins = "@plugin=tslua.so @pparam=" + c.write("own.lua", `function do_remap()
		if ts.client_request.get_method() == 'PURGE' then ts.http.set_resp(200, 'Purged') end
		return 0
	end`)
	_, client := transitTo(t, keysOf(c.up()))
	c.fill(page)
	waitsFor(t, client, create(t, client, purge(page)), "HTTP 200, but not from the config that tcdn ships")
	c.expect("HIT", page)
}

// An edge without the shipped config passes an order on to its shield, which must not answer for it.
func TestAShieldDoesNotConfirmForItsEdge(t *testing.T) {
	t.Parallel()
	shield := newCache(t, "varnish", newOrigin(t))
	shield.token = "secret"
	edge := newCache(t, "varnish", &origin{address: shield.up().address})
	edge.bare, edge.token = true, shield.token
	_, client := transitTo(t, keysOf(edge.up()))
	waitsFor(t, client, create(t, client, purge(page)), "not from the config that tcdn ships")
	if header, err := edge.request(page); err != nil || header.Get("Serial") == "" {
		t.Errorf("the edge serves %v, %v", header, err)
	}
}

// The var module aborts Varnish if it runs out of workspace, and a viewer chooses how long a request is.
func TestNoRequestOfAViewersCrashesVarnish(t *testing.T) {
	t.Parallel()
	c, _, client := cacheWith(t, "varnish", operator{after: `sub vcl_recv { set req.http.A = req.url; }`})
	c.origin.with(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Tags", strings.Repeat("tag:1 ", 1300))
		if r.Header.Get("Overtake") != "" { // The logs are then searched too.
			finish(t, client, create(t, client, triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: []string{"other"}})), "complete")
		}
	})
	for length := 1000; length < 33_000; length += 83 {
		url := "https://w.test/?" + strings.Repeat("a", length)
		header, err := c.request(url, map[bool]string{true: "Overtake: 1", false: "A: b"}[length%5 == 0])
		if length < 8000 && (err != nil || header.Get("Serial") == "") {
			t.Fatalf("a URL of %d bytes is not served: %v", length, err)
		}
	}
	if c.counter("MGT.child_panic") != 0 {
		t.Error("Varnish has panicked")
	}
}

// This is how the files of the earlier releases answer an order that they do not know, and one that they do.
func TestLegsWaitForACacheWithOlderFiles(t *testing.T) {
	t.Parallel()
	for kind, status := range map[string]int{"varnish": http.StatusBadRequest, "nginx": http.StatusForbidden, "trafficserver": http.StatusOK} {
		old := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Tcdn-Config", "2")
			w.Header().Set("Tcdn-Done", "url")
			w.WriteHeader(status)
		}))
		t.Cleanup(old.Close)
		p, client := transitTo(t, "kind: "+kind+", token: t, nodes: ["+old.URL+"]")
		waitsFor(t, client, create(t, client, purge(page)), "CHANGELOG.md")
		expectOutput(t, []string{"check", "--probe", "--config", p.configPath()}, 1, "today's files")
	}
}
