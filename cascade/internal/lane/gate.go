package lane

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sony/gobreaker/v2"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// yield is how long polls hold back when a breaker may be probed, so that
// a fresh leg, if there is one, gets to be the probe.
const yield = 20 * time.Millisecond

var (
	errDown = errors.New("the downstream is down")
	// errOwnFault marks a failure that says nothing about the downstream.
	errOwnFault = errors.New("not the downstream's fault")
)

// gate decides whether a lane may make a request: its pauses, and a breaker for each
// upstream, so that failures which follow one shut out no other.
type gate struct {
	// pausedUntil and answered are store.Times.
	pausedUntil, answered atomic.Int64
	// trouble is why the last request is to be tried again, or nil if it is not.
	trouble atomic.Pointer[string]
	// throttled is told of each pause that the downstream has asked for.
	throttled  func(until store.Time)
	newBreaker func(upstream string) *breaker
	// collections is for the requests that are no one upstream's.
	collections *breaker

	mu       sync.Mutex
	breakers map[string]*breaker
}

type breaker struct {
	*gobreaker.TwoStepCircuitBreaker[struct{}]
	// opened, openUntil and answered are store.Times.
	opened, openUntil, answered atomic.Int64
}

// newGate calls changed whenever a breaker moves.
func newGate(d *plan.Downstream, log func() *zap.Logger, nameOf func(upstream string) string, changed func(), throttled func(store.Time)) *gate {
	g := &gate{throttled: throttled, breakers: map[string]*breaker{}}
	name, openFor, failures := d.Name, d.OpenFor, d.Failures // A gate outlasts its config, and d would keep all of that in memory.
	g.newBreaker = func(upstream string) *breaker {
		b := &breaker{}
		b.TwoStepCircuitBreaker = gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
			Name:        name,
			Timeout:     openFor,
			ReadyToTrip: func(c gobreaker.Counts) bool { return int(c.ConsecutiveFailures) >= failures },
			IsExcluded:  func(err error) bool { return errors.Is(err, errOwnFault) },
			OnStateChange: func(_ string, _, to gobreaker.State) {
				level := zap.InfoLevel
				if to == gobreaker.StateOpen {
					level = zap.WarnLevel
					b.opened.Store(int64(store.Now()))
					b.openUntil.Store(int64(store.Now().Add(openFor + time.Millisecond)))
				}
				if upstream != "" {
					log().Log(level, "breaker "+to.String(), zap.String("upstream", nameOf(upstream)))
				}
				changed()
			},
		})
		return b
	}
	g.collections = g.newBreaker("")
	return g
}

func (g *gate) breakerOf(upstream string) *breaker {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.breakers[upstream] == nil {
		g.breakers[upstream] = g.newBreaker(upstream)
	}
	return g.breakers[upstream]
}

// future returns a time that has yet to come, or else zero.
func future(t *atomic.Int64) store.Time {
	if at := store.Time(t.Load()); at > store.Now() {
		return at
	}
	return 0
}

// state returns the state of the lane as a whole, and until when it is open. An upstream's
// breaker speaks for it unless another's request has been answered since it opened.
func (g *gate) state() (state gobreaker.State, until store.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, b := range g.breakers {
		if b.opened.Load() >= g.answered.Load() || len(g.breakers) == 1 {
			state, until = max(state, b.State()), max(until, future(&b.openUntil))
		}
	}
	return state, until
}

// shutForAll reports whether no upstream that has used the lane may make a request.
func (g *gate) shutForAll() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, b := range g.breakers {
		if future(&b.openUntil) == 0 {
			return future(&g.pausedUntil) != 0
		}
	}
	return len(g.breakers) > 0 || future(&g.pausedUntil) != 0
}

func (g *gate) pause(until store.Time) {
	for old := g.pausedUntil.Load(); old < int64(until) && !g.pausedUntil.CompareAndSwap(old, int64(until)); {
		old = g.pausedUntil.Load()
	}
}

// probing reports whether the next request decides if the downstream is back.
func (b *breaker) probing() bool { return b.State() != gobreaker.StateClosed }

// pass is the right to make one request.
type pass struct {
	gate    *gate
	breaker *breaker
	done    func(error)
}

// try returns false while the breaker is open, or its probe is under way.
func (g *gate) try(b *breaker) (pass, bool) {
	done, err := b.Allow()
	return pass{g, b, done}, err == nil
}

// tryPoll is try for a request that lets a leg be the probe.
func (g *gate) tryPoll(b *breaker) (pass, bool) {
	if store.Time(b.openUntil.Load()).Add(yield) > store.Now() {
		return pass{}, false
	}
	return g.try(b)
}

// cancel gives back a pass that was not used.
func (p pass) cancel() { p.done(errOwnFault) }

// report tells the gate how a request went. failingSince is when the same
// request first failed, if it has before. If others have been answered since
// then, the fault is this request's own, and must not shut out the rest.
func (p pass) report(ctx context.Context, r machine.Report, failingSince store.Time) {
	g := p.gate
	// These may come without a request, and so must not close a breaker that is half open.
	if r.Verdict == machine.Unfinished && r.Resume == "" || r.Verdict == machine.Unsupported && r.Err == nil {
		p.cancel()
		return
	}
	if r.Pause > 0 {
		until := store.Now().Add(min(r.Pause, machine.MaxPause))
		g.pause(until)
		if r.Throttled {
			g.throttled(until)
		}
	}
	if r.TryAgain() {
		g.trouble.Store(new(r.Cause))
	} else {
		g.trouble.Store(nil)
	}
	switch {
	case r.Verdict != machine.Down:
		if r.Verdict == machine.Answered || r.Verdict == machine.Unfinished {
			p.breaker.answered.Store(int64(store.Now()))
			if p.breaker != g.collections {
				g.answered.Store(int64(store.Now()))
			}
		}
		p.done(nil)
	case ctx.Err() != nil || failingSince != 0 && p.breaker.answered.Load() > int64(failingSince):
		p.done(errOwnFault)
	default:
		p.done(errDown)
	}
}
