package node

import (
	"cmp"
	"context"
	"fmt"
	"net/url"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/cit"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/server"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/metadata"
	"github.com/tcdn/tcdn/internal/transit/redirection"
	"github.com/tcdn/tcdn/rewrite"
)

// firstRead is how long a start or a reload waits for advertisements.
const firstRead = 2 * time.Second

// peerLink is for a downstream's interfaces other than triggers. more are URLs that the config gives for one.
func (l *links) peerLink(d config.Downstream, more ...string) *exchange.Link {
	link := &exchange.Link{Token: string(d.Token), Timeout: d.Timeout}
	for _, origin := range slices.Concat([]string{d.FCI.URL, d.URL}, d.FCI.Origins, more) {
		if exchange.Origin(origin) != "" {
			link.Origins = append(link.Origins, origin)
		}
	}
	if !d.Is.CIT { // That token is a vendor's or a cache's, and for no other server.
		link.Token, d.OAuth = "", config.OAuth{}
	}
	d.Own, d.Is = nil, config.Traits{} // It is no link to a cache's nodes.
	link.Home = l.transport(d, d.TLS.Certificate)
	// What a peer far away names must not lead to the machines round tcdn.
	near := l.config.Fetch.AllowPrivate || slices.ContainsFunc(link.Origins, func(origin string) bool {
		u, err := url.Parse(origin)
		return err == nil && config.LoopbackHost(u.Hostname())
	})
	link.Elsewhere = l.tapped(d.Name, l.guarded(near, d.TLS.RootCAs))
	return link
}

// source returns nil for a downstream that does not advertise.
func (l *links) source(d config.Downstream) *capabilities.Source {
	if l.sources[d.Name] == nil && d.FCI.URL != "" {
		l.sources[d.Name] = &capabilities.Source{Copy: keep(l.adverts, d.Name+" "+d.FCI.URL, capabilities.NewCopy), Config: d, Link: l.peerLink(d), Store: l.ledger}
	}
	return l.sources[d.Name]
}

// advertised is the driver of a CI/T downstream that has a source.
func (l *links) advertised(s *capabilities.Source) driver.Driver {
	d := s.Config
	return &cit.Advertised{
		Current:    func() map[cdni.Subject][]cit.Region { return s.Choice().Regions },
		Configured: cit.Endpoint{Root: d.URL, Dialect: d.Dialect},
		Connect: func(e cit.Endpoint) *cit.Driver {
			c := &cdni.Client{Root: e.Root, Dialect: e.Dialect, MaxAnswer: int64(l.config.Limits.Answer), Transport: s.Link.Elsewhere, Elsewhere: s.Link.Elsewhere}
			if s.Link.Trusts(e.Root) || d.FCI.File != "" { // A file is the operator's own word.
				c.Token, c.Transport = string(d.Token), s.Link.Home
			}
			return cit.New(c, d.PID, d.Timeout)
		},
	}
}

// mirrors returns nil if no upstream has metadata.
func (l *links) mirrors() *metadata.Service {
	var upstreams []metadata.Upstream
	for _, u := range l.config.Upstreams {
		m := u.Metadata
		if m.URL == "" {
			continue
		}
		d := config.Downstream{Name: u.Name, TLS: m.TLS, Timeout: m.Timeout}
		link := &exchange.Link{Origins: []string{m.URL}, Token: string(m.Token), Timeout: m.Timeout, Home: l.watched(u.Name, l.direct(d, m.TLS.Certificate))}
		link.Elsewhere = exchange.Within(func(url string) bool {
			u, err := rewrite.ParseURL(url)
			return err == nil && m.Scope.Has(u)
		}, l.direct(d, nil))
		upstreams = append(upstreams, metadata.Upstream{Upstream: u, Copy: keep(l.copies, u.Name+" "+m.URL, metadata.NewCopy), Link: link})
	}
	if upstreams == nil {
		return nil
	}
	return metadata.New(l.config, cmp.Or(l.config.PublicURL, l.base), upstreams, l.ledger, &l.epoch, l.log)
}

// readAdverts reads those that are not known yet, so that the first triggers are planned by them.
func (l *links) readAdverts(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, firstRead)
	defer cancel()
	var wg sync.WaitGroup
	for _, s := range l.sources {
		if s.Advertisement() == nil {
			if err := s.Recall(); err != nil {
				l.log.Error("cannot read its last advertisement from the store", zap.String("downstream", s.Config.Name), zap.Error(err))
			}
			wg.Go(func() { _, _ = s.Refresh(ctx) }) // follow reports an error.
		}
	}
	wg.Wait()
}

