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

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/node"
)

const anyPort = "127.0.0.1:0"

// Lab is a File whose nodes are running.
type Lab struct {
	*File
	// Dir has the tcdn nodes' stores, and their log.
	Dir string

	options Options
	// originURL is empty unless an upstream has files.
	originURL string
	// taken has the URL of each trigger at the first nodes on its way.
	taken     map[*Trigger]*arrival
	running   map[string]*running
	recorder  recorder
	transport *http.Transport
	// alive ends for all the tcdn nodes at once, so that they stop side by side.
	alive context.Context
	end   context.CancelFunc
	// stops undo the start, last first.
	stops []func() error
}

// Options are for one run.
type Options struct {
	// Capture, if it is not nil, gets every exchange between the nodes.
	Capture *capture.Log
	// Stay gives each node a door for senders outside the lab, even if it has no fixed address.
	Stay bool
}

// running is a node that takes triggers.
type running struct {
	*Node
	listener net.Listener
	edge     *endcdn.Edge
	console  string
	// door is where senders outside the lab reach it, if they can.
	door net.Listener
	documents
	faults endcdn.Link
	process
}

// root returns where it takes triggers in its own dialect.
func (r *running) root() string { return r.rootFor(r.Dialect) }

// rootFor returns where the lab's own nodes post triggers for it.
func (r *running) rootFor(dialect cdni.Dialect) string {
	if r.Kind == external {
		return r.URL
	}
	return r.rootAt(r.listener.Addr().String(), dialect)
}

func (n *Node) rootAt(address string, dialect cdni.Dialect) string {
	if n.Kind == cache {
		return "http://" + address + endcdn.Root
	}
	if dialect == cdni.Draft14 {
		return "http://" + address + "/OC/CI/V2_14/triggers"
	}
	return fmt.Sprintf("http://%s/v%d/triggers", address, dialect.Edition())
}

// Start starts every node. Stop must follow, unless there is an error.
func (f *File) Start(o Options) (_ *Lab, err error) {
	l := &Lab{File: f, options: o, taken: map[*Trigger]*arrival{}, running: map[string]*running{}, transport: &http.Transport{}}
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
	if err := l.listenAll(); err != nil {
		return nil, err
	}
	for _, n := range slices.Backward(f.Nodes) {
		switch r := l.running[n.Name]; n.Kind {
		case upstream:
			if r.listener != nil {
				l.serve(r.listener, r.publish(http.NotFoundHandler()))
			}
		case cache:
			r.edge = &endcdn.Edge{PID: n.PID, Dialect: n.Dialect, Origin: http.HandlerFunc(f.origin), KeepsTime: true}
			r.edge.Misbehave(endcdn.Faults{Takes: n.Faults.Takes, Refuse: n.Faults.Refuses, Processed: n.Faults.Processed})
			l.readMetadata(r)
			l.serve(r.listener, r.publish(l.delivery(r)))
		case transit:
			if err := l.startTransit(r, logger.With(zap.String("node", n.Name))); err != nil {
				return nil, fmt.Errorf("%s: %w", n.Name, err)
			}
		}
	}
	for _, r := range l.running {
		r.faults.Restart()
		if r.door != nil {
			l.serve(r.door, l.door(r))
		}
	}
	return l, nil
}

// listenAll opens every port before any node starts, since in a loop each node's config names one that has yet to.
func (l *Lab) listenAll() (err error) {
	// Fixed addresses go first, or one of them might be handed out as a free port.
	for i := range l.Nodes {
		r := &running{Node: &l.Nodes[i]}
		if r.Faults.Restarts.After > 0 {
			r.taken = make(chan *Hop, 1)
		}
		l.running[r.Name] = r
		if r.Listen != "" && err == nil {
			r.door, err = l.listen(r.Name, r.Listen)
		}
	}
	for _, r := range l.running {
		own := r.Kind == transit || r.Kind == cache
		if err == nil && (own || r.Metadata != nil) {
			r.listener, err = l.listen(r.Name, anyPort)
		}
		if err == nil && own && l.options.Stay && r.door == nil {
			r.door, err = l.listen(r.Name, anyPort)
		}
	}
	if err != nil || !l.anyFiles() {
		return err
	}
	listener, err := l.listen("the origin", anyPort)
	if err == nil {
		l.originURL = "http://" + listener.Addr().String()
		l.serve(listener, http.HandlerFunc(l.origin))
	}
	return err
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

func (l *Lab) listen(name, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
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

// door lets a sender outside the lab reach a node, through a tap like any other's.
func (l *Lab) door(r *running) http.Handler {
	senders, links := l.senders(r.Node)
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		i := slices.IndexFunc(links, func(link Link) bool { return req.Header.Get("Authorization") == "Bearer "+link.token() })
		if i < 0 {
			i = max(slices.IndexFunc(senders, func(s *Node) bool { return s.Kind == external }), 0)
		}
		(&httputil.ReverseProxy{
			Rewrite: func(p *httputil.ProxyRequest) {
				p.SetURL(&url.URL{Scheme: "http", Host: r.listener.Addr().String()})
				p.Out.Host = p.In.Host // The node's links must lead back here.
			},
			Transport: l.tap(senders[i], links[i], l.transport), ErrorLog: log.New(io.Discard, "", 0),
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
