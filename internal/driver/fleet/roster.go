package fleet

import (
	"cmp"
	"context"
	"net"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/tcdn/tcdn/internal/driver"
)

// rosterAge is how old an answer from DNS may be. It is short, since a node that
// is not known is not purged.
const rosterAge = time.Second

// roster knows a downstream's nodes.
type roster struct {
	config settings
	with   driver.Parts
	// persistent is as in Product.
	persistent bool

	mu    sync.Mutex
	nodes []*Node
	// err is that of the last look-up, which ended at asked.
	err   error
	asked time.Time
	// owed is as in attendance, and changes counts the times that the nodes have changed.
	owed    time.Time
	changes int
}

// find never falls back on an old answer: a leg would complete without the newest node.
func (r *roster) find(ctx context.Context) ([]*Node, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.asked.IsZero() && (r.config.Discover == "" && r.err == nil || time.Since(r.asked) < rosterAge) {
		return r.nodes, r.err
	}
	origins, err := r.origins(ctx)
	if err == nil && !slices.EqualFunc(origins, r.nodes, func(origin string, n *Node) bool { return n.origin == origin }) {
		r.changes++
		err = r.storeAttendance(func(a *attendance) { a.update(origins, r.persistent, time.Now()) })
	}
	r.err, r.asked = err, time.Now()
	if err != nil {
		return nil, err
	}
	nodes := make([]*Node, len(origins))
	for i, origin := range origins {
		if j := slices.IndexFunc(r.nodes, func(n *Node) bool { return n.origin == origin }); j >= 0 {
			nodes[i] = r.nodes[j]
		} else {
			nodes[i] = newNode(origin, r.config, r.with)
		}
	}
	r.nodes = nodes
	return nodes, nil
}

func (r *roster) origins(ctx context.Context) (origins []string, err error) {
	if r.config.Discover == "" {
		return r.config.Nodes, nil
	}
	u, _ := url.Parse(r.config.Discover) // The config has checked it.
	ctx, cancel := context.WithTimeout(ctx, r.config.Timeout)
	defer cancel()
	addresses, err := r.with.Lookup(ctx, u.Hostname())
	if err == nil && len(addresses) == 0 {
		err = &net.DNSError{Err: "no addresses", Name: u.Hostname(), IsNotFound: true}
	}
	port := cmp.Or(u.Port(), driver.DefaultPort(u.Scheme))
	for _, a := range addresses {
		origins = append(origins, u.Scheme+"://"+net.JoinHostPort(a.Unmap().WithZone("").String(), port))
	}
	return slices.Compact(slices.Sorted(slices.Values(origins))), err
}
