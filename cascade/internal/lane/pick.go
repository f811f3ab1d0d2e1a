package lane

import (
	"cmp"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// pick takes up to room jobs from the queues, one from each upstream in turn.
// next is when one that has none now may have one, if time alone will see to that.
func (d *dispatcher) pick(s *settings, room int) (jobs []*Job, next store.Time) {
	// The queues may have legs that came after a pause, if it began while the store was being read.
	if until, paused := d.pausedBy(s); paused {
		return nil, until
	}
	var passed []*tenant
	for now := alarm.Now(); len(jobs) < room; {
		// The one that was served last joins the line only now, behind any that has come since.
		if d.served != nil {
			d.turns, d.served = append(d.turns, d.served), nil
		}
		if len(d.turns) == 0 {
			break
		}
		t := d.turns[0]
		d.turns = d.turns[1:]
		if t.queues = slices.DeleteFunc(t.queues, func(q *queue) bool { return len(q.tasks) == 0 && !d.cut[q] }); len(t.queues) == 0 {
			t.inTurn = false
			continue
		}
		if j, later := d.jobOf(s, t, now); j != nil {
			jobs, d.served = append(jobs, j), t
		} else {
			passed, next = append(passed, t), alarm.Earlier(next, later)
		}
	}
	if passed != nil { // They keep their turns.
		d.turns = append(passed, d.turns...)
	}
	return jobs, next
}

// candidate is a task that could go now, by its index in its queue.
type candidate struct {
	*queue
	index int
}

func (c candidate) task() *Task { return c.tasks[c.index] }

// before puts orders first, then the higher priority, then the longer due. Any goes before none.
func (c candidate) before(other candidate) bool {
	if other.queue == nil {
		return true
	}
	if order := c.class == store.Orders; order != (other.class == store.Orders) {
		return order
	}
	return cmp.Or(other.priority-c.priority, cmp.Compare(c.task().Due, other.task().Due), cmp.Compare(c.class, other.class)) < 0
}

// jobOf returns an upstream's next job, or else when it may have one.
func (d *dispatcher) jobOf(s *settings, t *tenant, now store.Time) (j *Job, later store.Time) {
	if s.PerUpstream != 0 && t.requests >= s.PerUpstream {
		return nil, 0
	}
	best, fresh, later := d.candidates(s, t, now)
	if best.queue == nil {
		return nil, later
	}
	breaker := s.gate.breakerOf(t.name)
	if until := future(&breaker.openUntil); until != 0 {
		return nil, until
	}
	// A probe decides whether the downstream is back. A task that has failed may be at fault
	// itself, so it goes before a fresh one only if it has the higher priority, and not twice running.
	probing := breaker.probing()
	if probing && fresh.queue != nil && (best.priority <= fresh.priority || t.probedWithRetry) {
		best = fresh
	}
	pass, ok := s.gate.try(breaker)
	if !ok {
		return nil, now.Add(yield)
	}
	loan, lent := d.Memory.Try(t.name, loanFor(best.task().Weight))
	if !lent {
		pass.cancel()
		d.short = true
		return d.jobOf(s, t, now)
	}
	if probing {
		t.probedWithRetry = best.class == store.Retries
	}
	j = &Job{Tasks: []*Task{d.take(best.queue, best.index)}, Upstream: t.name, pass: pass, class: best.class, loan: loan}
	// Half the lane is kept for requests that come straight back.
	if j.Holds = loan == (budget.Loan{}) && !probing && d.holding < s.Concurrency/2; j.Tasks[0].Merge.Size > 0 {
		d.merge(j, best.queue, now)
	} else {
		d.gatherIdentical(j, best.queue, now)
	}
	d.count(j, +1)
	t.began, t.merged = now, len(j.Tasks) > 1
	return j, 0
}

// gathering is how long legs wait to be merged, if their upstream's last request is still under way or was itself for several.
const gathering = 20 * time.Millisecond

// candidates returns an upstream's most urgent task, the most urgent that has not failed, and when the next other is due.
func (d *dispatcher) candidates(s *settings, t *tenant, now store.Time) (best, fresh candidate, later store.Time) {
	if until := t.began.Add(gathering); s.Gather && (t.requests > 0 || t.merged) && now < until {
		return best, fresh, until
	}
	for _, q := range t.queues {
		// Legs that keep failing must not fill the lane.
		if q.class == store.Retries && d.retries >= (s.Concurrency+1)/2 {
			continue
		}
		// Once a large task has been refused memory, only those that need none may pass it.
		c := candidate{q, slices.IndexFunc(q.tasks, func(t *Task) bool { return !d.short || t.Weight == 0 || t.Due > now })}
		switch {
		case c.index < 0:
		case c.task().Due > now:
			later = alarm.Earlier(later, c.task().Due)
		default:
			if c.before(best) {
				best = c
			}
			if q.class != store.Retries && c.before(fresh) {
				fresh = c
			}
		}
	}
	return best, fresh, later
}

// merge adds to a job the tasks near the front of its queue that may go with it.
func (d *dispatcher) merge(j *Job, q *queue, now store.Time) {
	first := j.Tasks[0].Merge
	size := first.Size
	for i := 0; first.Group != 0 && i < min(len(q.tasks), plan.MaxBatch) && len(j.Tasks) < int(first.Most) && q.tasks[i].Due <= now; {
		if m := q.tasks[i].Merge; m.Group == first.Group && m.Most == first.Most && size+m.Size <= plan.MaxBatchBytes {
			j.Tasks, size = append(j.Tasks, d.take(q, i)), size+m.Size
		} else {
			i++
		}
	}
}

// heldUp is how long a leg must have waited to share a request with those that are identical. Legs that
// share one cannot be cancelled singly, which is not worth it while the lane is keeping up.
const heldUp = 50 * time.Millisecond

// gatherIdentical adds to a job the tasks of its queue that send just the same.
func (d *dispatcher) gatherIdentical(j *Job, q *queue, now store.Time) {
	first := j.Tasks[0]
	if d.identical[first.Merge.Group] == 0 || q.class == store.Fresh && now < first.Due.Add(heldUp) {
		return
	}
	q.tasks = slices.DeleteFunc(q.tasks, func(t *Task) bool {
		joins := t.Merge == first.Merge && t.Due <= now && len(j.Tasks) < int(first.Merge.Most)
		if joins {
			d.forget(t)
			j.Tasks, d.taken[t.LegID] = append(j.Tasks, t), takenLeg{}
		}
		return joins
	})
}

// loanFor returns the memory that a leg needs while it is sent or polled.
func loanFor(weight uint32) int64 { return int64(weight) * budget.Decoded }
