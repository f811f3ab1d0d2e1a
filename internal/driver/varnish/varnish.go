// Package varnish drives Varnish with configs/varnish/tcdn.vcl.
package varnish

import (
	"context"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
)

// Cache implements fleet.Cache and fleet.Selector.
type Cache struct{}

// Purge implements fleet.Cache.
func (Cache) Purge(ctx context.Context, n *fleet.Node, host, target string) error {
	return fleet.Confirmed(n.Order(ctx, "url", "PURGE", host, target))
}

// Warm implements fleet.Cache. Varnish serves every encoding from one copy.
func (Cache) Warm(ctx context.Context, n *fleet.Node, scheme, host, target string) error {
	_, err := n.Get(ctx, host, target, "X-Forwarded-Proto", scheme, "Accept-Encoding", "gzip")
	return err
}

// Probe implements fleet.Cache. It is no PURGE, in case another VCL answers it.
func (Cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	return fleet.Confirmed(n.Order(ctx, "probe", "OPTIONS", host, "/.tcdn/probe"))
}

// Check implements fleet.Selector.
func (Cache) Check(item cdni.Spec) error {
	if item.Type == cdni.CCIDs {
		return driver.CheckTag("Varnish", item.Values[0], 1024, ",")
	}
	_, err := ban(item)
	return err
}

// Select implements fleet.Selector. Its paths are those of no object, in case a
// VCL that bans by the path of a BAN answers in place of the shipped one.
func (Cache) Select(ctx context.Context, n *fleet.Node, item cdni.Spec) error {
	if item.Type == cdni.CCIDs {
		return fleet.Confirmed(n.Order(ctx, "tag", "PURGE", "", "/.tcdn/tag", "Tcdn-Value", item.Values[0]))
	}
	expr, err := ban(item)
	if err != nil {
		return err
	}
	field := "Tcdn-Url"
	if item.Match.IgnoresQuery() {
		field = "Tcdn-Path"
	}
	return fleet.Confirmed(n.Order(ctx, "ban", "BAN", "", "/.tcdn/ban", "Tcdn-Field", field, "Tcdn-Value", expr))
}
