package metadata

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
	"github.com/tcdn/tcdn/rewrite"
)

const (
	originHost = "127.0.0.1:7000"
	ownHost    = "127.0.0.1:8001"
	ownIndex   = "http://" + ownHost + Path

	studio = `upstreams: [{name: studio, pid: "AS64496:1", token: s, hosts: [w.test, x.test], metadata: "http://` + originHost + `/index"}]`
	// toFolder is the keys of a downstream that has w.test in a folder of its own host.
	toFolder = ", rewrite: [{from: w.test, to: e.test/s}]"
)

// east returns a config's list of downstreams. Its one entry has some further keys.
func east(keys string) string {
	return "\n" + `downstreams: [{name: east, pid: "AS64501:0", kind: cit-v2, url: "https://e.test", inbound-token: e` + keys + "}]"
}

type memoryLedger struct {
	mu    sync.Mutex
	state []byte
}

func (l *memoryLedger) Swap(_ string, next func([]byte) []byte) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = next(l.state)
	return nil
}

// fixture is a service between an origin in memory and the downstream east.
type fixture struct {
	*Service
	t       *testing.T
	origin  *tt.Origin
	network tt.Network
	logs    *observer.ObservedLogs
}

func newFixture(t *testing.T, file string, docs map[string]string) *fixture {
	t.Helper()
	f := &fixture{t: t, origin: tt.NewOrigin(docs)}
	f.network = tt.Network{originHost: f.origin, ownHost: f}
	f.start(file, new(memoryLedger))
	return f
}

func (f *fixture) start(file string, ledger Ledger) {
	f.t.Helper()
	c, problems := config.Parse(filepath.Join(f.t.TempDir(), "tcdn.yaml"), []byte("pid: AS64500:0\n"+file), os.LookupEnv, []config.Kind{cit.Kind(cdni.V2).Kind})
	if c == nil {
		f.t.Fatal(problems)
	}
	var upstreams []Upstream
	for _, u := range c.Upstreams {
		upstreams = append(upstreams, Upstream{Upstream: u, Copy: NewCopy(), Link: f.network.Link(u.Metadata.URL)})
	}
	core, logs := observer.New(zap.InfoLevel)
	f.Service, f.logs = New(c, "http://"+ownHost, upstreams, ledger, new(Epoch), zap.New(core)), logs
}

// get returns east's page at a URL.
func (f *fixture) get(url string) (*Page, error) {
	return f.Serve(f.t.Context(), "east", strings.TrimPrefix(url, ownIndex))
}

func (f *fixture) index() string {
	f.t.Helper()
	p, err := f.get(ownIndex)
	testassert.Must(f.t, err)
	return string(p.Body)
}

// ServeHTTP serves east's tree, so that Resolve can read it as an end CDN would.
func (f *fixture) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p, err := f.get(r.URL.String())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	w.Header().Set("Content-Type", "application/cdni; ptype="+p.PType)
	w.Header().Set("Cache-Control", "max-age=3600")
	_, _ = w.Write(p.Body)
}

var hrefs = regexp.MustCompile(`"href":"([^"]*)"`)

// crawl returns the index and every page behind it, up to the first error.
func (f *fixture) crawl() (string, error) {
	all := ""
	for urls := []string{ownIndex}; len(urls) > 0; urls = urls[1:] {
		p, err := f.get(urls[0])
		if err != nil {
			return all, err
		}
		all += string(p.Body)
		for _, link := range hrefs.FindAllStringSubmatch(string(p.Body), -1) {
			urls = append(urls, link[1])
		}
	}
	return all, nil
}

// endCDN reads a tree afresh, and returns a function that says what metadata holds for an object.
func (f *fixture) endCDN(index string) func(url string) string {
	from := Upstream{Copy: NewCopy(), Link: f.network.Link(index)}
	from.Metadata.URL = index
	from.Metadata.Scope, _ = rewrite.ParseScope(originHost, ownHost)
	return func(url string) string {
		f.t.Helper()
		found, err := Resolve(f.t.Context(), from, parseURL(f.t, url))
		testassert.Must(f.t, err)
		return fmt.Sprintf("%s", found)
	}
}

func parseURL(t *testing.T, url string) rewrite.URL {
	t.Helper()
	u, err := rewrite.ParseURL(url)
	testassert.Must(t, err)
	return u
}
