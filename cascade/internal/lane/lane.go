// Package lane is one downstream's queues, breakers and poller, or those of object lists or of
// callbacks. It decides when a leg is worked on, and knows no rule of triggers.
//
// A lane has no goroutine but while it polls, so an idle one costs nothing. Its Queues belong
// to the loop, which alone may use them. All else is safe for concurrent use.
package lane

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// StoreRetry is the pause after the store has failed.
const StoreRetry = time.Second

// Deps are what all lanes use.
type Deps struct {
	Log    *zap.Logger
	Store  *store.Store
	Memory *budget.Pool
	// NameOf returns that of an upstream, for the log.
	NameOf func(id string) string
	// Wake has the loop look at a lane's queues, and Freed at those that lacked memory. Neither blocks.
	Wake  func(*Lane)
	Freed func()
	// Go runs a poller until tcdn stops delivering. It returns false if tcdn is not delivering.
	Go func(func(context.Context)) bool
	// Poll asks after a location by way of ask, records any news, and reports whether it is still watched.
	Poll func(ctx context.Context, lane, location string, ask Ask) (r machine.Report, open bool)
	// Open is that of the lane's driver.
	Open func(ctx context.Context, lane string) (func(location string) bool, machine.Report)
}

// Lane is one of them.
type Lane struct {
	*Deps
	ID     string
	Queues Queues

	current atomic.Pointer[settings]
	paused  atomic.Pointer[pause]
	retired atomic.Bool
	watcher watcher
}

// settings is what a reload replaces.
type settings struct {
	*plan.Downstream
	gate *gate
}

// New returns a lane that must be configured before it is used.
func New(id string, deps *Deps) *Lane {
	l := &Lane{Deps: deps, ID: id}
	l.Queues = Queues{lane: l, tenants: map[string]*tenant{}, identical: map[uint64]int{}}
	l.watcher = watcher{Lane: l, news: bell.New(), followed: map[string]bell.Bell{}}
	return l
}

func (l *Lane) settings() *settings { return l.current.Load() }

func (l *Lane) log() *zap.Logger { return l.Log.With(zap.String("downstream", l.settings().Name)) }

func (l *Lane) wake() { l.Wake(l) }

// Configure keeps the breakers as they are, unless their own settings or the place have changed.
func (l *Lane) Configure(d *plan.Downstream) {
	next := &settings{Downstream: d}
	if old := l.settings(); old != nil && old.Failures == d.Failures && old.OpenFor == d.OpenFor && old.Place == d.Place {
		next.gate = old.gate
	} else {
		next.gate = newGate(d, l.log, l.NameOf, l.wake, l.storeRetryAfter)
	}
	l.current.Store(next)
}

// Retire ends the polls of a lane that the config no longer has.
func (l *Lane) Retire() {
	l.retired.Store(true)
	l.SetPause(0)
}

// Earlier returns the earlier of two times, where zero stands for never.
func Earlier(a, b store.Time) store.Time { return min(cmp.Or(a, b), cmp.Or(b, a)) }

// Until returns how long to wait for a time. That is a minute at most, since deadlines are by the wall clock, which may be set.
func Until(at store.Time) time.Duration { return min(time.Until(at.Time()), time.Minute) }

// sleep returns false if ctx ended first. It ends early on a ring of early, which may be nil.
func sleep(ctx context.Context, until store.Time, early bell.Bell) bool {
	return early.Sleep(ctx, time.After(Until(until)))
}
