package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"net/netip"
	"sync"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/identity"
	"github.com/tcdn/tcdn/internal/driver/verify"
	"github.com/tcdn/tcdn/internal/driver/webhook"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/objectlist"
	"github.com/tcdn/tcdn/internal/operator/telemetry"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/logging"
	"github.com/tcdn/tcdn/internal/transit/metadata"
	"github.com/tcdn/tcdn/internal/transit/redirection"
	"github.com/tcdn/tcdn/internal/transit/signing"
	"github.com/tcdn/tcdn/rewrite"
)

// links makes the drivers and the other interfaces of one config, and owns their connections.
type links struct {
	host   Host
	config *config.Config
	*kept
	// owners is the config's directory, made when it is first needed.
	owners func() *rewrite.Directory
	// planned is the cascade's config, before any advertisement.
	planned cascade.Config
	sources map[string]*capabilities.Source
	signers map[string]*signing.Signer
	shared  driver.Kept
	// sights has the edges of each downstream that can be read.
	sights map[string]verify.Source
	// fleets has the downstreams whose nodes come and go.
	fleets   map[string]driver.Watched
	metadata *metadata.Service
	spool    *logging.Spool
	// These two are set once the node has a cascade.
	redirects  *redirection.Router
	jobs       []func(context.Context)
	transports []interface{ CloseIdleConnections() }
}

// kept is what goes on from one config to the next.
type kept struct {
	// base is what tcdn's own URLs start with, if there is no public-url.
	base string
	// listeners are tcdn's own addresses. No peer may lead it there.
	listeners []netip.AddrPort
	ledger    driver.Ledger
	drivers   driver.Kept
	adverts   map[string]*capabilities.Copy
	copies    map[string]*metadata.Copy
	rings     map[string]*signing.Ring
	epoch     metadata.Epoch
	log       *zap.Logger
}

// newKept takes a nil ledger for a run that changes nothing.
func newKept(c *config.Config, address string, ledger driver.Ledger, log *zap.Logger) *kept {
	k := &kept{log: log, base: "http://" + address, ledger: ledger, adverts: map[string]*capabilities.Copy{}, copies: map[string]*metadata.Copy{}}
	k.rings = map[string]*signing.Ring{}
	if c.TLS.Certificate != nil {
		k.base = "https://" + address
	}
	return k
}

func keep[T any](all map[string]*T, name string, create func() *T) *T {
	if all[name] == nil {
		all[name] = create()
	}
	return all[name]
}

// newLinks makes no request. t may be nil.
func (h Host) newLinks(c *config.Config, k *kept, t *telemetry.Telemetry) *links {
	l := &links{host: h, config: c, kept: k, sources: map[string]*capabilities.Source{}, sights: map[string]verify.Source{}, fleets: map[string]driver.Watched{}}
	l.owners = sync.OnceValue(c.Owners)
	l.metadata, l.signers = l.mirrors(), signers(c, k.log)
	l.planned = l.planning(c)
	if t == nil {
		return l
	}
	l.planned.Observer = t
	t.Expect(c)
	for i, u := range c.Upstreams {
		if to := u.Notify; to.URL != "" {
			link := &exchange.Link{Home: l.direct(config.Downstream{TLS: to.TLS, Timeout: to.Timeout}, to.TLS.Certificate), Direct: true, Timeout: to.Timeout}
			l.planned.Upstreams[i].Notifier = &webhook.Callback{To: to, Link: link, Count: t.CallingBack(u.Name)}
		}
	}
	for i, d := range l.planned.Downstreams {
		l.planned.Downstreams[i].Driver = t.Driver(d.Name, d.Driver)
		if v, ok := d.Verifier.(*verify.Verifier); ok {
			v.Seen = t.Verifying(d.Name)
		}
	}
	return l
}

