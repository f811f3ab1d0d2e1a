package cascade

import (
	"context"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store"
)

// Await returns a trigger's version as soon as until accepts it, the trigger
// has finished, or ctx is done. A nil until waits for it to finish.
func (c *Cascade) Await(ctx context.Context, upstream string, id uuid.UUID, until func(Version) bool) (v Version, err error) {
	w := &waiter{until, make(chan struct{}, 1)}
	c.waiters.add(id, w)
	defer c.waiters.remove(id, w)
	for {
		err := c.store.View(func(tx *store.Tx) error {
			r, err := owned(tx, upstream, id)
			if err == nil {
				v = versionOf(r)
			}
			return err
		})
		if err != nil || w.wants(v) || ctx.Err() != nil {
			return v, err
		}
		select {
		case <-w.news:
		case <-ctx.Done():
		}
	}
}

type waiter struct {
	until func(Version) bool
	news  chan struct{}
}

func (w *waiter) wants(v Version) bool { return v.State.Finished() || w.until != nil && w.until(v) }

type waiters struct {
	mu  sync.Mutex
	all map[uuid.UUID][]*waiter
}

func (ws *waiters) add(id uuid.UUID, w *waiter) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.all == nil {
		ws.all = map[uuid.UUID][]*waiter{}
	}
	ws.all[id] = append(ws.all[id], w)
}

func (ws *waiters) remove(id uuid.UUID, w *waiter) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.all[id] = slices.DeleteFunc(ws.all[id], func(o *waiter) bool { return o == w }); len(ws.all[id]) == 0 {
		delete(ws.all, id)
	}
}

func (ws *waiters) tell(r *store.Record) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for _, w := range ws.all[r.ID] {
		if r.Deleted || w.wants(versionOf(r)) {
			nudge(w.news)
		}
	}
}

// nudge wakes the owner of a channel with room for one, and never blocks.
func nudge(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
