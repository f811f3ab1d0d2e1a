package config

import (
	"fmt"
	"strings"

	"github.com/tcdn/tcdn/internal/exchange"
)

// Tenants are kept apart by the real cache, however many downstreams lead to it.

// Housed is for Keys whose real cache is not told by the downstream's Place.
type Housed interface {
	// Caches returns names for it, such as those of its nodes. Downstreams with one in common lead to one cache.
	Caches(d *Downstream) []string
}

// Partitioned is for Keys by which a purge of everything empties only some parts of the cache.
type Partitioned interface{ Partitions() []string }

func (d *Downstream) caches() []string {
	if own, ok := d.Own.(Housed); ok {
		return own.Caches(d)
	}
	if d.Is.CIT { // Another CDN keeps its customers apart by their credentials, at whichever of its routes.
		at := exchange.Origin(d.URL)
		if at == "" {
			at = exchange.Origin(d.FCI.URL) + d.FCI.File
		}
		return []string{fmt.Sprintf("%q", []string{at, string(d.Token), d.OAuth.ClientID, d.TLS.Cert})}
	}
	return []string{strings.ToLower(d.Place())}
}

// findCaches fills in each downstream's Cache and Whole.
func (c *Checker) findCaches() {
	caches := c.groups((*Downstream).caches)
	wholes := c.groups(func(d *Downstream) []string {
		if own, ok := d.Own.(Partitioned); ok {
			return own.Partitions()
		}
		return d.caches()
	})
	for i := range c.Downstreams {
		c.Downstreams[i].Cache, c.Downstreams[i].Whole = caches[i], wholes[i]
	}
}

// groups joins the downstreams that have a key in common, directly or by way of others. It returns for each the name of the first in its group.
func (c *Checker) groups(keysOf func(*Downstream) []string) []string {
	leaders, holders := make([]int, len(c.Downstreams)), map[string]int{}
	leaderOf := func(i int) int {
		for leaders[i] != i {
			i = leaders[i]
		}
		return i
	}
	for i := range c.Downstreams {
		leaders[i] = i
		for _, key := range keysOf(&c.Downstreams[i]) {
			if holder, held := holders[key]; held {
				a, b := leaderOf(holder), leaderOf(i)
				leaders[max(a, b)] = min(a, b)
			} else {
				holders[key] = i
			}
		}
	}
	names := make([]string, len(leaders))
	for i := range names {
		names[i] = c.Downstreams[leaderOf(i)].Name
	}
	return names
}
