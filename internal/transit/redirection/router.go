package redirection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"time"

	"github.com/sony/gobreaker/v2"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/signing"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
)

// Parts are what a Router works with.
type Parts struct {
	Targets []*Target
	// Verifiers are by upstream.
	Verifiers map[string]*signing.Verifier
	// UseNonce records a nonce and reports whether it is new, as store.Store does.
	UseNonce func(nonce string, until time.Time) (bool, error)
	// Fallback returns an upstream's fallback target, as metadata.Service does. It is nil if no upstream has metadata.
	Fallback func(ctx context.Context, upstream string, content rewrite.URL) (scheme, host string, err error)
	// Count is told how each try at a downstream has gone: "answered", "cached", "refused" or "down".
	Count func(downstream, outcome string)
	Log   *zap.Logger
}

// Router is for one config. It is safe for concurrent use.
type Router struct {
	Parts
	config  *config.Config
	sources []*source
	byName  map[string]*source
}

// source is an upstream, and its routes in the order in which they are preferred.
type source struct {
	*config.Upstream
	verifier *signing.Verifier
	routes   []route
}

// route is a downstream, and the map of one upstream's content to it.
type route struct {
	*Target
	*rewrite.Map
}

// New returns the router of a config. It makes no request.
func New(c *config.Config, p Parts) *Router {
	r := &Router{Parts: p, config: c, byName: map[string]*source{}}
	for _, t := range p.Targets {
		t.cache = newCache()
		t.breaker = gobreaker.NewCircuitBreaker[*answer](gobreaker.Settings{
			Timeout: cmp.Or(t.Breaker.OpenFor, cascade.DefaultOpenFor),
			ReadyToTrip: func(c gobreaker.Counts) bool {
				return int(c.ConsecutiveFailures) >= cmp.Or(t.Breaker.Failures, cascade.DefaultFailures)
			},
			IsSuccessful: func(err error) bool { return err == nil || errors.As(err, new(*Error)) },
			IsExcluded:   func(err error) bool { return errors.Is(err, context.Canceled) },
			OnStateChange: func(_ string, _, to gobreaker.State) {
				p.Log.Warn("redirection breaker "+to.String(), zap.String("downstream", t.Name))
			},
		})
	}
	for i := range c.Upstreams {
		u := &c.Upstreams[i]
		s := &source{Upstream: u, verifier: p.Verifiers[u.Name]}
		r.sources = append(r.sources, s)
		r.byName[u.Name] = s
	}
	owners := c.Owners()
	for _, t := range p.Targets {
		for i, m := range owners.Maps(t.Serves, t.Rules) {
			r.sources[i].routes = append(r.sources[i].routes, route{t, m})
		}
	}
	return r
}

// Result is an answer in the upstream's names.
type Result struct {
	Response
	// Expires is until when it may be used again.
	Expires time.Time
	// Cookie, if it is set, has a user agent's next token.
	Cookie *http.Cookie
	// Declined is why no downstream has taken a user agent that goes back to the upstream.
	Declined *Error
}

// Answer takes an upstream's request.
func (r *Router) Answer(ctx context.Context, upstream string, req *Request) (*Result, *Error) {
	switch hops := len(req.Path); {
	case loopguard.Seen(req.Path, r.config.PID):
		return nil, standardError(Loop, nil)
	case hops > cmp.Or(r.config.MaxHops, loopguard.DefaultMaxHops) || req.MaxHops != nil && hops > *req.MaxHops:
		return nil, standardError(TooManyHops, nil)
	}
	v, refusal := r.byName[upstream].admit(ctx, req, false)
	if refusal != nil {
		return nil, refusal
	}
	result, refusal := r.forward(ctx, v)
	if refusal != nil {
		return nil, refusal
	}
	return result, r.useNonce(v)
}

// Redirect takes a user agent's own request, of which only the cookies may be among the Others.
func (r *Router) Redirect(ctx context.Context, h *HTTPRequest) (*Result, *Error) {
	var owners []*source
	for _, s := range r.sources {
		if u, _, _, err := s.parse(h.URI); err == nil && s.Owns.Has(u) {
			owners = append(owners, s)
		}
	}
	// What one of its owners protects is not open through another.
	if signed := slices.DeleteFunc(slices.Clone(owners), func(s *source) bool { return !s.protects(h.URI) }); len(signed) > 0 {
		owners = signed
	}
	refusal := refuse(http.StatusNotFound, "no upstream CDN has this content")
	for _, s := range owners {
		var v *visit
		v, refusal = s.admit(ctx, &Request{HTTP: h, Path: []cdni.PID{s.PID}}, true)
		if refusal == nil {
			return r.redirectViewer(ctx, v)
		}
	}
	return nil, refusal
}

