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

// catchUpPause is how long CatchUp waits before it tries the triggers again that could not go yet.
const catchUpPause = time.Second

// CatchUp sends a downstream every purge and invalidate again that has ended there since a time, for a node that was
// not among its nodes then. It returns once each has a new trigger, and says how many that is.
func (c *Cascade) CatchUp(ctx context.Context, downstream string, since time.Time) (sent int, err error) {
	topo, missed := c.topology(), map[uuid.UUID]bool{}
	downstream = topo.DownstreamID(downstream)
	err = c.scan(ctx, "", inStates(cdni.States()...), func(tx *store.Tx, r *store.Record) error {
		endedThere := func(l store.Leg) bool {
			return l.State.Finished() && l.Ended >= store.At(since) && l.Downstream == downstream
		}
		if r.Action != cdni.Preposition && topo.Tenant(r.Upstream) != nil && slices.ContainsFunc(r.Legs, endedThere) {
			missed[machine.Earliest(tx, r).ID] = true
		}
		return nil
	})
	for err == nil && len(missed) > 0 {
		for _, id := range slices.Collect(maps.Keys(missed)) {
			_, err := c.repeat(machine.Repeats{LegID: store.LegID{Trigger: id}, Backfill: downstream})
			switch {
			case err == nil:
				sent++
			case ReasonOf(err) == "":
				return sent, err
			case c.mayGoLater(id, err):
				continue
			}
			delete(missed, id)
		}
		if len(missed) > 0 && !pause(ctx, catchUpPause) {
			err = ctx.Err()
		}
	}
	return sent, err
}

// mayGoLater reports whether a backfill was refused only because the backlog is full, or an earlier one is still open.
func (c *Cascade) mayGoLater(id uuid.UUID, refusal error) bool {
	r, err := c.record(id)
	return err == nil && r.CancelPath == nil && c.topology().Tenant(r.Upstream) != nil && (errors.Is(refusal, ErrBacklog) || errors.Is(refusal, ErrConflict))
}
