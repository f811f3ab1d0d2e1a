// Package node puts a store, a cascade and the listeners together as one running tcdn.
//
// Its invariants:
//
//   - Each config gets its own drivers and connections (links). Only what is in kept outlasts a reload.
//   - A reload that fails changes nothing that is in force, and one that succeeds closes no listener and drops no request.
//   - Run stops the listeners first, then delivery, and closes the store last.
package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/telemetry"
	"github.com/tcdn/tcdn/internal/server"
	"github.com/tcdn/tcdn/store"
)

// How long a client may take.
const (
	headerTimeout = 10 * time.Second
	bodyTimeout   = time.Minute
	answerTimeout = bodyTimeout + server.MaxWait + time.Minute
	idleTimeout   = 2 * time.Minute
	stopTimeout   = 3 * time.Second
)

// Node is a tcdn that has its store and its ports.
type Node struct {
	host Host
	log  *zap.Logger
	// config is the first, for what a reload cannot change. It has no peers, so that a reload frees their memory.
	config    *config.Config
	store     *store.Store
	cascade   *cascade.Cascade
	server    *server.Server
	telemetry *telemetry.Telemetry
	// spans carries them to their collector.
	spans                             *http.Transport
	tls, adminTLS, purgeTLS, agentTLS atomic.Pointer[tls.Config]
	control                           *control.Plane
	// reloading guards links.
	reloading sync.Mutex
	links     *links
	reloaded  chan struct{}
	// Each is nil if it is off. agents and secureAgents are for user agents.
	listener, admin, purge, agents, secureAgents net.Listener
}

// Host is the network and the disk that a node runs on. The zero value is the
// real ones; simulations bring their own.
type Host struct {
	Listen func(address string) (net.Listener, error)
	Dial   func(ctx context.Context, network, address string) (net.Conn, error)
	// Lookup finds the nodes of a cache.
	Lookup func(ctx context.Context, name string) ([]netip.Addr, error)
	// Tap may put itself between the node and a downstream.
	Tap func(downstream string, link http.RoundTripper) http.RoundTripper
	// Watch does the same for what the node reads from an upstream: metadata, and object lists.
	Watch func(upstream string, link http.RoundTripper) http.RoundTripper
	Store store.Options
	// Kinds are added to the built-in ones, and Mounted leaves listen unopened. Both are for a program that embeds tcdn.
	Kinds   []driver.Kind
	Mounted bool
	// Paused has every downstream paused before anything is sent.
	Paused bool
	// Watches has the config's files read again whenever they have changed.
	Watches bool
	// Version is what the other replicas are told.
	Version string
	// Reloaded is told of each config that a reload has put in force.
	Reloaded func(*config.Config)
}

// OpenStore opens a file, or a database.
func (h Host) OpenStore(c config.Store) (*store.Store, error) {
	if c.Postgres == "" {
		return store.Open(c.Path, h.Store)
	}
	// A migration that is cut short is undone, so a signal can simply end the process.
	return store.OpenPostgres(context.Background(), string(c.Postgres), store.PostgresOptions{Lease: c.Lease})
}

