package bench

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
)

// server is a process that runs Serve.
type server struct {
	// root is where it takes triggers.
	root string
	// purges is the origin that takes PURGE.
	purges string
	// replicas has it and any others on its store, among which posts are dealt out.
	replicas []*server
	order    order
	in       io.WriteCloser
	out      *bufio.Reader
	stop     func()
	process  *exec.Cmd
	// triggers counts those that a storm has completed at it and its replicas.
	triggers int
}

func (r *run) start(kind string, o order) (*server, error) {
	r.started++
	if r.Profiles != "" {
		o.Profile = filepath.Join(r.Profiles, fmt.Sprintf("%s-%d-%s.prof", r.name, r.started, kind))
	}
	cmd := exec.CommandContext(r.ctx, r.Command[0], r.Command[1:]...)
	cmd.Stderr = os.Stderr
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return nil, err
	}
	s := &server{process: cmd, order: o, in: in, out: bufio.NewReader(out), stop: sync.OnceFunc(func() {
		_, _ = in.Close(), cmd.Wait() // A server that has failed has failed its requests.
	})}
	r.cleanups = append(r.cleanups, s.stop)
	line, err := json.Marshal(o)
	if err == nil {
		_, err = fmt.Fprintf(in, "%s\n", line)
	}
	if err == nil {
		_, err = fmt.Fscanln(s.out, &s.root, &s.purges)
	}
	if err != nil {
		return nil, fmt.Errorf("the %s server did not start: %w", kind, err)
	}
	s.root += "/v2/triggers"
	s.replicas = []*server{s}
	return s, nil
}

func (s *server) memory() (m memory, err error) {
	if _, err = fmt.Fprintln(s.in, askMemory); err == nil {
		_, err = fmt.Fscanln(s.out, &m.Heap, &m.Allocated)
	}
	return m, err
}

// cpuPerTrigger stops it and its replicas after a storm, and returns the microseconds of CPU time that they have taken for each trigger.
func (s *server) cpuPerTrigger() float64 {
	var all time.Duration
	for _, replica := range s.replicas {
		replica.stop()
		all += replica.process.ProcessState.UserTime() + replica.process.ProcessState.SystemTime()
	}
	return float64(all.Microseconds()) / float64(s.triggers)
}

// rootFor returns where a call with a number is posted.
func (s *server) rootFor(n int) string { return s.replicas[n%len(s.replicas)].root }

// finished returns how many triggers it and its replicas have finished.
func (s *server) finished() (all int, err error) {
	for i, n := 0, 0; err == nil && i < len(s.replicas); i, all = i+1, all+n {
		if _, err = fmt.Fprintln(s.replicas[i].in, askFinished); err == nil {
			_, err = fmt.Fscanln(s.replicas[i].out, &n)
		}
	}
	return all, err
}

func (r *run) path(suffix string) string {
	return filepath.Join(r.Dir, fmt.Sprint(r.started, suffix))
}

// The tokens of the two upstreams that every tcdn has.
const (
	loud  = "loud"
	quiet = "quiet"
)

// setup is what a tcdn has beyond its defaults.
type setup struct {
	// kind is that of the caches.
	kind string
	// store has the keys of store. Without them it has a new file.
	store string
	// downstreams are URLs, and options the further keys of each.
	downstreams []string
	options     string
	// tenants is the number of further upstreams, each with a rewrite rule at each downstream.
	tenants int
	// caches are the origins of one more downstream's Varnish nodes. With them it listens for PURGE too.
	caches []string
}

// tenant returns the token and the host of a further upstream.
func tenant(i int) (token, host string) {
	token = "t" + strconv.Itoa(i)
	return token, token + ".example.com"
}

// tcdn starts one with its defaults, an empty store and a log in a file. Each
// downstream has a rewrite rule, and the options given.
func (r *run) tcdn(options string, downstreams ...string) (*server, error) {
	return r.tcdnWith(setup{downstreams: downstreams, options: options})
}

func (r *run) tcdnWith(s setup) (*server, error) {
	pid := 0 // Replicas have the same.
	if s.store == "" {
		pid, s.store = r.started, fmt.Sprintf("path: %q", filepath.Base(r.path(".db")))
	}
	file := fmt.Appendf(nil, `pid: AS64500:%d
listen: 127.0.0.1:0
store: {%s}
upstreams:
  - {name: loud, pid: "AS64496:1", token: %s, hosts: [www.example.com, edge.example.net/www], zones: {Z: [www.example.com]}}
  - {name: quiet, pid: "AS64497:1", token: %s, hosts: [quiet.example.com]}
`, pid, s.store, loud, quiet)
	rules := []byte("{from: www.example.com, to: edge.example.net/www}")
	for i := range s.tenants {
		token, host := tenant(i)
		file = fmt.Appendf(file, "  - {name: %s, pid: \"AS64498:%d\", token: %s, hosts: [%s]}\n", token, i, token, host)
		rules = fmt.Appendf(rules, ", {from: %s, to: edge.example.net/%s}", host, token)
	}
	file = append(file, "downstreams:\n"...)
	for i, url := range s.downstreams {
		file = fmt.Appendf(file, "  - {name: d%d, pid: \"AS64501:%d\", kind: cit-v2, url: %q, token: %s, rewrite: [%s]%s}\n", i, i, url, loud, rules, s.options)
	}
	if s.caches != nil {
		file = fmt.Appendf(file, "  - {name: caches, pid: \"AS64502:0\", kind: %s, token: %s, nodes: [%s]}\npurge: {listen: 127.0.0.1:0}\n", s.kind, loud, strings.Join(s.caches, ", "))
	}
	return r.tcdnFrom(file)
}

// tcdnFrom starts one with a config.
func (r *run) tcdnFrom(file []byte) (*server, error) {
	path := r.path(".yaml")
	if err := os.WriteFile(path, file, 0o600); err != nil {
		return nil, err
	}
	return r.start("tcdn", order{Config: path})
}
