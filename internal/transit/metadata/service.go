// Package metadata is the metadata interface (RFC 8006). It keeps a copy of each
// upstream's metadata, and serves each downstream a tree of its own: with its
// hosts and paths, and with links that lead to tcdn.
package metadata

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/go-json-experiment/json"
	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/rewrite"
)

// Path is that of the HostIndex. All other documents are below it.
const Path = "/mi"

// ErrNotFound is also for a document that is another downstream's.
var ErrNotFound = errors.New("no link in this downstream CDN's metadata leads here; the HostIndex is at " + Path)

// Unavailable says that an upstream's document is bad or cannot be had. It is fit for peers.
type Unavailable struct{ error }

// Ledger keeps a state for all replicas, as store.Store does.
type Ledger interface {
	Swap(name string, next func(state []byte) []byte) error
}

// Copy is tcdn's own of one upstream's metadata. It outlives a reload.
type Copy struct {
	cache *peer.Cache
	// triggers is how many, by the ledger, the cache has been kept in step with.
	mu       sync.Mutex
	triggers int64
}

// NewCopy returns an empty one.
func NewCopy() *Copy { return &Copy{cache: peer.NewCache()} }

// Expire has the documents that are selected asked for again before any use. purge removes them too.
func (c *Copy) Expire(selects func(url string) bool, purge bool) { c.cache.Expire(selects, purge) }

// Upstream is one that has metadata.
type Upstream struct {
	config.Upstream
	Copy *Copy
	Link *exchange.Link
}

type source struct {
	Upstream
	*Service
	// lookups bounds those that are made for viewers.
	lookups *semaphore.Weighted
}

// Service is for one config. It is safe for concurrent use.
type Service struct {
	// base is the URL of the index.
	base string
	// pseudonym is how tcdn appears in CDN-Loop.
	pseudonym string
	log       *zap.Logger
	ledger    Ledger
	sources   map[string]*source
	readers   map[string]*reader
	// epoch grows with each trigger, so that no page made before it is used.
	epoch *atomic.Int64
}

// Epoch is shared by the services of one process, since one from before a reload may still carry out a trigger.
type Epoch = atomic.Int64

// New takes the URL that tcdn's own start with. ledger may be nil for a dry run.
func New(c *config.Config, base string, upstreams []Upstream, ledger Ledger, epoch *Epoch, log *zap.Logger) *Service {
	s := &Service{pseudonym: pseudonymOf(c.PID), log: log, base: base + Path, ledger: ledger, sources: map[string]*source{}, readers: map[string]*reader{}, epoch: epoch}
	for _, u := range upstreams {
		s.sources[u.Name] = &source{u, s, semaphore.NewWeighted(lookupsAtOnce)}
	}
	owners := c.Owners()
	for _, d := range c.Downstreams {
		if d.InboundTokens == nil {
			continue
		}
		r := &reader{Service: s, name: d.Name, signing: d.Signing, pathSafe: d.PathSafeMetadata, withheld: map[string]bool{}, pages: map[string]*Page{}, trails: map[string][]ref{}}
		for i, m := range owners.Maps(d.Serves, d.Rules) {
			// A CDN is not given its own metadata back, which it might be asking for in order to answer tcdn.
			if u := &c.Upstreams[i]; u.PID != d.PID {
				r.routes = append(r.routes, route{u.Name, s.sources[u.Name], m})
				r.renames = r.renames || slices.ContainsFunc(m.Moves(""), func(m rewrite.Move) bool { return m.From.Host() != m.To.Host() })
			}
		}
		s.readers[d.Name] = r
	}
	return s
}

func (s *source) get(ctx context.Context, href string, k kind) (*peer.Doc, error) {
	doc, err := s.Copy.cache.Get(ctx, peer.Request{
		Link: s.Link, URL: href, PType: k.ptype(), Heuristic: s.Metadata.MaxAge, Via: s.via(ctx),
		Check: func(d *peer.Doc) error { return check(d, k, s.Metadata.Scope) },
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", href, err)
	}
	return doc, nil
}

// Serve returns a downstream's page by what follows Path in its URL.
func (s *Service) Serve(ctx context.Context, downstream, name string) (*Page, error) {
	r := s.readers[downstream]
	if s.timesPassed(ctx) > 1 { // The PIDs in the configs of the ring do not match, or it would have ended sooner.
		return nil, Unavailable{errRing}
	}
	if err := s.catchUp(nil); err != nil {
		return nil, err
	}
	var trail []ref
	if name != "" && name != "/" {
		upstream, _, _ := strings.Cut(name[1:], "/")
		if s.sources[upstream] == nil {
			return nil, ErrNotFound
		}
		var err error
		if trail, err = r.find(ctx, s.sources[upstream], spelled(name)); errors.Is(err, ErrNotFound) {
			return nil, err
		} else if err != nil {
			return nil, Unavailable{err}
		}
	}
	p := r.page(ctx, last(trail), 0)
	err := p.err
	if err == nil && last(trail).kind.structural() {
		err = r.cycle(ctx, []ref{last(trail)}, p, map[ref]bool{})
	}
	if err != nil {
		return nil, Unavailable{err}
	}
	r.remember(trail, p)
	return p, nil
}

// catchUp has a copy asked for again if another replica has carried out a trigger
// on its own. acted, if it is not nil, is one on which this replica just has.
func (s *Service) catchUp(acted *source) error {
	var counts map[string]int64
	err := s.ledger.Swap("metadata", func(state []byte) []byte {
		counts = map[string]int64{}
		_ = json.Unmarshal(state, &counts)
		if acted == nil { // At first there is none.
			return state
		}
		counts[acted.Name]++
		return text.Value(counts)
	})
	if err != nil {
		return err
	}
	for name, src := range s.sources {
		c := src.Copy
		c.mu.Lock()
		if src == acted {
			c.triggers++
		}
		if c.triggers != counts[name] {
			c.triggers = counts[name]
			c.Expire(func(string) bool { return true }, false)
			s.epoch.Add(1)
		}
		c.mu.Unlock()
	}
	return nil
}

// Probe reads all of an upstream's metadata that any downstream is served, and says how much that is and what is withheld.
func (s *Service) Probe(ctx context.Context, upstream string) (detail string, withheld []string, _ error) {
	src := s.sources[upstream]
	if _, err := src.get(ctx, src.Metadata.URL, hostIndex); err != nil {
		return "", nil, err
	}
	documents, err := map[string]bool{keyOf(src.Metadata.URL): true}, error(nil)
	for _, r := range s.readers {
		own := &reader{Service: s, name: r.name, signing: r.signing, pathSafe: r.pathSafe, renames: r.renames, withheld: map[string]bool{}, pages: map[string]*Page{}}
		for _, route := range r.routes {
			if route.src != src {
				route.src = nil
			}
			own.routes = append(own.routes, route)
		}
		failed := own.crawl(ctx, func(ref) bool { return true }, func(trail []ref, p *Page) {
			for e := range p.embeds {
				documents[e.key] = true
			}
			if of := last(trail); of.src != nil {
				documents[keyOf(of.href)] = true
				if err == nil && of.kind.structural() {
					err = own.cycle(ctx, []ref{of}, p, map[ref]bool{})
				}
			}
		})
		if err = errors.Join(failed, err); err != nil {
			return "", nil, err
		}
		withheld = slices.AppendSeq(withheld, maps.Keys(own.withheld))
	}
	slices.Sort(withheld)
	return "its metadata is sound, in " + text.Count(len(documents), "document"), withheld, nil
}
