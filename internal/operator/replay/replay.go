// Package replay runs retries and backfills in bulk, and reports how far each has come.
//
// A job selects its legs, and then creates a trigger for each. Those triggers are as durable as any, but a job
// is in memory only. One that a restart has cut short is simply asked for again, since what it has sent is passed over.
//
// The Runner's lock guards its list, and each job's lock its Progress.
package replay

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

const (
	// atOnce is how many triggers of a job share a commit.
	atOnce = 32
	// mostRunning jobs work at a time, and mostKept are remembered.
	mostRunning, mostKept = 2, 100
	// mostRead bounds the triggers that one look at a job reads.
	mostRead = 4096
	// mostExamples is how many of its triggers a job names.
	mostExamples = 10
)

// The states of a job. A dry run is Done once it has selected.
const (
	Selecting = "selecting"
	Sending   = "sending"
	Done      = "done"
	Stopped   = "stopped"
)

// Progress is a job at one moment.
type Progress struct {
	ID uuid.UUID `json:"id"`
	// Kind is retry or backfill.
	Kind       string    `json:"kind"`
	Downstream string    `json:"downstream"`
	Upstream   string    `json:"upstream,omitempty"`
	By         string    `json:"by"`
	DryRun     bool      `json:"dry-run"`
	Started    time.Time `json:"started"`
	State      string    `json:"state"`
	// Error says why it has stopped, unless it was told to.
	Error string `json:"error,omitempty"`
	// Selected counts what it is to send, and Examples are the first of the triggers that this is of.
	Selected int         `json:"selected"`
	Examples []uuid.UUID `json:"examples"`
	// Created counts its new triggers, and Skipped what it has passed over, by the reason.
	Created int            `json:"created"`
	Skipped map[string]int `json:"skipped"`
	// Open counts the new triggers that have not been seen to finish, and Finished the others by their state.
	Open     int                `json:"open"`
	Finished map[cdni.State]int `json:"finished"`
}

// Ended reports whether it will create no more triggers.
func (p *Progress) Ended() bool { return p.State == Done || p.State == Stopped }

// List is the jobs that are remembered, the newest first.
type List struct {
	Replays []*Progress `json:"replays"`
}

// Job is one replay.
type Job struct {
	store *store.Store
	stop  context.CancelFunc
	ended chan struct{}

	mu       sync.Mutex
	progress Progress
	// open has the triggers that Open counts, those that were read longest ago first.
	open []uuid.UUID
}

// Runner is safe for concurrent use.
type Runner struct {
	cascade *cascade.Cascade
	store   *store.Store
	log     *zap.Logger
	turns   chan struct{}
	wg      sync.WaitGroup

	mu     sync.Mutex
	jobs   []*Job
	closed bool
}

// NewRunner returns one that must be closed before the store is.
func NewRunner(c *cascade.Cascade, s *store.Store, log *zap.Logger) *Runner {
	return &Runner{cascade: c, store: s, log: log, turns: make(chan struct{}, mostRunning)}
}

// ErrBusy is the error of Start while too many jobs have not ended, or tcdn is stopping.
var ErrBusy = errors.New("too many retries and backfills are under way, or tcdn is stopping")

// Start begins a job. name is the downstream's as the caller knows it. A dry run is not listed.
func (r *Runner) Start(what cascade.Replay, name, by string, dryRun bool) (*Job, error) {
	ctx, stop := context.WithCancel(context.Background())
	j := &Job{store: r.store, stop: stop, ended: make(chan struct{}), progress: Progress{
		ID: uuid.New(), Kind: map[bool]string{false: "retry", true: "backfill"}[what.Backfill], Downstream: name, Upstream: what.Upstream,
		By: by, DryRun: dryRun, Started: time.Now(), State: Selecting, Skipped: map[string]int{}, Finished: map[cdni.State]int{},
	}}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.jobs = slices.DeleteFunc(r.jobs, func(j *Job) bool { return j.hasEnded() && j.progress.DryRun })
	if i := slices.IndexFunc(r.jobs, (*Job).hasEnded); i >= 0 && len(r.jobs) == mostKept {
		r.jobs = slices.Delete(r.jobs, i, i+1)
	}
	if r.closed || len(r.jobs) == mostKept {
		stop()
		return nil, ErrBusy
	}
	r.jobs = append(r.jobs, j)
	r.wg.Go(func() { r.finish(j, r.run(ctx, j, what)) })
	return j, nil
}

