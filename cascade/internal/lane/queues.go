package lane

import (
	"bytes"
	"cmp"
	"iter"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

const (
	// mostWaiting is how many tasks a lane keeps in memory of those that it is told of.
	mostWaiting = 8192
	// fewestRead is how many it reads from the store for one queue, even if it is full.
	fewestRead = 32
)

// Queues has the front of each of a lane's queues in the store.
//
// Every stored task that nobody has claimed is here, or else it is past the cursor of a queue with more set.
// The reverse does not hold: a task may have ended or moved, which the loop finds as it claims it. So a
// commit only ever adds tasks. With replicas, each keeps to what its own commits have queued, and to what it adopts.
type Queues struct {
	lane    *Lane
	tenants map[string]*tenant
	// turns has the tenants that may have tasks, the next to be served first, but for the one served last.
	turns  []*tenant
	served *tenant
	// waiting counts the tasks, and identical those of each group of identical legs.
	waiting   int
	identical map[uint64]int
	// jobs counts those under way, retries the ones among them that have failed before, and holding those that wait for news.
	jobs, retries, holding int
}

// tenant has one upstream's queues that are not empty, and its place in the turns.
type tenant struct {
	name   string
	queues []*queue
	// inTurn is set while it is in the turns, or was served last.
	inTurn        bool
	jobs, retries int
	// began is when its last job did, and merged is set if that was for several legs, as in a storm.
	began  store.Time
	merged bool
	// probedWithRetry is set if its breaker's last probe was a task that had failed before.
	probedWithRetry bool
}

type queue struct {
	store.Queue
	// tasks are in the store's order.
	tasks []store.Queued
	// more is set if the store may have others, after the cursor.
	more   bool
	cursor store.Queued
}

func inOrder(a, b store.Queued) int {
	return cmp.Or(cmp.Compare(a.Due, b.Due), bytes.Compare(a.Trigger[:], b.Trigger[:]), a.Leg-b.Leg)
}

func (qs *Queues) queueOf(in store.Queue) *queue {
	t := qs.tenants[in.Upstream]
	if t == nil {
		t = &tenant{name: in.Upstream}
		qs.tenants[in.Upstream] = t
	}
	if !t.inTurn {
		t.inTurn, qs.turns = true, append(qs.turns, t)
	}
	for _, q := range t.queues {
		if q.Queue == in {
			return q
		}
	}
	t.queues = append(t.queues, &queue{Queue: in})
	return t.queues[len(t.queues)-1]
}

// count notes that a task has come or gone.
func (qs *Queues) count(t store.Queued, change int) {
	qs.waiting += change
	if t.Merge.Group != 0 && t.Merge.Size == 0 {
		qs.identical[t.Merge.Group] += change
		if qs.identical[t.Merge.Group] == 0 {
			delete(qs.identical, t.Merge.Group)
		}
	}
}

// Add takes in a task that the store has. It may have it already.
func (qs *Queues) Add(t store.Queued) {
	q := qs.queueOf(t.In)
	if q.more && inOrder(t, q.cursor) > 0 {
		return
	}
	i, known := len(q.tasks), false
	if i > 0 && inOrder(t, q.tasks[i-1]) <= 0 {
		i, known = slices.BinarySearchFunc(q.tasks, t, inOrder)
	}
	if known {
		qs.take(q, i)
	}
	q.tasks = slices.Insert(q.tasks, i, t)
	qs.count(t, +1)
	if last := len(q.tasks) - 1; qs.waiting > mostWaiting && last >= fewestRead { // The last waits in the store.
		qs.take(q, last)
		q.more, q.cursor = true, q.tasks[last-1]
	}
}

func (qs *Queues) take(q *queue, i int) store.Queued {
	t := q.tasks[i]
	qs.count(t, -1)
	if i == 0 {
		q.tasks = q.tasks[1:]
	} else {
		q.tasks = slices.Delete(q.tasks, i, i+1)
	}
	return t
}

// Reread has one of the store's queues read again from its start.
func (qs *Queues) Reread(in store.Queue) {
	q := qs.queueOf(in)
	for len(q.tasks) > 0 {
		qs.take(q, 0)
	}
	q.more, q.cursor = true, store.Queued{}
}

// Lacks reports whether none of a queue's tasks is due here, so that the lane may adopt those of other replicas.
func (qs *Queues) Lacks(in store.Queue, now store.Time) bool {
	q := qs.queueOf(in)
	return len(q.tasks) == 0 || q.tasks[0].Due > now
}

// Stored is what a lane reads of a store.Tx.
type Stored interface {
	Tasks(from store.Time, queues ...store.Queue) iter.Seq[store.Queued]
}

// refill reads on from a queue's cursor, if it has fewer than so many tasks at hand, and those in the store may be due.
func (qs *Queues) refill(from Stored, q *queue, want int, now store.Time) {
	// It reads many, since identical legs must be at hand to be found.
	most := max(min(len(q.tasks)+mostWaiting-qs.waiting, mostWaiting/(len(qs.turns)+1), plan.MaxIdentical), fewestRead)
	if !q.more || len(q.tasks) >= min(want, most/2) || len(q.tasks) > 0 && q.cursor.Due > now {
		return
	}
	for t := range from.Tasks(q.cursor.Due, q.Queue) {
		if len(q.tasks) >= most {
			return
		}
		if inOrder(t, q.cursor) > 0 {
			q.tasks, q.cursor = append(q.tasks, t), t
			qs.count(t, +1)
		}
	}
	q.more = false
}
