// Package httppurge drives any cache that has only a textbook PURGE of a URL.
package httppurge

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/exchange"
)

// Kind is that of a fleet of these caches.
var Kind = fleet.Product{
	Name: "http-purge", Specs: []cdni.SpecType{cdni.URLs}, Lacks: "slices", Persistent: true, NoShippedConfig: true,
	New: func(d config.Downstream, _ driver.Parts) fleet.Cache { return cache{string(d.Token)} },
}.Kind()

type cache struct{ token string }

const errUnproven = fleet.Unconfirmed("a cache has taken a plain PURGE, which does not show that every copy has gone")

// Check refuses what many a handler would take for a prefix or a regex.
func (cache) Check(item cdni.Spec) error {
	if strings.HasSuffix(item.Values[0], "*") {
		return driver.Cannot(`a plain PURGE of a URL that ends in "*" may remove all that starts so`)
	}
	return nil
}

func (c cache) Purge(ctx context.Context, n *fleet.Node, b *fleet.Batch) error {
	return b.EachSpelling(func(host, target string) error {
		for _, scheme := range []string{"https", "http"} {
			if err := c.purge(ctx, n, scheme, host, target); err != nil {
				return err
			}
		}
		return errUnproven
	})
}

func (c cache) purge(ctx context.Context, n *fleet.Node, scheme, host, target string) error {
	req := n.Request(ctx, "PURGE", host, target, nil, "X-Forwarded-Proto", scheme)
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	a, err := n.Do(req)
	switch {
	case err != nil:
		return err
	case a.Status/100 == 2 || a.Status == http.StatusNotFound || a.Status == http.StatusPreconditionFailed: // The last two say that it was not cached.
		return nil
	case a.Status/100 == 3 && scheme == "http":
		return nil
	case a.Status/100 == 3 || a.Status == http.StatusUnauthorized || a.Status == http.StatusForbidden || a.Status == http.StatusMethodNotAllowed || a.Status == http.StatusNotImplemented:
		return fleet.Unconfigured(fmt.Sprintf("HTTP %d: it does not take a PURGE from tcdn; see its handler, and the addresses or the token that it allows", a.Status))
	}
	return &cdni.HTTPError{Status: a.Status}
}

func (c cache) Warm(ctx context.Context, n *fleet.Node, v driver.View) error {
	_, err := fleet.Preload(ctx, c, n, v)
	return err
}

func (cache) Get(ctx context.Context, n *fleet.Node, v driver.View) (*exchange.Answer, error) {
	return n.Get(ctx, v)
}

// Probe purges a URL that has never been asked for.
func (c cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	return c.purge(ctx, n, "https", host, "/tcdn-probe-"+rand.Text())
}
