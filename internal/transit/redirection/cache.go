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

// What the cache of one downstream holds.
const (
	maxEntries = 50_000
	maxRanges  = 64
	maxKept    = 8 << 10
)

// answer is a downstream's, checked. It never changes.
type answer struct {
	*Response
	ranges       []netip.Prefix
	had, expires time.Time
}

// entry is a request less its client, and a range. With no range, who is the client to the letter.
type entry struct {
	request [sha256.Size]byte
	network netip.Prefix
	who     string
}

// cache has answers for the requests that are the same but for a client in their scope (section 4.6).
type cache struct {
	mu      sync.Mutex
	answers *simplelru.LRU[entry, *answer]
	// lengths are those that ranges have had.
	lengths []int
}

func newCache() *cache {
	answers, _ := simplelru.NewLRU[entry, *answer](maxEntries, nil) // The size is above zero.
	return &cache{answers: answers}
}

func entryOf(upstream string, r *Request) (e entry) {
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
		b, e.who = append(b, 'h'), h.Client
		add(h.URI, h.Method, h.Version)
		if len(h.Others) > 0 {
			b = append(b, text.Value(h.Others)...)
		}
	} else {
		b, e.who = append(b, 'd'), d.Resolver+" "+d.Subnet
		add(d.Name, d.Type, d.Class, strconv.FormatBool(d.Only))
	}
	e.request = sha256.Sum256(b)
	return e
}

// get returns the latest that is fresh, or nil.
func (c *cache) get(e entry, client netip.Prefix) (latest *answer) {
	now := time.Now()
	try := func(e entry) {
		if a, ok := c.answers.Get(e); ok && now.Before(a.expires) && (latest == nil || a.had.After(latest.had)) {
			latest = a
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	try(e)
	for _, bits := range c.lengths {
		if bits <= client.Bits() {
			try(entry{request: e.request, network: netip.PrefixFrom(client.Addr(), bits).Masked()})
		}
	}
	return latest
}

func (c *cache) put(e entry, a *answer) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.answers.Add(e, a)
	for _, network := range a.ranges[:min(len(a.ranges), maxRanges)] {
		c.answers.Add(entry{request: e.request, network: network}, a)
		if !slices.Contains(c.lengths, network.Bits()) {
			c.lengths = append(c.lengths, network.Bits())
		}
	}
}
