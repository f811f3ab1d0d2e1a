package logging

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

const (
	page   = "https://w.test/a"
	studio = `[{name: studio, pid: "AS64496:1", hosts: [w.test]}]`
)

// fixture is the puller of the downstream east, with a spool of its own.
type fixture struct {
	*Puller
	t        *testing.T
	outcomes map[string]int
	logs     *observer.ObservedLogs
}

func newFixture(t *testing.T, upstreams string, server http.Handler) *fixture {
	t.Helper()
	c, problems := config.Parse(filepath.Join(t.TempDir(), "tcdn.yaml"), []byte("pid: AS64500:0\nupstreams: "+upstreams+`
downstreams: [{name: east, pid: "AS64501:0", kind: cit-v2, url: "https://east", logging: "https://east/feed"}]`), os.LookupEnv, []config.Kind{cit.Kind(cdni.V2).Kind})
	if c == nil {
		t.Fatal(problems)
	}
	core, logs := observer.New(zap.InfoLevel)
	f, d := &fixture{t: t, outcomes: map[string]int{}, logs: logs}, c.Downstreams[0]
	f.Puller = &Puller{
		Spool: newSpool(t), Downstream: d, ID: d.Name, Link: tt.Network{"east": server}.Link(d.URL), MaxSize: 1 << 10, Log: zap.New(core),
		Splitter: NewSplitter(c, c.Owners(), d, func(name string) string { return name }), Count: func(outcome string) { f.outcomes[outcome]++ },
	}
	return f
}

func (f *fixture) poll() error {
	_, err := f.Poll(f.t.Context())
	return err
}

// published returns the records of all files in an upstream's feed.
func (f *fixture) published(upstream string) (records []string) {
	f.t.Helper()
	feed, err := f.Feed(upstream, 0, "", "tcdn")
	testassert.Must(f.t, err)
	for _, e := range feed.Entries {
		file, err := f.File(upstream, 1, path.Base(e.Content.Src))
		testassert.Must(f.t, err)
		data, err := io.ReadAll(text.Unzipped(file))
		testassert.Must(f.t, errors.Join(err, file.Close()))
		records = append(records, tt.LogRecords(f.t, string(data))...)
	}
	return records
}

// aside returns the contents of the files that are set aside and match a pattern.
func (f *fixture) aside(pattern string) (contents []string) {
	f.t.Helper()
	paths, err := filepath.Glob(f.path("aside", "east", pattern))
	testassert.Must(f.t, err)
	for _, path := range paths {
		data, err := os.ReadFile(path)
		testassert.Must(f.t, err)
		contents = append(contents, string(data))
	}
	return contents
}

func TestARecordIsOfTheNarrowestOwnerAndOfBothInADiamond(t *testing.T) {
	t.Parallel()
	f := newFixture(t, `[{name: a, pid: "AS1:1", token: a, hosts: [w.test]}, {name: b, pid: "AS2:1", token: b, hosts: [w.test], shares: [a]},
  {name: all, pid: "AS3:1", token: all, hosts: ["*"], shares: [a, b]}]`,
		tt.NewOrigin(map[string]string{"/feed": tt.Feed("", 1), "/1": tt.LogFile(1, page, "https://x.test/b")}))
	testassert.Must(t, f.poll())
	testassert.Equal(t, "the records", [][]string{f.published("a"), f.published("b"), f.published("all")}, [][]string{{page}, {page}, {"https://x.test/b"}})
}

func TestAReferrerThatIsNobodysShowsNoTokenAndNoMaskedName(t *testing.T) {
	t.Parallel()
	for more, want := range map[string]string{"": `"https://node.east.test/i.m3u8"`, "\nmask-pids: true": "-"} {
		record := page + " " + page + ` "https://node.east.test/i.m3u8?URISigningPackage=a.b.c" -`
		f := newFixture(t, studio+more, tt.NewOrigin(map[string]string{"/feed": tt.Feed("", 1), "/1": tt.LogFile(1, record)}))
		testassert.Must(t, f.poll())
		testassert.Equal(t, "the records", f.published("studio"), []string{page + " " + page + " " + want + " -"})
	}
}

