package node

import (
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/redirection"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// router returns nil if no downstream takes redirections. p needs no Targets, Verifiers, Fallback or Log.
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
	if l.metadata != nil {
		p.Fallback = l.metadata.Fallback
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

func (l *links) verifier(u config.Upstream) *signing.Verifier {
	s := u.Signing
	v := &signing.Verifier{Issuers: s.Issuers, Audiences: s.Audiences, Header: s.Header}
	if s.RenewalSet != nil {
		v.Renewal = fileRing(s.RenewalKeys, s.RenewalSet, l.log)
	}
	v.Keys = l.ring(u.Name, s.Keys, s.Set, s.TLS)
	return v
}

// up reports whether a downstream is neither paused nor behind an open breaker.
func (n *Node) up(downstream string) bool {
	lane, err := n.cascade.Lane(downstream)
	return err == nil && lane.Breaker != "open" && lane.Paused.IsZero()
}
