package lane

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/store"
)

// Slot is the right to make one request: for one leg, or for several that are merged.
type Slot struct {
	Lane  *Lane
	Tasks []store.Queued
	// Holds lets the request wait for the trigger to finish.
	Holds bool
	// Loan is the memory for its legs. Whoever has the slot returns it.
	Loan budget.Loan

	tenant *tenant
	retry  bool
	// blameless is set if its failure would say nothing of the peer.
	blameless bool
	pass      pass
}

// Report tells the breaker how the request went. failingSince is when it first failed, if it has before.
func (s *Slot) Report(ctx context.Context, r machine.Report, failingSince store.Time) {
	if s.blameless && r.Verdict == machine.Down {
		return
	}
	s.pass.report(ctx, r, failingSince)
	s.pass = pass{}
}

// Free lets another request take the slot's place. It is for the loop.
func (s *Slot) Free() {
	if s.pass.done != nil {
		s.pass.cancel()
	}
	s.count(-1)
}

func (s *Slot) count(change int) {
	qs := &s.Lane.Queues
	qs.jobs, s.tenant.jobs = qs.jobs+change, s.tenant.jobs+change
	if s.retry {
		qs.retries, s.tenant.retries = qs.retries+change, s.tenant.retries+change
	}
	if s.Holds {
		qs.holding += change
	}
}

// Picked is what a lane can start now.
type Picked struct {
	Slots []*Slot
	// Next is when it may have more, if time alone will see to that.
	Next store.Time
	// Short is set if a task is waiting for memory.
	Short bool
}

// picking is one call of Pick.
type picking struct {
	*Queues
	*settings
	Picked
	from Stored
	now  store.Time
}

// Pick takes as many jobs as the lane has room for, one from each upstream in turn.
func (qs *Queues) Pick(from Stored, now store.Time) Picked {
	p := picking{Queues: qs, settings: qs.lane.settings(), from: from, now: now}
	if until, paused := qs.lane.pausedBy(p.settings); paused {
		return Picked{Next: until}
	}
	var passed []*tenant
	for qs.jobs < p.Concurrency {
		// The one that was served last joins the line only now, behind any that has come since.
		if qs.served != nil {
			qs.turns, qs.served = append(qs.turns, qs.served), nil
		}
		if len(qs.turns) == 0 {
			break
		}
		t := qs.turns[0]
		qs.turns = qs.turns[1:]
		t.queues = slices.DeleteFunc(t.queues, func(q *queue) bool { return len(q.tasks) == 0 && !q.more })
		if len(t.queues) == 0 {
			t.inTurn = false
		} else if s := p.slotFor(t); s != nil {
			p.Slots, qs.served = append(p.Slots, s), t
		} else {
			passed = append(passed, t)
		}
	}
	if passed != nil { // They keep their turns.
		qs.turns = append(passed, qs.turns...)
	}
	return p.Picked
}

func (p *picking) notBefore(at store.Time) { p.Next = Earlier(p.Next, at) }

// candidate is a task that could go now, by its index in its queue.
type candidate struct {
	*queue
	index int
}

func (c candidate) task() store.Queued { return c.tasks[c.index] }

// before puts orders first, then the higher priority, then the longer due. Any goes before none.
func (c candidate) before(other candidate) bool {
	if other.queue == nil {
		return true
	}
	if order := c.Class == store.Orders; order != (other.Class == store.Orders) {
		return order
	}
	return cmp.Or(other.Priority-c.Priority, cmp.Compare(c.task().Due, other.task().Due), cmp.Compare(c.Class, other.Class)) < 0
}

// gathering is how long legs wait to be merged, if their upstream's last request is still under way or was itself for several.
const gathering = 20 * time.Millisecond

