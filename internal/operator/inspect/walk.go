package inspect

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// A walk divides its limits among the downstreams that it asks, so all the CDNs below together make no more requests,
// and send no more bytes, than the top has allowed. Nothing waits for a turn, since in a ring it could wait for itself.

const (
	// A pool of walkPool lets each tenant make 8 walks at once, and all of them 32.
	walkPool = 64
	// walkRate is how many requests a second the walks of one tenant may make, after a burst of one whole walk.
	walkRate = 50
	// minAnswerBytes is the smallest share of bytes that is worth a request.
	minAnswerBytes = 1 << 10
	tooMany        = "it was not asked, since too many trees are being read; try again"
)

// walks bounds those of each tenant. Operators together count as one tenant.
type walks struct {
	sized sync.Once
	turns budget.Pool
	rates sync.Map
}

func (w *walks) begin(tenant string) (budget.Loan, bool) {
	w.sized.Do(func() { w.turns.Resize(walkPool) })
	return w.turns.Try(tenant, 1)
}

func (w *walks) allow(tenant string, requests int) bool {
	limiter, _ := w.rates.LoadOrStore(tenant, rate.NewLimiter(walkRate, cdni.MaxTree().Requests))
	return limiter.(*rate.Limiter).AllowN(time.Now(), requests)
}

// ask is the request for the tree of one stored leg. If it has brought none, unseen says why, or is empty for a leaf.
type ask struct {
	leg    *store.Leg
	tree   *cdni.Tree
	unseen string
}

// walk makes the asks. It cannot know which downstreams have much below them, so each first tells only of its own downstreams.
// Those that have more to tell are then asked again, and share all that is left. No leg is asked about more than twice.
func (r *Reader) walk(ctx context.Context, record *store.Record, tenant string, asks []*ask, left cdni.TreeLimits) {
	for _, a := range asks {
		a.unseen = cdni.TreeCut
	}
	asks = asks[:min(len(asks), left.Requests, left.Bytes/minAnswerBytes)]
	if len(asks) == 0 || left.Depth < 2 {
		return
	}
	turn, ok := r.walks.begin(tenant)
	defer turn.Return()
	ctx, cancel := context.WithTimeout(ctx, left.Time)
	defer cancel()
	round := func(limits cdni.TreeLimits) {
		ok = ok && r.walks.allow(tenant, len(asks))
		if ok {
			r.askAll(ctx, record, asks, limits)
			return
		}
		for _, a := range asks {
			a.unseen = tooMany
		}
	}
	if len(asks) > 1 {
		round(cdni.TreeLimits{Depth: left.Depth, Requests: len(asks), Bytes: left.Bytes, Time: left.Time / 3})
		left.Requests -= len(asks)
		asks = slices.DeleteFunc(asks, func(a *ask) bool { return a.tree == nil || !a.tree.Partial || a.tree.Downstreams == nil })
		asks = asks[:min(len(asks), left.Requests)]
	}
	round(left)
}

// askAll makes some asks at once, with equal shares of the limits. One that fails keeps the tree that it had.
func (r *Reader) askAll(ctx context.Context, record *store.Record, asks []*ask, all cdni.TreeLimits) {
	var wg sync.WaitGroup
	for _, a := range asks {
		share := cdni.TreeLimits{Depth: all.Depth - 1, Requests: all.Requests/len(asks) - 1, Bytes: all.Bytes / len(asks), Time: all.Time}
		wg.Go(func() {
			tree, unseen := r.Cascade.TreeBelow(ctx, record, a.leg, share)
			if tree != nil || a.tree == nil {
				a.tree, a.unseen = tree, unseen
			}
		})
	}
	wg.Wait()
}
