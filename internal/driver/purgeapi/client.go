package purgeapi

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Client makes one downstream's requests.
type Client struct {
	config.Downstream
	Parts driver.Parts
	// Identity is told when the vendor does not take what it has issued. It may be nil.
	Identity interface{ Invalidate() }

	api API
}

// Refusal is an answer that is not a success.
type Refusal struct {
	*exchange.HTTPError
	// RequestID is what the vendor's support will ask for. It may be empty.
	RequestID string
}

func (r *Refusal) Error() string { return r.HTTPError.Error() + requestIDSuffix(r.RequestID) }

func (r *Refusal) Unwrap() error { return r.HTTPError }

// StatusOf returns that of a Refusal, or zero for any other error.
func StatusOf(err error) int {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r.Status
	}
	return 0
}

func requestIDOf(err error) string {
	if r, ok := errors.AsType[*Refusal](err); ok {
		return r.RequestID
	}
	return ""
}

func requestIDSuffix(requestID string) string {
	if requestID == "" {
		return ""
	}
	return " (request ID " + requestID + ")"
}

var (
	requestIDHeaders = [...]string{"Cf-Ray", "X-Amzn-Requestid", "X-Ms-Request-Id", "Fastly-Request-Id", "Cdn-Requestid", "X-Request-Id"}
	requestIDForm    = lazy.Regexp(`^[\w.:=+/|-]{1,128}$`)
)

// Refusal returns an answer as an error, in the vendor's own words.
func (c *Client) Refusal(a *exchange.Answer) *Refusal {
	detail, id := c.api.Explain(a.Body)
	for _, name := range requestIDHeaders {
		id = cmp.Or(id, a.Header.Get(name))
	}
	return &Refusal{c.Parts.Link.Refusal(a, detail), requestIDForm().FindString(id)}
}

// Do makes a request, with JSON unless header, which has names and values by turns,
// says otherwise. For any answer but a 2xx it returns that answer and a *Refusal.
func (c *Client) Do(ctx context.Context, method, target string, body []byte, header ...string) (*exchange.Answer, error) {
	req := exchange.Request(ctx, method, c.URL, target, body)
	req.Header.Set("Accept", "application/json")
	if method == http.MethodPost {
		req.Header.Set("Content-Type", "application/json")
	}
	exchange.SetHeaders(req, header)
	if err := c.api.Authorize(req, body); err != nil {
		return nil, err
	}
	a, err := c.Parts.Link.Do(req)
	if err != nil || a.Status/100 == 2 {
		return a, err
	}
	if c.Identity != nil && (a.Status == http.StatusUnauthorized || a.Status == http.StatusForbidden) {
		c.Identity.Invalidate()
	}
	return a, c.Refusal(a)
}

// ErrUnreadable is for a success whose body does not say so, as from a portal or a proxy.
var ErrUnreadable = errors.New("the answer is not the vendor's")

// Ask is Do for an answer in JSON.
func Ask[T any](ctx context.Context, c *Client, method, target string, body []byte) (said T, err error) {
	a, err := c.Do(ctx, method, target, body)
	if err == nil && json.Unmarshal(a.Body, &said) != nil {
		err = ErrUnreadable
	}
	return said, err
}

// Get is Ask for a read.
func Get[T any](ctx context.Context, c *Client, target string) (T, error) {
	return Ask[T](ctx, c, http.MethodGet, target, nil)
}

// Post is Do for an API that answers a purge with no body, or with one that says nothing.
func (c *Client) Post(ctx context.Context, target string, body []byte) (*exchange.Answer, error) {
	a, err := c.Do(ctx, http.MethodPost, target, body)
	if err == nil && len(bytes.TrimSpace(a.Body)) > 0 && !jsontext.Value(a.Body).IsValid() {
		err = ErrUnreadable
	}
	return a, err
}

// Failed says what a lane is to do about an error of a request to purge.
func Failed(err error) cascade.Report {
	if _, ok := errors.AsType[*driver.CredentialError](err); ok {
		return driver.Misconfigured(err, "tcdn could get no credentials for it")
	}
	switch r := driver.Failed(err); {
	case errors.Is(err, ErrUnreadable):
		return cascade.Report{Verdict: cascade.Deferred, Cause: "its answer could not be read", Err: err}
	case driver.IsMissing(err):
		return driver.Misconfigured(err, r.Cause+": the vendor does not know the ID or name in tcdn's config")
	default:
		return r
	}
}

// PollFailed is Failed for a poll.
func PollFailed(err error) cascade.Report {
	if StatusOf(err) == http.StatusNotFound {
		return cascade.Report{Verdict: cascade.Gone, Err: err}
	}
	return Failed(err)
}

// Throttled is Failed for a refusal that means "too many requests", whatever its status.
func Throttled(r *Refusal) cascade.Report {
	r.Status = http.StatusTooManyRequests
	return driver.Failed(r)
}
