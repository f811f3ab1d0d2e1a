package bench

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"

	"github.com/go-json-experiment/json"
)

// server is a process that runs Serve.
type server struct {
	// root is where it takes triggers.
	root string
	// roots has those of its replicas too, among which posts are dealt out.
	roots []string
	order order
	in    io.WriteCloser
	out   *bufio.Reader
	stop  func()
}

func (r *run) start(kind string, o order) (*server, error) {
	if r.started++; r.Profiles != "" {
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
	s := &server{order: o, in: in, out: bufio.NewReader(out), stop: sync.OnceFunc(func() {
		_, _ = in.Close(), cmd.Wait() // A server that has failed has failed its requests.
	})}
	r.cleanups = append(r.cleanups, s.stop)
	line, err := json.Marshal(o)
	if err == nil {
		_, err = fmt.Fprintf(in, "%s\n", line)
	}
	if err == nil {
		_, err = fmt.Fscanln(s.out, &s.root)
	}
	if err != nil {
		return nil, fmt.Errorf("the %s server did not start: %w", kind, err)
	}
	s.root += "/v2/triggers"
	s.roots = []string{s.root}
	return s, nil
}

func (s *server) memory() (m memory, err error) {
	if _, err = fmt.Fprintln(s.in); err == nil {
		_, err = fmt.Fscanln(s.out, &m.Heap, &m.Allocated)
	}
	return m, err
}

func (r *run) path(suffix string) string {
	return filepath.Join(r.Dir, fmt.Sprint(r.started, suffix))
}

// The tokens of the two upstreams that every tcdn has.
const (
	loud  = "loud"
	quiet = "quiet"
)

// tcdn starts one with its defaults, an empty store and a log in a file. Each
// downstream has a rewrite rule, and the options given.
func (r *run) tcdn(options string, downstreams ...string) (*server, error) {
	return r.tcdnOn(fmt.Sprintf("path: %q", filepath.Base(r.path(".db"))), r.started, options, downstreams)
}

func (r *run) tcdnOn(store string, pid int, options string, downstreams []string) (*server, error) {
	file := fmt.Sprintf(`pid: AS64500:%d
listen: 127.0.0.1:0
store: {%s}
upstreams:
  - {name: loud, pid: "AS64496:1", token: %s, hosts: [www.example.com, edge.example.net/www]}
  - {name: quiet, pid: "AS64497:1", token: %s, hosts: [quiet.example.com]}
downstreams:
`, pid, store, loud, quiet)
	for i, url := range downstreams {
		file += fmt.Sprintf("  - {name: d%d, pid: \"AS64501:%d\", kind: cit-v2, url: %q, token: %s, "+
			"rewrite: [{from: www.example.com, to: edge.example.net/www}]%s}\n", i, i, url, loud, options)
	}
	path := r.path(".yaml")
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		return nil, err
	}
	return r.start("tcdn", order{Config: path})
}
