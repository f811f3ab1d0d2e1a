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
	// maxPages bounds the size of one downstream's tree.
	maxPages = 50_000
	// linkCheckMaxAge is how old a page may be when it is used only to check where its links lead.
	linkCheckMaxAge = time.Minute
	// parallelFetches is how many documents of one upstream are fetched side by side.
	parallelFetches = 16
)

// inParallel calls fetch for each index below n, and waits for all of the calls.
func inParallel(n int, fetch func(i int)) {
	var group errgroup.Group
	group.SetLimit(parallelFetches)
	for i := range n {
		group.Go(func() error {
			fetch(i)
			return nil
		})
	}
	_ = group.Wait() // None returns an error.
}

// tree is the metadata as one downstream sees it.
type tree struct {
	*Service
	name   string
	routes []route
	// signing is how tcdn signs URIs for the downstream, and pathSafe has the types that no rewrite rule withholds from it.
	signing  config.Signing
	pathSafe []string
	// renamesHosts is set if a rule gives some host another name.
	renamesHosts bool

	mu    sync.Mutex
	pages map[string]*Page
	// trails has, by a page's name, the links that last led to it from the index. The page itself is the last of them.
	trails map[string][]ref
	// withheld has a sentence for each type that the downstream has not been given.
	withheld map[string]bool
}

func newTree(s *Service, name string, signing config.Signing, pathSafe []string) *tree {
	return &tree{Service: s, name: name, signing: signing, pathSafe: pathSafe, pages: map[string]*Page{}, trails: map[string][]ref{}, withheld: map[string]bool{}}
}

// route maps an upstream's content to the downstream. src is nil if the upstream has no metadata.
type route struct {
	upstream string
	src      *source
	*rewrite.Map
}

// withhold logs each type and reason once for a config.
func (t *tree) withhold(upstream, ptype, why string) {
	const most = 1000
	t.mu.Lock()
	defer t.mu.Unlock()
	sentence := fmt.Sprintf("%.100s of %s is withheld from %s: %s", ptype, upstream, t.name, why)
	if !t.withheld[sentence] && len(t.withheld) < most {
		t.withheld[sentence] = true
		t.log.Warn("metadata is withheld", zap.String("upstream", upstream), zap.String("downstream", t.name), zap.String("type", ptype), zap.String("why", why))
	}
}

// page returns the last page that was made if it is fresh or younger than age, and otherwise makes a new one.
func (t *tree) page(ctx context.Context, of ref, age time.Duration) *Page {
	name, epoch := of.name(), t.epoch.Load()
	t.mu.Lock()
	old := t.pages[name]
	t.mu.Unlock()
	if old != nil && old.err == nil && old.epoch == epoch && (time.Now().Before(old.Expires) || old.Warning == nil && time.Since(old.made) < age) {
		return old
	}
	p := newPage(epoch)
	if of.src == nil {
		p.Body, p.err = t.index(ctx, p)
	} else {
		p.Body, p.err = (&pageBuilder{ctx, of.src, new(sync.Mutex), p, t}).render(of)
	}
	if of.src == nil && t.inRing(ctx) {
		return p // It lacks an upstream's hosts, and is for this request alone.
	}
	// The downstream may still hold the old page, so a trigger must still find the documents that were inlined in it.
	if old != nil && len(p.unread) > 0 {
		maps.DeleteFunc(p.unread, func(src *source, _ bool) bool { return !old.unread[src] })
		maps.Copy(p.inlined, old.inlined)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.pages) > 2*maxPages {
		clear(t.pages)
	}
	t.pages[name] = p
	return p
}

// rememberTrails notes the trail to each page that p links to.
func (t *tree) rememberTrails(trail []ref, p *Page) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.trails) > 2*maxPages {
		clear(t.trails)
	}
	for _, link := range p.links {
		if name := link.name(); t.trails[name] == nil {
			t.trails[name] = append(slices.Clip(trail), link)
		}
	}
}

// stillLinked reports whether each step of a trail is still there.
func (t *tree) stillLinked(ctx context.Context, trail []ref) bool {
	from := ref{}
	for _, to := range trail {
		if p := t.page(ctx, from, linkCheckMaxAge); p.err != nil || !slices.Contains(p.links, to) {
			return false
		}
		from = to
	}
	return true
}

// crawl visits the index, and each page that it leads to by links that enter accepts.
// It returns the first error of any.
func (t *tree) crawl(ctx context.Context, enter func(ref) bool, visit func(trail []ref, p *Page)) (err error) {
	seen := map[string]bool{}
	for level := [][]ref{nil}; level != nil; {
		pages := make([]*Page, len(level))
		inParallel(len(level), func(i int) { pages[i] = t.page(ctx, last(level[i]), 0) })
		var next [][]ref
		for i, p := range pages {
			visit(level[i], p)
			err = cmp.Or(err, p.err)
			if level[i] == nil {
				err = cmp.Or(err, p.Warning)
			}
			for _, link := range p.links {
				if name := link.name(); !seen[name] && enter(link) {
					seen[name] = true
					next = append(next, append(slices.Clip(level[i]), link))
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

// last returns the end of a trail. The empty trail ends at the index.
func last(trail []ref) ref {
	if trail == nil {
		return ref{}
	}
	return trail[len(trail)-1]
}

// find returns the trail to a page. After a restart, or at another replica, a
// downstream may ask for one before those that lead to it.
func (t *tree) find(ctx context.Context, src *source, name string) (trail []ref, err error) {
	t.mu.Lock()
	trail = t.trails[name]
	t.mu.Unlock()
	if trail != nil && t.stillLinked(ctx, trail) {
		return trail, nil
	}
	trail = nil
	err = t.crawl(ctx, func(link ref) bool { return link.src == src && trail == nil }, func(to []ref, p *Page) {
		t.mu.Lock()
		defer t.mu.Unlock()
		for _, link := range p.links {
			if p.err == nil && trail == nil && link.name() == name {
				trail = append(slices.Clip(to), link)
				t.trails[name] = trail
			}
		}
	})
	if trail != nil {
		return trail, nil
	}
	return nil, cmp.Or(err, ErrNotFound)
}

// checkCycle returns an error if the links below a page lead back to it (RFC 8006, section 4.3.1.1).
func (t *tree) checkCycle(ctx context.Context, of ref, p *Page) error {
	if !of.kind.structural() {
		return nil
	}
	return t.searchCycle(ctx, []ref{of}, p, map[ref]bool{})
}

// searchCycle goes depth first from p, which is at the end of way.
func (t *tree) searchCycle(ctx context.Context, way []ref, p *Page, seen map[ref]bool) error {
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
			if err := t.searchCycle(ctx, append(slices.Clip(way), link), t.page(ctx, link, linkCheckMaxAge), seen); err != nil {
				return err
			}
		}
	}
	return nil
}