// Open takes the store and the ports. Run must follow, and gives them back.
func (h Host) Open(c *config.Config, log *zap.Logger) (_ *Node, err error) {
	if h.Listen == nil {
		h.Listen = func(address string) (net.Listener, error) { return net.Listen("tcp", address) }
	}
	log = withoutTokens(log)
	fixed := *c
	fixed.Upstreams, fixed.Downstreams, fixed.Accounts, fixed.Files = nil, nil, nil, config.Files{}
	n := &Node{host: h, log: log, config: &fixed, reloaded: make(chan struct{}, 1)}
	if n.store, err = h.OpenStore(c.Store); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			for _, l := range []net.Listener{n.listener, n.admin, n.purge, n.agents, n.secureAgents} {
				if l != nil {
					_ = l.Close() // err says more.
				}
			}
			if n.telemetry != nil {
				n.telemetry.Close()
			}
			_ = n.store.Close()
		}
	}()
	if err = n.checkIncludes(c); err != nil {
		return nil, err
	}
	n.spans = exchange.NewTransport(exchange.Options{Dial: h.Dial, Proxy: true})
	if n.telemetry, err = telemetry.New(c, n.spans, log); err != nil {
		return nil, err
	}
	address := c.Listen
	if !h.Mounted {
		if n.listener, err = h.Listen(c.Listen); err != nil {
			return nil, fmt.Errorf("cannot use the address in listen: %w", err)
		}
		address = n.listener.Addr().String()
	}
	k := newKept(c, address, n.store, log)
	if k.listeners, err = n.listenElsewhere(h); err != nil {
		return nil, err
	}
	machine, _ := os.Hostname() // The address alone will do.
	var edition store.Edition
	if n.control, c, edition, err = control.Start(control.Node{
		Store: n.store, Log: log, Name: strings.TrimSpace(machine + " " + address), Version: h.Version, Check: n.checkFiles, Apply: n.apply, Reloaded: n.telemetry.Reloaded,
	}, c); err != nil {
		return nil, err
	}
	n.links = h.newLinks(c, k, n.telemetry)
	n.links.planned.Edition = edition
	if n.links.spool, err = spoolOf(c); err != nil {
		return nil, fmt.Errorf("cannot use logs.dir: %w", err)
	}
	n.links.readAdverts(context.Background())
	if n.cascade, err = cascade.New(n.links.chosen(), n.store, log); err != nil {
		return nil, err
	}
	if h.Paused {
		if err := n.cascade.PauseAll(); err != nil {
			return nil, fmt.Errorf("cannot pause the downstreams: %w", err)
		}
		n.audit().Add(audit.Entry{Who: "(serve --paused)", Action: "pause", Detail: "every downstream"})
	}
	n.server = server.New(c, server.Parts{Cascade: n.cascade, Store: n.store, Telemetry: n.telemetry, Explain: h.Explain, Control: n.control}, log)
	n.server.Reload(c, n.interfaces(n.links))
	n.setTLS(c)
	return n, nil
}

// listenElsewhere opens the listeners after the first, and returns the addresses of them all.
func (n *Node) listenElsewhere(h Host) (addresses []netip.AddrPort, err error) {
	c := n.config
	for _, other := range []struct {
		key, address string
		listener     *net.Listener
	}{
		{listener: &n.listener}, {"admin", c.Admin.Listen, &n.admin}, {"purge", c.Purge.Listen, &n.purge},
		{"redirect", c.Redirect.Listen, &n.agents}, {"redirect.tls", c.Redirect.TLS.Listen, &n.secureAgents},
	} {
		if other.address != "" {
			if *other.listener, err = h.Listen(other.address); err != nil {
				return nil, fmt.Errorf("cannot use the address in %s.listen: %w", other.key, err)
			}
		}
		if *other.listener != nil {
			address, _ := netip.ParseAddrPort((*other.listener).Addr().String()) // One that is none matches no peer's.
			addresses = append(addresses, address)
		}
	}
	return addresses, nil
}

func originOf(l net.Listener, certificate *tls.Certificate) string {
	switch {
	case l == nil:
		return ""
	case certificate != nil:
		return "https://" + l.Addr().String()
	}
	return "http://" + l.Addr().String()
}

// URL returns the origin of the CI/T listener or, if there is none, the public URL.
func (n *Node) URL() string {
	return cmp.Or(originOf(n.listener, n.config.TLS.Certificate), n.config.PublicURL)
}

// Handler returns that of the CI/T listener.
func (n *Node) Handler() http.Handler { return n.server }

// AdminURL returns the origin of the admin listener, or "".
func (n *Node) AdminURL() string { return originOf(n.admin, n.config.Admin.TLS.Certificate) }

// PurgeURL returns the origin of the listener for PURGE, or "".
func (n *Node) PurgeURL() string { return originOf(n.purge, n.config.Purge.TLS.Certificate) }

func (n *Node) audit() audit.Trail { return audit.Trail{Store: n.store, Log: n.log} }