func (l *links) planning(c *config.Config) cascade.Config {
	out := cascade.Config{PID: c.PID, MaxHops: c.MaxHops, StaleAfter: c.StaleResourceTime, Diamonds: c.Diamond, MaskPIDs: c.MaskPIDs}
	out.History = cascade.History{Keep: c.History.Keep, MaxBytes: int64(c.History.MaxSize)}
	out.Upstreams, out.Downstreams = make([]cascade.Upstream, 0, len(c.Upstreams)), make([]cascade.Downstream, 0, len(c.Downstreams))
	lists := l.expander(c.Fetch)
	out.Lists, out.Memory = lists, max(int64(c.Limits.Memory)/2, 1) // The server has the rest.
	for _, u := range c.Upstreams {
		up := cascade.Upstream{Name: u.Name, PID: u.PID, Owns: u.Owns, CCIDs: u.CCIDs, MaxBacklog: u.Backlog, DailyItems: u.DailyItems}
		if own := *lists; u.Fetch.Origin != "" || len(u.Fetch.Header) > 0 {
			// The operator has named the origin, so it may be on a private network.
			own.Origin, own.Header = u.Fetch.Origin, u.Fetch.Header
			if own.Origin != "" {
				own.Transport = l.watched(u.Name, l.guarded(true, c.Fetch.RootCAs))
			}
			up.Lists = &own
		}
		if l.metadata != nil {
			up.Mirror = l.metadata.Mirror(u.Name)
		}
		out.Upstreams = append(out.Upstreams, up)
	}
	for _, d := range c.Downstreams {
		own := l.driver(d)
		fitter, _ := own.(rewrite.Fitter)
		identifier, _ := own.(cascade.Identifier)
		trees, _ := own.(cascade.TreeReader)
		if fleet, ok := own.(driver.Watched); ok {
			l.fleets[d.Name] = fleet
		}
		var verifier cascade.Verifier
		l.sights[d.Name] = l.edges(d, own)
		if l.sights[d.Name] != nil {
			verifier = &verify.Verifier{Edges: l.sights[d.Name], Sample: d.Verify.Sample}
		}
		out.Downstreams = append(out.Downstreams, cascade.Downstream{
			Driver: own, Fitter: fitter, Identifier: identifier, Trees: trees, Verifier: verifier, OnlyTakedowns: !d.Verify.On,
			Repeat: d.RepeatAfter, Mirrored: d.InboundTokens != nil,
			Name: d.Name, PID: d.PID, Can: d.Can, Serves: d.Serves, Rules: d.Rules,
			RegexOn: d.RegexOn, Merge: d.Merge, After: d.After, ForwardLoops: d.ForwardLoops, Poll: d.Poll, GiveUpAfter: d.GiveUpAfter,
			Failures: d.Breaker.Failures, OpenFor: d.Breaker.OpenFor, Concurrency: d.Concurrency,
		})
		describe(d, &out.Downstreams[len(out.Downstreams)-1])
	}
	return out
}

// connect returns a transport whose connections are closed with the links.
func (l *links) connect(o exchange.Options) *http.Transport {
	o.Dial = l.host.Dial
	t := exchange.NewTransport(o)
	l.transports = append(l.transports, t)
	return t
}

func (k *kept) guard(allowPrivate bool) *exchange.Guard {
	return &exchange.Guard{Listeners: func() []netip.AddrPort { return k.listeners }, Private: allowPrivate}
}

// guarded is for URLs that peers name. It uses no proxy, which would dial past the guard.
func (l *links) guarded(allowPrivate bool, roots *x509.CertPool) *http.Transport {
	return l.connect(exchange.Options{Guard: l.guard(allowPrivate), TLS: &tls.Config{RootCAs: roots}, Idle: 2, Hosts: 16})
}

func (l *links) expander(f config.Fetch) *objectlist.Expander {
	return &objectlist.Expander{Transport: l.guarded(f.AllowPrivate, f.RootCAs), Limits: objectlist.Limits{
		Size: int64(f.MaxSize), Depth: f.MaxDepth, Documents: f.MaxDocuments, URLs: f.MaxURLs, Time: f.Timeout,
	}}
}

func (l *links) transport(d config.Downstream, cert *tls.Certificate) http.RoundTripper {
	inline := exchange.NewInline(l.direct(d, cert))
	l.transports = append(l.transports, inline)
	if d.OAuth.TokenURL != "" {
		return identity.WithOAuth(l.tapped(d.Name, inline), d, driver.Parts{Shared: &l.shared, Identities: l.direct(d, cert)})
	}
	return l.tapped(d.Name, inline)
}

func (l *links) direct(d config.Downstream, cert *tls.Certificate) *http.Transport {
	return l.connect(optionsOf(d, cert))
}

// elsewhere is for the URLs that a downstream names on other origins. It may be on a private network.
func (l *links) elsewhere(d config.Downstream) http.RoundTripper {
	o := optionsOf(d, nil)
	o.Guard = l.guard(true)
	return l.tapped(d.Name, l.connect(o))
}

func optionsOf(d config.Downstream, cert *tls.Certificate) exchange.Options {
	o := exchange.Options{
		// A proxy would go by the Host, which for a cache is the content's.
		Proxy: !d.Is.Cache, Raw: d.Is.Cache, TLS: &tls.Config{RootCAs: d.TLS.RootCAs}, Handshake: d.Timeout,
		// Sends, swept polls and followed legs each keep connections.
		Idle: 2*cmp.Or(d.Concurrency, cascade.DefaultConcurrency) + 32,
	}
	if own, ok := d.Own.(driver.Named); ok {
		o.TLS.ServerName = own.ServerName()
	}
	if cert != nil {
		o.TLS.Certificates = []tls.Certificate{*cert}
	}
	return o
}

func (l *links) tapped(downstream string, t http.RoundTripper) http.RoundTripper {
	if l.host.Tap != nil {
		return telemetry.Propagating(l.host.Tap(downstream, t))
	}
	return telemetry.Propagating(t)
}

func (l *links) watched(upstream string, t http.RoundTripper) http.RoundTripper {
	if l.host.Watch == nil {
		return t
	}
	return l.host.Watch(upstream, t)
}

func (l *links) close() {
	for _, t := range l.transports {
		t.CloseIdleConnections()
	}
}
