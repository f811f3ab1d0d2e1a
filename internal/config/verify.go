package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Verify says how a downstream's purges are read back.
type Verify struct {
	On bool `key:"enabled" short:"yes"`
	// Edges are origins. With none, they are the nodes of a cache.
	Edges  []string `key:"edges"`
	Sample int      `key:"sample"`
}

const (
	defaultSample = 5
	maxSample     = 1000
)

func (c *Checker) checkVerify(key string, d *Downstream) {
	v := &d.Verify
	v.On = v.On || !c.Given(key+".enabled") && (c.Given(key+".edges") || c.Given(key+".sample"))
	switch {
	case len(v.Edges) == 0 && (v.On && !d.Is.Cache || c.Given(key+".edges")):
		c.Fail(key, "needs edges to read from, such as {edges: [https://edge.example.net]}; only a cache can do without, since its nodes are its edges")
	case v.Sample > maxSample:
		c.Fail(key+".sample", fmt.Sprintf("must be at most %d", maxSample))
	}
	v.Sample = cmp.Or(v.Sample, defaultSample)
	for i := range v.Edges {
		// A read carries no credential, so it needs no TLS.
		c.checkURL(yamlfile.Element(key+".edges", i), v.Edges[i])
	}
	c.CheckOrigins(key+".edges", v.Edges)
}

// CheckOrigins wants each URL to be an origin alone, and there once.
func (c *Checker) CheckOrigins(key string, urls []string) {
	for i := range urls {
		c.CheckOrigin(yamlfile.Element(key, i), &urls[i])
		if slices.Contains(urls[:i], urls[i]) {
			c.Fail(yamlfile.Element(key, i), "is listed twice")
		}
	}
}

// CheckOrigin wants a URL to be an origin alone.
func (c *Checker) CheckOrigin(key string, url *string) {
	*url = strings.TrimSuffix(*url, "/")
	if strings.Count(*url, "/") > 2 || strings.Contains(*url, "?") {
		c.Fail(key, "takes no path or query; write it as http://10.0.0.1:6081")
	}
}