// Run serves until ctx is done, and then stops cleanly: it answers the requests
// that it has, and records those that it has made.
func (n *Node) Run(ctx context.Context) error {
	delivering, stopDelivering := context.WithCancel(context.WithoutCancel(ctx))
	var delivery sync.WaitGroup
	delivery.Go(func() { n.cascade.Run(delivering) })
	delivery.Go(func() { n.work(delivering) })
	delivery.Go(func() { n.control.Follow(delivering) })
	if n.host.Watches {
		delivery.Go(func() { n.control.Watch(delivering) })
	}

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		<-ctx.Done()
		n.server.Drain()
		return nil
	})
	if n.listener != nil {
		n.serve(ctx, group, secured(n.listener, &n.tls), n.server)
	}
	if n.admin != nil {
		n.serve(ctx, group, secured(n.admin, &n.adminTLS), n.server.Admin())
		delivery.Go(func() { n.server.Work(ctx) })
	}
	if n.purge != nil {
		n.serve(ctx, group, secured(n.purge, &n.purgeTLS), n.server.Purge(n.URL()))
	}
	if n.agents != nil {
		n.serve(ctx, group, n.agents, n.server.UserAgents())
	}
	if n.secureAgents != nil {
		n.serve(ctx, group, secured(n.secureAgents, &n.agentTLS), n.server.UserAgents())
	}
	n.log.Info("listening", zap.String("url", n.URL()), zap.String("admin", n.AdminURL()),
		zap.String("pid", string(n.config.PID)), zap.String("store", cmp.Or(n.config.Store.Path, "postgres")))
	_ = n.log.Sync() // Scripts wait for that line.
	err := group.Wait()

	stopDelivering()
	delivery.Wait()
	n.telemetry.Close()
	n.spans.CloseIdleConnections()
	n.reloading.Lock()
	n.links.close()
	n.reloading.Unlock()
	err = errors.Join(err, n.store.Close())
	n.log.Info("stopped")
	return err
}

func (n *Node) serve(ctx context.Context, group *errgroup.Group, l net.Listener, h http.Handler) {
	s := &http.Server{
		Handler: h, ErrorLog: zap.NewStdLog(n.log), MaxHeaderBytes: 64 << 10,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: bodyTimeout, WriteTimeout: answerTimeout, IdleTimeout: idleTimeout,
	}
	group.Go(func() error {
		if err := s.Serve(l); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	group.Go(func() error {
		<-ctx.Done()
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
		defer cancel()
		if s.Shutdown(grace) != nil {
			return s.Close() // Whoever is left has not been promised anything.
		}
		return nil
	})
}

// secured leaves a listener as it is if it has no TLS. No reload changes which have.
func secured(l net.Listener, current *atomic.Pointer[tls.Config]) net.Listener {
	if current.Load() == nil {
		return l
	}
	return tls.NewListener(l, &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return current.Load(), nil }})
}

func (n *Node) setTLS(c *config.Config) {
	n.tls.Store(serverTLS(c.TLS))
	n.adminTLS.Store(serverTLS(config.ServerTLS{Certificate: c.Admin.TLS.Certificate}))
	if purge := serverTLS(config.ServerTLS{Certificate: c.Purge.TLS.Certificate}); purge != nil {
		purge.NextProtos = []string{"http/1.1"} // HTTP/2 would refuse some of the targets that senders write.
		n.purgeTLS.Store(purge)
	}
	n.agentTLS.Store(serverTLS(config.ServerTLS{Certificate: c.Redirect.TLS.Certificate}))
}

// serverTLS asks for a client certificate but does not require one, since some
// upstreams may have tokens instead.
func serverTLS(t config.ServerTLS) *tls.Config {
	if t.Certificate == nil {
		return nil
	}
	c := &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{*t.Certificate}, NextProtos: []string{"h2", "http/1.1"}}
	if t.ClientCAs != nil {
		c.ClientCAs, c.ClientAuth = t.ClientCAs, tls.VerifyClientCertIfGiven
	}
	return c
}
