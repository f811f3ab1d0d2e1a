package node

import (
	"context"
	"slices"
	"sync"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/text"
)

// Finding is about one peer. Kind is that of its driver, or the name of another interface.
type Finding struct {
	Peer, Kind string
	driver.Finding
}

// Probe tries every link of a config, and changes nothing anywhere.
func (h Host) Probe(ctx context.Context, c *config.Config) []Finding {
	l := h.newLinks(c, newKept(c, c.Listen, nil), nil)
	defer l.close()
	findings := make([][]Finding, len(c.Upstreams)+len(c.Downstreams))
	var wg sync.WaitGroup
	for i, u := range c.Upstreams {
		if u.Metadata.URL != "" {
			wg.Go(func() {
				detail, err := l.metadata.Probe(ctx, u.Name)
				findings[i] = []Finding{{u.Name, "metadata", driver.Finding{Detail: detail, Err: err}}}
			})
		}
	}
	for i := range c.Downstreams {
		wg.Go(func() { findings[len(c.Upstreams)+i] = l.probe(ctx, i) })
	}
	wg.Wait()
	return slices.Concat(findings...)
}

func (l *links) probe(ctx context.Context, i int) (findings []Finding) {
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
			add("fci", driver.Finding{Detail: "it advertises " + text.Count(len(s.Advertisement().Lines()), "thing")})
		}
	}
	add(d.Kind, l.planned.Downstreams[i].Driver.(driver.Driver).Probe(ctx)...)
	return findings
}
