package redirection

import (
	"crypto/sha256"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/tcdn/tcdn/internal/format/text"
)

// These bound the memory of one downstream's cache.
const (
	maxEntries    = 50_000
	maxRanges     = 64
	maxCachedSize = 8 << 10
)

// answer is a downstream's response that has been checked. It never changes.
type answer struct {
	*Response
	ranges             []netip.Prefix
	requested, expires time.Time
}

// cacheKey is the digest of a request without its client, and either a range of clients or the exact client.
type cacheKey struct {
	request [sha256.Size]byte
	network netip.Prefix
	client  string
}

// cache has answers for the requests that are the same but for a client in their scope (section 4.6).
type cache struct {
	mu      sync.Mutex
	answers *simplelru.LRU[cacheKey, *answer]
	// lengths are the prefix lengths of all ranges that have been cached.
	lengths []int
}

func newCache() *cache {
	answers, _ := simplelru.NewLRU[cacheKey, *answer](maxEntries, nil) // The size is above zero.
	return &cache{answers: answers}
}

func cacheKeyOf(upstream string, r *Request) (e cacheKey) {
	b := make([]byte, 0, 512)
	add := func(parts ...string) {
		for _, p := range parts {
			b = append(append(strconv.AppendInt(b, int64(len(p)), 10), ':'), p...)
		}
	}
	add(upstream)
	if r.MaxHops != nil {
		b = strconv.AppendInt(append(b, 'm'), int64(*r.MaxHops), 10)
	}
	b = append(b, 'p')
	for _, pid := range r.Path {
		add(string(pid))
	}
	if h, d := r.HTTP, r.DNS; h != nil {
		e.client = h.Client
		b = append(b, 'h')
		add(h.URI, h.Method, h.Version)
		if len(h.Others) > 0 {
			b = append(b, text.Value(h.Others)...)
		}
	} else {
		e.client = d.Resolver + " " + d.Subnet
		b = append(b, 'd')
		add(d.Name, d.Type, d.Class, strconv.FormatBool(d.Only))
	}
	e.request = sha256.Sum256(b)
	return e
}

// get returns the latest answer that is fresh, or nil.
func (c *cache) get(e cacheKey, client netip.Prefix) (latest *answer) {
	now := time.Now()
	try := func(e cacheKey) {
		if a, ok := c.answers.Get(e); ok && now.Before(a.expires) && (latest == nil || a.requested.After(latest.requested)) {
			latest = a
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	try(e)
	for _, bits := range c.lengths {
		if bits <= client.Bits() {
			try(cacheKey{request: e.request, network: netip.PrefixFrom(client.Addr(), bits).Masked()})
		}
	}
	return latest
}

func (c *cache) put(e cacheKey, a *answer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.answers.Add(e, a)
	for _, network := range a.ranges[:min(len(a.ranges), maxRanges)] {
		c.answers.Add(cacheKey{request: e.request, network: network}, a)
		if !slices.Contains(c.lengths, network.Bits()) {
			c.lengths = append(c.lengths, network.Bits())
		}
	}
}
