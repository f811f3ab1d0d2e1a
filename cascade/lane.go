package cascade

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

// stopGrace is how long requests under way may go on once a lane is told to stop.
const stopGrace = 2 * time.Second

// lane is one downstream's queue, breaker and poller. The queue is the store's:
// a lane holds only the tasks that it is doing.
type lane struct {
	*Downstream
	c       *Cascade
	log     *zap.Logger
	gate    *gate
	wake    chan struct{}
	watcher watcher

	mu sync.Mutex
	// taken are the tasks that have been picked and not yet recorded.
	taken map[store.LegID]struct{}
	// requests counts those under way, retries the ones among them that have
	// failed before, and holding those that wait for news.
	requests, retries, holding int

	// served is the upstream that was served last.
	served string
	// probedWithRetry is set if the last probe was a task that had failed before.
	probedWithRetry bool
}

func newLane(c *Cascade, d *Downstream) *lane {
	l := &lane{
		Downstream: d, c: c, log: c.log.With(zap.String("downstream", d.Name)),
		wake: make(chan struct{}, 1), taken: map[store.LegID]struct{}{},
	}
	l.gate = newGate(d, l.log, func() { nudge(l.wake) })
	l.watcher = watcher{lane: l, news: make(chan struct{}, 1), followed: map[store.LegID]chan struct{}{}}
	return l
}

func (l *lane) run(ctx context.Context) {
	work, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var wg sync.WaitGroup
	wg.Go(func() { l.watcher.run(ctx) })
	for sleep(ctx, l.dispatch(work, &wg), l.wake) {
	}
	defer time.AfterFunc(stopGrace, abort).Stop()
	wg.Wait()
}

// dispatch starts the tasks that can start, and returns when to look again if
// nothing wakes the lane before.
func (l *lane) dispatch(ctx context.Context, wg *sync.WaitGroup) (next store.Time) {
	if until := l.gate.shutUntil(); until != 0 {
		return until
	}
	probing := l.gate.probing()
	l.mu.Lock()
	defer l.mu.Unlock()
	room := l.Concurrency - l.requests
	if probing {
		room = min(room, 1)
	}
	if room <= 0 {
		return 0
	}
	var tasks []task
	err := l.c.store.View(func(tx *store.Tx) error {
		tasks, next = l.pick(tx, room, probing)
		return nil
	})
	if err != nil {
		l.log.Error("cannot read the queue", zap.Error(err))
		return now().Add(storeRetry)
	}
	for _, t := range tasks {
		p, ok := l.gate.try()
		if !ok {
			return now().Add(yield)
		}
		if !l.c.flights.takeOff(t.LegID) {
			// A commit holds the leg for a moment, and the others must not wait on it.
			p.cancel()
			next = now().Add(time.Millisecond)
			continue
		}
		// Half the lane is kept for requests that come straight back.
		t.holds = !probing && l.holding < l.Concurrency/2
		l.taken[t.LegID], l.served = struct{}{}, t.upstream
		l.count(t, +1)
		wg.Go(func() { l.do(ctx, t, p) })
	}
	return next
}

func (l *lane) count(t task, change int) {
	l.requests += change
	if t.class == store.Retries {
		l.retries += change
	}
	if t.holds {
		l.holding += change
	}
}

// answered frees a task's place for another request.
func (l *lane) answered(t task) {
	l.mu.Lock()
	l.count(t, -1)
	l.mu.Unlock()
	nudge(l.wake)
}

// recorded lets the leg be picked again.
func (l *lane) recorded(t task) {
	l.c.flights.land(t.LegID)
	l.mu.Lock()
	delete(l.taken, t.LegID)
	l.mu.Unlock()
	nudge(l.wake)
}
