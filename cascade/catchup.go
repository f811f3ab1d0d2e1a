package cascade

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// ErrForgotten is for a time from before the oldest receipt.
var ErrForgotten = errors.New("the receipts do not go back that far")

// CatchUp sends a downstream every purge and invalidate again that has ended there since a time, for a node that was not among its nodes
// then. It returns once each has a new trigger, and says how many that is. If some may have left no receipt, the error is ErrForgotten.
func (c *Cascade) CatchUp(ctx context.Context, downstream string, since time.Time) (sent int, err error) {
	topo, missed := c.topology(), map[uuid.UUID]bool{}
	downstream = topo.DownstreamID(downstream)
	err = c.scan(ctx, past(store.Span{}), func(tx *store.Tx, r *store.Record) error {
		endedThere := func(l store.Leg) bool {
			return l.State.Finished() && l.Ended >= store.At(since) && l.Downstream == downstream
		}
		if r.Action != cdni.Preposition && topo.Tenant(r.Upstream) != nil && slices.ContainsFunc(r.Legs, endedThere) {
			missed[machine.Earliest(tx, r).ID] = true
		}
		return nil
	})
	// No earlier backfill, even an open one, can stand for this: it may have gone before the node was back.
	occasion := uuid.New()
	for err == nil && len(missed) > 0 {
		for _, id := range slices.Collect(maps.Keys(missed)) {
			_, err := c.repeat(machine.Repeats{LegID: store.LegID{Trigger: id}, Backfill: downstream, Last: occasion, Automatic: true})
			switch {
			case err == nil:
				sent++
			case ReasonOf(err) == "":
				return sent, err
			case errors.Is(err, ErrBacklog), errors.Is(err, machine.ErrStillOpen):
				continue
			}
			delete(missed, id)
		}
		if len(missed) > 0 && !pause(ctx) {
			err = ctx.Err()
		}
	}
	if err != nil {
		return sent, err
	}
	horizon, err := c.horizonAfter(since)
	if !horizon.IsZero() {
		err = ErrForgotten
	}
	return sent, err
}
