package cascade

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

// stopGrace is how long requests under way may go on once a lane is told to stop.
const stopGrace = 2 * time.Second

// unrecordedPerRequest bounds a lane's workers, as a multiple of its concurrency. A worker
// whose request has been answered waits for the store, and the next request need not.
const unrecordedPerRequest = 8

// workerRest is how long a worker waits for another job.
const workerRest = time.Second

// lane is one downstream's queue, breaker and poller. The queue is the store's:
// a lane holds only the jobs that it is doing.
type lane struct {
	name    string
	c       *Cascade
	log     *zap.Logger
	current atomic.Pointer[laneSettings]
	wake    chan struct{}
	// idle is where workers wait for a job. It is closed when the lane stops.
	idle    chan *job
	watcher watcher
	// seen is the version of the store in which it last looked for tasks.
	seen atomic.Int64

	// short is set if dispatch has last met a task for which there was no memory.
	short bool

	mu sync.Mutex
	// taken are the legs that have been picked and not yet recorded.
	taken map[store.LegID]*job
	// starved is set while tasks that are due wait for room.
	starved bool
	// requests counts those under way, retries the ones among them that have
	// failed before, and holding those that wait for news.
	requests, retries, holding int
	// workers counts the jobs that have begun and are not yet recorded.
	workers int
	// byUpstream counts each one's requests.
	byUpstream map[string]int

	// served is the upstream that was served last.
	served string
	// probedWithRetry is set if the last probe was a task that had failed before.
	probedWithRetry bool
}

// laneSettings is what a reload replaces.
type laneSettings struct {
	*Downstream
	gate *gate
}

func newLane(c *Cascade, name string) *lane {
	l := &lane{name: name, c: c, log: c.log.With(zap.String("downstream", name)), wake: make(chan struct{}, 1), idle: make(chan *job), taken: map[store.LegID]*job{}}
	l.byUpstream = map[string]int{}
	l.watcher = watcher{lane: l, news: make(chan struct{}, 1), followed: map[string]chan struct{}{}}
	return l
}

func (l *lane) settings() *laneSettings { return l.current.Load() }

// configure keeps the breakers as they stand, unless their own settings or the place have changed.
func (l *lane) configure(d *Downstream) {
	next := &laneSettings{Downstream: d}
	if old := l.settings(); old != nil && old.Failures == d.Failures && old.OpenFor == d.OpenFor && old.Place == d.Place {
		next.gate = old.gate
	} else {
		next.gate = newGate(d, l.log, func() { nudge(l.wake) }, l.sharePause)
	}
	l.current.Store(next)
	nudge(l.wake)
}

func (l *lane) run(ctx context.Context) {
	work, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var wg sync.WaitGroup
	wg.Go(func() { l.watcher.run(ctx) })
	for sleep(ctx, l.dispatch(work, &wg), l.wake) {
		runtime.Gosched() // Answers that are ready free more room for one look at the queue.
	}
	close(l.idle)
	l.c.memory.Leave(l.wake)
	defer time.AfterFunc(stopGrace, abort).Stop()
	wg.Wait()
}

// dispatch starts the jobs that can start, and returns when to look again if
// nothing wakes the lane before.
func (l *lane) dispatch(ctx context.Context, wg *sync.WaitGroup) (next store.Time) {
	l.short = false
	defer func() {
		if !l.short {
			l.c.memory.Leave(l.wake)
		}
	}()
	if l.paused() != nil {
		return 0
	}
	s := l.settings()
	if until := future(&s.gate.pausedUntil); until != 0 {
		return until
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	room := min(s.Concurrency-l.requests, unrecordedPerRequest*s.Concurrency-l.workers)
	if l.starved = true; room <= 0 {
		return 0
	}
	var jobs []*job
	err := l.c.store.View(func(tx *store.Tx) error {
		l.seen.Store(tx.Version())
		jobs, next = l.pick(tx, s, room)
		return nil
	})
	if err != nil {
		l.log.Error("cannot read the queue", zap.Error(err))
		for _, j := range jobs {
			l.c.memory.Return(j.loan)
		}
		return now().Add(storeRetry)
	}
	jobs = slices.DeleteFunc(jobs, func(j *job) (refused bool) {
		var ok bool
		if j.pass, ok = s.gate.try(s.gate.breakerOf(j.upstream)); !ok {
			l.c.memory.Return(j.loan)
			next = now().Add(yield)
		}
		return !ok
	})
	if all, err := l.take(jobs); err != nil {
		l.log.Error("cannot claim legs", zap.Error(err))
		next = now().Add(storeRetry)
	} else if !all {
		next = now().Add(time.Millisecond) // A commit holds the leg for a moment, or another replica has it.
	}
	for _, j := range jobs {
		if len(j.legs) == 0 {
			j.pass.cancel()
			l.c.memory.Return(j.loan)
			continue
		}
		// Half the lane is kept for requests that come straight back.
		j.holds, l.served = j.loan == 0 && !j.pass.breaker.probing() && l.holding < s.Concurrency/2, j.upstream
		l.workers++
		l.count(j, +1)
		l.hand(ctx, wg, j)
	}
	return next
}

// hand gives a job to an idle worker, or to a new one. A new goroutine would
// have to grow its stack anew for every request.
func (l *lane) hand(ctx context.Context, wg *sync.WaitGroup, j *job) {
	select {
	case l.idle <- j:
		return
	default:
	}
	wg.Go(func() {
		rest := time.NewTimer(workerRest)
		defer rest.Stop()
		for j != nil {
			l.do(ctx, j)
			rest.Reset(workerRest)
			select {
			case j = <-l.idle:
			case <-rest.C:
				return
			}
		}
	})
}

func (l *lane) count(j *job, change int) {
	l.requests += change
	l.byUpstream[j.upstream] += change
	if j.class == store.Retries {
		l.retries += change
	}
	if j.holds {
		l.holding += change
	}
}

// answered frees a job's place for another request.
func (l *lane) answered(j *job) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.count(j, -1); l.starved {
		nudge(l.wake)
	}
}

// recorded lets the legs be picked again.
func (l *lane) recorded(j *job, wake bool) {
	l.c.store.Return(j.leases)
	l.c.memory.Return(j.loan)
	l.mu.Lock()
	for _, id := range j.legs {
		l.c.sends.setUnderWay(id, false)
		delete(l.taken, id)
	}
	wake = wake || j.passedOver || l.workers >= unrecordedPerRequest*l.settings().Concurrency
	l.workers--
	l.mu.Unlock()
	if wake {
		nudge(l.wake)
	}
}
