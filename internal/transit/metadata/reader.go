package metadata

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/rewrite"
)

const (
	// maxPages bounds what one downstream's tree may have.
	maxPages = 50_000
	// recently is how old a page may be that only shows another to be linked.
	recently = time.Minute
)

// reader is the tree as one downstream sees it. A document is served only while
// links lead to it from the downstream's own index.
type reader struct {
	*Service
	name   string
	routes []route
	// signing is how tcdn signs URIs for it, and pathSafe has the types that it gets whatever its rules do.
	signing  config.Signing
	pathSafe []string
	// renames is set if a rule gives some host another name.
	renames bool

	mu    sync.Mutex
	pages map[string]*Page
	// trails has, by name, the links that last led to a page. It is the last of them.
	trails map[string][]ref
	// withheld has a sentence for each type that it has not been given.
	withheld map[string]bool
}

// route is an upstream's way to the downstream. src is nil if it has no metadata.
type route struct {
	upstream string
	src      *source
	*rewrite.Map
}

// withhold logs each type and reason once for a config.
func (r *reader) withhold(upstream, ptype, why string) {
	const most = 1000
	r.mu.Lock()
	defer r.mu.Unlock()
	if sentence := fmt.Sprintf("%.100s of %s is withheld from %s: %s", ptype, upstream, r.name, why); !r.withheld[sentence] && len(r.withheld) < most {
		r.withheld[sentence] = true
		r.log.Warn("metadata is withheld", zap.String("upstream", upstream), zap.String("downstream", r.name), zap.String("type", ptype), zap.String("why", why))
	}
}

// page returns one that is fresh, or no older than age.
func (r *reader) page(ctx context.Context, of ref, age time.Duration) *Page {
	name, epoch := of.name(), r.epoch.Load()
	r.mu.Lock()
	old := r.pages[name]
	r.mu.Unlock()
	if old != nil && old.err == nil && old.epoch == epoch && (time.Now().Before(old.Expires) || old.Trouble == nil && time.Since(old.made) < age) {
		return old
	}
	p := newPage(epoch)
	if of.src == nil {
		p.Body, p.err = r.index(ctx, p)
	} else {
		p.Body, p.err = (&draft{ctx, of.src, new(sync.Mutex), p, r}).render(of)
	}
	if of.src == nil && r.looped(ctx) {
		return p // It lacks an upstream's hosts, and is for this request alone.
	}
	// The downstream may still have the last, so what that was made of still counts.
	if old != nil && len(p.blind) > 0 {
		maps.DeleteFunc(p.blind, func(src *source, _ bool) bool { return !old.blind[src] })
		maps.Copy(p.embeds, old.embeds)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.pages) > 2*maxPages {
		clear(r.pages)
	}
	r.pages[name] = p
	return p
}

// remember notes the way to each page that one links to.
func (r *reader) remember(trail []ref, p *Page) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.trails) > 2*maxPages {
		clear(r.trails)
	}
	for _, link := range p.links {
		if name := link.name(); r.trails[name] == nil {
			r.trails[name] = append(slices.Clip(trail), link)
		}
	}
}

// linked reports whether each step of a trail is still there.
func (r *reader) linked(ctx context.Context, trail []ref) bool {
	from := ref{}
	for _, to := range trail {
		if p := r.page(ctx, from, recently); p.err != nil || !slices.Contains(p.links, to) {
			return false
		}
		from = to
	}
	return true
}

// crawl visits the index, and each page that it leads to by links that enter accepts.
// It returns the first error of any.
func (r *reader) crawl(ctx context.Context, enter func(ref) bool, visit func(trail []ref, p *Page)) (err error) {
	seen := map[string]bool{}
	for level := [][]ref{nil}; level != nil; {
		pages := make([]*Page, len(level))
		var fetches errgroup.Group
		fetches.SetLimit(atOnce)
		for i, trail := range level {
			fetches.Go(func() error {
				pages[i] = r.page(ctx, last(trail), 0)
				return nil
			})
		}
		_ = fetches.Wait() // None returns an error.
		var next [][]ref
		for i, p := range pages {
			visit(level[i], p)
			err = cmp.Or(err, p.err)
			if level[i] == nil {
				err = cmp.Or(err, p.Trouble)
			}
			for _, link := range p.links {
				if name := link.name(); !seen[name] && enter(link) {
					seen[name], next = true, append(next, append(slices.Clip(level[i]), link))
				}
			}
		}
		level = next
		if len(seen) > maxPages {
			return exchange.Fault("the metadata has too many documents")
		}
	}
	return err
}

func last(trail []ref) ref {
	if trail == nil {
		return ref{}
	}
	return trail[len(trail)-1]
}

// find returns the way to a page. After a restart, or at another replica, a
// downstream may ask for one before those that lead to it.
func (r *reader) find(ctx context.Context, src *source, name string) (trail []ref, err error) {
	r.mu.Lock()
	trail = r.trails[name]
	r.mu.Unlock()
	if trail != nil && r.linked(ctx, trail) {
		return trail, nil
	}
	trail = nil
	err = r.crawl(ctx, func(link ref) bool { return link.src == src && trail == nil }, func(to []ref, p *Page) {
		r.mu.Lock()
		defer r.mu.Unlock()
		for _, link := range p.links {
			if p.err == nil && trail == nil && link.name() == name {
				trail = append(slices.Clip(to), link)
				r.trails[name] = trail
			}
		}
	})
	if trail != nil {
		return trail, nil
	}
	return nil, cmp.Or(err, ErrNotFound)
}

// cycle returns an error if the links below a page lead back to it (RFC 8006, section 4.3.1.1).
func (r *reader) cycle(ctx context.Context, way []ref, p *Page, seen map[ref]bool) error {
	for _, link := range p.links {
		switch {
		case link == way[0]:
			var hrefs []string
			for _, step := range append(way, link) {
				hrefs = append(hrefs, step.href)
			}
			return cycleError(hrefs)
		case len(way) == maxDepth:
			return exchange.Fault("its links go too deep")
		case !seen[link] && link.kind.structural():
			seen[link] = true
			if err := r.cycle(ctx, append(slices.Clip(way), link), r.page(ctx, link, recently), seen); err != nil {
				return err
			}
		}
	}
	return nil
}
