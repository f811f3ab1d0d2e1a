package lane

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/store"
)

// pause is an operator's.
type pause struct {
	since store.Time
	// over is closed when it ends.
	over bell.Bell
}

// SetPause stops every new request from a time on. Zero ends that. Calls must not overlap.
func (l *Lane) SetPause(since store.Time) {
	switch old := l.paused.Load(); {
	case old == nil && since != 0:
		l.paused.Store(&pause{since, bell.New()})
	case old != nil && since == 0:
		l.paused.Store(nil)
		close(old.over)
		l.wake()
	}
}

// pausedBy reports whether an operator or the downstream has paused the lane. until is when the downstream's pause ends, or zero.
func (l *Lane) pausedBy(s *settings) (until store.Time, paused bool) {
	until = future(&s.gate.pausedUntil)
	return until, until != 0 || l.paused.Load() != nil
}

// EndRetryAfter ends a pause that the downstream has asked for.
func (l *Lane) EndRetryAfter() {
	l.settings().gate.pausedUntil.Store(0)
	l.wake()
}

// storeRetryAfter has the other replicas keep to a downstream's rate limit too.
func (l *Lane) storeRetryAfter(until store.Time) {
	if !l.Store.Replicated() {
		return
	}
	err := l.Store.Update(func(tx *store.Tx) error {
		if _, stored := tx.Pauses(); stored[l.ID] < until {
			tx.PutRetryAfter(l.ID, until)
		}
		return nil
	})
	if err != nil {
		l.log().Warn("cannot tell the other replicas to slow down", zap.Error(err))
	}
}

// HearRetryAfter takes in what the store has of that, which was another time before. Zero is an operator's resume.
func (l *Lane) HearRetryAfter(before, until store.Time) {
	if before != 0 && until == 0 {
		l.EndRetryAfter()
	}
	l.settings().gate.pause(until)
}

// outwaitPauses returns false if ctx ends first.
func (l *Lane) outwaitPauses(ctx context.Context) bool {
	for ctx.Err() == nil {
		if p := l.paused.Load(); p != nil {
			p.over.Sleep(ctx, nil)
		} else if until := future(&l.settings().gate.pausedUntil); until != 0 {
			sleep(ctx, min(until.Add(yield), store.Now().Add(time.Second)), nil) // An operator may end it.
		} else {
			return true
		}
	}
	return false
}

// Status is a cascade.LaneStatus.
type Status struct {
	Breaker           string
	ShutUntil, Paused time.Time
	Trouble           string
}

// Status returns how the lane is at this moment.
func (l *Lane) Status() Status {
	g := l.settings().gate
	state, until := g.state()
	s := Status{Breaker: state.String(), ShutUntil: max(until, future(&g.pausedUntil)).Time()}
	if p := l.paused.Load(); p != nil {
		s.Paused = p.since.Time()
	}
	if trouble := g.trouble.Load(); trouble != nil {
		s.Trouble = *trouble
	}
	return s
}

// Answering reports whether the downstream has answered the last request.
func (l *Lane) Answering() bool {
	g := l.settings().gate
	return g.answered.Load() != 0 && g.trouble.Load() == nil
}

// ShutOut reports whether an upstream's own breaker is open.
func (l *Lane) ShutOut(upstream string) bool {
	return future(&l.settings().gate.breakerOf(upstream).openUntil) != 0
}
