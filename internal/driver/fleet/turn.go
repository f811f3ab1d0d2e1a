package fleet

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/rewrite"
)

// turn is what one node has made of a leg in one Send.
type turn struct {
	// done counts the items that it has confirmed or refused, from the first.
	done     int
	refusals map[int]*rewrite.Error
	caveat   Unconfirmed
	trouble  error
}

// together calls do with each number below count at once, the first on the caller's goroutine.
func together(count int, do func(i int)) {
	var wg sync.WaitGroup
	for i := 1; i < count; i++ {
		wg.Go(func() { do(i) })
	}
	if count > 0 {
		do(0)
	}
	wg.Wait()
}

// work keeps AtOnce requests under way at a node. Each that ends is followed by the next item's,
// until they are all done, the turn is over, or the node is in trouble.
func (d *Driver) work(ctx context.Context, n *Node, action cdni.Action, items []cdni.Spec, t *turn) {
	var next atomic.Int64
	var troubled atomic.Bool
	var mu sync.Mutex
	var errs map[int]error
	next.Store(int64(t.done))
	over := time.Now().Add(driver.Turn(len(items)))
	together(min(AtOnce, len(items)-t.done), func(int) {
		for first := true; first || !troubled.Load() && time.Now().Before(over); first = false {
			i := int(next.Add(1)) - 1
			if i >= len(items) {
				return
			}
			err := d.act(ctx, n, action, items[i])
			if err == nil {
				continue
			}
			if _, refused := errors.AsType[*rewrite.Error](err); !refused && new(Unconfirmed).Absorb(err) != nil {
				troubled.Store(true)
			}
			mu.Lock()
			if errs == nil {
				errs = map[int]error{}
			}
			errs[i] = err
			mu.Unlock()
		}
	})
	t.settle(min(int(next.Load()), len(items)), errs)
}

// settle takes the errors of the items below tried. Those from the first trouble on are left for the next turn.
func (t *turn) settle(tried int, errs map[int]error) {
	t.done = max(t.done, tried)
	for _, i := range slices.Sorted(maps.Keys(errs)) {
		if refusal, ok := errors.AsType[*rewrite.Error](errs[i]); ok {
			if t.refusals == nil {
				t.refusals = map[int]*rewrite.Error{}
			}
			t.refusals[i] = refusal
		} else if t.trouble = t.caveat.Absorb(errs[i]); t.trouble != nil {
			t.done = i
			return
		}
	}
}
