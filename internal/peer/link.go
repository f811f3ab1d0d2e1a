// Package peer reads documents from a neighbouring CDN, for the interfaces other
// than triggers: with its credentials, and through an HTTP cache.
package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/rewrite"
)

// Link is the way to one peer.
type Link struct {
	// Origins are URLs on the origins that get the token and the client certificate.
	Origins []string
	Token   string
	// Home is for those origins, and Elsewhere for any other. With none, no other is asked.
	Home, Elsewhere http.RoundTripper
	Timeout         time.Duration
}

// Origin returns a URL's scheme, host and port in one spelling, or "" if it has none.
func Origin(text string) string {
	u, err := url.Parse(text)
	if err != nil || u.Host == "" {
		return ""
	}
	return u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), map[string]string{"http": ":80", "https": ":443"}[u.Scheme])
}

// Trusts reports whether a URL gets the credentials.
func (l *Link) Trusts(url string) bool {
	origin := Origin(url)
	return origin != "" && slices.ContainsFunc(l.Origins, func(o string) bool { return Origin(o) == origin })
}

// Fault is an error whose text has no address or secret in it.
type Fault string

func (f Fault) Error() string { return string(f) }

// RoundTrip implements http.RoundTripper.
func (l *Link) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("User-Agent", "tcdn")
	switch {
	case l.Trusts(req.URL.String()):
		if l.Token != "" {
			req.Header.Set("Authorization", "Bearer "+l.Token)
		}
		return l.Home.RoundTrip(req)
	case l.Elsewhere == nil:
		return nil, Fault("it leads to another origin than the configured one")
	case req.URL.Scheme != "https" && slices.ContainsFunc(l.Origins, func(o string) bool { return strings.HasPrefix(o, "https:") }):
		return nil, Fault("it leads from HTTPS to a URL without TLS")
	}
	return l.Elsewhere.RoundTrip(req)
}

// Within returns a transport that asks only for what is in a scope.
func Within(scope rewrite.Scope, t http.RoundTripper) http.RoundTripper { return within{scope, t} }

type within struct {
	scope rewrite.Scope
	http.RoundTripper
}

func (w within) RoundTrip(req *http.Request) (*http.Response, error) {
	if u, err := rewrite.ParseURL(req.URL.String()); err != nil || !w.scope.Has(u) {
		return nil, Fault("it leads to a host that is not configured")
	}
	return w.RoundTripper.RoundTrip(req)
}

// Do makes a request and follows its redirects. Any answer but a 2xx or 304 is a
// *cdni.HTTPError. The body must come within the timeout, or go on coming.
func (l *Link) Do(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(req.Context())
	limit := time.AfterFunc(l.Timeout, func() { cancel(context.DeadlineExceeded) })
	resp, err := (&http.Client{Transport: l}).Do(req.WithContext(ctx))
	body := &watched{ctx: ctx, cancel: cancel, limit: limit, timeout: l.Timeout}
	if err != nil {
		err = body.explain(err)
		body.end()
		return nil, err
	}
	if body.ReadCloser, resp.Body = resp.Body, body; resp.StatusCode/100 != 2 && resp.StatusCode != http.StatusNotModified {
		_ = body.Close() // The status says more.
		return nil, &cdni.HTTPError{Status: resp.StatusCode}
	}
	return resp, nil
}

type watched struct {
	io.ReadCloser
	ctx     context.Context
	cancel  context.CancelCauseFunc
	limit   *time.Timer
	timeout time.Duration
}

func (w *watched) Read(p []byte) (int, error) {
	w.limit.Reset(w.timeout)
	n, err := w.ReadCloser.Read(p)
	if w.limit.Stop(); err != nil && !errors.Is(err, io.EOF) {
		err = w.explain(err)
	}
	return n, err
}

func (w *watched) explain(err error) error {
	if w.ctx.Err() != nil {
		return context.Cause(w.ctx)
	}
	return err
}

func (w *watched) end() {
	w.limit.Stop()
	w.cancel(nil)
}

func (w *watched) Close() error {
	defer w.end()
	return w.ReadCloser.Close()
}

// Cause returns what went wrong with a request, as a peer may be told it.
func Cause(err error) error {
	if f, ok := errors.AsType[Fault](err); ok {
		return f
	}
	if e, ok := errors.AsType[*cdni.HTTPError](err); ok {
		return e
	}
	return Fault(driver.Classify(err).Cause)
}

// ReadAll reads a body of up to so many bytes.
func ReadAll(body io.Reader, most int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(body, most+1))
	if err == nil && int64(len(data)) > most {
		return nil, Fault(fmt.Sprintf("it is larger than %d bytes", most))
	}
	return data, err
}
