package metadata

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
	"github.com/tcdn/tcdn/rewrite"
)

// RFC 8006, section 3.3: the same metadata holds for an object under its new name.
func TestRandomMetadataMeansTheSameDownstream(t *testing.T) {
	t.Parallel()
	random := rand.New(rand.NewPCG(8006, 1))
	pick := func(all ...string) string { return all[random.IntN(len(all))] }
	for range 40 {
		docs := map[string]string{}
		maybeLinked := func(body string) string {
			if path := fmt.Sprint("/", len(docs)); random.IntN(3) == 0 {
				docs[path] = body
				return tt.Href(path)
			}
			return body
		}
		var subtree func(depth int) string
		subtree = func(depth int) string {
			var paths []string
			for range random.IntN(2 * depth) {
				pattern := fmt.Sprintf(`{"pattern":%q,"case-sensitive":%v}`, pick("/", "/", "*")+pick("", "a/", "A/", "b/", "*/", "?/")+pick("*", "*", "x", "a/*", "*x"), random.IntN(2) == 0)
				paths = append(paths, maybeLinked(`{"path-pattern":`+maybeLinked(pattern)+`,"path-metadata":`+maybeLinked(subtree(max(depth-1, 1)))+"}"))
			}
			return tt.Level(maybeLinked(tt.Generic(pick("MI.Grouping", "Other"), fmt.Sprintf(`{"ccid":"%d"}`, random.Int()))), paths...)
		}
		docs["/index"] = `{"hosts":[` + maybeLinked(`{"host":"W.test","host-metadata":`+maybeLinked(subtree(3))+"}") + `,{"host":"x.test","host-metadata":` + subtree(2) + "}]}"
		rules := pick("w.test e.test", "w.test e.test/s", "w.test/a e.test", "w.test/a e.test/b/ w.test e.test/w/", "w.test/a/a x.test/z", "w.test e.test/w x.test e.test/x")
		var written []string
		var parsed []rewrite.Rule
		for pair := range slices.Chunk(strings.Fields(rules), 2) {
			rule, err := rewrite.ParseRule(pair[0], pair[1])
			testassert.Must(t, err)
			written, parsed = append(written, "{from: "+pair[0]+", to: "+pair[1]+"}"), append(parsed, rule)
		}
		f := newFixture(t, studio+east(", rewrite: ["+strings.Join(written, ", ")+"]"), docs)
		owns, _ := rewrite.ParseScope("w.test", "x.test")
		above, below, names := f.endCDN("http://"+originHost+"/index"), f.endCDN(ownIndex), rewrite.New(owns, nil, parsed)
		for range 60 {
			u := parseURL(t, "https://"+pick("w.test/", "w.test/", "x.test/")+pick("", "a/", "A/", "b/")+pick("", "a/", "b/")+pick("", "x", "y"))
			there, _ := names.URL(u)
			testassert.Equal(t, fmt.Sprint(u, " by ", rules), below(there), above(u.String()))
		}
	}
}

func TestABadDocumentIsNamedWithItsPlace(t *testing.T) {
	t.Parallel()
	for doc, want := range map[string]string{
		"{\n,":         "/w: the document is not valid JSON, at line 2",
		`{"paths":[]}`: "/w: metadata is missing",
		tt.Level("", tt.PathMatch("/a$", tt.Level(""))):                                                                                     "paths[0].path-pattern.pattern is",
		tt.Level(`{"generic-metadata-type":"X"}`):                                                                                           "metadata[0] needs a generic-metadata-type and",
		tt.Level(tt.Generic("MI.TimeWindowACL", `{"times":[{"windows":[{"start":"noon","end":2}]}]}`)):                                      "metadata[0].generic-metadata-value.times[0].windows[0].start must be a whole number",
		tt.Level(tt.Generic("MI.LocationACL", `{"locations":[{"footprints":[{"footprint-type":"ipv4cidr","footprint-value":["::/0"]}]}]}`)): `footprint-value[0] is "::/0"`,
		tt.Level("", tt.PathMatch("/*", tt.Href("http://127.0.0.1:7001/a"))):                                                                "not among the upstream's metadata hosts",
		tt.Level("", tt.PathMatch("/*", `{"href":"/a","type":"MI.HostIndex"}`)):                                                             "where there must be an MI.PathMetadata",
		tt.Level("", tt.PathMatch("/*", tt.Href("/a"))):                                                                                     "cycle: http://127.0.0.1:7000/a -> http://127.0.0.1:7000/b -> http://127.0.0.1:7000/a",
		tt.Level("", tt.Href("/match")):                                                                                                     "cycle: http://127.0.0.1:7000/match -> http://127.0.0.1:7000/match",
		tt.Level("", tt.PathMatch("/*", tt.Href("/absent"))):                                                                                "/absent: HTTP 404",
	} {
		for _, rules := range []string{"", toFolder} {
			f := newFixture(t, studio+east(rules), map[string]string{
				"/index": tt.HostIndex("w.test", tt.Href("/w")), "/w": doc, "/match": tt.PathMatch("/*", tt.Level("", tt.Href("/match"))),
				"/a": tt.Level("", tt.PathMatch("/*", tt.Href("/b"))), "/b": tt.Level("", tt.PathMatch("/*", tt.Href("/a"))),
			})
			_, err := f.crawl()
			testassert.Equal(t, "the upstream is blamed", errors.As(err, new(UnavailableError)), true)
			testassert.Says(t, "the error", fmt.Sprint(err), want)
			_, _, err = f.Probe(t.Context(), "studio")
			testassert.Says(t, "the error of a probe", fmt.Sprint(err), want)
		}
	}
}

// RFC 8006, section 6.2: what is stale and cannot be revalidated is not served.
func TestTheLastGoodMetadataIsKeptAsLongAsHTTPAllows(t *testing.T) {
	t.Parallel()
	for cacheControl, lasts := range map[string]time.Duration{
		"max-age=100": 100 * time.Second, "max-age=100, stale-if-error=200": 300 * time.Second, "": time.Minute,
		"max-age=100, stale-if-error=200, must-revalidate": 100 * time.Second,
	} {
		for _, spoil := range []func(*tt.Origin){func(o *tt.Origin) { o.Docs["/index"] = "{" }, func(o *tt.Origin) { o.Status = 503 }} {
			synctest.Test(t, func(t *testing.T) {
				f := newFixture(t, studio+east(""), map[string]string{"/index": tt.HostIndex("w.test", tt.Level(""))})
				f.origin.CacheControl = cacheControl
				good := f.index()
				time.Sleep(time.Hour)
				f.index()
				f.index()
				testassert.Equal(t, "requests", f.origin.Requests(), []string{"/index 200", "/index 304"})
				spoil(f.origin)
				time.Sleep(lasts - time.Second)
				testassert.Equal(t, "just before the end", f.index(), good)
				time.Sleep(2 * time.Second)
				_, err := f.get(ownIndex)
				testassert.Equal(t, "unavailable after it", errors.As(err, new(UnavailableError)), true)
			})
		}
	}
}
