package loop

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/internal/budget"
)

const (
	// stopGrace is how long requests under way may go on once the loop is told to stop.
	stopGrace = 2 * time.Second
	// mostIdle is how many workers wait for another job. One that is used again has its stack already.
	mostIdle = 256
)

// Job is some claimed legs with the right to make their request.
type Job struct {
	machine.Job
	Slot *lane.Slot
	// Reading has the memory of the object lists that its events are made from. It may be nil.
	Reading *budget.Task

	setup   Setup
	workers *workers
}

// release returns its memory, and reports whether a lane may have been waiting for that.
func (j *Job) release() bool {
	had := j.Slot.Loan != budget.Loan{}
	j.Slot.Loan.Return()
	j.Reading.End()
	return had
}

// workers are the goroutines of one Run. The lanes bound how many there are.
type workers struct {
	loop *Loop
	// delivering ends when the loop is told to stop, and working a moment later.
	delivering, working context.Context
	// jobs counts those whose outcomes are not recorded yet, and running the goroutines.
	jobs, running sync.WaitGroup
	next          chan *Job
	idle          atomic.Int32
}

func (r round) delivering() bool { return r.workers != nil && r.workers.delivering.Err() == nil }

// stopping reports whether an outcome that fails now is given up.
func (r round) stopping() bool { return r.workers == nil || r.workers.working.Err() != nil }

func (w *workers) start(j *Job) {
	w.jobs.Add(1)
	select {
	case w.next <- j:
	default:
		held := &struct{ *Job }{j}
		w.running.Go(func() {
			first := held.Job
			held.Job = nil // This function lasts as long as the worker, and would keep the job's whole config in memory.
			w.work(first)
		})
	}
}

func (w *workers) work(j *Job) {
	for j != nil {
		p := &post{events: j.setup.Work(w.working, j), job: j}
		w.loop.tell(func(in *inbox) { in.posts = append(in.posts, p) })
		j = nil
		if w.idle.Add(1) <= mostIdle {
			j = <-w.next
		}
		w.idle.Add(-1)
	}
}

// Go runs a poller until Run is told to stop. It returns false if there is no Run.
func (l *Loop) Go(poll func(context.Context)) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	w := l.workers
	if w == nil || w.delivering.Err() != nil {
		return false
	}
	w.running.Go(func() { poll(w.delivering) })
	return true
}

// Run delivers until ctx is done. began is called once it does. It then gives the requests
// under way a moment to end, and returns when their outcomes are recorded or given up.
func (l *Loop) Run(ctx context.Context, began func()) {
	working, abort := context.WithCancel(context.WithoutCancel(ctx))
	defer abort()
	w := &workers{loop: l, delivering: ctx, working: working, next: make(chan *Job)}
	l.tell(func(in *inbox) { l.workers, in.reread = w, true })
	began()
	<-ctx.Done()
	defer time.AfterFunc(stopGrace, abort).Stop()
	_ = l.DoAll() // No later round starts a job, whether or not the store works.
	w.jobs.Wait()
	close(w.next)
	w.running.Wait()
}