func (r *Runner) run(ctx context.Context, j *Job, what cascade.Replay) error {
	select {
	case r.turns <- struct{}{}:
		defer func() { <-r.turns }()
	case <-ctx.Done():
		return ctx.Err()
	}
	selected, err := r.cascade.Select(ctx, what)
	if err != nil {
		return err
	}
	j.mu.Lock()
	p := &j.progress
	p.State, p.Selected, p.Skipped = Sending, len(selected.Legs), selected.Skipped
	for _, leg := range selected.Legs[:min(p.Selected, mostExamples)] {
		p.Examples = append(p.Examples, leg.Trigger)
	}
	j.mu.Unlock()
	group, sending := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i := 0; !p.DryRun && sending.Err() == nil && i < len(selected.Legs); i++ {
		group.Go(func() error { return j.count(r.cascade.Resend(what, selected.Legs[i])) })
	}
	return errors.Join(group.Wait(), ctx.Err())
}

// count returns an error that is no reason to pass over one trigger alone.
func (j *Job) count(created uuid.UUID, err error) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case err == nil:
		j.progress.Created, j.open = j.progress.Created+1, append(j.open, created)
	case cascade.ReasonOf(err) != "":
		j.progress.Skipped[cascade.ReasonOf(err)]++
	default:
		return err
	}
	return nil
}

func (r *Runner) finish(j *Job, err error) {
	defer close(j.ended)
	defer j.stop()
	j.mu.Lock()
	defer j.mu.Unlock()
	p := &j.progress
	if p.State = Done; err != nil {
		p.State = Stopped
	}
	if err != nil && !errors.Is(err, context.Canceled) {
		p.Error = err.Error()
	}
	if !p.DryRun {
		r.log.Info("replay ended", zap.Stringer("replay", p.ID), zap.String("downstream", p.Downstream), zap.String("state", p.State), zap.Int("created", p.Created), zap.Error(err))
	}
}

// ID returns the job's.
func (j *Job) ID() string { return j.progress.ID.String() }

func (j *Job) hasEnded() bool {
	select {
	case <-j.ended:
		return true
	default:
		return false
	}
}

// Await returns when the job has ended, or ctx has.
func (j *Job) Await(ctx context.Context) {
	select {
	case <-j.ended:
	case <-ctx.Done():
	}
}

// Stop returns once the job creates no more triggers. Those that it has created go on.
func (j *Job) Stop() {
	j.stop()
	<-j.ended
}

// Progress reads some of the job's open triggers anew.
func (j *Job) Progress() (*Progress, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.readOpen(); err != nil {
		return nil, err
	}
	p := j.progress
	p.Open, p.Skipped, p.Finished = len(j.open), maps.Clone(p.Skipped), maps.Clone(p.Finished)
	return &p, nil
}

func (j *Job) readOpen() error {
	if len(j.open) == 0 {
		return nil
	}
	some := slices.Clone(j.open[:min(len(j.open), mostRead)])
	states := make([]cdni.State, len(some))
	err := j.store.View(func(tx *store.Tx) error {
		tx.Load(store.Scope{Triggers: some})
		for i, id := range some {
			if r, err := tx.Peek(id); err == nil {
				states[i] = r.State
			} else if !errors.Is(err, store.ErrNotFound) {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	j.open = j.open[len(some):]
	for i, state := range states {
		switch {
		case state == "":
			j.progress.Finished["expired"]++
		case state.Finished():
			j.progress.Finished[state]++
		default:
			j.open = append(j.open, some[i])
		}
	}
	return nil
}

// Jobs returns those that are remembered, the newest first.
func (r *Runner) Jobs() []*Job {
	r.mu.Lock()
	defer r.mu.Unlock()
	jobs := slices.DeleteFunc(slices.Clone(r.jobs), func(j *Job) bool { return j.progress.DryRun })
	slices.Reverse(jobs)
	return jobs
}

// Find returns nil for a job that is not remembered.
func (r *Runner) Find(id string) *Job {
	jobs := r.Jobs()
	if i := slices.IndexFunc(jobs, func(j *Job) bool { return j.ID() == id }); i >= 0 {
		return jobs[i]
	}
	return nil
}

// Close stops every job, and waits for it.
func (r *Runner) Close() {
	r.mu.Lock()
	r.closed = true
	for _, j := range r.jobs {
		j.stop()
	}
	r.mu.Unlock()
	r.wg.Wait()
}
