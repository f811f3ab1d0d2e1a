package integration

import (
	"bufio"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/identity/identitytest"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/testdir"
)

// patience bounds every wait. No test depends on how fast anything is.
const patience = time.Minute

var binary string

// built has go test see when the binary's source has changed: it notes each
// file and folder that a test looks at, but not what a child process reads.
var built = sync.OnceValue(func() string {
	_ = filepath.WalkDir("..", func(path string, d fs.DirEntry, err error) error { // What cannot be read is no source.
		if err == nil && d.Name() == ".git" && d.IsDir() {
			return fs.SkipDir
		}
		_, _ = os.Stat(path)
		return nil
	})
	return binary
})

func TestMain(m *testing.M) {
	defer testdir.InMemory()()
	if err := identitytest.Isolate(); err != nil {
		panic(err)
	}
	// Most of these tests wait for a server or a timer, so far more of them than there are processors can run at once. -parallel overrides this.
	if err := flag.Set("test.parallel", fmt.Sprint(6*runtime.GOMAXPROCS(0))); err != nil {
		panic(err)
	}
	dir, err := os.MkdirTemp("", "tcdn-integration-")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	if binary = filepath.Join(dir, "tcdn"); runtime.GOOS == "windows" {
		binary += ".exe"
	}
	build := exec.Command("go", "install", "-ldflags=-s -w", "./cmd/tcdn")
	build.Dir, build.Env = "..", append(os.Environ(), "GOBIN="+dir)
	if out, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, out))
	}
	defer func() { closeChromium() }()
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// eventually waits on a condition. It asks less often the longer it waits, since asking takes a processor from what it waits for.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); {
		waited := time.Since(start)
		if waited > patience {
			t.Fatalf("gave up waiting until %s", what)
		}
		<-time.After(min(2*time.Millisecond+waited/4, 100*time.Millisecond))
	}
}

var ports struct {
	sync.Mutex
	next int
}

// freeAddress is for a server that must come back at the same place, or be
// named before it starts. The port is below those that the system hands out
// by itself, so nothing takes it in between.
func freeAddress(t *testing.T) string {
	t.Helper()
	ports.Lock()
	defer ports.Unlock()
	for range 1000 {
		ports.next++
		if address := fmt.Sprintf("127.0.0.1:%d", 15000+(os.Getpid()*100+ports.next)%15000); vacant(address) {
			return address
		}
	}
	t.Fatal("no free port")
	return ""
}

// vacant tries to listen. No process may be started meanwhile: it would keep a copy of the socket, and so the port, for a moment after the socket is closed.
func vacant(address string) bool {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	l, err := net.Listen("tcp", address)
	return err == nil && l.Close() == nil
}

type edge struct {
	*endcdn.Edge
	address string
}

// newEdge returns an end CDN that is not up yet.
func newEdge(t *testing.T, pid cdni.PID, d cdni.Dialect) *edge {
	return &edge{&endcdn.Edge{PID: pid, Dialect: d}, freeAddress(t)}
}

func (e *edge) up(t *testing.T) *edge {
	t.Helper()
	l, err := net.Listen("tcp", e.address)
	must(t, err)
	t.Cleanup(endcdn.Serve(l, e))
	return e
}

// entry is the start of its entry in downstreams.
func (e *edge) entry(name string) string {
	return fmt.Sprintf(`name: %s, pid: "%s", kind: cit-%s, url: "http://%s/triggers"`, name, e.PID, e.Dialect, e.address)
}

// process is a tcdn that can be started any number of times.
type process struct {
	t            *testing.T
	pid          cdni.PID
	dir, address string
	// prefix is a command that runs tcdn's.
	prefix []string
	// env is added to the environment.
	env []string
	// admins has further keys of admin.
	admins string

	cmd    *exec.Cmd
	admin  string
	exited chan error

	mu  sync.Mutex
	log []string
}

func newProcess(t *testing.T, pid cdni.PID) *process {
	return &process{t: t, pid: pid, dir: t.TempDir(), address: freeAddress(t)}
}

func (p *process) configPath() string { return filepath.Join(p.dir, "tcdn.yaml") }

