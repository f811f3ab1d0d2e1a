package fake

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/tcdn/tcdn/internal/lab/cache"
)

// Get is a viewer's request, whose header has names and values by turns. It returns HIT, STALE or MISS, and leaves the object fresh.
func (c *CDN) Get(url string, header ...string) string {
	h := http.Header{}
	for pair := range slices.Chunk(header, 2) {
		h.Set(pair[0], pair[1])
	}
	_, state := c.view(url, h)
	return state
}

// view returns a fresh copy of a URL, and the state that the cache had it in.
func (c *CDN) view(url string, h http.Header) (o *cache.Object, state string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.finishJobs()
	key := c.key(url, h)
	o, state = c.cache.Look(key)
	if state != cache.Hit {
		o = c.cache.Put(key, url, nil)
	}
	return o, state
}

// Edge serves viewers from the cache, as if by HTTPS.
func (c *CDN) Edge(w http.ResponseWriter, r *http.Request) {
	o, state := c.view("https://"+r.Host+r.RequestURI, r.Header)
	w.Header().Set("X-Cache", state)
	w.Header().Set("Age", o.Age())
	if c.Origin == nil {
		return
	}
	c.fetching.Lock()
	defer c.fetching.Unlock()
	if o.Content == nil || o.Content.Code != http.StatusOK {
		fetch := r.Clone(r.Context())
		fetch.Method, fetch.Header = http.MethodGet, http.Header{}
		o.Content = cache.Fetch(c.Origin, fetch)
	}
	w.Header().Set("Content-Type", cmp.Or(o.Content.Header().Get("Content-Type"), "application/octet-stream"))
	w.WriteHeader(o.Content.Code)
	_, _ = w.Write(o.Content.Body.Bytes()) // The viewer has gone.
}

func (c *CDN) evict(soft bool, selects func(cacheKey) bool) {
	if !c.quirks.Lies {
		c.cache.EvictFunc(soft, func(key cacheKey, _ *cache.Object) bool { return selects(key) })
	}
}
