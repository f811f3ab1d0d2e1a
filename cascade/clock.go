package cascade

import (
	"context"
	"math"
	"sync/atomic"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// page is how many triggers one commit of housekeeping takes, so that the
// requests that share it are not kept waiting.
const page = 128

// clock wakes keepTime when a trigger needs it sooner than it had planned.
type clock struct {
	wake    chan struct{}
	planned atomic.Int64
}

func (k *clock) tell(at store.Time) {
	if at != 0 && int64(at) < k.planned.Load() {
		alarm.Ring(k.wake)
	}
}

// keepTime advances each trigger whose Wake has come: to give up a leg, or to expire.
func (c *Cascade) keepTime(ctx context.Context) {
	for ctx.Err() == nil {
		if c.clock.planned.Store(math.MaxInt64); !c.store.Leads(plan.ListLane) { // Every replica has that lane.
			alarm.Sleep(ctx, alarm.NextBeat(c.store), nil)
			continue
		}
		var due []uuid.UUID
		var next store.Time
		err := c.store.View(func(tx *store.Tx) error {
			at := alarm.Now()
			for id, wake := range tx.Wakes() {
				if wake > at || len(due) == page {
					next = wake
					break
				}
				due = append(due, id)
			}
			return nil
		})
		if err == nil && len(due) > 0 {
			if err = c.committer.Tick(due); err == nil {
				continue
			}
		}
		if err != nil {
			c.log.Error("cannot advance triggers", zap.Error(err))
			alarm.Sleep(ctx, alarm.Now().Add(alarm.StoreRetry), nil)
			continue
		}
		if next != 0 {
			c.clock.planned.Store(int64(next))
		}
		alarm.Sleep(ctx, alarm.Earlier(next, alarm.NextBeat(c.store)), c.clock.wake)
	}
}
