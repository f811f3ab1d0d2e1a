package cascade

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

const (
	// maxPause bounds what a Retry-After can ask.
	maxPause = time.Hour
	// yield is how long polls hold back when a breaker may be probed, so that
	// a fresh leg, if there is one, gets to be the probe.
	yield = 20 * time.Millisecond
)

var (
	errDown = errors.New("the downstream is down")
	// errOwnFault marks a failure that says nothing about the downstream.
	errOwnFault = errors.New("not the downstream's fault")
)

// gate decides whether a lane may make a request: its breaker and its pauses.
type gate struct {
	breaker *gobreaker.TwoStepCircuitBreaker[struct{}]
	// openUntil, pausedUntil and answered are store.Times.
	openUntil, pausedUntil, answered atomic.Int64
	// trouble is why the last request is to be tried again, or nil if it is not.
	trouble atomic.Pointer[string]
	// throttled is told of each pause that the downstream has asked for.
	throttled func(until store.Time)
}

// newGate calls changed whenever the breaker moves.
func newGate(d *Downstream, log *zap.Logger, changed func(), throttled func(store.Time)) *gate {
	g := &gate{throttled: throttled}
	g.breaker = gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		Name:        d.Name,
		Timeout:     d.OpenFor,
		ReadyToTrip: func(c gobreaker.Counts) bool { return int(c.ConsecutiveFailures) >= d.Failures },
		IsExcluded:  func(err error) bool { return errors.Is(err, errOwnFault) },
		OnStateChange: func(_ string, _, to gobreaker.State) {
			level := zap.InfoLevel
			if to == gobreaker.StateOpen {
				level = zap.WarnLevel
				g.openUntil.Store(int64(now().Add(d.OpenFor + time.Millisecond)))
			}
			log.Log(level, "breaker "+to.String())
			changed()
		},
	})
	return g
}

// shutUntil returns when the gate opens, or zero if it is open.
func (g *gate) shutUntil() store.Time {
	if until := store.Time(max(g.openUntil.Load(), g.pausedUntil.Load())); until > now() {
		return until
	}
	return 0
}

func (g *gate) pause(until store.Time) {
	for old := g.pausedUntil.Load(); old < int64(until) && !g.pausedUntil.CompareAndSwap(old, int64(until)); {
		old = g.pausedUntil.Load()
	}
}

// probing reports whether the next request decides if the downstream is back.
func (g *gate) probing() bool { return g.breaker.State() != gobreaker.StateClosed }

// pass is the right to make one request.
type pass struct {
	gate *gate
	done func(error)
}

// try returns false while the breaker is open, or its probe is under way.
func (g *gate) try() (pass, bool) {
	done, err := g.breaker.Allow()
	return pass{g, done}, err == nil
}

// enter waits for a pass, and returns false if ctx ends first.
func (l *lane) enter(ctx context.Context) (pass, bool) {
	for ctx.Err() == nil {
		if p := l.paused(); p != nil {
			sleep(ctx, 0, p.over)
			continue
		}
		g := l.settings().gate
		until := g.shutUntil()
		if until == 0 {
			if p, ok := g.try(); ok {
				return p, true
			}
		}
		sleep(ctx, min(max(until, now()).Add(yield), now().Add(time.Second)), nil) // An operator may end a pause.
	}
	return pass{}, false
}

// cancel gives back a pass that was not used.
func (p pass) cancel() { p.done(errOwnFault) }

// report tells the gate how a request went. failingSince is when the same
// request first failed, if it has before. If others have been answered since
// then, the fault is this request's own, and must not shut out the rest.
func (p pass) report(ctx context.Context, r Report, failingSince store.Time) {
	g := p.gate
	// These may come without a request, and so must not close a breaker that is half open.
	if r.Verdict == Unfinished && r.Resume == "" || r.Verdict == Unsupported && r.Err == nil || r.local {
		p.cancel()
		return
	}
	if r.Pause > 0 {
		until := now().Add(min(r.Pause, maxPause))
		if g.pause(until); r.Throttled {
			g.throttled(until)
		}
	}
	if r.retry() {
		g.trouble.Store(new(r.Cause))
	} else {
		g.trouble.Store(nil)
	}
	switch {
	case r.Verdict != Down:
		if r.Verdict == Answered || r.Verdict == Unfinished {
			g.answered.Store(int64(now()))
		}
		p.done(nil)
	case ctx.Err() != nil || failingSince != 0 && g.answered.Load() > int64(failingSince):
		p.done(errOwnFault)
	default:
		p.done(errDown)
	}
}
