package node

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/logging"
	"github.com/tcdn/tcdn/internal/transit/redirection"
)

// Finding is about one peer. Kind is that of its driver, or the name of another interface.
type Finding struct {
	Peer, Kind string
	driver.Finding
}

// Probe tries every link of a config, and changes nothing anywhere.
func (h Host) Probe(ctx context.Context, c *config.Config) []Finding {
	l := h.newLinks(c, newKept(c, c.Listen, nil, zap.NewNop()), nil)
	defer l.close()
	l.redirects = l.router(redirection.Parts{}, func(string) bool { return true })
	pullers := map[string]*logging.Puller{}
	for _, d := range c.Downstreams {
		if d.Logging.URL != "" {
			pullers[d.Name] = l.puller(d, strings.Clone)
		}
	}
	issuers := l.issuers()
	findings := make([][]Finding, len(c.Upstreams)+len(c.Downstreams))
	var wg sync.WaitGroup
	for i, u := range c.Upstreams {
		wg.Go(func() {
			if u.Metadata.URL != "" {
				detail, withheld, err := l.metadata.Probe(ctx, u.Name)
				findings[i] = []Finding{{u.Name, "metadata", driver.Finding{Detail: detail, Warning: strings.Join(withheld, "; "), Err: err}}}
			}
			if keys := issuers[u.Name]; keys != nil {
				_, err := keys.Keys(ctx)
				findings[i] = append(findings[i], Finding{u.Name, "jwt", driver.Finding{Detail: "its keys can be read", Err: err}})
			}
			if l.redirects != nil && u.Signing.Keys != "" {
				_, err := l.redirects.Verifiers[u.Name].Keys.Keys(ctx)
				findings[i] = append(findings[i], Finding{u.Name, "signing", driver.Finding{Detail: "its keys can be read", Err: err}})
			}
		})
	}
	for i, d := range c.Downstreams {
		wg.Go(func() { findings[len(c.Upstreams)+i] = l.probe(ctx, i, pullers[d.Name]) })
	}
	wg.Wait()
	return slices.Concat(findings...)
}

func (l *links) probe(ctx context.Context, i int, logs *logging.Puller) (findings []Finding) {
	d := l.config.Downstreams[i]
	add := func(kind string, all ...driver.Finding) {
		for _, f := range all {
			findings = append(findings, Finding{d.Name, kind, f})
		}
	}
	if s := l.sources[d.Name]; s != nil {
		if _, err := s.Refresh(ctx); err != nil {
			add("fci", driver.Finding{Err: err})
		} else {
			add("fci", driver.Finding{Detail: "it advertises " + text.Count(len(s.Advertisement().Lines()), "thing"), Warning: ignoredIn(s.Advertisement())})
		}
	}
	add(d.Kind, l.planned.Downstreams[i].Driver.(driver.Driver).Probe(ctx)...)
	if d.Redirection.On() {
		add("redirection", l.redirects.Probe(ctx, d.Name, l.host.dial)...)
		if s := l.sources[d.Name]; s != nil && len(l.config.Redirect.Atlas) == 0 && needsAtlas(s.Advertisement()) {
			add("redirection", driver.Finding{Warning: "it advertises countries or autonomous systems, where it gets no viewer until redirect.geoip names a file that tells them"})
		}
	}
	if logs != nil {
		detail, err := logs.Probe(ctx)
		add("logging", driver.Finding{Detail: detail, Err: err})
	}
	return findings
}

func ignoredIn(a *capabilities.Advertisement) string {
	if len(a.Ignored) == 0 {
		return ""
	}
	return "a part is ignored: " + a.Ignored[0].Error()
}

func needsAtlas(a *capabilities.Advertisement) bool {
	return a != nil && slices.ContainsFunc(slices.Concat(slices.Collect(maps.Values(a.Areas))...), footprint.Area.NeedsAtlas)
}
