package fleet

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
)

// Node is one cache.
type Node struct {
	origin, token string
	// Site is a host that the cache serves, for the orders that are about no one host. It may be empty.
	Site  string
	link  *exchange.Link
	pipes *exchange.Inline
	// breaker keeps a node that hangs from holding every leg for the whole timeout.
	breaker *gobreaker.CircuitBreaker[[]*exchange.Answer]
}

func newNode(origin string, d settings, with driver.Parts) *Node {
	n := &Node{origin: origin, token: string(d.Token), link: with.Link, pipes: with.Pipes, breaker: gobreaker.NewCircuitBreaker[[]*exchange.Answer](gobreaker.Settings{
		Timeout: time.Second, MaxRequests: ItemsInFlight,
		// All of one leg's requests may be waiting for fetches, and then a probe must still get through.
		ReadyToTrip:  func(c gobreaker.Counts) bool { return c.ConsecutiveFailures > ItemsInFlight },
		IsSuccessful: func(err error) bool { return !errors.Is(err, context.DeadlineExceeded) },
	})}
	if hosts := hostsOf(d); hosts != nil {
		n.Site = hosts[0]
	}
	return n
}

// hostsOf returns the hosts that are spelled out in the config, under the downstream's names.
func hostsOf(d settings) (hosts []string) {
	seen := map[string]bool{}
	for _, target := range d.Targets {
		if host := target.Host(); !target.ManyHosts() && !seen[host] {
			hosts, seen[host] = append(hosts, host), true
		}
	}
	return hosts
}

// Request returns one for the node. header has names and values by turns. With Tcdn-Do it is an order, and has the token.
func (n *Node) Request(ctx context.Context, method, host, target string, body []byte, header ...string) *http.Request {
	req := exchange.Request(ctx, method, n.origin, target, body)
	if host != "" {
		req.Host = host
	}
	exchange.SetHeaders(req, header)
	if n.token != "" && req.Header["Tcdn-Do"] != nil {
		req.Header["Tcdn-Token"] = []string{n.token}
	}
	return req
}

func (n *Node) guarded(ask func() ([]*exchange.Answer, error)) ([]*exchange.Answer, error) {
	answers, err := n.breaker.Execute(ask)
	if errors.Is(err, gobreaker.ErrOpenState) || errors.Is(err, gobreaker.ErrTooManyRequests) {
		return nil, context.DeadlineExceeded
	}
	return answers, err
}

// Do makes a request.
func (n *Node) Do(req *http.Request) (*exchange.Answer, error) {
	answers, err := n.guarded(func() ([]*exchange.Answer, error) {
		a, err := n.link.Do(req)
		return []*exchange.Answer{a}, err
	})
	if err != nil {
		return nil, err
	}
	return answers[0], nil
}

// Pipeline makes requests that have no bodies, in their order.
func (n *Node) Pipeline(ctx context.Context, requests ...*http.Request) ([]*exchange.Answer, error) {
	return n.guarded(func() ([]*exchange.Answer, error) { return n.pipes.Pipeline(ctx, n.link.Timeout, requests) })
}

// Get makes a viewer's request.
func (n *Node) Get(ctx context.Context, v driver.View) (*exchange.Answer, error) {
	return n.link.View(n.Request(ctx, http.MethodGet, v.Host, v.Target, nil, v.Headers()...), v.Whole)
}
