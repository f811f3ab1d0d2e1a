// Package nginx drives nginx with the cache purge module and the files in configs/nginx.
package nginx

import (
	"cmp"
	"context"
	"net"

	"github.com/tcdn/tcdn/internal/driver/fleet"
)

// encodings are those that the config puts in a cache key.
var encodings = []string{"gzip", ""}

// Cache implements fleet.Cache.
type Cache struct{}

// purgeKey sends the key in a header, which nginx does not decode or clean as it does a path.
func purgeKey(ctx context.Context, n *fleet.Node, work, host, key string) error {
	return fleet.Confirmed(n.Order(ctx, work, "PURGE", host, "/.tcdn/purge", "Tcdn-Value", key))
}

// Purge implements fleet.Cache.
func (Cache) Purge(ctx context.Context, n *fleet.Node, host, target string) (err error) {
	name := host
	if _, port, err := net.SplitHostPort(host); err == nil { // $host has none.
		name = host[:len(host)-len(port)-1]
	}
	for i := 0; err == nil && i < len(encodings); i++ {
		err = purgeKey(ctx, n, "url", host, encodings[i]+":"+name+target)
	}
	return err
}

// Warm implements fleet.Cache.
func (Cache) Warm(ctx context.Context, n *fleet.Node, scheme, host, target string) (err error) {
	for i := 0; err == nil && i < len(encodings); i++ {
		_, err = n.Get(ctx, host, target, "X-Forwarded-Proto", scheme, "Accept-Encoding", cmp.Or(encodings[i], "identity"))
	}
	return err
}

// Probe implements fleet.Cache, with a key that no object can have.
func (Cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	return purgeKey(ctx, n, "probe", host, "probe")
}
