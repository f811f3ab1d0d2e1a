package lane

import (
	"iter"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// disk has the stored tasks in order, and counts those that are read.
type disk struct {
	tasks []store.Queued
	read  int
}

func (d *disk) Tasks(from store.Time, queues ...store.Queue) iter.Seq[store.Queued] {
	return func(yield func(store.Queued) bool) {
		start, _ := slices.BinarySearchFunc(d.tasks, store.Queued{Due: from}, inOrder)
		for _, t := range d.tasks[start:] {
			if slices.Contains(queues, t.In) {
				d.read++
				if !yield(t) {
					return
				}
			}
		}
	}
}

func newLane(d plan.Downstream) *Lane {
	l := New("east", &Deps{Memory: &budget.Pool{}, Wake: func(*Lane) {}})
	l.Memory.Resize(128 << 20)
	l.Configure(&d)
	return l
}

func task(n int, upstream string, due store.Time) store.Queued {
	return store.Queued{LegID: store.LegID{Trigger: uuid.UUID{byte(n >> 16), byte(n >> 8), byte(n)}}, In: store.Queue{Upstream: upstream, Class: store.Fresh}, Due: due}
}

func upstreamsOf(p Picked) (names string) {
	for _, s := range p.Slots {
		names += s.Tasks[0].In.Upstream
	}
	return names
}

func TestEveryStoredTaskIsPickedWithBoundedMemoryAndFewReads(t *testing.T) {
	const tasks = 5 * mostWaiting
	random, l, stored := rand.New(rand.NewPCG(8007, 3)), newLane(plan.Downstream{Concurrency: 32, PerUpstream: 32}), &disk{}
	picked := map[store.LegID]bool{}
	pick := func() (some bool) {
		slots := l.Queues.Pick(stored, tasks).Slots
		for _, s := range slots {
			picked[s.Tasks[0].LegID] = true
			s.Free()
		}
		if l.Queues.waiting > mostWaiting+3*fewestRead {
			t.Fatalf("%d are in memory", l.Queues.waiting)
		}
		return slots != nil
	}
	for n := range tasks {
		// Most come in order, and some were due before those that have been picked.
		next := task(n, string("abc"[random.IntN(3)]), store.Time(1+n-random.IntN(n+1)*(n%50/49)))
		i, _ := slices.BinarySearchFunc(stored.tasks, next, inOrder)
		stored.tasks = slices.Insert(stored.tasks, i, next)
		l.Queues.Add(next)
		if n%100 == 0 {
			pick()
		}
	}
	for pick() {
	}
	if len(picked) != tasks || stored.read == 0 || stored.read > 2*tasks || l.Queues.waiting != 0 {
		t.Errorf("%d of %d were picked, by %d reads", len(picked), tasks, stored.read)
	}
}

func TestUpstreamsTakeTurnsAndNoneHasTheWholeLane(t *testing.T) {
	l := newLane(plan.Downstream{Concurrency: 4, PerUpstream: 3})
	for n := range 10 {
		l.Queues.Add(task(n, "a", 1))
	}
	first := l.Queues.Pick(&disk{}, 1)
	l.Queues.Add(task(10, "b", 1))
	l.Queues.Add(task(11, "b", 1))
	second := l.Queues.Pick(&disk{}, 1)
	first.Slots[0].Free()
	first.Slots[1].Free()
	if got := []string{upstreamsOf(first), upstreamsOf(second), upstreamsOf(l.Queues.Pick(&disk{}, 1))}; !slices.Equal(got, []string{"aaa", "b", "ab"}) {
		t.Errorf("it picked %q", got)
	}
}

func TestALargeTaskThatLacksMemoryHoldsUpOnlyItsUpstreamsLargeOnes(t *testing.T) {
	l := newLane(plan.Downstream{Concurrency: 8, PerUpstream: 8})
	for n, upstream := range []string{"a", "a", "a", "b"} {
		next := task(n, upstream, 1)
		if n != 2 {
			next.LargeBytes = 16 << 20
		}
		l.Queues.Add(next)
	}
	if p := l.Queues.Pick(&disk{}, 1); upstreamsOf(p) != "aba" || p.Slots[2].Tasks[0].LargeBytes != 0 || !p.Short {
		t.Errorf("it picked %q, and is short: %t", upstreamsOf(p), p.Short)
	}
}

func TestNothingIsPickedDuringAPause(t *testing.T) {
	until := store.Now().Add(time.Hour)
	for want, pause := range map[store.Time]func(*Lane){
		0: func(l *Lane) { l.SetPause(1) }, until: func(l *Lane) { l.HearRetryAfter(0, until) },
	} {
		l := newLane(plan.Downstream{Concurrency: 1, PerUpstream: 1})
		l.Queues.Add(task(1, "a", 1))
		pause(l)
		paused := l.Queues.Pick(&disk{}, 1)
		l.SetPause(0)
		l.HearRetryAfter(until, 0)
		if resumed := l.Queues.Pick(&disk{}, 1); paused.Slots != nil || paused.Next != want || len(resumed.Slots) != 1 {
			t.Errorf("it picked %+v, and then %+v", paused, resumed)
		}
	}
}

func TestLegsGatherForAMomentWhileTheirUpstreamHasARequestUnderWay(t *testing.T) {
	l, at := newLane(plan.Downstream{Gather: true, Concurrency: 8, PerUpstream: 8}), store.Now()
	for n, upstream := range []string{"a", "a", "b"} {
		l.Queues.Add(task(n, upstream, 1))
	}
	first := l.Queues.Pick(&disk{}, at)
	if then := l.Queues.Pick(&disk{}, first.Next); upstreamsOf(first) != "ab" || first.Next != at.Add(gathering) || upstreamsOf(then) != "a" {
		t.Errorf("it picked %+v, and then %+v", first, then)
	}
}
