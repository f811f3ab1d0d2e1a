package fleet

import (
	"net"
	"net/url"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// Product is a kind of cache.
type Product struct {
	Name string
	// Specs are the types that it can purge by.
	Specs []cdni.SpecType
	// Lacks and RegexTokens are as in config.Kind.
	Lacks       string
	RegexTokens bool
	// Persistent is set if its objects outlive its process.
	Persistent bool
	// Batch is how many items it takes together, if that is more than one, and Streams how many batches one node is given at a time.
	Batch, Streams int
	// NoShippedConfig is set if it has no files of tcdn's, and so needs no token.
	NoShippedConfig bool
	New             func(config.Downstream, driver.Parts) Cache
}

// Kind returns that of a fleet of them.
func (p Product) Kind() driver.Kind {
	return driver.Kind{
		Kind: config.Kind{
			Name: p.Name, Can: driver.ContentOnly(cdni.V2.Capabilities().Actions, p.Specs...), Traits: config.Traits{Cache: true, Batches: p.Batch > 1, RegexTokens: p.RegexTokens},
			Keys: func() config.Keys { return &keys{product: p} }, Lacks: "url regex-on forward-loops " + p.Lacks,
		},
		New: func(d config.Downstream, with driver.Parts) driver.Driver {
			return &Driver{cache: p.New(d, with), product: p, roster: &roster{config: settings{d, d.Own.(*keys)}, with: with, persistent: p.Persistent}}
		},
	}
}

type keys struct {
	config.Sized
	Nodes    []string `key:"nodes"`
	Discover string   `key:"discover"`
	Slices   Slicing  `key:"slices"`

	product Product
}

// SlicesOf returns what a downstream's config says of them.
func SlicesOf(d config.Downstream) Slicing { return d.Own.(*keys).Slices }

// Slicing says which objects a cache keeps in ranges of one size.
type Slicing struct {
	Size  yamlfile.Size `key:"size,required" short:"yes"`
	Under []string      `key:"under"`

	// Scope is nil for all.
	Scope rewrite.Scope
}

type settings struct {
	config.Downstream
	*keys
}

// Check asks for no TLS: a link to one's own cache is no CDNI link, and Varnish has none.
func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	if (len(k.Nodes) == 0) == (k.Discover == "") {
		c.Fail(key+".nodes", "a cache needs either nodes, a list of URLs, or discover, a URL whose name has their addresses")
	}
	for i, node := range k.Nodes {
		c.CheckLink(yamlfile.Element(key+".nodes", i), node, key, d)
	}
	c.CheckOrigins(key+".nodes", k.Nodes)
	if k.Discover != "" {
		c.CheckLink(key+".discover", k.Discover, key, d)
		c.CheckOrigin(key+".discover", &k.Discover)
	}
	if !c.Given(key+".token") && !k.product.NoShippedConfig {
		c.Fail(key+".token", "is missing, so any viewer who reaches the cache through a proxy could purge it; set TCDN_TOKEN in the environment of each node, and the same value here")
	}
	d.RegexOn, d.Merge = rewrite.OnURL, d.Merge || !c.Given(key+".merge")
	k.Slices.Scope = c.Scope(key+".slices.under", k.Slices.Under)
}

// Caches implements config.Housed.
func (k *keys) Caches(*config.Downstream) (addresses []string) {
	for _, node := range append(slices.Clip(k.Nodes), k.Discover) {
		if u, err := url.Parse(exchange.Origin(node)); err == nil && u.Host != "" {
			host := strings.TrimSuffix(u.Hostname(), ".")
			if host == "localhost" || host == "::1" {
				host = "127.0.0.1"
			}
			addresses = append(addresses, u.Scheme+"://"+net.JoinHostPort(host, u.Port()))
		}
	}
	return addresses
}

// ServerName implements driver.Named. It is empty unless the nodes are discovered.
func (k *keys) ServerName() string {
	u, _ := url.Parse(k.Discover) // Check has passed it.
	return u.Hostname()
}
