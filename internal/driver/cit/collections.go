package cit

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
)

// rediscoverAfter is the least time between readings of the root, which in v1
// lists every trigger.
const rediscoverAfter = time.Minute

// collections remembers where a downstream lists its open triggers.
type collections struct {
	mu    sync.Mutex
	found time.Time
	views []*view
	// unreadable is set if there are no views because an answer made no sense.
	unreadable bool
}

type view struct {
	url, etag string
	listed    map[string]struct{}
}

// Open implements cascade.Driver.
func (d *Driver) Open(ctx context.Context) (func(location string) bool, cascade.Report) {
	c := &d.collections
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.views == nil && time.Since(c.found) > rediscoverAfter {
		if err := d.discover(ctx); err != nil {
			return nil, c.failed(err)
		}
	}
	if c.views == nil && c.unreadable {
		return nil, cascade.Report{Verdict: cascade.Deferred, Cause: "its collections could not be read"}
	}
	if c.views == nil {
		return nil, cascade.Report{Verdict: cascade.Unsupported, Cause: "it has no collections of open triggers"}
	}
	var sets []map[string]struct{}
	for _, v := range c.views {
		if err := d.refresh(ctx, v); err != nil {
			return nil, c.failed(err)
		}
		sets = append(sets, v.listed)
	}
	return func(location string) bool {
		return slices.ContainsFunc(sets, func(set map[string]struct{}) bool {
			_, listed := set[pathOf(location)]
			return listed
		})
	}, cascade.Report{}
}

func (c *collections) failed(err error) cascade.Report {
	r := classifyOptional(err)
	if r.Verdict != cascade.Down && r.Pause == 0 {
		c.views, c.found, c.unreadable = nil, time.Now(), r.Verdict == cascade.Deferred
	}
	return r
}

func (d *Driver) discover(ctx context.Context) error {
	ctx, cancel, _ := d.withTimeout(ctx, 0)
	defer cancel()
	root, _, err := d.client.List(ctx, d.client.Root, cdni.Options{})
	if err != nil {
		return err
	}
	d.collections.found, d.collections.unreadable = time.Now(), false
	// In this order, a trigger that moves on between two requests is seen twice
	// and not missed.
	for _, state := range []cdni.State{cdni.Pending, cdni.Active, cdni.Cancelling} {
		if i := slices.IndexFunc(root.Views, func(v cdni.View) bool { return v.Filter == cdni.Filter{State: state} }); i >= 0 {
			d.collections.views = append(d.collections.views, &view{url: root.Views[i].URL})
		}
	}
	return nil
}

func (d *Driver) refresh(ctx context.Context, v *view) error {
	ctx, cancel, _ := d.withTimeout(ctx, 0)
	defer cancel()
	list, etag, err := d.client.List(ctx, v.url, cdni.Options{ETag: v.etag})
	if errors.Is(err, cdni.ErrNotModified) {
		return nil
	}
	if err != nil {
		return err
	}
	v.etag, v.listed = etag, map[string]struct{}{}
	if list.Triggers != nil {
		for location := range list.Triggers {
			v.listed[pathOf(location)] = struct{}{}
		}
	}
	return nil
}

// pathOf drops the origin, which a server behind a proxy may give in two ways.
func pathOf(location string) string {
	_, rest, _ := strings.Cut(location, "://")
	_, path, _ := strings.Cut(rest, "/")
	return path
}
