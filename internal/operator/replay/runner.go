package replay

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/store"
)

// maxRunning jobs send at a time in one process, and mostKept are remembered.
const maxRunning, maxKept = 2, 100

// The errors of a Runner.
var (
	ErrBusy    = errors.New("too many retries and backfills are under way, or tcdn is stopping")
	ErrUnknown = errors.New("there is no such retry or backfill among the last 100")
)

// factPrefix and its ID name a job among the store's facts.
const factPrefix = "tcdn:replay:"

// stored is a job as the store has it.
type stored struct {
	Request  Request  `json:"request"`
	Progress Progress `json:"progress"`
	// Holder is the replica that works on it, and Stop asks that one to stop.
	Holder int64 `json:"holder"`
	Stop   bool  `json:"stop"`
}

// settled reports whether a job has ended, and so have all of its triggers.
func (s *stored) settled() bool { return s.Progress.Ended() && s.Progress.Open == 0 }

// Runner runs the jobs of one process. It is safe for concurrent use.
type Runner struct {
	cascade *cascade.Cascade
	store   *store.Store
	log     *zap.Logger
	// slots bounds the jobs that send at a time.
	slots chan struct{}
	// ctx lasts until Close.
	ctx   context.Context
	close context.CancelFunc
	wg    sync.WaitGroup

	// mu is held to begin a job, and guards the jobs of this process.
	mu   sync.Mutex
	jobs map[uuid.UUID]*job
}

// NewRunner returns a runner that must be closed before the store is.
func NewRunner(c *cascade.Cascade, s *store.Store, log *zap.Logger) *Runner {
	r := &Runner{cascade: c, store: s, log: log, slots: make(chan struct{}, maxRunning), jobs: map[uuid.UUID]*job{}}
	r.ctx, r.close = context.WithCancel(context.Background())
	return r
}

// Close waits until the jobs have come to rest. The next process goes on with them.
func (r *Runner) Close() {
	r.mu.Lock()
	r.close()
	r.mu.Unlock()
	r.wg.Wait()
}

// all returns the stored jobs, the oldest first.
func (r *Runner) all() (jobs []*stored, _ error) {
	err := r.store.View(func(tx *store.Tx) error {
		for _, fact := range tx.Facts(factPrefix) {
			jobs = append(jobs, &stored{})
			if err := json.Unmarshal(fact, jobs[len(jobs)-1]); err != nil {
				return err
			}
		}
		return nil
	})
	return jobs, err
}

func (r *Runner) revise(id uuid.UUID, change func(*stored) error) error {
	return r.store.Revise(factPrefix+id.String(), func(fact []byte) ([]byte, error) {
		if fact == nil {
			return nil, errors.Join(ErrUnknown, errTakenOver)
		}
		var s stored
		err := json.Unmarshal(fact, &s)
		if err == nil {
			err = change(&s)
		}
		return text.JSON(s), err
	})
}

func newProgress(q Request, by string) (Progress, error) {
	id, err := uuid.NewV7()
	return Progress{
		ID: id, Kind: map[bool]string{false: "retry", true: "backfill"}[q.Backfill], Downstream: q.Downstream, Upstream: q.Upstream,
		By: by, Started: time.Now(), State: Selecting, Skipped: map[string]int{}, Finished: map[cdni.State]int{},
	}, err
}

// DryRun counts what a job would send.
func (r *Runner) DryRun(ctx context.Context, q Request, by string) (*Progress, error) {
	p, err := newProgress(q, by)
	if err != nil {
		return nil, err
	}
	p.DryRun = true
	j := &job{runner: r, request: q, progress: p}
	j.finish(j.send(ctx, false))
	return j.snapshot(), nil
}

// Start begins a job, and returns its ID once it is on disk.
func (r *Runner) Start(q Request, by string) (uuid.UUID, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	p, err := newProgress(q, by)
	s := &stored{Request: q, Progress: p, Holder: r.store.Replica()}
	err = cmp.Or(err, r.makeRoom())
	if err == nil {
		err = r.store.Remember(factPrefix+p.ID.String(), text.JSON(s))
	}
	if err == nil {
		r.begin(s, false)
	}
	return p.ID, err
}

