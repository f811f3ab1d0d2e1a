package integration

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
)

// The objects in the cache, by their letters. Each has its folder's name as its tag. The sender owns w.test and b.test.
var sendersObjects = map[rune]string{
	'h': "https://w.test/", 'b': "https://w.test/blog/a", 'n': "https://w.test/news/a", 'c': "https://w.test/news/a.css",
	'p': "https://w.test/pageId_42/a", 'B': "https://b.test/blog/x", 'o': "https://other.test/news/a",
}

const wholeSite = "hbncp"

// sendersRequests has, for each row of the manual's table, what it sends and the objects that must go. No other may.
var sendersRequests = map[string]map[string]string{
	"WordPress: Proxy Cache Purge": {"PURGE /news/a | X-Purge-Method: default": "n", "PURGE /.* | X-Purge-Method: regex": wholeSite},
	"WordPress: W3 Total Cache":    {"PURGE /": "h", "PURGE /.*": wholeSite, "PURGE /news/.*": "nc"},
	"WordPress: Nginx Helper":      {"GET /purge/news/a": "n", "PURGE /purgeall": wholeSite},
	"Magento 2":                    {"PURGE / | X-Magento-Tags-Pattern: ((^|,)news(,|$))|((^|,)pageId_42(,|$))": "ncp", "PURGE / | X-Magento-Tags-Pattern: .*": wholeSite},
	"Drupal: Varnish Purger": {
		"PURGE /news/a": "n", "BAN /tags | Cache-Tags: news blog": "ncbB", "BAN / | Purge-Cache-Tags: news|none": "nc", "BAN /news/*": "nc", "BAN /.*": wholeSite,
	},
	"TYPO3: varnish":         {"BAN / | Varnish-Ban-TYPO3-Pid: 42": "p", "BAN / | xkey-purge: news": "nc", "BAN / | Varnish-Ban-All: 1": wholeSite},
	"TYPO3: AOE's extension": {"BAN / | X-Ban-Tags: news": "nc", `BAN / | X-Ban-Regex: \.css$`: "c", "BAN / | X-Ban-All: 1": wholeSite},
	"TYPO3: varnishcache":    {"BAN /news/a | X-Host: w.test | X-Url: /news/a": "nc"},
	"Shopware 5":             {"BAN / | X-Shopware-Invalidates: news": "nc", "BAN /": wholeSite},
	"Shopware 6":             {"PURGE / | xkey: news none": "nc", "PURGE /blog/a": "b"},
	"Plone":                  {"PURGE /news/a": "n", "PURGE /VirtualHostBase/https/b.test:443/Plone/VirtualHostRoot/blog/x": "B"},
	"API Platform":           {`BAN / | ApiPlatform-Ban-Regex: (news|none)($|\,)`: "nc", "PURGE / | xkey: news": "nc", "PURGE / | Surrogate-Key: blog, none": "bB"},
	"FOSHttpCache": {
		"PURGE /news/a": "n", "BAN / | X-Url: .* | X-Host: .* | X-Content-Type: .* | X-Cache-Tags: (^|,)(news|none)(,|$)": "nc",
		"PURGEKEYS / | xkey-purge: news": "nc", "PURGETAGS / | X-Cache-Tags: news,none": "nc", "PURGE / | Clear-Cache: true": wholeSite,
		"BAN / | X-Url: /news/.* | X-Host: .* | X-Content-Type: .*":                        "nc",
		"BAN / | X-Url: /blog/.* | X-Host: .* | X-Content-Type: .*":                        "bB",
		`BAN / | X-Url: ^/blog | X-Host: ^(b\.test)$ | X-Content-Type: .*`:                 "B",
		"BAN / | X-Url: .* | X-Host: .* | X-Content-Type: .*":                              wholeSite + "B",
		`BAN / | X-Url: ^/(blog|news)/a$ | X-Host: ^(w.test|b.test)$ | X-Content-Type: .*`: "bn",
	},
}

func TestEachSenderInTheManualPurgesWhatItMeansAtARealCache(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../docs/reference/senders.md")
	must(t, err)
	_, table, _ := strings.Cut(string(manual), "| Sender |")
	table, _, _ = strings.Cut(table, "\n\n")
	rows := regexp.MustCompile(`(?m)^\| ([^|]+) \|`).FindAllStringSubmatch(table, -1)
	if len(rows) != len(sendersRequests) {
		t.Errorf("the manual has %d senders, and this test %d", len(rows), len(sendersRequests))
	}
	for _, kind := range selectingKinds {
		t.Run(kind, func(t *testing.T) { eachSenderAt(t, newCache(t, kind, newOrigin(t)).up(), rows) })
	}
}

func eachSenderAt(t *testing.T, c *cache, rows [][]string) {
	listener := freeAddress(t)
	newProcess(t, "AS64500:0").configure(fmt.Sprintf(`purge: {listen: %q}
upstreams: [{name: cms, pid: "AS64496:1", hosts: [w.test, b.test], purge-host: w.test}]
downstreams: [{name: edge, pid: "AS64501:0", %s}]`, listener, keysOf(c))).start()
	for _, url := range sendersObjects {
		c.fill(url)
	}
	for _, row := range rows {
		if sendersRequests[row[1]] == nil {
			t.Errorf("%s is not tried", row[1])
		}
		for request, gone := range sendersRequests[row[1]] {
			lines := strings.Split(request, " | ")
			method, target, _ := strings.Cut(lines[0], " ")
			if status := send(t, method, "http://"+listener+target, append(lines[1:], "Prefer: wait=60")...); status != http.StatusOK {
				t.Errorf("%s: %s: %d", row[1], request, status)
			}
			for letter, url := range sendersObjects {
				if got := c.get(url); (got == "MISS") != strings.ContainsRune(gone, letter) {
					t.Errorf("%s: %s: %s is a %s", row[1], request, url, got)
				}
			}
		}
	}
}
