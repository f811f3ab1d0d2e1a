package cascade

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// slowReceiver takes a second over each callback.
type slowReceiver struct{ begun atomic.Int64 }

func (r *slowReceiver) Notify(context.Context, Notice) error {
	r.begun.Add(1)
	time.Sleep(time.Second)
	return nil
}

func TestAPauseStopsCallbacksInTheMiddleOfARound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const triggers = 32
		studio := &slowReceiver{}
		c := withBacklog(t, &counter{}, studio, triggers)
		ctx, stop := context.WithCancel(t.Context())
		var wg sync.WaitGroup
		wg.Go(func() { c.Run(ctx) })
		defer wg.Wait()
		defer stop()

		// The pause falls while some callbacks are under way, and others of their round are waiting.
		time.Sleep(1500 * time.Millisecond)
		must(t, c.PauseAll())
		before := studio.begun.Load()
		if time.Sleep(time.Minute); before == 0 || studio.begun.Load() != before {
			t.Errorf("%d callbacks had begun before the pause, and %d a minute into it", before, studio.begun.Load())
		}
		must(t, c.Resume("east"))
		if time.Sleep(time.Minute); studio.begun.Load() != triggers {
			t.Errorf("%d callbacks were made for %d triggers", studio.begun.Load(), triggers)
		}
	})
}
