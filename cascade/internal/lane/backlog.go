package lane

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/tcdn/tcdn/store"
)

// maxWaiting is how many tasks a lane keeps in memory of those that it is told of.
const maxWaiting = 8192

// Task is a leg in a queue.
type Task struct {
	store.Queued
	// Record and Plan are as they are on disk, or else both nil once the task is in a Job.
	Record *store.Record
	Plan   *store.Plan

	in place
}

// place names one of a lane's queues.
type place struct {
	upstream string
	class    store.Class
	priority int
}

// queue is the front of one in the store, without the legs that the lane has taken.
type queue struct {
	place
	// tasks are in the store's order.
	tasks []*Task
	// more is set if the store may have others, after the last of them.
	more bool
	// theirs is set if it may have some of other replicas', anywhere.
	theirs bool
}

// tenant has one upstream's queues that are not empty, and its place in the turns.
type tenant struct {
	name   string
	queues []*queue
	// inTurn is set while it is in backlog.turns or is backlog.served.
	inTurn bool
	// requests counts those under way, and began is when the last of them did.
	requests int
	began    store.Time
	// merged is set if that was for several legs, as in a storm.
	merged bool
	// probedWithRetry is set if its breaker's last probe was a task that had failed before.
	probedWithRetry bool
}

// takenLeg is one that is in a job.
type takenLeg struct {
	// told is set if a commit has changed it since, and next is then its task, if it has one.
	told bool
	next *Task
}

// backlog is a lane's queues. Each task that the store has for the lane is waiting here,
// or is taken, or is behind a queue with more or theirs set. Otherwise stale is set, or others.
type backlog struct {
	tenants map[string]*tenant
	// turns has the tenants that may have tasks, the next to be served first, but for the one served last.
	turns   []*tenant
	served  *tenant
	waiting map[store.LegID]*Task
	taken   map[store.LegID]takenLeg
	// identical counts the waiting tasks of each group of identical legs.
	identical map[uint64]int
	// cut has the queues with more or theirs set.
	cut   map[*queue]bool
	stale bool
	// shared is set if the store is. Each replica then keeps to the tasks that its own commits have
	// queued, so that they do not all race for the same. others is set if the store may have theirs.
	shared, others bool
	// plans counts the waiting tasks that have theirs, up to maxPlans.
	plans, maxPlans int
	maxWaiting      int
}

func newBacklog() backlog {
	return backlog{
		tenants: map[string]*tenant{}, waiting: map[store.LegID]*Task{}, taken: map[store.LegID]takenLeg{},
		identical: map[uint64]int{}, cut: map[*queue]bool{}, stale: true, maxWaiting: maxWaiting,
	}
}

func inOrder(a, b *Task) int {
	if a.Due != b.Due {
		return cmp.Compare(a.Due, b.Due)
	}
	return cmp.Or(bytes.Compare(a.Trigger[:], b.Trigger[:]), a.Leg-b.Leg)
}

func (b *backlog) queueAt(at place) *queue {
	t := b.tenants[at.upstream]
	if t == nil {
		t = &tenant{name: at.upstream}
		b.tenants[at.upstream] = t
	}
	if !t.inTurn {
		t.inTurn, b.turns = true, append(b.turns, t)
	}
	for _, q := range t.queues {
		if q.place == at {
			return q
		}
	}
	t.queues = append(t.queues, &queue{place: at})
	return t.queues[len(t.queues)-1]
}

func (b *backlog) setMore(q *queue, more, theirs bool) {
	if q.more, q.theirs = more, theirs; more || theirs {
		b.cut[q] = true
	} else {
		delete(b.cut, q)
	}
}

// update takes in what a commit has done to a leg.
func (b *backlog) update(u update) {
	if _, taken := b.taken[u.leg]; taken {
		b.taken[u.leg] = takenLeg{true, u.task}
		return
	}
	old, t := b.waiting[u.leg], u.task
	if old != nil && t != nil && t.Record != nil && t.Plan == nil {
		t.Plan = old.Plan // A leg's plan never changes.
	}
	if old != nil {
		q := b.queueAt(old.in)
		i, _ := slices.BinarySearchFunc(q.tasks, old, inOrder)
		if t != nil && t.in == old.in && t.Due == old.Due {
			b.forget(old)
			q.tasks[i] = b.remember(t)
			return
		}
		b.remove(q, i)
	}
	if t != nil {
		b.add(t)
	}
}

func (b *backlog) add(t *Task) {
	q := b.queueAt(t.in)
	i, full := len(q.tasks), len(b.waiting) >= b.maxWaiting
	if i > 0 && inOrder(t, q.tasks[i-1]) < 0 {
		i, _ = slices.BinarySearchFunc(q.tasks, t, inOrder)
	}
	if full || q.more {
		b.setMore(q, true, false)
		if i == len(q.tasks) { // It waits in the store.
			return
		}
	}
	if q.tasks = slices.Insert(q.tasks, i, b.remember(t)); full {
		b.remove(q, len(q.tasks)-1)
	}
}

func (b *backlog) remember(t *Task) *Task {
	if t.Record == nil || t.Plan == nil || b.plans >= b.maxPlans {
		t.Record, t.Plan = nil, nil
	} else {
		b.plans++
	}
	if b.waiting[t.LegID] = t; t.Merge.Group != 0 && t.Merge.Size == 0 {
		b.identical[t.Merge.Group]++
	}
	return t
}

func (b *backlog) forget(t *Task) {
	if delete(b.waiting, t.LegID); t.Plan != nil {
		b.plans--
	}
	if n := b.identical[t.Merge.Group]; n > 1 {
		b.identical[t.Merge.Group] = n - 1
	} else if n == 1 {
		delete(b.identical, t.Merge.Group)
	}
}

func (b *backlog) remove(q *queue, i int) {
	if b.forget(q.tasks[i]); i == 0 {
		q.tasks[0], q.tasks = nil, q.tasks[1:]
	} else {
		q.tasks = slices.Delete(q.tasks, i, i+1)
	}
}

// take moves a task from its queue to those that are taken.
func (b *backlog) take(q *queue, i int) *Task {
	t := q.tasks[i]
	b.remove(q, i)
	b.taken[t.LegID] = takenLeg{}
	return t
}

// release lets a taken leg be picked again. If no commit has said what became of it, the store must.
func (b *backlog) release(id store.LegID) {
	leg := b.taken[id]
	if delete(b.taken, id); leg.next != nil {
		b.add(leg.next)
	}
	b.stale = b.stale || !leg.told
}

// giveUp is release for a leg that could not be claimed.
func (b *backlog) giveUp(id store.LegID) {
	if b.shared && !b.taken[id].told { // Another replica has it, or has changed it.
		b.taken[id], b.others = takenLeg{told: true}, true
	}
	b.release(id)
}

// distrust is for when updates have been lost.
func (b *backlog) distrust() {
	for id := range b.taken {
		b.taken[id] = takenLeg{}
	}
	for _, t := range b.waiting {
		t.Record, t.Plan = nil, nil
	}
	b.plans, b.stale = 0, true
}