func (p *process) configure(rest string) *process {
	p.t.Helper()
	admin := `listen: "127.0.0.1:0"`
	if p.admins != "" {
		admin += ", " + p.admins
	}
	file := fmt.Sprintf("pid: %s\nlisten: %s\nadmin: {%s}\n%s\n", p.pid, p.address, admin, rest)
	must(p.t, os.WriteFile(p.configPath(), []byte(file), 0o600))
	return p
}

// start returns once it is listening.
func (p *process) start() *process {
	p.t.Helper()
	args := append(p.prefix, built(), "serve", "--config", p.configPath())
	cmd := exec.Command(args[0], args[1:]...)
	cmd.Env = append(os.Environ(), p.env...)
	stderr, err := cmd.StderrPipe()
	must(p.t, err)
	must(p.t, cmd.Start())
	p.cmd, p.exited = cmd, make(chan error, 1)
	listening, exited := make(chan string, 1), p.exited
	go func() {
		for lines := bufio.NewScanner(stderr); lines.Scan(); {
			p.mu.Lock()
			p.log = append(p.log, lines.Text())
			p.mu.Unlock()
			var entry struct{ Msg, Admin string }
			if strings.Contains(lines.Text(), "listening") && json.Unmarshal(lines.Bytes(), &entry) == nil && entry.Msg == "listening" {
				listening <- entry.Admin
			}
		}
		exited <- cmd.Wait()
		close(exited)
	}()
	p.t.Cleanup(func() {
		_ = cmd.Process.Kill() // It may have ended.
		p.t.Log("tcdn ended:", <-exited)
	})
	select {
	case p.admin = <-listening:
	case err := <-exited:
		p.t.Fatalf("tcdn ended: %v\n%s", err, p.logged())
	}
	return p
}

func (p *process) logged() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return strings.Join(p.log, "\n")
}

// signal returns how the process ended.
func (p *process) signal(s os.Signal) error {
	p.t.Helper()
	must(p.t, p.cmd.Process.Signal(s))
	return <-p.exited
}

func (p *process) entry(name string, d cdni.Dialect) string {
	return fmt.Sprintf(`name: %s, pid: "%s", kind: cit-%s, url: "%s"`, name, p.pid, d, p.client(d, "").Root)
}

func (p *process) client(d cdni.Dialect, token string) *cdni.Client {
	transport := &http.Transport{MaxIdleConnsPerHost: 16}
	p.t.Cleanup(transport.CloseIdleConnections)
	return &cdni.Client{Root: fmt.Sprintf("http://%s/v%d/triggers", p.address, d.Edition()), Dialect: d, Token: token, Transport: transport}
}

const (
	studio = `upstreams: [{name: studio, pid: "AS64496:1", hosts: [w.test]}]` + "\n"
	page   = "https://w.test/a"
)

func purge(urls ...string) *cdni.Trigger {
	return &cdni.Trigger{
		Action: cdni.Purge, Path: []cdni.PID{"AS64496:1"},
		Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: urls}},
	}
}

func create(t *testing.T, c *cdni.Client, trigger *cdni.Trigger) string {
	t.Helper()
	a, err := c.Create(t.Context(), trigger, cdni.Options{})
	must(t, err)
	return a.Location
}

// finish waits for a trigger to end, and checks its state and its errors as code@PID.
func finish(t *testing.T, c *cdni.Client, location, want string) *cdni.Status {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 2*patience)
	defer cancel()
	a, err := c.Get(ctx, location, cdni.Options{Wait: patience})
	must(t, err)
	got := string(a.Status.State)
	for _, e := range a.Status.Errors {
		got += fmt.Sprintf(" %s@%s", e.Code, e.CDN)
	}
	if got != want {
		t.Fatalf("the trigger is %q, want %q: %+v", got, want, a.Status)
	}
	return a.Status
}

func statusOf(t *testing.T, url string) int {
	t.Helper()
	return send(t, http.MethodGet, url)
}

// send returns the status of a request. Each header is "Name: value".
func send(t *testing.T, method, url string, headers ...string) int {
	t.Helper()
	req, err := http.NewRequest(method, url, nil)
	must(t, err)
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		req.Header.Set(name, value)
	}
	req.Host, req.Close = req.Header.Get("Host"), true
	resp, err := http.DefaultClient.Do(req)
	must(t, err)
	must(t, resp.Body.Close())
	return resp.StatusCode
}
