// Package peer reads documents from a neighbouring CDN, for the interfaces other
// than triggers: through an HTTP cache, and with errors that name the place.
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

// What one Cache holds.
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
	// Trouble is set in a stale copy that stands in for one that could not be had.
	Trouble error

	header http.Header
}

// Want is a request to a Cache.
type Want struct {
	Link *exchange.Link
	URL  string
	// PType is the one to ask for, if it is known.
	PType string
	// Accept is for a document that is not JSON.
	Accept string
	// Via is sent as CDN-Loop. Requests share an answer only if they have the same, or they could wait for one another.
	Via string
	// Check keeps a bad document from replacing a good one.
	Check func(*Doc) error
	// Heuristic is the lifetime of a document that gives none.
	Heuristic time.Duration
	// Again asks the server even if the copy is fresh, and Lenient takes a stale one
	// for as long as the server has not forbidden that.
	Again, Lenient bool
}

// Cache has one peer's documents. It is safe for concurrent use.
type Cache struct {
	flights singleflight.Group
	// breaker keeps a server that hangs from holding every request for the whole timeout.
	breaker *gobreaker.CircuitBreaker[*Doc]

	mu    sync.Mutex
	docs  *simplelru.LRU[string, *Doc]
	bytes int
	// epoch counts the calls of Expire. What was asked for before one may be older than it.
	epoch int
}

// NewCache returns an empty one.
func NewCache() *Cache {
	c := &Cache{breaker: gobreaker.NewCircuitBreaker[*Doc](gobreaker.Settings{
		Timeout: 2 * time.Second, MaxRequests: 16,
		ReadyToTrip:  func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= 3 },
		IsSuccessful: func(err error) bool { return !errors.Is(err, context.DeadlineExceeded) },
	})}
	c.docs, _ = simplelru.NewLRU(maxDocuments, func(_ string, d *Doc) { c.bytes -= len(d.Body) }) // The size is above zero.
	return c
}

// Get returns a fresh document, or a stale one that may stand in. The text of an error is fit for peers.
func (c *Cache) Get(ctx context.Context, w Want) (*Doc, error) {
	c.mu.Lock()
	old, _ := c.docs.Get(w.URL)
	epoch := c.epoch
	c.mu.Unlock()
	if old != nil && !w.Again && time.Now().Before(old.Expires) {
		return old, nil
	}
	flight := c.flights.DoChan(fmt.Sprint(epoch, w.PType, " ", w.URL, " ", w.Via), func() (any, error) {
		// It ends by the link's timeout, so that one caller's leaving fails no other.
		d, err := c.breaker.Execute(func() (*Doc, error) { return fetch(context.WithoutCancel(ctx), w, old) })
		if e, ok := errors.AsType[*cdni.HTTPError](err); err == nil || ok && (e.Status == http.StatusNotFound || e.Status == http.StatusGone) && !w.Lenient {
			c.keep(w.URL, d, epoch)
		}
		return d, err
	})
	var err error
	select {
	case <-ctx.Done():
		err = ctx.Err()
	case result := <-flight:
		if err = result.Err; err == nil {
			return result.Val.(*Doc), nil
		}
	}
	if errors.Is(err, gobreaker.ErrOpenState) || errors.Is(err, gobreaker.ErrTooManyRequests) {
		err = context.DeadlineExceeded
	}
	return c.standIn(w, exchange.Cause(err))
}

func (c *Cache) standIn(w Want, trouble error) (*Doc, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old, _ := c.docs.Peek(w.URL)
	if old == nil {
		return nil, trouble
	}
	if stale := time.Since(old.Expires); stale < 0 || !old.Strict && (stale < old.Grace || old.Grace < 0 && w.Lenient) {
		d := *old
		d.Trouble = trouble
		return &d, nil
	}
	return nil, trouble
}

// keep takes nil for a document that is gone.
func (c *Cache) keep(url string, d *Doc, epoch int) {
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
	for c.bytes += len(d.Body); c.bytes > maxBytes; {
		c.docs.RemoveOldest()
	}
}

// Expire has the documents that are selected asked for again before any use. purge removes them too.
func (c *Cache) Expire(selects func(url string) bool, purge bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.epoch++
	for _, url := range c.docs.Keys() {
		switch {
		case !selects(url):
		case purge:
			c.docs.Remove(url)
		default:
			old, _ := c.docs.Peek(url)
			d := *old
			d.Expires, d.Strict = time.Now(), true
			c.docs.Add(url, &d)
		}
	}
}

func fetch(ctx context.Context, w Want, old *Doc) (*Doc, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, w.URL, http.NoBody)
	if err != nil {
		return nil, exchange.Fault("it is no URL")
	}
	req.Header.Set("Accept", cmp.Or(w.Accept, "application/cdni, application/json;q=0.9"))
	if w.PType != "" {
		req.Header.Set("Accept", "application/cdni; ptype="+w.PType+", application/json;q=0.9")
	}
	if w.Via != "" {
		req.Header.Set("CDN-Loop", w.Via)
	}
	if old != nil {
		for ask, had := range map[string]string{"If-None-Match": "Etag", "If-Modified-Since": "Last-Modified"} {
			if value := old.header.Get(had); value != "" && (had == "Etag" || old.header["Etag"] == nil) {
				req.Header.Set(ask, value)
			}
		}
	}
	asked := time.Now()
	resp, err := w.Link.Open(req)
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
		_, parameters, _ := mime.ParseMediaType(resp.Header.Get("Content-Type")) // It is judged by its body.
		d.Body, d.PType = bytes.Clone(text.Decode(d.Body)), parameters["ptype"]
		if err := w.Check(d); err != nil {
			return nil, exchange.Fault(err.Error())
		}
	}
	d.Freshness = FreshnessOf(d.header, asked, w.Heuristic)
	return d, nil
}
