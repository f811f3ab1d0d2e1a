package cascade

import (
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

const (
	// callbacksAtOnce is for one upstream, and callbacksInRound how many are read from the store at a time.
	callbacksAtOnce, callbacksInRound = 8, 64
	// A callback is first tried again after firstRecall, and then half as often each time, down to lastRecall.
	firstRecall, lastRecall = 250 * time.Millisecond, 30 * time.Second
)

// announcer makes one upstream's callbacks, so that a slow receiver holds up no other's. Its queue
// is the triggers that have the machine's UnannouncedMark. One goroutine has all but wake.
type announcer struct {
	*Cascade
	upstream string
	wake     alarm.Bell
	// failed has when each callback that has failed is next due, and down when any is, while all are failing.
	failed map[uuid.UUID]backoff
	down   backoff
}

type backoff struct {
	due      store.Time
	failures int
}

func (b backoff) longer() backoff {
	pause := min(firstRecall<<min(b.failures, 20), lastRecall)
	return backoff{alarm.Now().Add(pause - rand.N(pause/4)), b.failures + 1}
}

// announcersFor keeps those of the upstreams that have had one.
func (c *Cascade) announcersFor(upstreams []Upstream) *map[string]*announcer {
	all := map[string]*announcer{}
	for _, u := range upstreams {
		if u.Notifier == nil {
			continue
		}
		if all[u.Name] = (*c.announcers.Load())[u.Name]; all[u.Name] == nil {
			all[u.Name] = &announcer{Cascade: c, upstream: u.Name, wake: alarm.NewBell(), failed: map[uuid.UUID]backoff{}}
		}
	}
	return &all
}

// Run makes callbacks until ctx is done. With replicas, only the leader does.
func (a *announcer) Run(ctx context.Context) {
	for ctx.Err() == nil {
		var next store.Time
		if a.store.Leads(plan.ListLane) && !a.paused() {
			next = a.round(ctx)
		}
		if a.down.due > alarm.Now() {
			alarm.Sleep(ctx, a.down.due, nil)
		} else {
			alarm.Sleep(ctx, alarm.Earlier(next, alarm.NextBeat(a.store)), a.wake)
		}
	}
}

func (a *announcer) paused() bool { return (*a.pauses.Load())[ownPause] != 0 }

// round makes some of the callbacks that are due, and returns when the next is, or zero.
func (a *announcer) round(ctx context.Context) store.Time {
	due, next, err := a.due()
	if err != nil {
		a.log.Error("cannot read which callbacks are owed", zap.String("upstream", a.upstream), zap.Error(err))
		return alarm.Now().Add(alarm.StoreRetry)
	}
	if len(due) == 0 {
		return next
	}
	if a.down.failures > 0 { // A few will tell whether the receiver is back.
		due = due[:min(len(due), callbacksAtOnce)]
	}
	var group errgroup.Group
	var taken atomic.Bool
	var failing sync.Mutex
	group.SetLimit(callbacksAtOnce)
	for _, id := range due {
		group.Go(func() error {
			if a.paused() { // It is still owed.
				return nil
			}
			err := a.announce(ctx, id)
			failing.Lock()
			defer failing.Unlock()
			if err == nil || errors.Is(err, ErrNotFound) {
				delete(a.failed, id)
				taken.Store(true)
			} else if a.failed[id] = a.failed[id].longer(); ctx.Err() == nil {
				a.log.Warn("callback failed", zap.Stringer("trigger", id), zap.String("upstream", a.upstream), zap.Error(err))
			}
			return nil
		})
	}
	_ = group.Wait() // Each has noted its own error.
	switch {
	case taken.Load():
		a.down = backoff{}
	case len(a.failed) >= callbacksAtOnce: // A few that fail may be at fault themselves.
		a.down = a.down.longer()
	}
	return alarm.Now()
}

// due returns the oldest callbacks that may be made now. Those that have never failed come first, so that one
// which the receiver will never take cannot keep them waiting.
func (a *announcer) due() (ids []uuid.UUID, next store.Time, err error) {
	var again []uuid.UUID
	owed := map[uuid.UUID]bool{}
	err = a.store.View(func(tx *store.Tx) error {
		now := alarm.Now()
		for id := range tx.Marked(a.upstream, machine.UnannouncedMark) {
			b, failed := a.failed[id]
			switch owed[id] = true; {
			case !failed:
				if ids = append(ids, id); len(ids) == callbacksInRound {
					return nil
				}
			case b.due <= now:
				again = append(again, id)
			default:
				next = alarm.Earlier(next, b.due)
			}
		}
		maps.DeleteFunc(a.failed, func(id uuid.UUID, _ backoff) bool { return !owed[id] })
		return nil
	})
	rand.Shuffle(len(again), func(i, j int) { again[i], again[j] = again[j], again[i] })
	return append(ids, again[:min(len(again), callbacksInRound-len(ids))]...), next, err
}

func (a *announcer) announce(ctx context.Context, id uuid.UUID) error {
	r, err := a.record(id)
	if err != nil {
		return err
	}
	up, loan := a.topo.Load().TenantOf(r), int64(versionOf(r).Weight)*budget.Decoded
	if up == nil || up.Notifier == nil { // A reload is just removing it.
		return ErrUnknownUpstream
	}
	lent, ok := a.noticeMemory.Borrow(ctx, up.Name, loan)
	if !ok {
		return ctx.Err()
	}
	defer lent.Return()
	res, err := a.Get(up.Name, id)
	if err == nil {
		err = up.Notifier.Notify(ctx, Notice{ID: id, RetryOf: r.RetryOf, Dialect: res.Dialect, Trigger: res.Trigger, Status: res.Status})
	}
	if err != nil {
		return err
	}
	return a.committer.Do(machine.Announced{ID: id})
}
