package fleet

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/rewrite"
)

// Node is one cache.
type Node struct {
	origin, token string
	link          driver.Link
	// breaker keeps a node that hangs from holding every leg for the whole timeout.
	breaker *gobreaker.CircuitBreaker[*driver.Answer]
	// lastFault is what opened it.
	lastFault atomic.Pointer[error]
}

func newNode(origin string, d config.Downstream, link driver.Link) *Node {
	return &Node{origin: origin, token: string(d.Token), link: link, breaker: gobreaker.NewCircuitBreaker[*driver.Answer](gobreaker.Settings{
		Timeout: time.Second, MaxRequests: atOnce,
		ReadyToTrip:  func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= 3 },
		IsSuccessful: func(err error) bool { return !errors.Is(err, context.DeadlineExceeded) },
	})}
}

func (n *Node) request(ctx context.Context, method, host, target string, header []string) *http.Request {
	req := driver.Request(ctx, method, n.origin, target, nil)
	if host != "" {
		req.Host = host
	}
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	if n.token != "" && req.Header.Get("Tcdn-Do") != "" {
		req.Header.Set("Tcdn-Token", n.token)
	}
	return req
}

// Order makes a request that the shipped config handles. header has names and values by turns.
func (n *Node) Order(ctx context.Context, work, method, host, target string, header ...string) (*driver.Answer, error) {
	a, err := n.breaker.Execute(func() (*driver.Answer, error) {
		a, err := n.link.Do(n.request(ctx, method, host, target, append(header, "Tcdn-Do", work)))
		if err != nil {
			n.lastFault.Store(&err)
		}
		return a, err
	})
	if errors.Is(err, gobreaker.ErrOpenState) || errors.Is(err, gobreaker.ErrTooManyRequests) {
		err = *n.lastFault.Load()
	}
	return a, err
}

// Unconfigured is the error for a node that answers, but not as the shipped config does.
type Unconfigured string

func (u Unconfigured) Error() string { return string(u) }

// errUnread is also what a node with that config answers to a URL that it cannot parse.
const errUnread = Unconfigured("HTTP 400, and not from the config that tcdn ships, which may be missing")

// Confirmed returns nil if an Order's answer says that the node does not hold the
// object now. One that never had it answers 404 or 412.
func Confirmed(a *driver.Answer, err error) error {
	if err != nil {
		return err
	}
	switch done := a.Header.Get("Tcdn-Done") != ""; {
	case done && (a.Status == http.StatusOK || a.Status == http.StatusNotFound || a.Status == http.StatusPreconditionFailed):
		return nil
	case a.Status == http.StatusForbidden:
		return Unconfigured("HTTP 403: it does not take purges from tcdn's address, or with its token")
	case !done && a.Status == http.StatusBadRequest:
		return errUnread
	case a.Status == http.StatusRequestURITooLong || a.Status == http.StatusRequestHeaderFieldsTooLarge || a.Status == http.StatusBadRequest:
		return &rewrite.Error{Code: cdni.EReject, Cause: "a cache answered " + (&cdni.HTTPError{Status: a.Status}).Error()}
	case a.Status >= 500 && a.Status != http.StatusNotImplemented:
		return &cdni.HTTPError{Status: a.Status}
	}
	return Unconfigured(fmt.Sprintf("HTTP %d, and not from the config that tcdn ships, which may be missing", a.Status))
}

// Get reads an object to its end. One that the cache cannot get fails with econtent.
func (n *Node) Get(ctx context.Context, host, target string, header ...string) (*driver.Answer, error) {
	a, err := n.link.Drain(n.request(ctx, http.MethodGet, host, target, header))
	if err == nil && a.Status >= 400 {
		err = &rewrite.Error{Code: cdni.EContent, Cause: "a cache answered " + (&cdni.HTTPError{Status: a.Status}).Error()}
	}
	return a, err
}

func classify(err error) cascade.Report {
	if u, ok := errors.AsType[Unconfigured](err); ok {
		return driver.Misconfigured(err, string(u))
	}
	return driver.Failed(err)
}
