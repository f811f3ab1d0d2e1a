package bench

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/node"
)

// order is the first line of a server's standard input.
type order struct {
	// Config makes it a tcdn, Store or Postgres a bare store, Downstreams a stateless proxy,
	// Downstreams and Store a relay, and Caches a broadcaster.
	Config, Store, Postgres string
	Downstreams, Caches     []string
	// Redirects makes it a bare redirector.
	Redirects bool
	// Quiet makes it no server, but a client that posts there as the quiet upstream at each askPost.
	Quiet   string
	Profile string
}

// The further lines.
const askMemory, askFinished, askPost = "memory", "finished", "post"

// memory is a server's answer to askMemory.
type memory struct {
	// Heap is what it has from the system and has not given back, garbage
	// included. Allocated is all that it has ever allocated.
	Heap, Allocated uint64
}

// Serve is a server under test, in a process of its own. It prints its URL and that
// which takes PURGE, and runs until its input ends.
func Serve(in io.Reader, out io.Writer) (err error) {
	lines := bufio.NewScanner(in)
	var o order
	lines.Scan()
	if json.Unmarshal(lines.Bytes(), &o) != nil {
		return errors.New("this command is started by tcdn bench")
	}
	if o.Profile != "" {
		file, err := os.Create(o.Profile)
		if err != nil {
			return err
		}
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer func() {
			pprof.StopCPUProfile()
			runtime.GC() // The profile of allocations is as of the last collection.
			var allocations bytes.Buffer
			err = errors.Join(err, file.Close(), pprof.Lookup("allocs").WriteTo(&allocations, 0),
				os.WriteFile(strings.TrimSuffix(o.Profile, ".prof")+".allocs.prof", allocations.Bytes(), 0o600))
		}()
	}
	node.RelaxCollector() // The baselines get this too.
	var s child
	if err := s.start(o); err != nil {
		return err
	}
	defer s.stop()
	for _, err = fmt.Fprintln(out, s.url, cmp.Or(s.purgeURL, s.url)); err == nil && lines.Scan(); {
		err = s.answer(lines.Text(), out)
	}
	return err
}

// child is a server, as its own process has it.
type child struct {
	url, purgeURL string
	stop          func()
	quiet         caller
	// finished counts the triggers whose ends are on disk.
	finished atomic.Int64
}

func (s *child) answer(question string, out io.Writer) (err error) {
	switch question {
	case askFinished:
		_, err = fmt.Fprintln(out, s.finished.Load())
	case askPost:
		start := time.Now()
		if err = s.quiet.post(s.url, purge("quiet.example.com", int(s.finished.Add(1)), 1), false); err == nil {
			_, err = fmt.Fprintln(out, milliseconds(time.Since(start)))
		}
	default:
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		_, err = fmt.Fprintln(out, m.HeapSys-m.HeapReleased, m.TotalAlloc)
	}
	return err
}

func (s *child) start(o order) error {
	if o.Quiet != "" {
		s.url, s.quiet, s.stop = o.Quiet, newCaller(quiet), func() {}
		return nil
	}
	if o.Config != "" {
		return s.startTcdn(o)
	}
	h, err := s.baseline(o)
	if err == nil {
		s.url, s.stop, err = endcdn.Listen(h)
	}
	return err
}

func (s *child) baseline(o order) (http.Handler, error) {
	switch {
	case o.Redirects:
		return bareRedirects(), nil
	case len(o.Caches) > 0:
		return broadcaster(o.Caches), nil
	case o.Postgres != "":
		return bareInserts(o.Postgres)
	case o.Store == "":
		return statelessProxy(o.Downstreams), nil
	}
	commit, err := toFile(o.Store)
	if len(o.Downstreams) > 0 {
		return relay(commit, o.Downstreams, &s.finished), err
	}
	return bare(commit), err
}

func (s *child) startTcdn(o order) error {
	c, problems := kinds.Load(o.Config)
	if c == nil {
		return fmt.Errorf("%v", problems)
	}
	log, err := os.Create(o.Config + ".log")
	if err != nil {
		return err
	}
	n, err := node.Host{}.Open(c, node.NewLogger(c.Log, log).WithOptions(zap.Hooks(func(e zapcore.Entry) error {
		if e.Message == "trigger finished" {
			s.finished.Add(1)
		}
		return nil
	})))
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- n.Run(ctx) }()
	s.url, s.purgeURL, s.stop = n.URL(), n.PurgeURL(), func() {
		cancel()
		// The log goes to disk now, or the next trial's commits would wait for it.
		if err := errors.Join(<-stopped, log.Sync()); err != nil {
			fmt.Fprintln(os.Stderr, err)
		}
	}
	return nil
}
