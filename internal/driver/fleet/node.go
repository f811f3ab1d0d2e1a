package fleet

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
)

// Node is one cache.
type Node struct {
	origin, token string
	// Site is a host that the cache serves, for the orders that are about no one host. It may be empty.
	Site   string
	slices slicing
	link   *exchange.Link
	// breaker keeps a node that hangs from holding every leg for the whole timeout.
	breaker *gobreaker.CircuitBreaker[*exchange.Answer]
	// lastFault is what opened it.
	lastFault atomic.Pointer[error]
	// Once it has marked an answer, one of these says whether it has the first release's files or today's.
	old, current atomic.Bool
}

func newNode(origin string, d settings, link *exchange.Link) *Node {
	n := &Node{origin: origin, token: string(d.Token), slices: d.Slices, link: link, breaker: gobreaker.NewCircuitBreaker[*exchange.Answer](gobreaker.Settings{
		Timeout: time.Second, MaxRequests: AtOnce,
		ReadyToTrip:  func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= 3 },
		IsSuccessful: func(err error) bool { return !errors.Is(err, context.DeadlineExceeded) },
	})}
	if hosts := hostsOf(d); hosts != nil {
		n.Site = hosts[0]
	}
	return n
}

// hostsOf returns the hosts that are spelled out in the config, under the downstream's names.
func hostsOf(d settings) (hosts []string) {
	for _, target := range d.Targets {
		if host, _, _ := strings.Cut(target.String(), "/"); !target.ManyHosts() && !slices.Contains(hosts, host) {
			hosts = append(hosts, host)
		}
	}
	return hosts
}

// Old reports whether the node is known to have the files of the first release.
func (n *Node) Old() bool { return n.old.Load() }

// Current reports whether the node is known to have today's files.
func (n *Node) Current() bool { return n.current.Load() }

func (n *Node) request(ctx context.Context, method, host, target string, header []string) *http.Request {
	req := exchange.Request(ctx, method, n.origin, target, nil)
	if host != "" {
		req.Host = host
	}
	exchange.SetHeaders(req, header)
	if n.token != "" && req.Header.Get("Tcdn-Do") != "" {
		req.Header.Set("Tcdn-Token", n.token)
	}
	return req
}

// Order makes a request that the shipped config handles. header has names and values by turns.
func (n *Node) Order(ctx context.Context, work, method, host, target string, header ...string) (*exchange.Answer, error) {
	a, err := n.breaker.Execute(func() (*exchange.Answer, error) {
		a, err := n.link.Do(n.request(ctx, method, host, target, append(slices.Clip(header), "Tcdn-Do", work)))
		if err != nil {
			n.lastFault.Store(&err)
		}
		return a, err
	})
	if errors.Is(err, gobreaker.ErrOpenState) || errors.Is(err, gobreaker.ErrTooManyRequests) {
		err = *n.lastFault.Load()
	}
	if err != nil {
		return nil, err
	}
	// Varnish's mark is also in the reason phrase, since an operator's vcl_synth may keep the headers from being set.
	if notes, ok := strings.CutPrefix(a.Reason, "Tcdn-Config "); ok {
		a.Header.Set("Tcdn-Done", work)
		a.Header.Set("Tcdn-Config", notes)
	}
	if current := a.Header.Get("Tcdn-Config") != ""; current || Marked(a) || a.Header.Get("Tcdn-Unmapped") != "" {
		n.old.Store(!current)
		n.current.Store(current)
	}
	return a, nil
}

// Get makes a viewer's request.
func (n *Node) Get(ctx context.Context, v driver.View) (*exchange.Answer, error) {
	return n.link.View(n.request(ctx, http.MethodGet, v.Host, v.Target, v.Headers()), v.Whole)
}
