package verify

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
)

// Remote is an edge that tcdn knows only as viewers do. It implements driver.Edge.
type Remote struct {
	origin *url.URL
	link   *exchange.Link
	// Transport holds its connections.
	Transport *http.Transport
	// breaker keeps an edge that hangs from holding up the lane for each leg.
	breaker *gobreaker.CircuitBreaker[*exchange.Answer]
}

// NewRemote takes an origin that the config has checked. Every request goes to that
// address, and names the content's host in Host and in the TLS handshake, as a viewer's does.
func NewRemote(origin string, dial exchange.Dial, roots *x509.CertPool, timeout time.Duration) *Remote {
	u, _ := url.Parse(origin)
	address := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), driver.DefaultPort(u.Scheme)))
	t := exchange.NewTransport(exchange.Options{
		Dial: func(ctx context.Context, network, _ string) (net.Conn, error) { return dial(ctx, network, address) },
		TLS: &tls.Config{
			InsecureSkipVerify: true, // VerifyConnection does it, for either of two names.
			VerifyConnection:   func(s tls.ConnectionState) error { return checkCertificate(s, roots, u.Hostname()) },
		},
		Raw: true, Idle: readsInFlight, Hosts: 4, Handshake: timeout,
	})
	// An edge that keeps timing out is left alone for a while, so that it does not cost every read-back a whole timeout.
	return &Remote{u, &exchange.Link{Home: t, Direct: true, Timeout: timeout}, t, gobreaker.NewCircuitBreaker[*exchange.Answer](gobreaker.Settings{
		Timeout: 6 * timeout, MaxRequests: readsInFlight,
		ReadyToTrip:  func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= 3 },
		IsSuccessful: func(err error) bool { return !errors.Is(err, context.DeadlineExceeded) },
	})}
}

// checkCertificate takes one for the content's host, or for the edge's own name.
func checkCertificate(s tls.ConnectionState, roots *x509.CertPool, edge string) error {
	options := x509.VerifyOptions{Roots: roots, Intermediates: x509.NewCertPool(), DNSName: edge}
	for _, c := range s.PeerCertificates[1:] {
		options.Intermediates.AddCert(c)
	}
	leaf := s.PeerCertificates[0]
	if s.ServerName != "" && leaf.VerifyHostname(edge) != nil {
		options.DNSName = s.ServerName
	}
	_, err := leaf.Verify(options)
	return err
}

// Name implements driver.Edge.
func (r *Remote) Name() string { return r.origin.String() }

// Read implements driver.Edge.
func (r *Remote) Read(ctx context.Context, v driver.View) (driver.Copy, error) {
	req := exchange.Request(ctx, http.MethodGet, r.Name(), v.Target, nil)
	req.URL.Host, req.Host = v.Host, v.Host
	exchange.SetHeaders(req, v.Headers())
	a, err := r.breaker.Execute(func() (*exchange.Answer, error) { return r.link.View(req, v.Whole) })
	if err != nil {
		return driver.Copy{}, err
	}
	return driver.CopyOf(a), nil
}
