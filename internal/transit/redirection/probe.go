package redirection

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/rewrite"
)

// Dial opens a connection, as net.Dialer does.
type Dial func(ctx context.Context, network, address string) (net.Conn, error)

// Probe finds where a downstream would send user agents for each of its hosts, and whether the
// certificate there covers the name that they would ask for. By DNS, that is the upstream's own.
func (r *Router) Probe(ctx context.Context, downstream string, dial Dial) (findings []driver.Finding) {
	t := r.Targets[slices.IndexFunc(r.Targets, func(t *Target) bool { return t.Name == downstream })]
	p := prober{t, r.config.PID, "192.0.2.1", dial}
	areas := t.delivery("https")
	if areas == nil {
		return []driver.Finding{{Detail: "it has no HTTPS delivery, and is sent no HTTPS request"}}
	}
	if networks := areas[0].Networks; len(networks) > 0 {
		p.client = networks[0].Addr().String()
	}
	hasTargets := t.Advertisement() != nil && len(t.Advertisement().Targets) > 0
	seen := map[rewrite.Prefix]bool{}
	for _, s := range r.sources {
		for _, m := range rewrite.New(s.Owns, t.Serves, t.Rules).Moves("") {
			if seen[m.From] {
				continue
			}
			seen[m.From] = true
			if m.To.ManyHosts() {
				findings = append(findings, driver.Finding{Node: m.From.String(), Detail: "not tried, since it is a wildcard and not one host"})
				continue
			}
			if t.modes("HTTP") != nil && (!t.Redirection.Direct || hasTargets || m.To.Host() != m.From.Host()) {
				findings = append(findings, p.byHTTP(ctx, m))
			}
			if t.modes("DNS") != nil && wholeHost(m) && !strings.Contains(m.To.Host(), ":") && (!t.Redirection.Direct || hasTargets || m.To != m.From) {
				findings = append(findings, p.byDNS(ctx, m))
			}
		}
	}
	return findings
}

type prober struct {
	*Target
	pid    cdni.PID
	client string
	dial   Dial
}

func (p prober) redirectTargetOf(r *Request) capabilities.Target {
	client, _ := r.Client() // It is the prober's own.
	if r.DNS != nil {
		return p.redirectTargetFor("DNS", r.DNS.Name, footprint.Place{Network: client}).Target
	}
	return p.redirectTargetFor("HTTP", hostOf(r.HTTP.URI), footprint.Place{Network: client}).Target
}

func (p prober) ask(ctx context.Context, r *Request) (*answer, error) {
	r.Path = []cdni.PID{p.pid}
	if p.Redirection.Direct {
		return direct(r, p.redirectTargetOf(r)), nil
	}
	return post(ctx, p.Link, p.Redirection.URL, r)
}

// declined is for a request that got no answer. A downstream may well lack a protocol.
func declined(f driver.Finding, err error) driver.Finding {
	if e, ok := errors.AsType[*Error](err); !ok {
		f.Err = err
	} else if e.Code == NoRedirection || e.Code == NoDelivery {
		f.Detail = "it does not take that"
	} else {
		f.Err = fmt.Errorf("it answers error %d: %.200s", e.Code, e.Reason)
	}
	return f
}

func (p prober) byHTTP(ctx context.Context, m rewrite.Move) driver.Finding {
	f := driver.Finding{Node: m.From.String() + " by HTTP"}
	a, err := p.ask(ctx, &Request{HTTP: &HTTPRequest{Client: p.client, URI: "https://" + m.To.Host() + m.To.Path(), Method: http.MethodGet, Version: "HTTP/1.1"}})
	if err == nil && !isHTTPS(a.HTTP.Location) {
		err = errDowngrade
	}
	if err != nil {
		return declined(f, err)
	}
	at := &url.URL{Host: hostOf(a.HTTP.Location)}
	f.Detail, f.Err = p.certificate(ctx, net.JoinHostPort(at.Hostname(), cmp.Or(at.Port(), "443")), at.Hostname())
	return f
}

func (p prober) byDNS(ctx context.Context, m rewrite.Move) driver.Finding {
	f := driver.Finding{Node: m.From.String() + " by DNS"}
	a, err := p.ask(ctx, &Request{DNS: &DNSRequest{Resolver: p.client, Type: "A", Class: "IN", Name: m.To.Host()}})
	if err != nil {
		return declined(f, err)
	}
	f.Detail, f.Err = p.certificate(ctx, net.JoinHostPort(slices.Concat(a.DNS.A, a.DNS.AAAA, a.DNS.CNAME)[0], "443"), m.From.Host())
	return f
}

// certificate shakes hands as a user agent would, with the system's authorities or those of the link.
func (p prober) certificate(ctx context.Context, address, name string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, p.Timeout)
	defer cancel()
	raw, err := p.dial(ctx, "tcp", address)
	if err != nil {
		return "", fmt.Errorf("%s: %w", address, exchange.Cause(err))
	}
	defer func() { _ = raw.Close() }()
	conn := tls.Client(raw, &tls.Config{MinVersion: tls.VersionTLS12, ServerName: name})
	err = conn.HandshakeContext(ctx)
	chain := conn.ConnectionState().PeerCertificates
	if e, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		chain, err = e.UnverifiedCertificates, e.Err
		if p.TLS.RootCAs != nil {
			o := x509.VerifyOptions{DNSName: name, Roots: p.TLS.RootCAs, Intermediates: x509.NewCertPool()}
			for _, c := range chain[1:] {
				o.Intermediates.AddCert(c)
			}
			_, err = chain[0].Verify(o)
		}
	} else if err != nil {
		return "", fmt.Errorf("%s: no TLS handshake for %s: %w", address, name, err)
	}
	switch leaf := chain[0]; {
	case leaf.VerifyHostname(name) != nil:
		return "", fmt.Errorf("the certificate at %s does not cover %s; it is for %.200s", address, name, cmp.Or(strings.Join(leaf.DNSNames, ", "), "no name"))
	case err != nil:
		return "", fmt.Errorf("the certificate at %s covers %s, but %s", address, name, strings.TrimPrefix(err.Error(), "x509: "))
	}
	return fmt.Sprintf("the certificate at %s covers %s until %s", address, name, chain[0].NotAfter.Format(time.DateOnly)), nil
}
