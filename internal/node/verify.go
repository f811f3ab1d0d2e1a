package node

import (
	"context"
	"fmt"
	"net"
	"slices"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/driver/verify"
	"github.com/tcdn/tcdn/rewrite"
)

// edges returns where viewers get a downstream's objects, or nil if tcdn does not know.
func (l *links) edges(d config.Downstream, of driver.Driver) verify.Source {
	if nodes, ok := of.(*fleet.Driver); ok && d.Verify.Edges == nil {
		return nodes.Edges
	}
	if d.Verify.Edges == nil {
		return nil
	}
	var edges []driver.Edge
	for _, origin := range d.Verify.Edges {
		edge := verify.NewRemote(origin, l.host.dial, d.TLS.RootCAs, d.Timeout)
		edges, l.transports = append(edges, edge), append(l.transports, edge.Transport)
	}
	return func(context.Context) ([]driver.Edge, error) { return edges, nil }
}

func (h Host) dial(ctx context.Context, network, address string) (net.Conn, error) {
	if h.Dial != nil {
		return h.Dial(ctx, network, address)
	}
	return new(net.Dialer).DialContext(ctx, network, address)
}

// readable is a downstream that serves some URL, and whose edges are known.
type readable struct {
	// index is its place in the config, and url the URL under its names.
	index int
	url   string
}

// readables returns those for a URL, each after the tiers that it comes after.
func (l *links) readables(url string) (owner config.Upstream, all []readable, err error) {
	u, err := rewrite.ParseURL(url)
	if err != nil {
		return owner, nil, fmt.Errorf("%.200q: %w", url, err)
	}
	at := slices.IndexFunc(l.config.Upstreams, func(up config.Upstream) bool { return up.Owns.Has(u) })
	if at < 0 {
		return owner, nil, fmt.Errorf("no upstream owns %.200s; write the URL as an upstream would send it", url)
	}
	owner = l.config.Upstreams[at]
	visited := map[string]bool{}
	var visit func(name string)
	visit = func(name string) {
		if visited[name] {
			return
		}
		visited[name] = true
		i := slices.IndexFunc(l.config.Downstreams, func(d config.Downstream) bool { return d.Name == name })
		d := l.config.Downstreams[i]
		for _, parent := range d.After {
			visit(parent)
		}
		if there, served := rewrite.New(owner.Owns, d.Serves, d.Rules).URL(u); served && l.sights[d.Name] != nil {
			all = append(all, readable{i, there})
		}
	}
	for _, d := range l.config.Downstreams {
		visit(d.Name)
	}
	if all == nil {
		err = fmt.Errorf("no downstream that serves %.200s can be read; that takes a cache, or verify.edges", url)
	}
	return owner, all, err
}

// Compare reads a URL through every edge that the config has. It purges nothing.
func (h Host) Compare(ctx context.Context, c *config.Config, url string, header []string) (held []verify.Held, err error) {
	l := h.newLinks(c, newKept(c, c.Listen, nil, zap.NewNop()), nil)
	defer l.close()
	_, all, err := l.readables(url)
	// A read may fill a parent, so parents are read first.
	for _, r := range all {
		name := c.Downstreams[r.index].Name
		held = append(held, verify.Compare(ctx, name, l.sights[name], r.url, header)...)
	}
	return held, err
}
