package metadata

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/tcdn/tcdn/internal/format/text"
)

// Probe reads all of an upstream's metadata that any downstream is served, and says how much that is and what is withheld.
func (s *Service) Probe(ctx context.Context, upstream string) (detail string, withheld []string, _ error) {
	src := s.sources[upstream]
	if _, err := src.get(ctx, src.Metadata.URL, hostIndex); err != nil {
		return "", nil, err
	}
	documents := map[string]bool{keyOf(src.Metadata.URL): true}
	for _, served := range s.trees {
		t := served.only(src)
		var cycleErr error
		crawlErr := t.crawl(ctx, func(ref) bool { return true }, func(trail []ref, p *Page) {
			for doc := range p.inlined {
				documents[doc.key] = true
			}
			if of := last(trail); of.src != nil {
				documents[keyOf(of.href)] = true
			}
			if cycleErr == nil {
				cycleErr = t.checkCycle(ctx, last(trail), p)
			}
		})
		if err := errors.Join(crawlErr, cycleErr); err != nil {
			return "", nil, err
		}
		withheld = slices.AppendSeq(withheld, maps.Keys(t.withheld))
	}
	slices.Sort(withheld)
	return "its metadata is sound, in " + text.Count(len(documents), "document"), withheld, nil
}

// only returns a tree with the same routes and no pages yet, which reads the metadata of one upstream alone.
func (t *tree) only(src *source) *tree {
	alone := newTree(t.Service, t.name, t.signing, t.pathSafe)
	alone.renamesHosts = t.renamesHosts
	for _, route := range t.routes {
		if route.src != src {
			route.src = nil
		}
		alone.routes = append(alone.routes, route)
	}
	return alone
}
