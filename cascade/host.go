package cascade

import (
	"context"
	"sync"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/commit"
	"github.com/tcdn/tcdn/cascade/internal/courier"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// host is the courier.Host.
type host struct{ *Cascade }

func (h host) Now() store.Time          { return alarm.Now() }
func (h host) Topology() *plan.Topology { return h.topo.Load() }
func (h host) Leads(lane string) bool   { return h.store.Leads(lane) }

func (h host) Settled(topo *plan.Topology) bool { return h.named.Load() == topo.Generation }

func (h host) Prepositions(upstream string) bool {
	if h.store.Shared() { // Another replica may have taken one.
		return true
	}
	if some, known := h.prepositioning.of(upstream); known {
		return some
	}
	stored := false
	err := h.store.View(func(tx *store.Tx) error {
		stored = courier.AnyPreposition(tx, upstream)
		return nil
	})
	return err != nil || h.prepositioning.note(upstream, stored)
}

func (h host) View(leases []*store.Lease, read func(courier.Tx) error) error {
	return h.store.ViewOf(store.Scope{Leases: leases}, func(tx *store.Tx) error { return read(tx) })
}

func (h host) Record(ctx context.Context, events []*commit.Entry) {
	if len(events) > 0 {
		done := make(chan struct{})
		h.committer.Post(ctx, events, func() { close(done) })
		<-done
	}
}

// prepositioning has, by name, whether an upstream has had an open preposition since the start.
// One is noted before it is committed, so the purges of all other upstreams need not look in the store.
type prepositioning struct {
	mu   sync.RWMutex
	some map[string]bool
}

func (p *prepositioning) of(upstream string) (some, known bool) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	some, known = p.some[upstream]
	return some, known
}

// note never takes back a true, and returns what it has then.
func (p *prepositioning) note(upstream string, some bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.some == nil {
		p.some = map[string]bool{}
	}
	p.some[upstream] = p.some[upstream] || some
	return p.some[upstream]
}
