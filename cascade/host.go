package cascade

import (
	"context"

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
