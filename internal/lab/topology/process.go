package topology

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/store"
)

// process is what a tcdn node has beside what every node has. Only a restart changes it, and Run waits for those.
type process struct {
	log *zap.Logger
	// ports has its listeners, by the addresses in its config.
	ports map[string]net.Listener
	// stop returns once the node has closed its store and its listeners.
	stop func() error
	// down is set while it restarts.
	down atomic.Bool
	// taken has the first trigger to reach it since the last restart, if it is a node that restarts.
	taken chan *Hop
}

func (l *Lab) startTransit(r *running, log *zap.Logger) error {
	admin, err := l.listen(r.Name, anyPort)
	if err != nil {
		return err
	}
	r.log, r.console, r.stop = log, "http://"+admin.Addr().String(), func() error { return nil }
	r.ports = map[string]net.Listener{r.listener.Addr().String(): r.listener, anyPort: admin}
	l.stops = append(l.stops, func() error { return r.stop() })
	return l.open(r)
}

// open runs a tcdn node on its ports and on its store.
func (l *Lab) open(r *running) error {
	root := func(to *Node, dialect cdni.Dialect) string { return l.running[to.Name].rootFor(dialect) }
	c, problems := l.configOf(r.Node, l.Dir, r.listener.Addr().String(), l.originURL, root)
	if c == nil {
		return fmt.Errorf("%v", problems)
	}
	n, err := node.Host{
		Listen: func(address string) (net.Listener, error) { return r.ports[address], nil },
		Tap: func(name string, link http.RoundTripper) http.RoundTripper {
			return l.tap(r.Node, r.linkNamed(name), link)
		},
		Watch: func(from string, link http.RoundTripper) http.RoundTripper {
			return l.options.Capture.Transport(r.Name, from, link)
		},
		Store: store.Options{NoSync: true},
	}.Open(c, r.log)
	if err != nil {
		return err
	}
	alive, end := context.WithCancel(l.alive)
	stopped := make(chan error, 1)
	go func() { stopped <- n.Run(alive) }()
	r.stop = sync.OnceValue(func() error {
		end()
		return <-stopped
	})
	return nil
}

// take is told of each trigger that reaches a node.
func (p *process) take(hop *Hop) {
	select {
	case p.taken <- hop:
	default:
	}
}

// beginRestarts has each node with that fault restart when its time has come. end hurries those that are still due, and waits for all.
func (l *Lab) beginRestarts() (end func() []Check) {
	open, ended := context.WithCancel(l.alive)
	checks := make([]Check, len(l.Nodes))
	var wg sync.WaitGroup
	for i, n := range l.Nodes {
		if r := l.running[n.Name]; r.taken != nil {
			if len(r.taken) > 0 { // It is of an earlier trigger.
				<-r.taken
			}
			wg.Go(func() { checks[i] = l.restartWhenDue(open, r) })
		}
	}
	return func() []Check {
		ended()
		wg.Wait()
		return slices.DeleteFunc(checks, func(c Check) bool { return c == Check{} })
	}
}

// restartWhenDue takes a context that ends with the trigger. It returns the zero Check if the trigger never reaches the node.
func (l *Lab) restartWhenDue(open context.Context, r *running) Check {
	var hop *Hop
	select {
	case hop = <-r.taken:
	case <-open.Done():
		return Check{}
	}
	what := r.Name + " restarts while the trigger is open"
	if !pause(open, r.Faults.Restarts.After) {
		what = r.Name + " restarts, but only after the trigger has ended"
	}
	if err := l.restart(open, r, hop); err != nil {
		return verdict(what, err.Error())
	}
	return verdict(what)
}

func (l *Lab) restart(open context.Context, r *running, hop *Hop) error {
	// A copy of each listener keeps its port, which another program could otherwise be given meanwhile.
	kept := map[string]net.Listener{}
	for address, listener := range r.ports {
		var err error
		if kept[address], err = duplicate(listener); err != nil {
			return err
		}
	}
	r.down.Store(true)
	defer r.down.Store(false)
	l.recorder.tell(hop, "stops")
	err := r.stop()
	r.ports = kept
	pause(open, r.Faults.Restarts.Down)
	err = errors.Join(err, l.open(r))
	l.recorder.tell(hop, "is back")
	return err
}

func duplicate(listener net.Listener) (net.Listener, error) {
	file, err := listener.(*net.TCPListener).File()
	if err != nil {
		return nil, err
	}
	twin, err := net.FileListener(file)
	return twin, errors.Join(err, file.Close())
}

// pause reports whether the whole time has passed before ctx has ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
