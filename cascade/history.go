package cascade

import (
	"cmp"
	"context"
	"time"

	"github.com/tcdn/tcdn/store"
	"go.uber.org/zap"
)

// The defaults of History.
const (
	DefaultHistoryKeep  = 30 * 24 * time.Hour
	DefaultHistoryBytes = 2 << 30
)

// History bounds the receipts that triggers leave when they expire or are deleted. The oldest go first.
type History struct {
	// Keep counts from a trigger's creation.
	Keep     time.Duration
	MaxBytes int64
}

// forgetReceipts keeps the receipts within the Config's History, and usage within its days, until ctx is done.
func (c *Cascade) forgetReceipts(ctx context.Context) {
	for ctx.Err() == nil {
		s := c.setup.Load()
		h, keep := s.history, s.topo.Keep
		more, err := c.store.Forget(store.Now().Add(-keep), cmp.Or(h.MaxBytes, DefaultHistoryBytes))
		if err == nil && !more {
			more, err = c.store.ForgetUsage(store.Now())
		}
		if err != nil {
			c.log.Error("cannot delete old receipts or usage", zap.Error(err))
		} else if more {
			continue
		}
		select {
		case <-ctx.Done():
		case <-time.After(min(max(keep/10, time.Second), time.Hour)):
		case <-c.archived:
			pause(ctx) // More will have come by then.
		}
	}
}
