package lane

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// A trigger that is accepted once a pause has begun may be among those that the lane was just reading.
func TestNothingIsPickedOnceAPauseHasBegun(t *testing.T) {
	until := alarm.Now().Add(time.Hour)
	for name, c := range map[string]struct {
		meanwhile func(*Lane)
		jobs      int
		next      store.Time
	}{
		"no pause":      {func(*Lane) {}, 1, 0},
		"an operator's": {func(l *Lane) { l.SetPause(alarm.Now()) }, 0, 0},
		"Retry-After":   {func(l *Lane) { l.settings().gate.pausedUntil.Store(int64(until)) }, 0, until},
	} {
		t.Run(name, func(t *testing.T) {
			l := New("east", Shared{}, nil, zap.NewNop())
			l.Configure(&plan.Downstream{}, Limits{})
			d, id := &dispatcher{Lane: l, backlog: newBacklog()}, store.LegID{Trigger: uuid.UUID{1}}
			d.refill(&disk{tasks: map[store.LegID]Task{id: {Queued: store.Queued{LegID: id}, in: queueOf("a")}}}, "east", 1, 1, alarm.Now())
			c.meanwhile(l)
			if jobs, next := d.pick(l.settings(), 1); len(jobs) != c.jobs || next != c.next {
				t.Errorf("it picked %d jobs and looks again at %d; want %d and %d", len(jobs), next, c.jobs, c.next)
			}
		})
	}
}

func TestLegsGatherForAMomentWhileTheirUpstreamHasARequestUnderWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, to, tasks := New("east", Shared{}, nil, zap.NewNop()), &plan.Downstream{}, map[store.LegID]Task{}
		to.Gather, to.Concurrency = true, 8
		l.Configure(to, Limits{})
		for i, upstream := range []string{"a", "a", "b"} {
			id := store.LegID{Trigger: uuid.UUID{byte(i + 1)}}
			tasks[id] = Task{Queued: store.Queued{LegID: id}, in: queueOf(upstream)}
		}
		d := &dispatcher{Lane: l, backlog: newBacklog()}
		d.refill(&disk{tasks: tasks}, "east", 8, 8, alarm.Now())
		first, next := d.pick(l.settings(), 8)
		time.Sleep(gathering)
		if then, _ := d.pick(l.settings(), 8); len(first) != 2 || next != alarm.Now() || len(then) != 1 {
			t.Errorf("it picked %d jobs, and %d more at %d", len(first), len(then), next)
		}
	})
}
