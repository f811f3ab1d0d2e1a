package node

import (
	"context"
	"net/http"
	"os"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/redirection"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// How long a set of keys is used before it is read again.
const (
	fileKeysFor   = time.Second
	remoteKeysFor = time.Minute
)

// router returns nil if no downstream takes redirections. p needs no Targets, Verifiers or Log.
func (l *links) router(p redirection.Parts, up func(downstream string) bool) *redirection.Router {
	if !l.config.Redirect.On {
		return nil
	}
	for _, d := range l.config.Downstreams {
		if !d.Redirection.On() {
			continue
		}
		t := &redirection.Target{Downstream: d, Signer: l.signers[d.Name], Link: l.peerLink(d, d.Redirection.URL)}
		t.Link.Timeout, t.Link.Elsewhere = d.Redirection.Timeout, nil
		t.Up, t.Advertisement = func() bool { return up(d.Name) }, func() *capabilities.Advertisement { return nil }
		if s := l.sources[d.Name]; s != nil {
			t.Advertisement = s.Advertisement
		}
		p.Targets = append(p.Targets, t)
	}
	p.Verifiers, p.Log = map[string]*signing.Verifier{}, l.log
	for _, u := range l.config.Upstreams {
		if u.Signing.Keys != "" {
			p.Verifiers[u.Name] = l.verifier(u)
		}
	}
	return redirection.New(l.config, p)
}

// signers returns one for each downstream that has keys, which its driver and the router share.
func signers(c *config.Config, log *zap.Logger) map[string]*signing.Signer {
	all := map[string]*signing.Signer{}
	for _, d := range c.Downstreams {
		if s := d.Signing; s.Keys != "" {
			all[d.Name] = &signing.Signer{
				Keys: fileRing(s.Keys, s.Set, log), KeyID: s.KeyID, Issuer: s.Issuer, Audience: s.Audience, Attribute: s.Attribute, RegexOnly: s.Container == "regex",
			}
		}
	}
	return all
}

func troubleWith(where string, log *zap.Logger) func(error) {
	return func(err error) {
		log.Error("cannot read a JWK set; the last good one stays, if there is one", zap.String("keys", where), zap.Error(err))
	}
}

func fileRing(path string, first *signing.Keys, log *zap.Logger) *signing.Ring {
	r := &signing.Ring{Load: func(context.Context) ([]byte, error) { return os.ReadFile(path) }, MaxAge: fileKeysFor, Trouble: troubleWith(path, log)}
	return r.Start(first)
}

func (l *links) verifier(u config.Upstream) *signing.Verifier {
	s := u.Signing
	v := &signing.Verifier{Issuers: s.Issuers, Audiences: s.Audiences, Header: s.Header}
	if s.RenewalSet != nil {
		v.Renewal = fileRing(s.RenewalKeys, s.RenewalSet, l.log)
	}
	if s.Set != nil {
		v.Keys = fileRing(s.Keys, s.Set, l.log)
		return v
	}
	const timeout = 2 * time.Second
	link := &exchange.Link{Origins: []string{s.Keys}, Timeout: timeout, Home: l.direct(config.Downstream{TLS: s.TLS, Timeout: timeout}, nil)}
	v.Keys = &signing.Ring{MaxAge: remoteKeysFor, Trouble: troubleWith("of "+u.Name, l.log), Load: func(ctx context.Context) ([]byte, error) {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, s.Keys, http.NoBody)
		if err != nil {
			return nil, err
		}
		resp, err := link.Open(req)
		if err != nil {
			return nil, exchange.Cause(err)
		}
		defer func() { _ = resp.Body.Close() }()
		return exchange.ReadAll(resp.Body, 1<<20)
	}}
	// A reload keeps the set in hand, in case its server is away just then.
	if old := l.rings[u.Name+" "+s.Keys]; old != nil {
		v.Keys.Inherit(old)
	}
	l.rings[u.Name+" "+s.Keys] = v.Keys
	return v
}

// up reports whether a downstream is neither paused nor behind an open breaker.
func (n *Node) up(downstream string) bool {
	lane, err := n.cascade.Lane(downstream)
	return err == nil && lane.Breaker != "open" && lane.Paused.IsZero()
}
