// Package exchange is the one way in which tcdn makes an HTTP request. A Link decides which
// origins get credentials, follows redirects, and bounds an answer's time and size. Under it,
// a transport holds the connections, and its Guard keeps a peer from choosing where tcdn dials.
//
// Its invariants:
//
//   - A token or a client certificate goes only to a configured origin, after any number of redirects.
//   - A link that is configured with HTTPS is never led to plain HTTP.
package exchange

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const maxRedirects = 5

// Link is the way to one peer.
type Link struct {
	// Origins are URLs on the origins that get the token and the client certificate.
	Origins []string
	Token   string
	// Home is for those origins, and Elsewhere for any other. With none, no other is asked.
	Home, Elsewhere http.RoundTripper
	// Direct sends every request by Home as it is, and follows no redirect.
	Direct bool
	// Timeout is zero for none.
	Timeout time.Duration
	// Secrets are struck from what an answer says, since some repeat the request.
	Secrets []string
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

// Within returns a transport that asks only for the URLs that are allowed.
func Within(allowed func(url string) bool, t http.RoundTripper) http.RoundTripper {
	return within{allowed, t}
}

type within struct {
	allowed func(url string) bool
	http.RoundTripper
}

func (w within) RoundTrip(req *http.Request) (*http.Response, error) {
	if !w.allowed(req.URL.String()) {
		return nil, Fault("it leads to a host that is not configured")
	}
	return w.RoundTripper.RoundTrip(req)
}

// isHome is Trusts, and quick for an origin that is spelled the same.
func (l *Link) isHome(u *url.URL) bool {
	return slices.ContainsFunc(l.Origins, func(origin string) bool {
		scheme, rest, _ := strings.Cut(origin, "://")
		host, _, _ := strings.Cut(rest, "/")
		return scheme == u.Scheme && host == u.Host
	}) || l.Trusts(u.String())
}

// send makes one request, by the transport and with the credentials that its origin may have.
func (l *Link) send(req *http.Request) (*http.Response, error) {
	if l.Direct {
		return l.Home.RoundTrip(req)
	}
	delete(req.Header, "Authorization")
	switch {
	case l.isHome(req.URL):
		if l.Token != "" {
			req.Header["Authorization"] = []string{"Bearer " + l.Token}
		}
		return l.Home.RoundTrip(req)
	case l.Elsewhere == nil:
		return nil, Fault("it leads to another origin than the configured one")
	case req.URL.Scheme != "https" && slices.ContainsFunc(l.Origins, func(o string) bool { return strings.HasPrefix(Origin(o), "https:") }):
		return nil, Fault("it leads from HTTPS to a URL without TLS")
	}
	return l.Elsewhere.RoundTrip(req)
}

// follow returns the answer at the end of any redirects, and where that is. net/http would turn
// a redirected POST into a GET, and would present the client certificate to any host.
func (l *Link) follow(req *http.Request) (*http.Response, *url.URL, error) {
	if req.Header["User-Agent"] == nil {
		req.Header["User-Agent"] = userAgent
	}
	req = withHost(req)
	for redirects := 0; ; redirects++ {
		resp, err := l.send(req)
		if err != nil {
			return nil, req.URL, err
		}
		if l.Direct || !isRedirect(req.Method, resp) {
			count(req.Context())
			return resp, req.URL, nil
		}
		_, _ = io.CopyN(io.Discard, resp.Body, 4<<10) // The connection can then be used again.
		_ = resp.Body.Close()
		if redirects == maxRedirects {
			return nil, nil, Fault(fmt.Sprintf("it redirects more than %d times", maxRedirects))
		}
		next, err := req.URL.Parse(resp.Header.Get("Location"))
		if err != nil {
			return nil, nil, Fault("it redirects to what is not a URL")
		}
		req = req.Clone(req.Context())
		req.URL, req.Host = next, ""
		if req.GetBody != nil {
			if req.Body, err = req.GetBody(); err != nil {
				return nil, nil, err
			}
		}
	}
}

// withHost puts the host before a target that starts with two slashes, which would be taken for one.
func withHost(req *http.Request) *http.Request {
	if strings.HasPrefix(req.URL.Opaque, "//") && req.URL.Opaque == req.URL.Path {
		req.URL.Opaque = "//" + req.Host + req.URL.Opaque
	}
	return req
}

var userAgent = []string{"tcdn"}

// isRedirect is false for a 303 to anything but a read: the work is done, and Location names its result.
func isRedirect(method string, resp *http.Response) bool {
	return resp.StatusCode/100 == 3 && resp.StatusCode != http.StatusNotModified && resp.Header.Get("Location") != "" &&
		(resp.StatusCode != http.StatusSeeOther || method == http.MethodGet)
}
