package senders

import (
	"net/http"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// read takes a request's method and target, and its headers, with " | " between them.
func read(request string) (*cdni.Trigger, error) {
	lines := strings.Split(request, " | ")
	r := Request{Host: "w.test", Header: http.Header{"User-Agent": {"a CMS"}}}
	r.Owns, _ = rewrite.ParseScope("w.test", "www.w.test", "s.test/shop") // They are some.
	r.Method, r.Target, _ = strings.Cut(lines[0], " ")
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Add(name, value)
	}
	return Read(r)
}

const (
	everything = "pattern https://w.test/*"
	anyObject  = " | X-Host: .* | X-Content-Type: .*"
)

func TestEachSenderGetsWhatItMeant(t *testing.T) {
	for sender, requests := range map[string]map[string]string{
		"Proxy Cache Purge": {
			"PURGE /a/?p=1 | X-Purge-Method: default": "urls https://w.test/a/?p=1",
			"PURGE / | X-Purge-Method: default":       "urls https://w.test/",
			"PURGE /.* | X-Purge-Method: regex":       everything,
		},
		"W3 Total Cache": {"PURGE /": "urls https://w.test/", "PURGE /.*": everything, "PURGE /blog/.*": "pattern https://w.test/blog/*"},
		"Nginx Helper":   {"GET /purge/2024/a/?b": "urls https://w.test/2024/a/?b", "GET /purge/": "urls https://w.test/", "PURGE /purgeall": everything, "GET /purge/purgeall": "urls https://w.test/purgeall"},
		"Magento": {
			"PURGE / | X-Magento-Tags-Pattern: ((^|,)cat_p_1(,|$))|((^|,)cms.b(,|$))": "ccids cat_p_1 cms.b",
			"PURGE / | X-Magento-Tags-Pattern: .*":                                    everything,
		},
		"Drupal": {
			"BAN /tags | Cache-Tags: node:7 node_list": "ccids node:7 node_list",
			"BAN / | Purge-Cache-Tags: node:8|user:1":  "ccids node:8 user:1",
			"BAN /news/*": "pattern https://w.test/news/*",
			"BAN /.*":     everything,
			"URIBAN /a":   "urls https://w.test/a",
			"PURGE /.* | X-VC-Purge-Method: regex | X-VC-Purge-Key: secret": everything,
		},
		"TYPO3": {
			"BAN / | Varnish-Ban-TYPO3-Pid: 42 | Varnish-Ban-TYPO3-Sitename: abc": "ccids pageId_42",
			"BAN / | Varnish-Ban-All: 1 | Varnish-Ban-TYPO3-Sitename: abc":        everything,
			"BAN / | xkey-purge: tx_news":                                         "ccids tx_news",
			"BAN / | X-Ban-Tags: typo3_page_3":                                    "ccids typo3_page_3",
			"BAN / | X-Ban-All: 1":                                                everything,
			`BAN / | X-Ban-Regex: \.css$`:                                         `regex ^https://w\.test/.*\.css$`,
			"BAN /a | X-Host: w.test | X-Url: ^/a":                                "pattern https://w.test/a*",
			"BAN /a | X-Host: x.test | X-Url: /a":                                 `regex ^https://x\.test(/.*)?/a`,
		},
		"Shopware": {"BAN / | X-Shopware-Invalidates: a123": "ccids a123", "BAN /": everything, "PURGE / | xkey: product-1 navigation": "ccids navigation product-1"},
		"Plone": {
			"PURGE /front-page/view": "urls https://w.test/front-page/view",
			"PURGE /VirtualHostBase/https/x.test:443/Plone/VirtualHostRoot/news/a": "urls https://x.test/news/a",
			"PURGE /VirtualHostBase/http/x.test/VirtualHostRoot/_vh_a/_vh_b/c?d":   "urls https://x.test/a/b/c?d",
			"PURGE /VirtualHostBase/http/x.test:80/sites/Plone/VirtualHostRoot":    "urls https://x.test/",
		},
		"API Platform": {
			`BAN / | ApiPlatform-Ban-Regex: (/books/1|/books\?page\=2|/a\-b)($|\,)`: "ccids /a-b /books/1 /books?page=2",
			`BAN / | ApiPlatform-Ban-Regex: (^|\,)/books/1($|\,)|(^|\,)/a($|\,)`:    "ccids /a /books/1",
			"PURGE / | Surrogate-Key: /books/1, /books":                             "ccids /books /books/1",
		},
		"FOSHttpCache": {
			`BAN / | X-Url: .* | X-Cache-Tags: (^|,)(post\-1|posts)(,|$)` + anyObject: "ccids post-1 posts",
			`BAN / | X-Url: .* | X-Cache-Tags: (a|b)(,.+)?$` + anyObject:              "ccids a b",
			"BAN / | X-Url: .*" + anyObject:                                           "pattern https://*",
			"BAN / | X-Url: ^/news/" + anyObject:                                      "pattern https://w.test/news/* pattern https://www.w.test/news/*",
			"BAN / | X-Url: ^/shop/a" + anyObject:                                     "pattern https://w.test/shop/a* pattern https://www.w.test/shop/a* pattern https://s.test/shop/a*",
			"BAN / | X-Url: ^/a | X-Host: w.test | X-Content-Type: .*":                "pattern https://w.test/a* pattern https://www.w.test/a*",
			`BAN / | X-Url: ^/a | X-Host: ^www\..*`:                                   "pattern https://www.w.test/a*",
			`BAN / | X-Url: ^/p/\d+$ | X-Host: ^(a.test|b\.test)$`:                    `regex ^https://a\.test/p/\d+$ regex ^https://b\.test/p/\d+$`,
			"PURGEKEYS / | xkey-purge: a b":                                           "ccids a b",
			"PURGETAGS / | X-Cache-Tags: a,b":                                         "ccids a b",
			"PURGE / | Clear-Cache: true":                                             everything,
		},
		"anyone": {
			"PURGE /a* | X-Purge-Method: exact":        "urls https://w.test/a*",
			"PURGE /purge/a | X-Purge-Method: default": "urls https://w.test/purge/a",
			"PURGE /*":                           everything,
			"PURGE /.* | X-Purge-Method: exact":  "urls https://w.test/.*",
			"PURGE /a | X-Url: /b | X-Site: one": "urls https://w.test/a",
			"PURGE / | X-Datadog-Tags: _dd.p.dm=-1 | Traceparent: 00 | Sentry-Trace: 1 | X-B3-Sampled: 1 | X-Request-Id: 7": "urls https://w.test/",
		},
	} {
		for request, want := range requests {
			trigger, err := read(request)
			if err != nil {
				t.Errorf("%s: %s: %v", sender, request, err)
				continue
			}
			var got []string
			for _, s := range trigger.Specs {
				got = append(got, strings.TrimSuffix(strings.TrimPrefix(string(s.Type), "uri-"), "-match"), strings.Join(s.Items(), " "))
			}
			if strings.Join(got, " ") != want {
				t.Errorf("%s: %s:\n got %s\nwant %s", sender, request, strings.Join(got, " "), want)
			}
		}
	}
}

