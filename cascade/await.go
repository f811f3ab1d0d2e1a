package cascade

import (
	"context"
	"maps"
	"slices"
	"sync"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store"
)

// Await returns a trigger's version as soon as until accepts it, the trigger
// has finished, or ctx is done. A nil until waits for it to finish.
func (c *Cascade) Await(ctx context.Context, upstream string, id uuid.UUID, until func(Version) bool) (Version, error) {
	r, err := c.await(ctx, c.UpstreamID(upstream), id, until)
	if err != nil {
		return Version{}, err
	}
	return versionOf(r), nil
}

func (c *Cascade) await(ctx context.Context, upstream string, id uuid.UUID, until func(Version) bool) (r *store.Record, err error) {
	w := &waiter{until, make(chan *store.Record, 1)}
	c.waiters.add(id, w)
	defer c.waiters.remove(id, w)
	read := func(tx *store.Tx) (*store.Record, error) { return owned(tx, upstream, id) }
	if r, err = store.Read(c.store, read); err != nil || w.wants(versionOf(r)) {
		return r, err
	}
	select {
	case r = <-w.news:
		if r.Deleted {
			return nil, ErrNotFound
		}
		return r, nil
	case <-ctx.Done():
		return store.Read(c.store, read)
	}
}

// Settle is Await for a Resource that is in hand, and returns a later one. If
// the trigger has gone or cannot be read, it returns the one given.
func (c *Cascade) Settle(ctx context.Context, upstream string, res *Resource, until func(Version) bool) *Resource {
	upstream = c.UpstreamID(upstream)
	r, err := c.await(ctx, upstream, res.ID, until)
	if err != nil || r.Revision <= res.Revision {
		return res
	}
	var later *Resource
	if r.Edits == 0 {
		later, err = resourceOf(c.topology(), r, res.Trigger, c.view)
	}
	if later == nil {
		later, err = c.get(upstream, res.ID)
	}
	if err != nil {
		return res
	}
	return later
}

type waiter struct {
	until func(Version) bool
	// news takes the first record that is wanted.
	news chan *store.Record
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
	ws.all[id] = slices.DeleteFunc(ws.all[id], func(o *waiter) bool { return o == w })
	if len(ws.all[id]) == 0 {
		delete(ws.all, id)
	}
}

// among returns those of some triggers, or of all, that are waited for.
func (ws *waiters) among(ids []uuid.UUID, all bool) []uuid.UUID {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if all {
		return slices.Collect(maps.Keys(ws.all))
	}
	return slices.DeleteFunc(ids, func(id uuid.UUID) bool { return ws.all[id] == nil })
}

func (ws *waiters) tell(r *store.Record) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	for _, w := range ws.all[r.ID] {
		if r.Deleted || w.wants(versionOf(r)) {
			select {
			case w.news <- r:
			default:
			}
		}
	}
}