// chosen returns the cascade's config as the advertisements have it now.
func (l *links) chosen() cascade.Config {
	c := l.planned
	c.Downstreams = slices.Clone(c.Downstreams)
	for i, d := range c.Downstreams {
		if s := l.sources[d.Name]; s != nil {
			choice := s.Choice()
			c.Downstreams[i].Can, c.Downstreams[i].Regions = choice.Can, choice.Names()
			c.Downstreams[i].Settings += fmt.Sprint(choice.Can)
		}
	}
	return c
}

// follow keeps a downstream's advertisement in force until ctx is done.
func (n *Node) follow(ctx context.Context, l *links, s *capabilities.Source) {
	log, trouble := n.log.With(zap.String("downstream", s.Config.Name)), ""
	var inForce, ignored string
	for wait := time.Duration(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
		var err error
		wait, err = s.Refresh(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil && err.Error() != trouble {
			log.Warn("cannot read its advertisement", zap.Error(err), zap.Bool("last-good-copy", s.Advertisement() != nil))
		}
		trouble = ""
		if err != nil {
			trouble = err.Error()
		}
		a := s.Advertisement()
		if a != nil && fmt.Sprint(a.Ignored) != ignored {
			ignored = fmt.Sprint(a.Ignored)
			for _, err := range a.Ignored {
				log.Warn("a part of its advertisement is ignored", zap.Error(err))
			}
		}
		// One with capacity limits may change at every reading, and mostly not in what it says of triggers.
		if now := fmt.Sprint(a != nil, s.Choice()); now != inForce && (a != nil || inForce != "") {
			if err := n.replan(l); err != nil {
				log.Error("cannot put its advertisement in force", zap.Error(err))
				continue
			}
			inForce = now
			log.Info("its advertisement is in force", zap.Bool("known", a != nil))
		}
	}
}

// work does what the interfaces of each config do by themselves, until ctx is done.
func (n *Node) work(ctx context.Context) {
	for ctx.Err() == nil {
		n.reloading.Lock()
		l := n.links
		n.reloading.Unlock()
		own, stop := context.WithCancel(ctx)
		var wg sync.WaitGroup
		for _, s := range l.sources {
			wg.Go(func() { n.follow(own, l, s) })
		}
		for name, fleet := range l.fleets {
			catchUp := func(since time.Time) error { return n.catchUp(own, name, since) }
			wg.Go(func() { fleet.WatchNodes(own, catchUp) })
		}
		for _, job := range l.jobs {
			wg.Go(func() { job(own) })
		}
		select {
		case <-ctx.Done():
		case <-n.reloaded:
		}
		stop()
		wg.Wait()
	}
}

func (n *Node) replan(l *links) error {
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.links != l {
		return nil
	}
	return n.cascade.Reload(l.chosen())
}

// interfaces completes the links of a config.
func (n *Node) interfaces(l *links) (all server.Interfaces) {
	l.redirects, l.jobs = l.router(redirection.Parts{UseNonce: n.store.UseNonce, Count: n.telemetry.Redirected}, n.up), n.logWork(l)
	all.Issuers = l.issuers()
	all.Metadata, all.Router, all.Spool = l.metadata, l.redirects, l.spool
	if l.config.Advertise {
		all.Offer = func(upstream string) (*capabilities.Offer, error) { return n.offer(l, upstream) }
	}
	return all
}

// offer has the delivery capabilities of each downstream that serves the upstream and is not out of reach.
func (n *Node) offer(l *links, upstream string) (*capabilities.Offer, error) {
	triggers, err := n.cascade.Offer(upstream)
	if err != nil {
		return nil, err
	}
	offer := &capabilities.Offer{Triggers: triggers, Areas: map[capabilities.Ability][]footprint.Area{}}
	u := l.config.Upstreams[slices.IndexFunc(l.config.Upstreams, func(u config.Upstream) bool { return u.Name == upstream })]
	for name, s := range l.sources {
		d, a := s.Config, s.Advertisement()
		if a == nil || !n.up(name) || d.Is.CIT && d.PID == u.PID || rewrite.New(u.Owns, d.Serves, d.Rules).Empty() {
			continue
		}
		content := u.Owns
		if d.Serves != nil {
			content = content.Intersect(d.Serves)
		}
		offer.AddLimits(a, fmt.Sprint(content))
		offer.Add(a, func(ability capabilities.Ability) bool {
			switch ability.Type {
			case capabilities.Metadata:
				return u.Metadata.URL != "" && d.InboundTokens != nil && metadata.Relayable(ability.Value)
			case capabilities.Logging:
				return d.Logging.URL != ""
			case capabilities.RedirectionMode:
				return false
			}
			return true
		})
	}
	if l.redirects != nil {
		l.redirects.Offer(upstream, offer)
	}
	return offer, nil
}
