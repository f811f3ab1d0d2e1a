package lane

import (
	"iter"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store"
)

// disk has the tasks of one lane, as a store's indexes would give them.
type disk struct {
	store.Indexes
	tasks map[store.LegID]Task
}

func (d *disk) Queues(lane string) (all []store.Queue) {
	for _, name := range []string{"a", "b"} {
		all = append(all, store.Queue{Class: store.Fresh, Upstream: name, Downstream: lane})
	}
	return all
}

func (d *disk) queue(upstream string) (tasks []*Task) {
	for t := range maps.Values(d.tasks) {
		if t.in.upstream == upstream {
			tasks = append(tasks, &t)
		}
	}
	slices.SortFunc(tasks, inOrder)
	return tasks
}

func (d *disk) Tasks(q store.Queue) iter.Seq[store.Queued] {
	return func(yield func(store.Queued) bool) {
		for _, t := range d.queue(q.Upstream) {
			if !yield(t.Queued) {
				return
			}
		}
	}
}

func queueOf(upstream string) place { return place{upstream: upstream, class: store.Fresh} }

// Whatever is queued, moved, taken and lost, each queue in memory is the front of that on disk.
func TestABacklogIsTheFrontOfEachStoredQueue(t *testing.T) {
	for seed := range uint64(200) {
		dice, stored, b := rand.New(rand.NewPCG(seed, 0)), &disk{tasks: map[store.LegID]Task{}}, newBacklog()
		b.maxWaiting = 2 + dice.IntN(12)
		var taken []store.LegID
		for step := range 300 {
			id, upstream := store.LegID{Trigger: uuid.UUID{byte(dice.IntN(30))}}, []string{"a", "b"}[dice.IntN(2)]
			switch q, event := b.queueAt(queueOf(upstream)), dice.IntN(20); {
			case event < 9:
				task := Task{Queued: store.Queued{LegID: id, Due: store.Time(dice.IntN(9))}, in: queueOf(upstream)}
				stored.tasks[id] = task
				b.update(update{id, &task})
			case event < 11:
				delete(stored.tasks, id)
				b.update(update{leg: id})
			case event < 15 && len(q.tasks) > 0:
				taken = append(taken, b.take(q, 0).LegID)
			case event < 19 && len(taken) > 0:
				b.release(taken[0])
				taken = taken[1:]
			case event == 19:
				delete(stored.tasks, id)
				b.distrust()
			}
			if b.needsStore(1, math.MaxInt64) {
				b.refill(stored, "east", 1, 3, math.MaxInt64)
			}
			for _, upstream := range []string{"a", "b"} {
				q, want := b.queueAt(queueOf(upstream)), stored.queue(upstream)
				if want = slices.DeleteFunc(want, func(t *Task) bool { return slices.Contains(taken, t.LegID) }); q.more {
					want = want[:min(max(len(q.tasks), 1), len(want))]
				}
				if !slices.EqualFunc(q.tasks, want, func(a, b *Task) bool { return a.Queued == b.Queued }) {
					t.Fatalf("seed %d, step %d: the queue of %s has %d tasks, and not the %d that come first", seed, step, upstream, len(q.tasks), len(want))
				}
			}
			if len(b.waiting) > b.maxWaiting+2*3 {
				t.Fatalf("seed %d, step %d: %d tasks are in memory", seed, step, len(b.waiting))
			}
		}
	}
}

func TestALegThatWasJustCommittedIsNotReadFromTheStore(t *testing.T) {
	stored, b := &disk{}, newBacklog()
	b.maxPlans = 1
	b.refill(stored, "east", 1, 1, 0)
	for n := range byte(2) {
		id := store.LegID{Trigger: uuid.UUID{n}}
		b.update(update{id, &Task{Queued: store.Queued{LegID: id}, in: queueOf("a"), Record: &store.Record{}, Plan: &store.Plan{}}})
	}
	q := b.queueAt(queueOf("a"))
	first, second := b.take(q, 0), b.take(q, 0)
	b.update(update{leg: first.LegID})
	if b.release(first.LegID); b.needsStore(1, 0) || first.Plan == nil || second.Plan != nil {
		t.Errorf("the store is needed: %t; the plans in memory are %v and %v, with room for one", b.needsStore(1, 0), first.Plan, second.Plan)
	}
}

func TestAReplicaKeepsToItsOwnTasksUnlessOthersAreLeftBehind(t *testing.T) {
	stored, b, now := &disk{tasks: map[store.LegID]Task{}}, newBacklog(), store.Time(0).Add(time.Hour)
	b.shared = true
	// queue stores tasks that are named by letters. The replica is told of its own, the capitals.
	queue := func(names string, age time.Duration) {
		for _, name := range []byte(names) {
			task := Task{Queued: store.Queued{LegID: store.LegID{Trigger: uuid.UUID{name}}, Due: now.Add(-age)}, in: queueOf("a")}
			if stored.tasks[task.LegID] = task; name < 'a' {
				b.update(update{task.LegID, &task})
			}
		}
	}
	queue("ab", time.Minute)
	queue("cdefg", time.Second)
	queue("XYZ", 0)
	var sent []byte
	for q := b.queueAt(queueOf("a")); len(stored.tasks) > 0 && len(sent) < 99; {
		if b.needsStore(1, now) {
			b.refill(stored, "east", 1, 3, now)
		}
		task := b.take(q, 0)
		sent = append(sent, task.Trigger[0])
		delete(stored.tasks, task.LegID)
		b.update(update{leg: task.LegID})
		b.release(task.LegID)
	}
	if string(sent) != "abXYZcdefg" {
		t.Errorf("sent %s", sent)
	}
}