// RFC 7937, sections 3.3 and 4.
func TestEachFileIsTakenOnceAndACorruptOneIsSetAside(t *testing.T) {
	t.Parallel()
	numbered := func(n int) string { return tt.LogFile(n, fmt.Sprint("https://w.test/", n)) }
	var zipped bytes.Buffer
	zip := gzip.NewWriter(&zipped)
	_, err := zip.Write([]byte(numbered(2)))
	testassert.Must(t, errors.Join(err, zip.Close()))
	origin := tt.NewOrigin(map[string]string{
		"/feed": tt.Feed("b", 3, 4, 5, 6, 7), "/b": tt.Feed("a", 2, 3), "/a": tt.Feed("gone", 1), "/1": numbered(1), "/2": zipped.String(), "/3": numbered(3),
		"/4": strings.Replace(numbered(4), "GET", "PUT", 1), "/6": numbered(1), "/7": numbered(7) + strings.Repeat("\n", 2000),
	})
	f := newFixture(t, studio, origin)
	check := func(when string, want ...int) {
		t.Helper()
		testassert.Equal(t, when, strings.ReplaceAll(fmt.Sprint(f.published("studio")), "https://w.test/", ""), fmt.Sprint(want))
	}
	testassert.Says(t, "the error", fmt.Sprint(f.poll()), tt.LogID(5)+": HTTP 404")
	check("at first", 1, 2, 3)
	reasons := f.aside("*.reason")
	testassert.Equal(t, "files set aside", len(reasons), 2)
	testassert.Says(t, "a reason", reasons[0], "/4\nline 6: the SHA256-hash is")
	testassert.Says(t, "a reason", reasons[1], "larger than logs.max-size")
	testassert.Says(t, "the file", f.aside(tt.LogID(4) + ".log")[0], "PUT")
	testassert.Equal(t, "outcomes", f.outcomes, map[string]int{"published": 3, "corrupt": 2})

	origin.Docs["/5"] = numbered(5)
	origin.Requests()
	spool := f.Spool
	f = newFixture(t, studio, origin)
	f.Spool = spool
	testassert.Must(t, f.poll())
	testassert.Must(t, f.poll())
	check("after a restart, with the missing file there", 1, 2, 3, 5)
	testassert.Equal(t, "requests", origin.Requests(), []string{"/feed 200", "/5 200", "/feed 304"})
	origin.Docs["/feed"] = "<html>"
	testassert.Says(t, "the error", fmt.Sprint(f.poll()), "not an Atom feed")
	check("with a bad feed", 1, 2, 3, 5)
}

func TestABrokenDownloadIsNoCorruptFile(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	file := tt.LogFile(1, page, page+"2")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body := map[string]string{"/feed": tt.Feed("", 1), "/1": file}[r.URL.Path]
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
		if !mended.Load() {
			body, _, _ = strings.Cut(body, page+"2") // This much would be a good file.
		}
		_, _ = io.WriteString(w, body)
	}))
	defer server.Close()
	f := newFixture(t, studio, nil)
	f.Downstream.Logging.URL, f.Link = server.URL+"/feed", &exchange.Link{Origins: []string{server.URL}, Home: server.Client().Transport}
	testassert.Says(t, "the error", fmt.Sprint(f.poll()), "the file "+tt.LogID(1))
	testassert.Equal(t, "at first", append(f.published("studio"), f.aside("*")...), nil)
	mended.Store(true)
	testassert.Must(t, f.poll())
	testassert.Equal(t, "later", f.published("studio"), []string{page, page + "2"})
}

func TestAnEntryInAnotherFormatIsSetAside(t *testing.T) {
	t.Parallel()
	more := `<entry><id>a</id><content src="json" type="application/json"/></entry><entry><id>b</id><content>in place</content></entry>` +
		`<entry><id>c</id><content src="2" type="text/plain"/></entry></feed>`
	f := newFixture(t, studio, tt.NewOrigin(map[string]string{
		"/feed": strings.Replace(tt.Feed("", 1), "</feed>", more, 1), "/1": tt.LogFile(1, page), "/2": tt.LogFile(2, page+"2"), "/json": `[{"status":200}]`,
	}))
	testassert.Must(t, f.poll())
	testassert.Equal(t, "published, whatever the feed calls them", f.published("studio"), []string{page, page + "2"})
	testassert.Says(t, "what is kept", strings.Join(f.aside("*.log"), ""), `[{"status":200}]`)
	testassert.Says(t, "the reasons", strings.Join(f.aside("*.reason"), ""), `"application/json"`)
	testassert.Equal(t, "logged", f.logs.FilterMessage("logging file set aside").Len(), 2)
}
