// Package trafficserver drives Apache Traffic Server with configs/trafficserver/tcdn.lua.
package trafficserver

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/rewrite"
)

// Cache implements fleet.Cache.
type Cache struct{}

var (
	schemes     = []string{"https", "http"}
	errUnmapped = &rewrite.Error{Code: cdni.EMeta, Cause: "a cache has no map rule for it, under either scheme"}
)

// Purge implements fleet.Cache. A PURGE takes every variant.
func (Cache) Purge(ctx context.Context, n *fleet.Node, host, target string) error {
	mapped := false
	for _, scheme := range schemes {
		a, err := n.Order(ctx, "url", "PURGE", host, target, "X-Forwarded-Proto", scheme)
		if err == nil && a.Header.Get("Tcdn-Unmapped") != "" && a.Status < 500 && a.Status != 403 {
			continue
		}
		if err := fleet.Confirmed(a, err); err != nil {
			return err
		}
		mapped = true
	}
	if !mapped {
		return errUnmapped
	}
	return nil
}

// Warm implements fleet.Cache. One scheme may have no rule, or only a redirect.
func (Cache) Warm(ctx context.Context, n *fleet.Node, _, host, target string) error {
	var refusal error
	held := false
	for _, scheme := range schemes {
		for _, encoding := range []string{"gzip", "identity"} {
			a, err := n.Get(ctx, host, target, "Tcdn-Do", "warm", "X-Forwarded-Proto", scheme, "Accept-Encoding", encoding)
			switch {
			case a == nil:
				return err
			case a.Header.Get("Tcdn-Unmapped") != "":
			case err != nil:
				refusal = err
			default:
				held = true
			}
			if a.Header.Get("Vary") == "" {
				break
			}
		}
	}
	switch {
	case held:
		return nil
	case refusal != nil:
		return refusal
	}
	return errUnmapped
}

// Probe implements fleet.Cache, with a URL that has never been asked for.
func (c Cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	// A rule may be for one folder only, so a host without one for this path is no fault.
	if err := c.Purge(ctx, n, host, "/.tcdn/probe-"+rand.Text()); !errors.Is(err, errUnmapped) {
		return err
	}
	return nil
}
