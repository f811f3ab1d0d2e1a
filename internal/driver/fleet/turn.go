package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/rewrite"
)

// ItemsInFlight is how many single items of a leg one node is given at a time.
const ItemsInFlight = 8

// job is a leg as every node gets it.
type job struct {
	action cdni.Action
	items  []Item
	own    rewrite.Scope
	// batch is how many items go together, and streams how many batches are under way at a node.
	batch, streams int
}

var errOwnerless = &rewrite.Error{Code: cdni.EPerm, Cause: "its upstream has no content at this cache any more, so a tag has nothing to reach"}

func (d *Driver) jobOf(o cascade.Order) *job {
	j := &job{action: o.Trigger.Action, own: o.Scope(), batch: 1, streams: ItemsInFlight}
	if j.action != cdni.Preposition && d.product.Batch > 1 {
		j.batch, j.streams = d.product.Batch, d.product.Streams
	}
	specs := driver.Items(o.Trigger)
	j.items = make([]Item, len(specs))
	for i, spec := range specs {
		item := &j.items[i]
		item.Spec = spec
		_, item.refusal = d.Fit(j.action, spec, nil)
		switch {
		case item.refusal != nil:
		case spec.Type == cdni.URLs:
			item.Host, item.Target, item.refusal = driver.Split(spec.Values[0])
		case spec.Type == cdni.CCIDs && len(j.own) == 0:
			item.refusal = errOwnerless
		}
	}
	return j
}

// turn is what one node has made of a leg in one Send.
type turn struct {
	// done counts the items that it has confirmed or refused, from the first.
	done     int
	refusals map[int]*rewrite.Error
	// caveat is the first, and caveats counts the items that have one.
	caveat  Unconfirmed
	caveats int
	// nodeWorks is set if the trouble is with single items, and the node has passed a probe since.
	trouble   error
	nodeWorks bool
}

// inParallel calls do with each number below count at once, the first on the caller's goroutine.
func inParallel(count int, do func(i int)) {
	var wg sync.WaitGroup
	for i := 1; i < count; i++ {
		wg.Go(func() { do(i) })
	}
	if count > 0 {
		do(0)
	}
	wg.Wait()
}

// work keeps some batches under way at a node. Each that ends is followed by the next,
// until they are all done, the turn is over, or the node is in trouble.
func (d *Driver) work(ctx context.Context, n *Node, j *job, t *turn) {
	var next atomic.Int64
	var broken atomic.Bool
	var mu sync.Mutex
	errs := map[int]error{}
	next.Store(int64(t.done))
	over := time.Now().Add(driver.Turn)
	inParallel(min(j.streams, (len(j.items)-t.done+j.batch-1)/j.batch), func(int) {
		for first := true; first || !broken.Load() && time.Now().Before(over); first = false {
			from := int(next.Add(int64(j.batch))) - j.batch
			if from >= len(j.items) {
				return
			}
			b := &Batch{Items: j.items[from:min(from+j.batch, len(j.items))], Own: j.own}
			if !d.carryOut(ctx, n, j.action, b) {
				broken.Store(true)
			}
			mu.Lock()
			for i, err := range b.errs {
				errs[from+i] = err
			}
			mu.Unlock()
		}
	})
	t.nodeWorks = !broken.Load()
	t.settle(min(int(next.Load()), len(j.items)), errs)
}

// carryOut reports whether the node works. If it does, each item that has met trouble is tried once more, and then fails alone.
func (d *Driver) carryOut(ctx context.Context, n *Node, action cdni.Action, b *Batch) (nodeWorks bool) {
	if err := d.try(ctx, n, action, b); err != nil {
		b.errs = map[int]error{0: err}
		return false
	}
	for _, i := range slices.Sorted(maps.Keys(b.errs)) {
		if !isTrouble(b.errs[i]) {
			continue
		}
		if _, unconfigured := errors.AsType[Unconfigured](b.errs[i]); unconfigured {
			return false
		}
		if err := d.cache.Probe(ctx, n, cmp.Or(b.Items[i].Host, n.Site)); isTrouble(err) {
			b.errs[i] = err
			return false
		}
		if !IsAnswer(b.errs[i]) { // It may be waiting for a fetch, so it is left for a later turn.
			continue
		}
		again := &Batch{Items: b.Items[i : i+1], Own: b.Own}
		b.errs[i] = cmp.Or(d.try(ctx, n, action, again), again.errs[0])
		if IsAnswer(b.errs[i]) {
			b.errs[i] = &rewrite.Error{Code: cdni.ECDN, Cause: fmt.Sprintf("a cache that works did not confirm it: %s", answerOf(b.errs[i]))}
		}
	}
	return true
}

func (d *Driver) try(ctx context.Context, n *Node, action cdni.Action, b *Batch) error {
	for i, item := range b.Items {
		b.Note(i, item.refusal)
	}
	if action != cdni.Preposition {
		return d.cache.Purge(ctx, n, b)
	}
	for i, item := range b.OfType(cdni.URLs) {
		v, err := driver.ViewOf(item.Values[0])
		if err == nil {
			err = d.cache.Warm(ctx, n, v)
		}
		b.Note(i, err)
	}
	return nil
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
			continue
		}
		t.trouble = t.caveat.Absorb(errs[i])
		if t.trouble != nil {
			t.done = i
			return
		}
		if errs[i] != nil {
			t.caveats++
		}
	}
}
