package fleet

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/rewrite"
)

// Looker is a Cache that can say whether a viewer's request would be a hit, and fetch nothing.
type Looker interface {
	Look(ctx context.Context, n *Node, v driver.View) Holding
}

func look(ctx context.Context, cache Cache, n *Node, v driver.View) Holding {
	if looker, ok := cache.(Looker); ok {
		return looker.Look(ctx, n, v)
	}
	return Holding{}
}

// Holding is what a Look has found. The zero value is that the node cannot tell.
type Holding struct {
	// Source is what a viewer's request would be.
	Source driver.Source
	// Age is that of the copy, for a hit.
	Age time.Duration
}

// Edges returns the nodes, to read from as a viewer does.
func (d *Driver) Edges(ctx context.Context) ([]driver.Edge, error) {
	nodes, err := d.find(ctx)
	edges := make([]driver.Edge, len(nodes))
	for i, n := range nodes {
		edges[i] = edge{d.cache, n}
	}
	return edges, err
}

type edge struct {
	cache Cache
	node  *Node
}

func (e edge) Name() string { return e.node.origin }

// Read asks the shipped config too, since an operator may hide or reset the headers that tell an age.
func (e edge) Read(ctx context.Context, v driver.View) (driver.Copy, error) {
	before := look(ctx, e.cache, e.node, v)
	a, err := e.cache.Get(ctx, e.node, v)
	if err != nil {
		return driver.Copy{}, err
	}
	c := driver.CopyOf(a)
	switch {
	case before.Source == driver.Hit && c.Source != driver.Miss:
		c.Source = driver.Hit
		c.AtLeast(before.Age)
	case before.Source == driver.Miss && !c.HasAge && c.Source == "" && look(ctx, e.cache, e.node, v).Source == driver.Hit:
		c.Source = driver.Miss
		c.AtLeast(0)
	}
	return c, nil
}

// storePauses are the waits between looks. A cache may finish storing an object after its viewer has all of it.
var storePauses = []time.Duration{0, 10 * time.Millisecond, 50 * time.Millisecond, 200 * time.Millisecond}

// Preload reads an object to its end, and fails with econtent unless the node then holds
// it. It returns the answer. Some caches store only what is asked for twice, and a cache that cannot be looked
// into shows a hit only at the next read, so it tries three times.
func Preload(ctx context.Context, cache Cache, n *Node, v driver.View) (a *exchange.Answer, err error) {
	v.Whole = true
	var held Holding
	for try := range 3 {
		a, err = cache.Get(ctx, n, v)
		if err != nil {
			return a, err
		}
		if a.Status >= 400 {
			return a, refused(cdni.EContent, a.Status)
		}
		if a.Status >= 300 {
			return a, notKept(fmt.Sprintf("it got a redirect (HTTP %d), and not the object", a.Status))
		}
		held = awaitStored(ctx, cache, n, v, a.Header)
		if held.Source == driver.Hit || held.Source == "" && driver.CopyOf(a).Source == driver.Hit {
			return a, nil
		}
		if try > 0 && (held.Source != "" || driver.Unstorable(a.Header) != "") {
			break
		}
		if try > 0 {
			time.Sleep(storePauses[2])
		}
	}
	if ctx.Err() != nil {
		return a, ctx.Err()
	}
	reason := driver.Unstorable(a.Header)
	if reason == "" && held.Source == "" && driver.CopyOf(a).Source == "" {
		return a, Unconfirmed("a cache has read it, and does not say whether it has kept it")
	}
	return a, notKept(cmp.Or(reason, "its config does not store this URL, or the origin gave it no lifetime"))
}

func notKept(reason string) error {
	return &rewrite.Error{Code: cdni.EContent, Cause: "a cache did not keep it: " + reason}
}

func awaitStored(ctx context.Context, cache Cache, n *Node, v driver.View, answered http.Header) (held Holding) {
	for _, pause := range storePauses {
		select {
		case <-ctx.Done():
			return held
		case <-time.After(pause):
		}
		held = look(ctx, cache, n, v)
		if held.Source != driver.Miss || driver.Unstorable(answered) != "" {
			break
		}
	}
	return held
}
