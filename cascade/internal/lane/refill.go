package lane

import (
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/tcdn/tcdn/store"
)

const (
	// firstRefusal is how long a task that is due is left to the replica that has queued it.
	firstRefusal = 300 * time.Millisecond
	// leftBehind is how much longer than a replica's own tasks another's must have been due for it to take them first.
	leftBehind = 2 * time.Second
)

// runsLow reports whether a queue has fewer than so many tasks at hand, and the store may have more that are due.
func (q *queue) runsLow(want int, now store.Time) bool {
	if q.theirs {
		return len(q.tasks) == 0
	}
	return q.more && len(q.tasks) < want && (len(q.tasks) == 0 || q.tasks[len(q.tasks)-1].Due <= now)
}

// needsStore reports whether refill has anything to do.
func (b *backlog) needsStore(want int, now store.Time) bool {
	for q := range b.cut {
		if q.runsLow(want, now) {
			return true
		}
	}
	return b.stale
}

// refill reads up to most tasks for each queue that runs low, or for all if the backlog is stale.
func (b *backlog) refill(from store.Indexes, lane string, want, most int, now store.Time) {
	var emptied []*queue
	if b.stale {
		for _, t := range b.tenants {
			emptied = append(emptied, t.queues...)
		}
	} else {
		emptied = slices.DeleteFunc(slices.Collect(maps.Keys(b.cut)), func(q *queue) bool { return !q.runsLow(want, now) })
	}
	others := b.others && !b.stale
	had, before := map[store.LegID]*Task{}, map[place]queue{}
	for _, q := range emptied {
		for _, t := range q.tasks {
			had[t.LegID] = t
			b.forget(t)
		}
		before[q.place] = *q
		q.tasks = nil
		b.setMore(q, false, false)
	}
	for _, stored := range from.Queues(lane) {
		at := place{stored.Upstream, stored.Class, stored.Priority}
		was, wanted := before[at]
		if !b.stale && !wanted {
			continue
		}
		// With replicas, it keeps what it has, unless it has had to drop some of its own.
		keeps := b.shared && !was.more
		q, spared := b.queueAt(at), false
		more := b.readQueue(q, from.Tasks(stored), had, func(due store.Time) bool {
			switch {
			case len(q.tasks) == most:
				return false
			case !keeps:
				return true
			case len(was.tasks) > 0 && was.tasks[0].Due <= now:
				return due.Add(leftBehind) <= was.tasks[0].Due
			}
			spared = due <= now && now < due.Add(firstRefusal)
			return !spared
		})
		if b.setMore(q, more && !keeps, more && keeps && !spared); more && keeps {
			b.keep(q, was.tasks)
		}
		others = others || spared
	}
	b.others, b.stale = others, false
}

// readQueue gives an empty queue tasks for as long as they are wanted, and reports whether the store has more.
func (b *backlog) readQueue(q *queue, stored iter.Seq[store.Queued], had map[store.LegID]*Task, wanted func(due store.Time) bool) (more bool) {
	for queued := range stored {
		// One that waits in another queue has just been moved, and its update is on the way.
		if _, taken := b.taken[queued.LegID]; taken || b.waiting[queued.LegID] != nil {
			continue
		}
		if !wanted(queued.Due) {
			return true
		}
		t := had[queued.LegID]
		if t == nil || t.Queued != queued || t.in != q.place {
			t = &Task{Queued: queued, in: q.place}
		}
		q.tasks = append(q.tasks, b.remember(t))
	}
	return false
}

// keep gives a queue back those of its tasks that come after the ones that have just been read.
func (b *backlog) keep(q *queue, tasks []*Task) {
	for _, t := range tasks {
		if b.waiting[t.LegID] == nil && (len(q.tasks) == 0 || inOrder(t, q.tasks[len(q.tasks)-1]) > 0) {
			q.tasks = append(q.tasks, b.remember(t))
		}
	}
}
