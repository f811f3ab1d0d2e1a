package redirection

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// directLifetime is how long an answer stands that tcdn makes itself, and so how
// long an upstream may go on using a downstream that has failed.
const directLifetime = 30 * time.Second

var errDowngrade = errors.New("it answers an HTTPS request with an HTTP location")

// post asks a downstream once. An *Error is its refusal, and any other error means that it is failing.
func post(ctx context.Context, link *exchange.Link, endpoint string, r *Request) (*answer, error) {
	form := formAt(endpoint)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, bytes.NewReader(form.writeRequest(r)))
	if err != nil {
		return nil, err
	}
	// The nil key has a request sent again if its idle connection has just been closed.
	req.Header = http.Header{"Content-Type": {RequestType}, "Accept": {ResponseType}, "Idempotency-Key": nil}
	a := &answer{requested: time.Now()}
	resp, err := link.DoUpTo(req, MaxMessage)
	if err != nil {
		return nil, exchange.Cause(err)
	}
	if resp.Cut {
		return nil, exchange.Fault(fmt.Sprintf("it is larger than %d bytes", MaxMessage))
	}
	body := text.Decode(resp.Body)
	parsed, err := peer.DecodeIgnoring[Response](body, optionalInResponse)
	a.Response = &parsed
	switch {
	case err == nil && a.Error != nil && a.Error.Code >= firstErrorCode:
		return nil, a.Error
	case resp.Status != http.StatusOK:
		return nil, fmt.Errorf("it answers %d", resp.Status)
	case err != nil:
		return nil, err
	}
	if err := a.check(r); err != nil {
		return nil, err
	}
	for _, written := range append(form.listsIn(body).Scope, a.Scope.Ranges...) {
		if network, err := netip.ParsePrefix(written); err == nil {
			a.ranges = append(a.ranges, network.Masked())
		}
	}
	if len(resp.Body) <= maxCachedSize {
		a.expires = peer.FreshnessOf(resp.Header, a.requested, 0).Expires
	}
	return a, nil
}

// Target is a downstream that takes redirections.
type Target struct {
	config.Downstream
	State
	Link *exchange.Link
	// Signer is nil if it does not enforce URI signing.
	Signer *signing.Signer

	// breaker is apart from that of its triggers, so that a failing request router holds up no purge.
	breaker *gobreaker.CircuitBreaker[*answer]
	cache   *cache
}

// ask returns a cached answer if there is one. cacheable is false for a request that will never come again.
func (t *Target) ask(ctx context.Context, upstream string, r *Request, redirectTo capabilities.Target, client netip.Prefix, cacheable bool) (a *answer, cached bool, err error) {
	if t.Redirection.Direct {
		return direct(r, redirectTo), false, nil
	}
	e := cacheKeyOf(upstream, r)
	a = t.cache.get(e, client)
	if a != nil {
		return a, true, nil
	}
	a, err = t.breaker.Execute(func() (*answer, error) {
		a, err := post(ctx, t.Link, t.Redirection.URL, r)
		if ctx.Err() != nil {
			return nil, context.Canceled
		}
		return a, err
	})
	if err == nil && cacheable && time.Now().Before(a.expires) {
		t.cache.put(e, a)
	}
	return a, false, err
}

// direct answers for a downstream with its redirect target or, if that is zero, with the name that the request has there.
func direct(r *Request, redirectTo capabilities.Target) *answer {
	a := &answer{Response: &Response{Path: r.Path}, expires: time.Now().Add(directLifetime + time.Second/2)}
	a.ranges = []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0), netip.PrefixFrom(netip.IPv6Unspecified(), 0)}
	h := r.HTTP
	if h == nil {
		a.DNS = &DNSAnswer{TTL: uint32(directLifetime / time.Second)}
		switch address, err := netip.ParseAddr(redirectTo.DNS.Host); {
		case err != nil:
			a.DNS.CNAME = []string{cmp.Or(redirectTo.DNS.Host, r.DNS.Name)}
		case address.Is4():
			a.DNS.A = []string{redirectTo.DNS.Host}
		default:
			a.DNS.AAAA = []string{redirectTo.DNS.Host}
		}
		return a
	}
	status, location := http.StatusFound, h.URI
	if h.Method != http.MethodGet && h.Method != http.MethodHead {
		status = http.StatusTemporaryRedirect
	}
	if redirectTo.HTTP.Host != "" {
		location = redirectTo.HTTP.Location(h.URI)
	}
	a.HTTP = &HTTPAnswer{Status: status, Version: h.Version, Reason: http.StatusText(status), Location: location}
	return a
}

func isHTTPS(uri string) bool { return len(uri) > 5 && strings.EqualFold(uri[:6], "https:") }

func hostOf(uri string) string {
	u, err := url.Parse(exchange.Origin(uri))
	if err != nil {
		return ""
	}
	return u.Host
}