func TestWhatIsUnclearIsRefusedWithItsCause(t *testing.T) {
	for request, want := range map[string]string{
		"PURGE / | X-Pool: blue":                           "X-Pool is not understood",
		"PURGE / | X-Page-Id: 7":                           "X-Page-Id is not understood",
		"BAN / | X-Section: sport":                         "X-Section is not understood",
		"PURGE /a | X-Ban-Url: /b":                         "X-Ban-Url is not understood",
		"PURGE /news/*":                                    "whether the \"*\" is a wildcard",
		"BAN /news":                                        "whether a BAN is for this path",
		"PURGE /@@purgebyid/abc":                           "which pages have this ID",
		"PURGE / | Clear-Cache: false":                     "must be 1 or true",
		"PURGE / | X-Magento-Tags-Pattern: cat_(p|c)":      "list of names",
		"PURGE / | X-Magento-Tags-Pattern: (cat)_p":        "list of names",
		"PURGE / | X-Magento-Tags-Pattern: a||b":           "list of names",
		`PURGE / | X-Magento-Tags-Pattern: p\d`:            "list of names",
		"BAN / | X-Url: .* | X-Content-Type: image/png":    "type of content",
		"BAN / | X-Url: ^/a | X-Cache-Tags: (^|,)(a)(,|$)": "two conditions",
		"BAN / | X-Host: a.test | X-Cache-Tags: a":         "two conditions",
		`BAN / | X-Url: ^/a | X-Host: .*\.example`:         "matches none of the sender's hosts",
		"PURGE /news/*.jpg":                                "whether the \"*\" is a wildcard",
		"PURGE /news*":                                     "whether the \"*\" is a wildcard",
		"PURGE /purge/news/a":                              "the location of nginx's purge module",
		"BAN / | X-Url: ^/a|b":                             "one host",
		"BAN / | X-Url: ^/?x":                              "one host",
		"BAN / | Varnish-Ban-TYPO3-Pid: all":               "number of a page",
		"PURGEKEYS /":                                      "needs tags",
	} {
		if trigger, err := read(request); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %+v, %v; want %s", request, trigger, err, want)
		}
	}
}

func FuzzABanByRegexStaysOnItsHost(f *testing.F) {
	for _, seed := range []string{"^/a", `\.css$`, "/a(b|c)", "^(/a|/b)c", ".*x", `\.test`, "^.*/a"} {
		f.Add(seed)
	}
	other, _ := rewrite.ParseURL("https://w.test.test/a.css?x/abc") // It is one.
	f.Fuzz(func(t *testing.T, expr string) {
		specs, err := searched("w.test", expr)
		if err != nil || specs[0].Type != cdni.Regex {
			return
		}
		if r, err := rewrite.ParseRegex(specs[0].Match); err == nil && r.Matches(other) {
			t.Errorf("%q became %q", expr, specs[0].Match.Expr)
		}
	})
}

func TestAPlainBodyWithAWildcardIsRefusedUnlessItIsMeant(t *testing.T) {
	for body, want := range map[string]string{
		`{"urls": ["https://w.test/a", "https://w.test/img/*"]}`: `urls[1]: the "*" in "https://w.test/img/*" is only a character, so it would match nothing else; use prefixes: "https://w.test/img/"`,
		`{"prefixes": "https://w.test/*/img/"}`:                  "prefixes[0]",
		`{"tags": ["a,b"]}`:                                      "tags[0]",
		`{"urls": ["https://w.test/img/*"], "literal": "yes"}`:   "literal must be true or false",
		`{"urls": ["https://w.test/img/*"], "literal": true}`:    "",
	} {
		if _, err := ReadPlain([]byte(body)); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", body, err, want)
		}
	}
}
