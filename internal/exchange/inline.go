package exchange

import (
	"compress/gzip"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"

	"golang.org/x/net/http/httpguts"
)

// maxInline is the largest body that is written before the answer is listened for. It fits in a socket's buffer.
const maxInline = 32 << 10

// Inline makes the small HTTP/1.1 requests of a storm on their callers' own goroutines, which saves the
// two that net/http has for each connection, and the hand-overs between them. net/http still writes each
// request and parses each answer. All else goes by the transport that Inline was made from: HTTP/2,
// proxies, large bodies, compressed reads, and requests that must not be repeated.
type Inline struct {
	full *http.Transport

	mu    sync.Mutex
	hosts map[hostKey]*host
}

type hostKey struct{ scheme, host string }

// host has the connections to one origin. Inline.mu guards it.
type host struct {
	// http1 is set once the origin is known not to speak HTTP/2.
	http1 bool
	// idle has the one that was used last at its end.
	idle []*connection
}

// NewInline returns one that dials as a transport from NewTransport does, with its guard and its certificates.
func NewInline(full *http.Transport) *Inline { return &Inline{full: full, hosts: map[hostKey]*host{}} }

// suits reports whether a request can be made inline. One that meets a connection which the server has just closed is made again.
func (t *Inline) suits(req *http.Request) bool {
	switch req.Method {
	case http.MethodHead, "PURGE":
	case http.MethodPost:
		if req.Header["Idempotency-Key"] == nil {
			return false
		}
	default:
		return false
	}
	hasBody := req.Body != nil && req.Body != http.NoBody
	if hasBody && (req.GetBody == nil || req.ContentLength <= 0 || req.ContentLength > maxInline) || req.URL.Scheme != "http" && req.URL.Scheme != "https" {
		return false
	}
	if req.URL.Host == "" { // A dialer would take that for this machine.
		return false
	}
	for name, values := range req.Header {
		if !httpguts.ValidHeaderFieldName(name) || slices.ContainsFunc(values, func(v string) bool { return !httpguts.ValidHeaderFieldValue(v) }) {
			return false
		}
	}
	if t.full.Proxy == nil {
		return true
	}
	proxy, err := t.full.Proxy(req)
	return proxy == nil && err == nil
}

// RoundTrip implements http.RoundTripper.
func (t *Inline) RoundTrip(req *http.Request) (*http.Response, error) {
	if !t.suits(req) {
		return t.full.RoundTrip(req)
	}
	h, http1 := t.hostOf(req.URL)
	if !http1 {
		resp, err := t.full.RoundTrip(req)
		if err == nil && resp.ProtoMajor == 1 {
			t.setHTTP1(h, true)
		}
		return resp, err
	}
	for {
		c, reused, err := t.connect(req.Context(), h, req.URL)
		if err != nil {
			// The origin may have come to speak only HTTP/2, which net/http will find out.
			t.setHTTP1(h, req.URL.Scheme == "http")
			return nil, err
		}
		resp, unanswered, err := c.exchange(req)
		if !unanswered || !reused || req.Context().Err() != nil {
			return resp, err
		}
		if req.GetBody != nil {
			req = new(*req)
			if req.Body, err = req.GetBody(); err != nil {
				return nil, err
			}
		}
	}
}

func (t *Inline) setHTTP1(h *host, http1 bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	h.http1 = http1
}

// decompress unzips an answer wherever net/http would. A request that names no coding allows any (RFC 9110, section 12.5.3).
func (t *Inline) decompress(resp *http.Response) {
	if t.full.DisableCompression || !strings.EqualFold(resp.Header.Get("Content-Encoding"), "gzip") || resp.Request.Header.Get("Accept-Encoding") != "" {
		return
	}
	resp.Header.Del("Content-Encoding")
	resp.Header.Del("Content-Length")
	resp.Body, resp.ContentLength, resp.Uncompressed = &zippedBody{ReadCloser: resp.Body}, -1, true
}

// zippedBody reads nothing until it is read itself, so that an answer is returned as soon as its headers have come.
type zippedBody struct {
	io.ReadCloser
	zip *gzip.Reader
}

func (b *zippedBody) Read(p []byte) (n int, err error) {
	if b.zip == nil {
		if b.zip, err = gzip.NewReader(b.ReadCloser); err != nil {
			return 0, err
		}
	}
	return b.zip.Read(p)
}

// mostHosts bounds the origins that are remembered. The nodes of a cache may come and go.
const mostHosts = 1024

func (t *Inline) hostOf(u *url.URL) (h *host, http1 bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := hostKey{u.Scheme, u.Host}
	h = t.hosts[key]
	if h == nil {
		if len(t.hosts) == mostHosts {
			clear(t.hosts) // Their idle connections end in their own time.
		}
		h = &host{http1: u.Scheme == "http"}
		t.hosts[key] = h
	}
	return h, h.http1
}

func (t *Inline) connect(ctx context.Context, h *host, u *url.URL) (c *connection, reused bool, err error) {
	if err := context.Cause(ctx); err != nil {
		return nil, false, err
	}
	for c = t.takeIdle(h); c != nil; c = t.takeIdle(h) {
		if c.wake() {
			return c, true, nil
		}
	}
	raw, err := t.dial(ctx, u)
	if err != nil {
		return nil, false, err
	}
	return newConnection(t, h, raw), false, nil
}

func (t *Inline) dial(ctx context.Context, u *url.URL) (net.Conn, error) {
	dial, port := t.full.DialContext, u.Port()
	if dial == nil {
		dial = new(net.Dialer).DialContext
	}
	if port == "" {
		port = map[string]string{"http": "80", "https": "443"}[u.Scheme]
	}
	name, err := httpguts.PunycodeHostPort(net.JoinHostPort(u.Hostname(), port))
	if err != nil {
		return nil, err
	}
	raw, err := dial(ctx, "tcp", name)
	if err != nil || u.Scheme == "http" {
		return raw, err
	}
	config := t.full.TLSClientConfig.Clone()
	config.NextProtos = []string{"http/1.1"}
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(name)
	}
	if limit := t.full.TLSHandshakeTimeout; limit > 0 {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, limit)
		defer cancel()
	}
	secure := tls.Client(raw, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = raw.Close() // err says more.
		return nil, err
	}
	return secure, nil
}

func (t *Inline) takeIdle(h *host) (c *connection) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if last := len(h.idle) - 1; last >= 0 {
		c, h.idle[last], h.idle = h.idle[last], nil, h.idle[:last]
	}
	return c
}

// keep returns false if the origin has enough idle connections.
func (t *Inline) keep(c *connection) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(c.host.idle) >= max(t.full.MaxIdleConnsPerHost, http.DefaultMaxIdleConnsPerHost) {
		return false
	}
	c.rest()
	c.host.idle = append(c.host.idle, c)
	return true
}

func (t *Inline) forget(c *connection) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.host.idle = slices.DeleteFunc(c.host.idle, func(other *connection) bool { return other == c })
}

// CloseIdleConnections also closes those of the transport that it was made from.
func (t *Inline) CloseIdleConnections() {
	t.full.CloseIdleConnections()
	var idle []*connection
	t.mu.Lock()
	for _, h := range t.hosts {
		idle, h.idle = append(idle, h.idle...), nil
	}
	t.mu.Unlock()
	for _, c := range idle {
		c.close()
	}
}