// makeRoom forgets the oldest job that has ended, if there are too many.
func (r *Runner) makeRoom() error {
	if r.ctx.Err() != nil {
		return ErrBusy
	}
	jobs, err := r.all()
	if err != nil || len(jobs) < maxKept {
		return err
	}
	i := slices.IndexFunc(jobs, func(s *stored) bool { return s.Progress.Ended() })
	if i < 0 {
		return ErrBusy
	}
	return r.store.Revise(factPrefix+jobs[i].Progress.ID.String(), func([]byte) ([]byte, error) { return nil, nil })
}

// begin starts the goroutine of a job. The caller must hold mu.
func (r *Runner) begin(s *stored, resumed bool) {
	sending, stop := context.WithCancel(r.ctx)
	j := &job{runner: r, request: s.Request, holder: s.Holder, stop: stop, ended: make(chan struct{}), progress: s.Progress}
	j.recalling.Store(resumed)
	if s.Stop {
		stop()
	}
	if resumed && !j.progress.Ended() {
		j.progress.State = Selecting
	}
	r.jobs[s.Progress.ID] = j
	r.wg.Go(func() {
		defer stop()
		j.run(r.ctx, sending, resumed)
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.jobs, s.Progress.ID)
	})
}

// Resume goes on with the jobs that an earlier process has left and, until Close, with those of replicas that go.
func (r *Runner) Resume() {
	r.wg.Go(func() {
		for err := r.adopt(); err != nil || r.store.Replicated(); err = r.adopt() {
			select {
			case <-r.ctx.Done():
				return
			case <-time.After(max(r.store.Beat(), time.Second)):
			}
		}
	})
}

// adopt takes over the unsettled jobs whose holders have gone.
func (r *Runner) adopt() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	jobs, err := r.all()
	jobs = slices.DeleteFunc(jobs, func(s *stored) bool { return s.settled() || r.jobs[s.Progress.ID] != nil })
	if err != nil || len(jobs) == 0 || r.ctx.Err() != nil {
		return err
	}
	replicas, err := r.store.Replicas()
	for _, orphan := range jobs {
		if err != nil || slices.Contains(replicas, orphan.Holder) {
			continue
		}
		oldHolder := orphan.Holder
		err = r.revise(orphan.Progress.ID, func(s *stored) error {
			if s.Holder != oldHolder {
				return errTakenOver
			}
			s.Holder = r.store.Replica()
			*orphan = *s
			return nil
		})
		if err == nil {
			r.begin(orphan, true)
		}
	}
	return err
}

func (r *Runner) localJob(id uuid.UUID) *job {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.jobs[id]
}

// Await returns when a job of this process creates no more triggers, or ctx is done.
func (r *Runner) Await(ctx context.Context, id uuid.UUID) {
	if j := r.localJob(id); j != nil {
		select {
		case <-j.ended:
		case <-ctx.Done():
		}
	}
}

// Stop has a job create no more triggers. Those that it has created go on. Another replica's job stops within about a second.
func (r *Runner) Stop(ctx context.Context, id uuid.UUID) error {
	err := r.revise(id, func(s *stored) error {
		s.Stop = true
		return nil
	})
	if j := r.localJob(id); j != nil && err == nil {
		j.stop()
		r.Await(ctx, id)
	}
	return err
}

// List returns the jobs that are remembered. Those of other replicas are as they were last saved.
func (r *Runner) List() (*List, error) {
	jobs, err := r.all()
	list := &List{}
	for _, s := range slices.Backward(jobs) {
		p := &s.Progress
		if j := r.localJob(p.ID); j != nil && err == nil {
			p, err = j.current(p)
		}
		list.Replays = append(list.Replays, p)
	}
	return list, err
}

// Progress returns how far one job has come, or ErrUnknown.
func (r *Runner) Progress(id uuid.UUID) (*Progress, error) {
	j := r.localJob(id) // This must come before the read, since a job is saved before it leaves r.jobs.
	fact, err := r.store.Recall(factPrefix + id.String())
	if fact == nil {
		return nil, cmp.Or(err, ErrUnknown)
	}
	var s stored
	if err := json.Unmarshal(fact, &s); err != nil || j == nil {
		return &s.Progress, err
	}
	return j.current(&s.Progress)
}