// redirectViewer is for a user agent that has come itself, and has been admitted.
func (r *Router) redirectViewer(ctx context.Context, v *visit) (*Result, *Error) {
	result, refusal := r.forward(ctx, v)
	if refusal != nil {
		return r.fallBack(ctx, v, refusal)
	}
	refusal = r.useNonce(v)
	if refusal == nil && v.token != nil {
		result.Cookie = v.verifier.Renew(ctx, v.token)
	}
	return result, refusal
}

// forward asks each candidate in turn, until one answers.
func (r *Router) forward(ctx context.Context, v *visit) (*Result, *Error) {
	all, refusal := r.candidates(v)
	if refusal != nil {
		return nil, refusal
	}
	code, causes := 0, []error(nil)
	for _, c := range all {
		result, outcome, err := r.try(ctx, v, c)
		r.Count(c.Name, outcome)
		if err == nil {
			return result, nil
		}
		own := Failed
		if e, ok := errors.AsType[*Error](err); ok && reasons[e.Code] != "" {
			own = e.Code
		} else if errors.Is(err, errDowngrade) {
			own = NoDelivery
		}
		// A code is passed on only if it is true of them all.
		code = cmp.Or(code, own)
		if code != own {
			code = Failed
		}
		causes = append(causes, fmt.Errorf("%s: %w", c.Name, err))
		if ctx.Err() != nil {
			break
		}
	}
	return nil, standardError(code, errors.Join(causes...))
}

// try asks one candidate, and returns the outcome for Count.
func (r *Router) try(ctx context.Context, v *visit, c candidate) (_ *Result, outcome string, err error) {
	onward, signedFirst := v.downstreamRequest(c, r.config.PID), v.token != nil && c.Signing.InRequest
	if signedFirst {
		if onward.HTTP.URI, err = v.sign(ctx, c, c.mapped); err != nil {
			return nil, "refused", err
		}
	}
	a, cached, err := c.ask(ctx, v.Name, onward, c.redirectTo, v.client, !signedFirst)
	switch {
	case err != nil && !errors.As(err, new(*Error)):
		return nil, "down", err
	case err != nil:
		return nil, "refused", err
	case v.scheme == "https" && !isHTTPS(a.HTTP.Location):
		return nil, "refused", errDowngrade
	}
	result := v.resultOf(a, c.scope)
	if r.config.MaskPIDs {
		result.Path = nil
	}
	if v.token != nil && !signedFirst {
		if result.HTTP.Location, err = v.sign(ctx, c, a.HTTP.Location); err != nil {
			return nil, "refused", err
		}
	}
	if cached {
		return result, "cached", nil
	}
	return result, "answered", nil
}

// useNonce comes last, so that a request that could go nowhere may be made again.
func (r *Router) useNonce(v *visit) *Error {
	t := v.token
	if t == nil || t.Nonce == nil {
		return nil
	}
	until := signing.Time(t.Expires)
	if t.Expires == nil { // The store must not grow for ever (RFC 9246, section 2.1.7).
		until = time.Now().Add(v.Signing.NonceLifetime)
	}
	fresh, err := r.UseNonce(fmt.Sprintf("%q %q %q", v.Name, v.url.Key(), *t.Nonce), until)
	switch {
	case err != nil:
		return &Error{Failed, "the nonce cannot be stored", http.StatusServiceUnavailable, err}
	case !fresh:
		return refuse(http.StatusForbidden, "%v", &signing.Rejection{Code: signing.Replayed, Reason: "the token has been used for this content"})
	}
	return nil
}

// within returns the parts of some ranges that are in a network.
func within(ranges []netip.Prefix, scope netip.Prefix) (parts []string) {
	for _, network := range ranges {
		if network.Overlaps(scope) {
			parts = append(parts, footprint.Narrower(network, scope).String())
		}
	}
	return parts
}
