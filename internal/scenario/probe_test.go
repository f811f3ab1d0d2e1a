package scenario

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/node"
)

// probe returns what check --probe would find, a line for each finding.
func (w *world) probe(file string) string {
	var lines []string
	p := &proxy{caller: caller{w: w}, dir: w.TempDir(), address: "127.0.0.1:8001"}
	for _, f := range (node.Host{Dial: w.net.Dial}).Probe(w.Context(), p.load(file)) {
		switch {
		case f.Err != nil:
			lines = append(lines, fmt.Sprint("FAIL ", f.Err))
		case f.Warning != "":
			lines = append(lines, "WARN "+f.Warning)
		default:
			lines = append(lines, "ok "+f.Detail)
		}
	}
	return strings.Join(lines, "\n")
}

func TestTheProbeComparesHostsWithTheVendorsOwnList(t *testing.T) {
	t.Parallel()
	eachVendor(t, func(w *world, kind string, c *fake.CDN, _ string) {
		if kind == "akamai" { // Fast Purge has no such list.
			return
		}
		file := "downstreams: [{@" + kind + "}]"
		w.contains("the probe", w.probe(file), "the vendor lists each of its hosts")
		c.Behave(fake.Quirks{Domains: []string{"e.test"}})
		w.contains("the probe", w.probe(file), "FAIL it is sent purges for w.test, but the vendor lists only")
		w.contains("the probe", w.probe("downstreams: [{@"+kind+", rewrite: [{from: w.test, to: e.test}]}]"), "the vendor lists each of its hosts")
		same(w, "purged", sentTo(c), nil)
	})
}

func TestTheProbeNamesWhatIsMissing(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		kind, keys string
		quirks     fake.Quirks
		want       string
	}{
		{"cloudflare", "", fake.Quirks{}, "WARN a purge by URL leaves each copy that was fetched with an Origin header"},
		{"cloudflare", ", variants: []", fake.Quirks{}, ""},
		{"cloudfront", "", fake.Quirks{}, ""},
		{"cloudfront", "", fake.Quirks{Denies: "/invalidation/"}, "FAIL the keys lack cloudfront:GetInvalidation"},
		{"cloudfront", "", fake.Quirks{Denies: "POST"}, "FAIL the keys lack cloudfront:CreateInvalidation"},
		{"fastly", "", fake.Quirks{Denies: "/details"}, "WARN its domains could not be read"},
		{"google-cloud-cdn", "", fake.Quirks{Denies: "invalidateCache"}, "FAIL the identity lacks compute.urlMaps.invalidateCache"},
		{"google-cloud-cdn", "", fake.Quirks{Denies: "/operations/"}, "FAIL the identity lacks compute.globalOperations.get"},
		{"google-media-cdn", "", fake.Quirks{Denies: "invalidateCache"}, "FAIL the identity lacks networkservices.edgeCacheServices.invalidateCache"},
		{"azure-front-door", "", fake.Quirks{Denies: "purge"}, "FAIL the identity lacks Microsoft.Cdn/profiles/afdEndpoints/purge/action"},
		{"bunny", "", fake.Quirks{Features: []string{"PermaCache"}}, "WARN a purge of a folder will fail: the zone has Perma-Cache, where Bunny's wildcards and tags remove nothing; nothing wider is done unless its operator sets widen: all"},
		{"bunny", ", widen: all", fake.Quirks{Features: []string{"PermaCache", "IgnoreQueryStrings"}}, ""},
		{"bunny", "", fake.Quirks{Features: []string{"EnableCountryCodeVary"}}, "WARN a purge by URL will fail"},
		{"cloudfront", "", fake.Quirks{Features: []string{"no CacheTagConfig"}}, "WARN a purge by tag will fail"},
		{"gcore", "", fake.Quirks{Features: []string{"proxy_cache_key"}}, "WARN a purge of a folder will fail"},
		{"bunny", "", fake.Quirks{Features: []string{"IgnoreQueryStrings"}}, "WARN a purge of a page such as /news/ will fail"},
		{"gcore", "", fake.Quirks{Features: []string{"slice"}}, "WARN a purge by URL will fail: the resource keeps large files in slices"},
		{"gcore", "", fake.Quirks{Batch: 20}, "WARN limits.batch is 100"},
	} {
		run(t, func(w *world) {
			w.vendor(c.kind).Behave(c.quirks)
			got := w.probe("downstreams: [{@" + c.kind + c.keys + "}]")
			if w.contains(c.kind, got, c.want); c.want == "" && (strings.Contains(got, "WARN") || strings.Contains(got, "FAIL")) {
				w.Errorf("%s%s: %s", c.kind, c.keys, got)
			}
		})
	}
}
