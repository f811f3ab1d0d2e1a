// Package lane is one downstream's queue, breakers, workers and poller. It decides when a leg
// is worked on, and leaves what that means to a Worker.
//
// A commit tells the lane of each leg that it has queued or changed. The lane keeps the front of
// each queue in memory, and reads the store only at its start, when a queue was too long to keep,
// and when another replica has changed one.
//
// One goroutine, the dispatcher, owns the queues and the counts. All others reach it through
// the mailbox. It hands jobs to at most Concurrency workers, which post each outcome to the
// committer and do not wait for it.
package lane

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/commit"
	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

const (
	// stopGrace is how long requests under way may go on once a lane is told to stop.
	stopGrace = 2 * time.Second
	// unrecordedPerRequest bounds the jobs whose outcomes are not on disk yet, as a multiple of
	// the lane's concurrency. So a lane stops sending while the store stalls.
	unrecordedPerRequest = 8
)

// Worker does what a lane has found to be due.
type Worker interface {
	Do(ctx context.Context, j *Job) Done
	// Poll asks after a location, records any news, and reports whether it is still watched.
	Poll(ctx context.Context, p Poll) (r contract.Report, open bool)
}

// Done is what has come of a job.
type Done struct {
	Events []*commit.Entry
	// Asked is set if Report says how the downstream is. FailingSince is when the same request first failed, if it has.
	Asked        bool
	Report       contract.Report
	FailingSince store.Time
	// Rest is how long the job's legs are to be left alone, if the store could not be read.
	Rest time.Duration
	// Reading has the memory of the object lists that the events were made from. It may be nil.
	Reading *budget.Task
}

// Shared is what all lanes use.
type Shared struct {
	Store     *store.Store
	Committer *commit.Committer
	Memory    *budget.Pool
	Way       *alarm.Way
}

// Lane is safe for concurrent use.
type Lane struct {
	Shared
	name    string
	worker  Worker
	log     *zap.Logger
	current atomic.Pointer[settings]
	paused  atomic.Pointer[pause]
	mailbox mailbox
	watcher watcher
	// rounds counts the times that legs have been claimed.
	rounds atomic.Int64
}

// Limits are those of a lane that its downstream's config does not give.
type Limits struct {
	// PerUpstream is how many requests one upstream may have under way. Zero is any number.
	PerUpstream int
	// Plans is how many legs may wait in memory with their plans.
	Plans int
}

// settings is what a reload replaces.
type settings struct {
	*plan.Downstream
	Limits
	gate *gate
}

// New returns a lane that must be configured before it is used.
func New(name string, shared Shared, w Worker, log *zap.Logger) *Lane {
	l := &Lane{Shared: shared, name: name, worker: w, log: log, mailbox: mailbox{wake: alarm.NewBell()}}
	l.watcher = watcher{Lane: l, news: alarm.NewBell(), followed: map[string]chan struct{}{}}
	return l
}

func (l *Lane) settings() *settings { return l.current.Load() }

// Configure keeps the breakers as they are, unless their own settings or the place have changed.
func (l *Lane) Configure(d *plan.Downstream, limits Limits) {
	next := &settings{Downstream: d, Limits: limits}
	if old := l.settings(); old != nil && old.Failures == d.Failures && old.OpenFor == d.OpenFor && old.Place == d.Place {
		next.gate = old.gate
	} else {
		next.gate = newGate(d, l.log, l.Wake, l.broadcastRetryAfter)
	}
	l.current.Store(next)
	l.Wake()
}

// Run works until ctx is done. It returns once the requests under way have ended and been recorded.
func (l *Lane) Run(ctx context.Context) {
	work, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() { l.watcher.run(ctx) })
	d := newDispatcher(l, func(jobs <-chan *Job) { wg.Go(func() { l.work(work, jobs) }) })
	l.mailbox.setOpen(true)
	for alarm.Sleep(ctx, d.dispatch(), l.mailbox.wake) {
		runtime.Gosched() // Answers that are ready free more room for one round.
	}
	l.mailbox.setOpen(false)
	defer time.AfterFunc(stopGrace, abort).Stop()
	d.finish()
}

func (l *Lane) work(ctx context.Context, jobs <-chan *Job) {
	for j := range jobs {
		l.Way.Yield()
		done := l.worker.Do(ctx, j)
		l.Way.Yield()
		if done.Asked {
			j.pass.report(ctx, done.Report, done.FailingSince)
		} else {
			j.pass.cancel()
		}
		if done.Rest > 0 {
			j.restUntil = alarm.Now().Add(done.Rest)
		}
		j.reading = done.Reading
		// This comes first, so that the dispatcher hears of the two in order.
		l.mailbox.answered(j)
		if len(done.Events) == 0 {
			l.mailbox.recorded(j)
		} else {
			l.Committer.Post(ctx, done.Events, func() { l.mailbox.recorded(j) })
		}
	}
}

// Round returns a number that is at least the Round of every job so far.
func (l *Lane) Round() int64 { return l.rounds.Load() }

// Hear takes in what other replicas have done.
func (l *Lane) Hear(n store.News) {
	if slices.Contains(n.Resumed, l.name) {
		l.EndRetryAfter()
	}
	l.settings().gate.pause(n.Quiet[l.name])
	if n.All {
		l.Reread()
	} else if slices.Contains(n.Queued, l.name) {
		l.mailbox.put(func(in *mail) { in.others = true })
	}
	if slices.Contains(n.Watched, l.name) {
		alarm.Ring(l.watcher.news)
	}
}
