// Package peer reads documents from a neighbouring CDN, for the interfaces other
// than triggers: through an HTTP cache, and with errors that name the place.
//
// Its invariants:
//   - A document that fails its check never replaces a good one.
//   - A stale document is returned only when a fetch has failed, only as far as its
//     Cache-Control allows, and always with FetchErr set.
//   - A fetch that began before Expire is never stored or shared after it, so a purge of metadata cannot be undone.
//   - An error has no address or secret in it, so it may be shown to a peer.
package peer

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"mime"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/sony/gobreaker/v2"
	"golang.org/x/sync/singleflight"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
)

// These bound the memory of one Cache.
const (
	maxDocument  = 16 << 20
	maxDocuments = 50_000
	maxBytes     = 256 << 20
)

// Doc is a document that has passed its check. It never changes.
type Doc struct {
	// URL is where it came from in the end, and so the base of its links.
	URL  string
	Body []byte
	// PType is the CDNI payload type, if the server gave one.
	PType string
	Freshness
	// FetchErr is set in a cached copy that is returned because a new one could not be fetched.
	FetchErr error

	header http.Header
}

// Request says which document to get from a Cache, and how.
type Request struct {
	Link *exchange.Link
	URL  string
	// PType is the CDNI payload type to ask for, if it is known.
	PType string
	// Accept is for a document that is not JSON.
	Accept string
	// Via is sent as CDN-Loop. Requests with different values never share a fetch, or a ring of CDNs could deadlock.
	Via string
	// Check keeps a bad document from replacing a good one.
	Check func(*Doc) error
	// Heuristic is the lifetime of a document that gives none.
	Heuristic time.Duration
	// Revalidate asks the server even if the copy is fresh. AllowStale takes a stale copy
	// after an error, for as long as the server has not forbidden that.
	Revalidate, AllowStale bool
}

// Cache has one peer's documents. It is safe for concurrent use.
type Cache struct {
	flights singleflight.Group
	// breaker keeps a server that hangs from holding every request for the whole timeout.
	breaker *gobreaker.CircuitBreaker[*Doc]

	mu    sync.Mutex
	docs  *simplelru.LRU[string, *Doc]
	bytes int
	// epoch counts the calls of Expire. A fetch from an earlier epoch may have what was purged.
	epoch int
}

// NewCache returns an empty cache.
func NewCache() *Cache {
	c := &Cache{breaker: gobreaker.NewCircuitBreaker[*Doc](gobreaker.Settings{
		Timeout: 2 * time.Second, MaxRequests: 16,
		ReadyToTrip:  func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= 3 },
		IsSuccessful: func(err error) bool { return !errors.Is(err, context.DeadlineExceeded) },
	})}
	c.docs, _ = simplelru.NewLRU(maxDocuments, func(_ string, d *Doc) { c.bytes -= len(d.Body) }) // The size is above zero.
	return c
}

// Get returns a fresh document or, if none can be fetched, a stale one that may still be used.
func (c *Cache) Get(ctx context.Context, r Request) (*Doc, error) {
	c.mu.Lock()
	old, _ := c.docs.Get(r.URL)
	epoch := c.epoch
	c.mu.Unlock()
	if old != nil && !r.Revalidate && time.Now().Before(old.Expires) {
		return old, nil
	}
	flight := c.flights.DoChan(fmt.Sprint(epoch, r.PType, " ", r.URL, " ", r.Via), func() (any, error) {
		// The fetch is shared, so it ends by the link's timeout and not when its first caller leaves.
		d, err := c.breaker.Execute(func() (*Doc, error) { return fetch(context.WithoutCancel(ctx), r, old) })
		if err == nil || isGone(err) && !r.AllowStale {
			c.store(r.URL, d, epoch)
		}
		return d, err
	})
	var err error
	select {
	case <-ctx.Done():
		err = ctx.Err()
	case result := <-flight:
		if result.Err == nil {
			return result.Val.(*Doc), nil
		}
		err = result.Err
	}
	if errors.Is(err, gobreaker.ErrOpenState) || errors.Is(err, gobreaker.ErrTooManyRequests) {
		err = context.DeadlineExceeded
	}
	return c.staleCopy(r, exchange.Cause(err))
}

func isGone(err error) bool {
	e, ok := errors.AsType[*cdni.HTTPError](err)
	return ok && (e.Status == http.StatusNotFound || e.Status == http.StatusGone)
}

// staleCopy returns the cached document in place of an error, if its server allows that.
func (c *Cache) staleCopy(r Request, fetchErr error) (*Doc, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old, _ := c.docs.Peek(r.URL)
	if old == nil || !old.usableAfterError(r.AllowStale) {
		return nil, fetchErr
	}
	d := *old
	d.FetchErr = fetchErr
	return &d, nil
}

// store replaces the cached document, or removes it if d is nil.
func (c *Cache) store(url string, d *Doc, epoch int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if epoch != c.epoch {
		return
	}
	c.docs.Remove(url)
	if d == nil || d.NoStore {
		return
	}
	c.docs.Add(url, d)
	c.bytes += len(d.Body)
	for c.bytes > maxBytes {
		c.docs.RemoveOldest()
	}
}

// Expire makes the selected documents be revalidated before any further use. With purge, it removes them.
func (c *Cache) Expire(selected func(url string) bool, purge bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.epoch++
	for _, url := range c.docs.Keys() {
		switch {
		case !selected(url):
		case purge:
			c.docs.Remove(url)
		default:
			old, _ := c.docs.Peek(url)
			d := *old
			d.Expires, d.MustRevalidate = time.Now(), true
			c.docs.Add(url, &d)
		}
	}
}

func fetch(ctx context.Context, r Request, old *Doc) (*Doc, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, r.URL, http.NoBody)
	if err != nil {
		return nil, exchange.Fault("it is no URL")
	}
	req.Header.Set("Accept", cmp.Or(r.Accept, "application/cdni, application/json;q=0.9"))
	if r.PType != "" {
		req.Header.Set("Accept", "application/cdni; ptype="+r.PType+", application/json;q=0.9")
	}
	if r.Via != "" {
		req.Header.Set("CDN-Loop", r.Via)
	}
	if old != nil {
		if etag := old.header.Get("Etag"); etag != "" {
			req.Header.Set("If-None-Match", etag)
		}
		if modified := old.header.Get("Last-Modified"); modified != "" && old.header["Etag"] == nil {
			req.Header.Set("If-Modified-Since", modified)
		}
	}
	requested := time.Now()
	resp, err := r.Link.Open(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	d := &Doc{URL: resp.Request.URL.String(), header: resp.Header}
	switch {
	case resp.StatusCode == http.StatusNotModified && old != nil:
		d.Body, d.PType, d.header = old.Body, old.PType, old.header.Clone()
		d.header.Del("Age")
		maps.Copy(d.header, resp.Header)
	case resp.StatusCode != http.StatusOK:
		return nil, &cdni.HTTPError{Status: resp.StatusCode}
	default:
		if d.Body, err = exchange.ReadAll(resp.Body, maxDocument); err != nil {
			return nil, err
		}
		_, parameters, _ := mime.ParseMediaType(resp.Header.Get("Content-Type")) // A bad media type is no error: the check reads the body.
		d.Body, d.PType = bytes.Clone(text.Decode(d.Body)), parameters["ptype"]
		if err := r.Check(d); err != nil {
			return nil, exchange.Fault(err.Error())
		}
	}
	d.Freshness = FreshnessOf(d.header, requested, r.Heuristic)
	return d, nil
}
