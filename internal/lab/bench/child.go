package bench

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/node"
)

// order is the first line of a server's standard input.
type order struct {
	// Config makes it a tcdn, Store or Postgres a bare store, and Downstreams a stateless proxy.
	Config, Store, Postgres string
	Downstreams             []string
	// Redirects makes it a bare redirector.
	Redirects bool
	Profile   string
}

// memory is a server's answer to each further line.
type memory struct {
	// Heap is what it has from the system and has not given back, garbage
	// included. Allocated is all that it has ever allocated.
	Heap, Allocated uint64
}

// Serve is a server under test, in a process of its own. It prints its URL, and
// runs until its input ends.
func Serve(in io.Reader, out io.Writer) (err error) {
	lines := bufio.NewScanner(in)
	var o order
	if lines.Scan(); json.Unmarshal(lines.Bytes(), &o) != nil {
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
			var allocations bytes.Buffer
			err = errors.Join(err, file.Close(), pprof.Lookup("allocs").WriteTo(&allocations, 0),
				os.WriteFile(strings.TrimSuffix(o.Profile, ".prof")+".allocs.prof", allocations.Bytes(), 0o600))
		}()
	}
	node.RelaxCollector() // The baselines get this too.
	url, stop, err := o.start()
	if err != nil {
		return err
	}
	defer stop()
	for _, err = fmt.Fprintln(out, url); err == nil && lines.Scan(); {
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		_, err = fmt.Fprintln(out, m.HeapSys-m.HeapReleased, m.TotalAlloc)
	}
	return err
}

func (o order) start() (url string, stop func(), err error) {
	switch {
	case o.Redirects:
		return endcdn.Listen(bareRedirects())
	case len(o.Downstreams) > 0:
		return endcdn.Listen(statelessProxy(o.Downstreams))
	case o.Store != "" || o.Postgres != "":
		open := bareStore
		if o.Postgres != "" {
			open = bareInserts
		}
		handler, err := open(o.Store + o.Postgres)
		if err != nil {
			return "", nil, err
		}
		return endcdn.Listen(handler)
	}
	c, problems := kinds.Load(o.Config)
	if c == nil {
		return "", nil, fmt.Errorf("%v", problems)
	}
	log, err := os.Create(o.Config + ".log")
	if err != nil {
		return "", nil, err
	}
	n, err := node.Host{}.Open(c, node.NewLogger(c.Log, log).Logger)
	if err != nil {
		return "", nil, err
	}
	ctx, cancel := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- n.Run(ctx) }()
	return n.URL(), func() {
		cancel()
		if err := <-stopped; err != nil {
			fmt.Fprintln(os.Stderr, err)
		}
	}, nil
}