// slotFor returns an upstream's next, or nil.
func (p *picking) slotFor(t *tenant) *Slot {
	breaker := p.gate.breakerOf(t.name)
	if until := future(&breaker.openUntil); until != 0 || t.jobs >= p.PerUpstream {
		p.notBefore(until)
		return nil
	}
	if until := t.began.Add(gathering); p.Gather && (t.jobs > 0 || t.merged) && p.now < until {
		p.notBefore(until)
		return nil
	}
	s, probing := &Slot{Lane: p.lane, tenant: t}, breaker.probing()
	best, ok := p.best(t, probing, true), false
	if best.queue != nil {
		if s.Loan, ok = p.lane.Memory.Try(t.name, loanFor(best.task().LargeBytes)); !ok { // Only those that need none may pass it.
			best, p.Short = p.best(t, probing, false), true
		}
	}
	if best.queue == nil {
		return nil
	}
	if s.pass, ok = p.gate.try(breaker); !ok {
		s.Loan.Return()
		p.notBefore(p.now.Add(yield))
		return nil
	}
	s.Tasks, s.retry = []store.Queued{p.take(best.queue, best.index)}, best.Class == store.Retries
	// A receiver may never take some callbacks. So a few that keep failing open no breaker, which would keep the next one waiting.
	s.blameless = p.ID == store.CallbackLane && s.retry && !probing && len(best.tasks)+t.retries < p.Failures-1
	// Half the lane is kept for requests that come straight back.
	s.Holds = s.Tasks[0].LargeBytes == 0 && !probing && p.holding < p.Concurrency/2
	if s.Tasks[0].Merge.Size > 0 {
		p.merge(s, best.queue)
	} else {
		p.gatherIdentical(s, best.queue)
	}
	s.count(+1)
	t.began, t.merged = p.now, len(s.Tasks) > 1
	if probing {
		t.probedWithRetry = s.retry
	}
	return s
}

// best returns an upstream's most urgent task that is due, of any size or else of the small ones.
func (p *picking) best(t *tenant, probing, anySize bool) candidate {
	var best, fresh candidate
	for _, q := range t.queues {
		// Legs that keep failing must not fill the lane.
		if q.Class == store.Retries && (2*p.retries >= p.Concurrency || 2*t.retries >= p.PerUpstream) {
			continue
		}
		p.refill(p.from, q, plan.MaxBatch, p.now)
		c := candidate{q, slices.IndexFunc(q.tasks, func(t store.Queued) bool { return anySize || t.LargeBytes == 0 || t.Due > p.now })}
		switch {
		case c.index < 0:
		case c.task().Due > p.now:
			p.notBefore(c.task().Due)
		default:
			if c.before(best) {
				best = c
			}
			if q.Class != store.Retries && c.before(fresh) {
				fresh = c
			}
		}
	}
	// A probe decides whether the downstream is back. A task that has failed may be at fault
	// itself, so it goes before a fresh one only if it has the higher priority, and not twice running.
	if probing && fresh.queue != nil && (best.Priority <= fresh.Priority || t.probedWithRetry) {
		return fresh
	}
	return best
}

// merge adds to a slot the tasks near the front of its queue that may go with it.
func (p *picking) merge(s *Slot, q *queue) {
	first := s.Tasks[0].Merge
	size := first.Size
	for i := 0; first.Group != 0 && i < min(len(q.tasks), plan.MaxBatch) && len(s.Tasks) < int(first.Most) && q.tasks[i].Due <= p.now; {
		if m := q.tasks[i].Merge; m.Group == first.Group && m.Most == first.Most && size+m.Size <= plan.MaxBatchBytes {
			s.Tasks, size = append(s.Tasks, p.take(q, i)), size+m.Size
		} else {
			i++
		}
	}
}

// heldUp is how long a leg must have waited to share a request with those that are identical. Legs that
// share one cannot be cancelled singly, which is not worth it while the lane is keeping up.
const heldUp = 50 * time.Millisecond

// gatherIdentical adds to a slot the tasks of its queue that send just the same.
func (p *picking) gatherIdentical(s *Slot, q *queue) {
	first := s.Tasks[0]
	if p.identical[first.Merge.Group] == 0 || q.Class == store.Fresh && p.now < first.Due.Add(heldUp) {
		return
	}
	q.tasks = slices.DeleteFunc(q.tasks, func(t store.Queued) bool {
		joins := t.Merge == first.Merge && t.Due <= p.now && len(s.Tasks) < int(first.Merge.Most)
		if joins {
			p.count(t, -1)
			s.Tasks = append(s.Tasks, t)
		}
		return joins
	})
}

// loanFor returns the memory that a leg needs while it is sent or polled.
func loanFor(size uint32) int64 { return int64(size) * budget.Decoded }
