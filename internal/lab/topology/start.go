package topology

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/store"
)

const anyPort = "127.0.0.1:0"

// Lab is a File whose nodes are running.
type Lab struct {
	*File
	// Dir has the tcdn nodes' stores, and their log.
	Dir string

	running   map[string]*running
	recorder  recorder
	transport *http.Transport
	// alive ends for all the tcdn nodes at once, so that they stop side by side.
	alive context.Context
	end   context.CancelFunc
	// stops undo the start, last first.
	stops []func() error
}

// running is a node that takes triggers.
type running struct {
	*Node
	listener net.Listener
	edge     *endcdn.Edge
	console  string
	documents
	faulty
}

// root returns where the lab's own nodes post triggers for it.
func (r *running) root() string {
	if r.Kind == external {
		return r.URL
	}
	return r.rootAt(r.listener.Addr().String())
}

func (n *Node) rootAt(address string) string {
	if n.Kind == cache {
		return "http://" + address + endcdn.Root
	}
	return fmt.Sprintf("http://%s/v%d/triggers", address, n.Dialect.Edition())
}

// Start starts every node. Stop must follow, unless there is an error.
func (f *File) Start() (_ *Lab, err error) {
	l := &Lab{File: f, running: map[string]*running{}, transport: &http.Transport{}}
	l.alive, l.end = context.WithCancel(context.Background())
	defer func() {
		if err != nil {
			err = errors.Join(err, l.Stop())
		}
	}()
	logger, err := l.openDir()
	if err == nil {
		err = l.writeKeys()
	}
	if err != nil {
		return nil, err
	}
	// Fixed addresses go first, or one of them might be handed out as a free port.
	doors := map[*Node]net.Listener{}
	for i := range f.Nodes {
		if n := &f.Nodes[i]; n.Listen != "" {
			if doors[n], err = l.listen(n, n.Listen); err != nil {
				return nil, err
			}
		}
	}
	// In a loop, each node's config names one that has yet to start.
	for i := range f.Nodes {
		r := &running{Node: &f.Nodes[i]}
		if l.running[r.Name] = r; r.Kind == transit || r.Kind == cache || r.Metadata != nil {
			if r.listener, err = l.listen(r.Node, anyPort); err != nil {
				return nil, err
			}
		}
	}
	for _, n := range slices.Backward(f.Nodes) {
		switch r := l.running[n.Name]; n.Kind {
		case upstream:
			if r.listener != nil {
				l.serve(r.listener, r.publish(http.NotFoundHandler()))
			}
		case cache:
			r.edge = &endcdn.Edge{PID: n.PID, Dialect: n.Dialect, Origin: http.HandlerFunc(endcdn.Origin)}
			r.edge.Misbehave(endcdn.Faults{Takes: n.Faults.Takes, Refuse: n.Faults.Refuses, Processed: n.Faults.Processed})
			l.readMetadata(r)
			l.serve(r.listener, r.publish(l.delivery(r)))
		case transit:
			if err := l.startTransit(r, logger.With(zap.String("node", n.Name))); err != nil {
				return nil, fmt.Errorf("%s: %w", n.Name, err)
			}
		}
	}
	for n, listener := range doors {
		l.serve(listener, l.door(l.running[n.Name]))
	}
	return l, nil
}

func (l *Lab) openDir() (_ *zap.Logger, err error) {
	if l.Dir, err = os.MkdirTemp("", "tcdn-lab-"); err != nil {
		return nil, err
	}
	l.stops = append(l.stops, func() error { return os.RemoveAll(l.Dir) })
	file, err := os.Create(filepath.Join(l.Dir, "tcdn.log"))
	if err != nil {
		return nil, err
	}
	logger := node.NewLogger(config.Log{}, file)
	l.stops = append(l.stops, func() error {
		logger.Close()
		return file.Close()
	})
	return logger.Logger, nil
}

func (l *Lab) listen(n *Node, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", n.Name, err)
	}
	l.stops = append(l.stops, func() error {
		_ = listener.Close() // Its server has, if it got that far.
		return nil
	})
	return listener, nil
}

func (l *Lab) serve(listener net.Listener, h http.Handler) {
	stop := endcdn.Serve(listener, h)
	l.stops = append(l.stops, func() error {
		stop()
		return nil
	})
}

func (l *Lab) startTransit(r *running, logger *zap.Logger) error {
	address := r.listener.Addr().String()
	c, problems := l.configOf(r.Node, l.Dir, address, func(to *Node) string { return l.running[to.Name].root() })
	if c == nil {
		return fmt.Errorf("%v", problems)
	}
	n, err := node.Host{
		Listen: func(wanted string) (net.Listener, error) {
			if wanted == address {
				return r.listener, nil
			}
			return net.Listen("tcp", wanted)
		},
		Tap:   func(to string, link http.RoundTripper) http.RoundTripper { return l.tap(r.Node, to, link) },
		Store: store.Options{NoSync: true},
	}.Open(c, logger)
	if err != nil {
		return err
	}
	r.console = n.AdminURL()
	stopped := make(chan error, 1)
	go func() { stopped <- n.Run(l.alive) }()
	l.stops = append(l.stops, func() error { return <-stopped })
	return nil
}

// door lets a sender outside the lab reach a node, through a tap like any other's.
func (l *Lab) door(r *running) http.Handler {
	senders, _ := l.senders(r.Node)
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		i := slices.IndexFunc(senders, func(s *Node) bool { return req.Header.Get("Authorization") == "Bearer "+tokenOf(s) })
		if i < 0 {
			i = max(slices.IndexFunc(senders, func(s *Node) bool { return s.Kind == external }), 0)
		}
		(&httputil.ReverseProxy{
			Rewrite: func(p *httputil.ProxyRequest) {
				p.SetURL(&url.URL{Scheme: "http", Host: r.listener.Addr().String()})
				p.Out.Host = p.In.Host // The node's links must lead back here.
			},
			Transport: l.tap(senders[i], r.Name, l.transport), ErrorLog: log.New(io.Discard, "", 0),
			ErrorHandler: func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }, // This drops the connection.
		}).ServeHTTP(w, req)
	})
}

// Stop stops every node, and removes Dir.
func (l *Lab) Stop() (err error) {
	l.end()
	l.transport.CloseIdleConnections()
	for _, stop := range slices.Backward(l.stops) {
		err = errors.Join(err, stop())
	}
	return err
}
