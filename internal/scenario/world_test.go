package scenario

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/identity/identitytest"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/internal/testdir"
	"github.com/tcdn/tcdn/store"
)

// The PIDs of the usual parties. Edges are AS64501:0, AS64502:0 and so on.
const (
	studio  = "AS64496:1"
	transit = "AS64500:0"
	first   = "AS64501:0"
	second  = "AS64502:0"
)

func TestMain(m *testing.M) {
	defer testdir.InMemory()()
	if err := identitytest.Isolate(); err != nil {
		panic(err)
	}
	debug.SetGCPercent(400) // Each world is soon garbage.
	m.Run()
}

type world struct {
	*testing.T
	net    endcdn.Network
	client *http.Client
	// entries has what "@name" stands for in a config.
	entries []string
	edges   int
	nodes   int
	// addresses is what every name has in DNS.
	addresses atomic.Pointer[[]netip.Addr]
}

func (w *world) lookup(_ context.Context, name string) ([]netip.Addr, error) {
	if found := w.addresses.Load(); found != nil {
		return *found, nil
	}
	return nil, &net.DNSError{Err: "server failure", Name: name}
}

func run(t *testing.T, scenario func(w *world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t}
		w.client = &http.Client{Transport: &http.Transport{DialContext: w.net.Dial, MaxIdleConnsPerHost: 64}}
		t.Cleanup(func() {
			w.client.CloseIdleConnections()
			time.Sleep(time.Minute) // net/http lingers on some connections.
		})
		scenario(w)
	})
}

// pass lets time go by, and all that is due happen.
func (w *world) pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func same[T any](w *world, what string, got, want T) {
	w.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty()); diff != "" {
		w.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func (w *world) contains(what, got, want string) {
	w.Helper()
	if !strings.Contains(got, want) {
		w.Errorf("%s is %q, which lacks %q", what, got, want)
	}
}

func (w *world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// edge is an end CDN that can be switched off, or have a handler put in front.
type edge struct {
	*endcdn.Edge
	w       *world
	address string
	down    func()

	mu     sync.Mutex
	filter func(http.ResponseWriter, *http.Request) (answered bool)
}

func (w *world) edge(name string, d cdni.Dialect) *edge {
	w.edges++
	e := &edge{w: w, address: fmt.Sprintf("127.0.0.1:%d", 9000+w.edges)}
	e.Edge = &endcdn.Edge{PID: cdni.PID(fmt.Sprintf("AS%d:0", 64500+w.edges)), Dialect: d, Token: name + "-secret"}
	w.entries = append(w.entries, "@"+name,
		fmt.Sprintf(`name: %s, pid: "%s", kind: cit-%s, url: "http://%s/triggers", token: %s`, name, e.PID, d, e.address, e.Token))
	e.up()
	return e
}

func (e *edge) up() { e.down = e.w.serve(e.address, e.handle) }

func (e *edge) handle(w http.ResponseWriter, r *http.Request) {
	e.mu.Lock()
	filter := e.filter
	e.mu.Unlock()
	if filter == nil || !filter(w, r) {
		e.ServeHTTP(w, r)
	}
}

// recorder is for a mock that a test changes while it serves.
type recorder struct {
	mu  sync.Mutex
	log []string
}

func (r *recorder) change(edit func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	edit()
}

// asked returns the requests since its last call.
func (r *recorder) asked() (log []string) {
	r.change(func() { log, r.log = r.log, nil })
	return log
}

func (w *world) serve(address string, h http.HandlerFunc) (stop func()) {
	l, err := w.net.Listen(address)
	w.must(err)
	stop = sync.OnceFunc(endcdn.Serve(l, h))
	w.Cleanup(stop)
	return stop
}

func (e *edge) intercept(filter func(http.ResponseWriter, *http.Request) (answered bool)) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.filter = filter
}

// got returns the items of each trigger that the edge has taken.
func (e *edge) got() (all []string) {
	for _, j := range e.Jobs() {
		var items []string
		for _, s := range j.Trigger.Specs {
			if items = append(items, s.Values...); s.Match.Expr != "" {
				items = append(items, s.Match.Expr)
			}
			for _, o := range s.Objects {
				items = append(items, o.Href)
			}
		}
		all = append(all, strings.Join(items, " "))
	}
	return all
}

func (e *edge) states() (all []cdni.State) {
	for _, j := range e.Jobs() {
		all = append(all, j.Status.State)
	}
	return all
}

func (e *edge) requests(method string) (all []endcdn.Request) {
	for _, r := range e.Requests() {
		if r.Method == method {
			all = append(all, r)
		}
	}
	return all
}

// proxy is a tcdn, and a caller of it.
type proxy struct {
	caller
	*node.Node
	dir, address string
	logs         *observer.ObservedLogs
	stop         func()
	// paused has it start as with serve --paused.
	paused bool
}

// tcdn starts a node. Unless the file says otherwise, its PID is transit, and
// its one upstream is studio, which owns w.test and needs no credential.
func (w *world) tcdn(file string) *proxy {
	w.Helper()
	w.nodes++
	p := &proxy{dir: w.TempDir(), address: fmt.Sprintf("127.0.0.1:%d", 8000+w.nodes)}
	p.caller = caller{w: w, base: "http://" + p.address}
	p.start(file)
	return p
}

// whole returns a file with what it may leave out.
func (p *proxy) whole(file string) []byte {
	file = "\n" + strings.NewReplacer(p.w.entries...).Replace(file)
	if !strings.Contains(file, "\npid:") {
		file += "\npid: " + transit
	}
	if !strings.Contains(file, "\nupstreams:") {
		file += "\nupstreams: [{name: studio, pid: \"" + studio + "\", hosts: [w.test]}]"
	}
	return []byte(file + "\nlisten: " + p.address)
}

func (p *proxy) load(file string) *config.Config {
	p.w.Helper()
	c, problems := kinds.Parse(filepath.Join(p.dir, "tcdn.yaml"), p.whole(file), os.LookupEnv)
	if c == nil {
		p.w.Fatal(problems)
	}
	return c
}

func (p *proxy) start(file string) {
	w := p.w
	w.Helper()
	core, logs := observer.New(zap.InfoLevel)
	n, err := node.Host{Listen: w.net.Listen, Dial: w.net.Dial, Lookup: w.lookup, Store: store.Options{NoSync: true}, Paused: p.paused}.Open(p.load(file), zap.New(core))
	w.must(err)
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- n.Run(ctx) }()
	p.Node, p.logs, p.stop = n, logs, sync.OnceFunc(func() {
		cancel()
		w.must(<-stopped)
	})
	w.Cleanup(p.stop)
}

// logged returns its log once all that is due has happened, since a line may be written just after the effect that it tells of.
func (p *proxy) logged() *observer.ObservedLogs {
	synctest.Wait()
	return p.logs
}

func (p *proxy) restart(file string) {
	p.stop()
	p.start(file)
}
