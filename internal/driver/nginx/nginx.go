// Package nginx drives nginx with the cache purge module and the files in configs/nginx.
package nginx

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/exchange"
)

// Kind is that of a fleet of these caches.
var Kind = fleet.Product{
	Name: "nginx", Specs: []cdni.SpecType{cdni.URLs}, Lacks: "token", Lasts: true,
	OldFiles: "it hides your own proxy_no_cache and proxy_cache_key, so private pages may be served to strangers",
	New:      func(driver.Parts) fleet.Cache { return &Cache{} },
}.Kind()

// Cache implements fleet.Cache. The zero value is ready to use.
type Cache struct {
	mu sync.Mutex
	// keyed has the servers that have had tcdn's key at some time since keyedSince.
	keyed      map[server]bool
	keyedSince time.Time
}

// server is a server block.
type server struct {
	node *fleet.Node
	host string
}

// keyCheck is how long tcdn believes that a server block has its key.
const keyCheck = time.Second

const errOwnKey = fleet.Unconfirmed("an nginx has a proxy_cache_key of its own, which hides tcdn's, so no purge can find its copies")

// nameOf returns an object's part of its keys. nginx's $host has no port.
func nameOf(host, target string) string {
	if _, port, err := net.SplitHostPort(host); err == nil {
		host = host[:len(host)-len(port)-1]
	}
	return host + target
}

// encodingsOf returns each Accept-Encoding that has a key of its own, as an answer lists them.
func encodingsOf(a *exchange.Answer) []string {
	switch listed := a.Header.Get("Tcdn-Encodings"); listed {
	case "": // The first release's files.
		return []string{"gzip"}
	case "none":
		return nil
	default:
		return strings.Split(listed, "|")
	}
}

// purgeKey sends the key in a header, which nginx does not decode or clean as it does
// a path. The module finds an object that varies only by the Accept-Encoding that fetched it.
func purgeKey(ctx context.Context, n *fleet.Node, work, host, key, encoding string) (*exchange.Answer, error) {
	a, err := n.Order(ctx, work, "PURGE", host, "/.tcdn/purge", "Tcdn-Value", key, "Accept-Encoding", encoding)
	return a, fleet.Confirmed(a, err)
}

// Purge implements fleet.Cache.
func (c *Cache) Purge(ctx context.Context, n *fleet.Node, host, target string) error {
	name := nameOf(host, target)
	a, err := purgeKey(ctx, n, "url", host, ":"+name, "")
	if err != nil {
		return err
	}
	for _, encoding := range encodingsOf(a) {
		if _, err := purgeKey(ctx, n, "url", host, encoding+":"+name, encoding); err != nil {
			return err
		}
	}
	if !n.Sliced(host, target) {
		return c.checkKey(ctx, n, host)
	}
	return fleet.PurgeSlices(ctx, c, n, driver.View{Scheme: "https", Host: host, Target: target}, func(byteRange string) (bool, error) {
		a, err := purgeKey(ctx, n, "url", host, name+byteRange, "")
		return err == nil && a.Status == http.StatusOK, err
	})
}

func look(ctx context.Context, n *fleet.Node, v driver.View) (*exchange.Answer, error) {
	return n.Order(ctx, "probe", http.MethodHead, v.Host, "/.tcdn/look", v.With("Tcdn-Value", nameOf(v.Host, v.Target), "Range", "").Header...)
}

// checkKey returns errOwnKey if a server block stores its objects where no purge looks.
func (c *Cache) checkKey(ctx context.Context, n *fleet.Node, host string) error {
	c.mu.Lock()
	if time.Since(c.keyedSince) > keyCheck {
		c.keyed, c.keyedSince = map[server]bool{}, time.Now()
	}
	known := c.keyed[server{n, host}]
	c.mu.Unlock()
	if known || n.Old() { // The first release's files hide the operator's key.
		return nil
	}
	a, err := look(ctx, n, driver.View{Host: host, Target: "/.tcdn/probe"})
	switch {
	case err != nil:
		return err
	case a.Header.Get("Tcdn-Encodings") == "":
		return fleet.Unconfigured("it does not let tcdn ask HEAD /.tcdn/look, which the config that tcdn ships has")
	case a.Header.Get("Tcdn-Keyed") == "":
		return errOwnKey
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keyed[server{n, host}] = true
	return nil
}

// Warm implements fleet.Cache.
func (c *Cache) Warm(ctx context.Context, n *fleet.Node, v driver.View) error {
	// This purges nothing. It lists the keys, and shows which files the node has.
	a, err := purgeKey(ctx, n, "probe", v.Host, "probe:"+nameOf(v.Host, v.Target), "")
	if err != nil {
		return err
	}
	var caveat fleet.Unconfirmed
	for _, encoding := range append(encodingsOf(a), "") {
		if _, err := fleet.Keep(ctx, c, n, v.With("Accept-Encoding", encoding)); caveat.Absorb(err) != nil {
			return err
		}
	}
	return caveat.OrNil()
}

// Get implements fleet.Cache.
func (*Cache) Get(ctx context.Context, n *fleet.Node, v driver.View) (*exchange.Answer, error) {
	return n.Get(ctx, v)
}

// Look implements fleet.Cache. It sees only what is under tcdn's key.
func (*Cache) Look(ctx context.Context, n *fleet.Node, v driver.View) fleet.Holding {
	if n.Old() || n.Sliced(v.Host, v.Target) {
		return fleet.Holding{}
	}
	a, err := look(ctx, n, v)
	if err != nil || a.Header.Get("Tcdn-Keyed") == "" {
		return fleet.Holding{}
	}
	if age, held := driver.StoredFor(a); held {
		return fleet.Holding{Source: driver.Hit, Age: age}
	}
	return fleet.Holding{Source: cmp.Or(driver.CopyOf(a).Source, driver.Miss)}
}

// Probe implements fleet.Cache, with a key that no object can have.
func (c *Cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	if _, err := purgeKey(ctx, n, "probe", host, "probe", ""); err != nil {
		return err
	}
	return c.checkKey(ctx, n, host)
}
