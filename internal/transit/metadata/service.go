// Package metadata is the metadata interface (RFC 8006). It keeps a copy of each
// upstream's metadata, and serves each downstream a tree of its own: with its
// hosts and paths, and with links that lead to tcdn.
//
// Its invariants:
//   - The metadata that holds for an object under its new name downstream is that which holds for it upstream.
//   - Metadata that cannot keep its meaning, or is not safe to redistribute, is emptied and marked incomprehensible.
//   - A downstream is served a page only while links lead to it from that downstream's own index.
//   - A page's name follows from the config and the upstream's URL, so it is the same at every replica and after a restart.
//   - A trigger expires the copy at every replica before it is sent on, so no downstream refills from what was purged.
//   - An upstream that cannot be read neither hides nor opens the content of another.
package metadata

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/rewrite"
)

// Path is where the HostIndex is served. All other pages are below it.
const Path = "/mi"

// ErrNotFound is returned for a page that does not exist, or that belongs to another downstream.
var ErrNotFound = errors.New("no link in this downstream CDN's metadata leads here; the HostIndex is at " + Path)

// UnavailableError says that an upstream's document is bad or cannot be fetched. Its text may be shown to a peer.
type UnavailableError struct{ error }

// Ledger keeps a state for all replicas, as store.Store does.
type Ledger interface {
	Swap(name string, next func(state []byte) []byte) error
}

// Copy is tcdn's copy of one upstream's metadata. It outlives a reload.
type Copy struct {
	cache *peer.Cache
	mu    sync.Mutex
	// triggers is the count in the ledger that the cache has caught up with.
	triggers int64
}

// NewCopy returns an empty copy.
func NewCopy() *Copy { return &Copy{cache: peer.NewCache()} }

// Expire makes the selected documents be revalidated before any further use. With purge, it removes them.
func (c *Copy) Expire(selected func(url string) bool, purge bool) { c.cache.Expire(selected, purge) }

// Upstream is an upstream that has metadata, and the means to read it.
type Upstream struct {
	config.Upstream
	Copy *Copy
	Link *exchange.Link
}

// source is an Upstream within one Service.
type source struct {
	Upstream
	*Service
	// lookups bounds the searches for a fallback that viewers can cause.
	lookups *semaphore.Weighted
}

// Service serves the metadata of one config. It is safe for concurrent use.
type Service struct {
	// base is the URL of the index.
	base string
	// pseudonym is how tcdn appears in CDN-Loop.
	pseudonym string
	log       *zap.Logger
	ledger    Ledger
	sources   map[string]*source
	trees     map[string]*tree
	// epoch grows with each trigger, so that no page made before it is used.
	epoch *atomic.Int64
}

// Epoch is shared by the services of one process, since one from before a reload may still carry out a trigger.
type Epoch = atomic.Int64

// New returns the service of a config. base is tcdn's public URL, and ledger may be nil for a dry run.
func New(c *config.Config, base string, upstreams []Upstream, ledger Ledger, epoch *Epoch, log *zap.Logger) *Service {
	s := &Service{pseudonym: pseudonymOf(c.PID), log: log, base: base + Path, ledger: ledger, sources: map[string]*source{}, trees: map[string]*tree{}, epoch: epoch}
	for _, u := range upstreams {
		s.sources[u.Name] = &source{u, s, semaphore.NewWeighted(parallelLookups)}
	}
	owners := c.Owners()
	for _, d := range c.Downstreams {
		if d.InboundTokens == nil {
			continue
		}
		t := newTree(s, d.Name, d.Signing, d.PathSafeMetadata)
		for i, m := range owners.Maps(d.Serves, d.Rules) {
			// A CDN is not given its own metadata back, which it might be asking for in order to answer tcdn.
			if u := &c.Upstreams[i]; u.PID != d.PID {
				t.routes = append(t.routes, route{u.Name, s.sources[u.Name], m})
				t.renamesHosts = t.renamesHosts || slices.ContainsFunc(m.Moves(""), func(m rewrite.Move) bool { return m.From.Host() != m.To.Host() })
			}
		}
		s.trees[d.Name] = t
	}
	return s
}

// get returns a document of the upstream that has passed the checks of its kind.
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

// Serve returns a downstream's page. name is what follows Path in its URL.
func (s *Service) Serve(ctx context.Context, downstream, name string) (*Page, error) {
	t := s.trees[downstream]
	if s.timesInRing(ctx) > 1 { // The PIDs in the configs of the ring do not match, or it would have ended sooner.
		return nil, UnavailableError{errRing}
	}
	if err := s.syncReplicas(nil); err != nil {
		return nil, err
	}
	var trail []ref
	if name != "" && name != "/" {
		upstream, _, _ := strings.Cut(name[1:], "/")
		if s.sources[upstream] == nil {
			return nil, ErrNotFound
		}
		var err error
		trail, err = t.find(ctx, s.sources[upstream], canonicalName(name))
		if errors.Is(err, ErrNotFound) {
			return nil, err
		}
		if err != nil {
			return nil, UnavailableError{err}
		}
	}
	p := t.page(ctx, last(trail), 0)
	err := p.err
	if err == nil {
		err = t.checkCycle(ctx, last(trail), p)
	}
	if err != nil {
		return nil, UnavailableError{err}
	}
	t.rememberTrails(trail, p)
	return p, nil
}
