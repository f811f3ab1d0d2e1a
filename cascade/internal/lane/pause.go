package lane

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/store"
)

// pause is an operator's.
type pause struct {
	since store.Time
	// over is closed when it ends.
	over chan struct{}
}

// SetPause stops every new request from a time on. Zero ends that. Calls must not overlap.
func (l *Lane) SetPause(since store.Time) {
	switch old := l.paused.Load(); {
	case old == nil && since != 0:
		l.paused.Store(&pause{since, make(chan struct{})})
	case old != nil && since == 0:
		l.paused.Store(nil)
		close(old.over)
		l.Wake()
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
	l.Wake()
}

// broadcastRetryAfter has the other replicas keep to a downstream's rate limit too.
func (l *Lane) broadcastRetryAfter(until store.Time) {
	if err := l.Store.Hush(l.name, until); err != nil {
		l.log.Warn("cannot tell the other replicas to slow down", zap.Error(err))
	}
}

// outwaitPauses returns false if ctx ends first.
func (l *Lane) outwaitPauses(ctx context.Context) bool {
	for ctx.Err() == nil {
		if p := l.paused.Load(); p != nil {
			alarm.Sleep(ctx, 0, p.over)
		} else if until := future(&l.settings().gate.pausedUntil); until != 0 {
			alarm.Sleep(ctx, min(until.Add(yield), alarm.Now().Add(time.Second)), nil) // An operator may end it.
		} else {
			return true
		}
	}
	return false
}

// Status returns how the lane is at this moment.
func (l *Lane) Status() contract.LaneStatus {
	g := l.settings().gate
	state, until := g.state()
	s := contract.LaneStatus{Breaker: state.String(), ShutUntil: max(until, future(&g.pausedUntil)).Time()}
	if p := l.paused.Load(); p != nil {
		s.Paused = p.since.Time()
	}
	if trouble := g.trouble.Load(); trouble != nil {
		s.Trouble = *trouble
	}
	return s
}

// ShutOut reports whether an upstream's own breaker is open.
func (l *Lane) ShutOut(upstream string) bool {
	return future(&l.settings().gate.breakerOf(upstream).openUntil) != 0
}
