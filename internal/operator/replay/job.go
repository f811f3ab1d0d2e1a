package replay

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

const (
	// maxReadAtOnce bounds the triggers that one check of a job reads.
	maxReadAtOnce = 4096
	// A job saves its progress every saveEvery while it sends. It then checks its open triggers, less and less often.
	saveEvery, maxCheckInterval = time.Second, 30 * time.Second
)

// job is a retry or a backfill that this process holds.
type job struct {
	runner  *Runner
	request Request
	holder  int64
	// stop ends its sending, and ended is closed once that is over.
	stop  context.CancelFunc
	ended chan struct{}
	// recalling is set until it knows the triggers that an earlier process has created.
	recalling atomic.Bool

	mu       sync.Mutex
	progress Progress
	// open has the triggers that Open counts, those that were read longest ago first.
	open []uuid.UUID
}

var errTakenOver = errors.New("another replica has taken it over")

// run sends until sending is done, and then follows the new triggers to their ends. When ctx is done, it leaves the rest to the next process.
func (j *job) run(ctx, sending context.Context, resumed bool) {
	var err error
	if resumed {
		err = j.recall(ctx)
	}
	if err == nil && !j.progress.Ended() {
		err = j.send(sending, resumed)
	}
	if ctx.Err() != nil || errors.Is(err, errTakenOver) {
		close(j.ended)
		return
	}
	j.finish(err)
	err = j.save()
	close(j.ended)
	for wait := saveEvery; !errors.Is(err, errTakenOver) && (err != nil || j.snapshot().Open > 0); wait = min(2*wait, maxCheckInterval) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
			err = errors.Join(j.readOpen(), j.save())
		}
	}
	_ = j.save() // A call of Progress may have seen the last trigger end. If this fails, the next start counts again.
}

// recall finds the triggers that an earlier process has created for the job.
func (j *job) recall(ctx context.Context) error {
	created, err := j.runner.cascade.Replayed(ctx, j.progress.ID, j.progress.Started)
	j.mu.Lock()
	defer j.mu.Unlock()
	j.open, j.progress.Created, j.progress.Finished = created, len(created), map[cdni.State]int{}
	j.recalling.Store(false)
	return err
}

// send waits for a slot, selects, and creates the triggers.
func (j *job) send(ctx context.Context, resumed bool) error {
	select {
	case j.runner.slots <- struct{}{}:
		defer func() { <-j.runner.slots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	what := j.request.Replay(j.progress.ID)
	if asked := j.progress.Started.Add(time.Microsecond); resumed && (what.Until.IsZero() || what.Until.After(asked)) {
		what.Until = asked // What has failed or come since then was not asked for.
	}
	selected, err := j.runner.cascade.Select(ctx, what)
	if err != nil {
		return err
	}
	j.recordProgress(selected, nil)
	if j.progress.DryRun {
		return nil
	}
	j.mu.Lock()
	j.open = append(j.open, selected.Underway...) // Whoever waits for this retry wants those carried out too.
	j.mu.Unlock()
	saved := time.Now()
	defer j.recordProgress(selected, nil)
	return j.runner.cascade.Resend(ctx, selected, func(created []uuid.UUID) error {
		j.recordProgress(selected, created)
		if time.Since(saved) < saveEvery {
			return nil
		}
		saved = time.Now()
		return j.save()
	})
}

// recordProgress notes how far a selection has come, and the triggers that are new since the last call.
func (j *job) recordProgress(s *cascade.Selection, created []uuid.UUID) {
	j.mu.Lock()
	defer j.mu.Unlock()
	p := &j.progress
	p.Created += len(created)
	j.open = append(j.open, created...)
	p.State, p.Selected, p.Examples, p.Horizon = Sending, s.Selected+p.Created-s.Created, s.Examples, s.Horizon
	p.Skipped, p.LeftOwed = maps.Clone(s.Skipped), s.LeftOwed
}

// finish gives the job its last state, by the error that ended its sending.
func (j *job) finish(err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	p := &j.progress
	switch {
	case err == nil && p.Ended():
		return
	case err == nil:
		p.State = Done
	case errors.Is(err, context.Canceled):
		p.State = Stopped
	default:
		p.State, p.Error = Stopped, err.Error()
	}
	if !p.DryRun {
		j.runner.log.Info("replay ended", zap.Stringer("replay", p.ID), zap.String("downstream", p.Downstream), zap.String("state", p.State), zap.Int("created", p.Created), zap.Error(err))
	}
}

// save stores the job's progress, and stops its sending if another replica has asked for that.
func (j *job) save() error {
	if j.progress.DryRun {
		return nil
	}
	return j.runner.revise(j.progress.ID, func(s *stored) error {
		if s.Holder != j.holder {
			return errTakenOver
		}
		if s.Stop {
			j.stop()
		}
		s.Progress = *j.snapshot()
		return nil
	})
}

// current returns the job's progress now or, while it is being recalled, as it was saved.
func (j *job) current(saved *Progress) (*Progress, error) {
	if j.recalling.Load() {
		return saved, nil
	}
	err := j.readOpen()
	return j.snapshot(), err
}

func (j *job) snapshot() *Progress {
	j.mu.Lock()
	defer j.mu.Unlock()
	p := j.progress
	p.Open, p.Skipped, p.Finished = len(j.open), maps.Clone(p.Skipped), maps.Clone(p.Finished)
	return &p
}

// readOpen reads some of the job's open triggers anew.
func (j *job) readOpen() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if len(j.open) == 0 {
		return nil
	}
	some := slices.Clone(j.open[:min(len(j.open), maxReadAtOnce)])
	states := make([]cdni.State, len(some))
	err := j.runner.store.View(func(tx *store.Tx) error {
		tx.Load(store.Scope{Triggers: some})
		for i, id := range some {
			if r, err := tx.Find(id); err == nil {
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
