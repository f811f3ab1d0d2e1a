package cascade

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/tcdn/tcdn/store"
)

// task is a queued leg that is due.
type task struct {
	store.Queued
	queue *store.Queue
}

// job is one request: for one leg, or for several that are merged.
type job struct {
	// tasks were picked, and legs are those of them that could be taken.
	tasks []task
	legs  []store.LegID
	// leases has one for each leg, if the store is Shared.
	leases   []*store.Lease
	upstream string
	class    store.Class
	// merge is that of the first leg, with the sizes of all.
	merge store.Merge
	// holds lets the request wait for the trigger to finish.
	holds bool
	pass  pass
	// fills is set if its upstream had open prepositions.
	fills bool
	// loan is the memory that it has borrowed.
	loan int64
	// to is the downstream, by the config that the job began with.
	to *Downstream
	// recorded is the version of the store that has its outcome. passedOver is
	// set if the lane has met a later task of its legs while it still had them.
	recorded   atomic.Int64
	passedOver bool
}

// takes reports whether t can be merged into j.
func (j *job) takes(t task) bool {
	m := t.Merge
	return m.Group != 0 && m.Group == j.merge.Group && m.Most == j.merge.Most && t.queue.Upstream == j.upstream && t.queue.Class == j.class &&
		len(j.tasks) < int(m.Most) && j.merge.Size+m.Size <= maxBatchBytes
}

// pick returns up to room jobs, and when to look for more. The lane's lock is held.
func (l *lane) pick(tx *store.Tx, d *laneSettings, room int) (jobs []*job, next store.Time) {
	most := room
	if d.Merge {
		most += maxBatch
	}
	byUpstream, next, cut := l.due(tx, d.gate, most)
	l.starved = cut
	// rooms has the upstreams that may not fill the lane's.
	var rooms map[string]int
	limit := func(upstream string, room int) {
		if rooms == nil {
			rooms = map[string]int{}
		}
		rooms[upstream] = room
	}
	for _, tasks := range byUpstream {
		if upstream := tasks[0].queue.Upstream; l.name == listLane {
			limit(upstream, listConcurrency-l.byUpstream[upstream])
		} else if d.gate.breakerOf(upstream).probing() {
			l.chooseProbe(tasks)
			limit(upstream, 1)
			l.starved = true
		}
	}
	// Legs that keep failing must not fill the lane.
	retries := (d.Concurrency+1)/2 - l.retries
	for _, t := range l.inTurn(byUpstream) {
		if i := slices.IndexFunc(jobs, func(j *job) bool { return d.Merge && j.takes(t) }); i >= 0 {
			jobs[i].tasks, jobs[i].merge.Size = append(jobs[i].tasks, t), jobs[i].merge.Size+t.Merge.Size
			continue
		}
		own, limited := rooms[t.queue.Upstream]
		if len(jobs) == room || limited && own <= 0 || t.queue.Class == store.Retries && retries <= 0 || !l.afford(t) {
			l.starved = true
			continue
		}
		if limited {
			rooms[t.queue.Upstream]--
		}
		if t.queue.Class == store.Retries {
			retries--
		}
		jobs = append(jobs, &job{tasks: []task{t}, upstream: t.queue.Upstream, class: t.queue.Class, merge: t.Merge, loan: loanFor(t.Weight)})
	}
	for i, j := range jobs {
		if first := slices.IndexFunc(jobs, func(o *job) bool { return o.upstream == j.upstream }); first < i {
			j.fills = jobs[first].fills
		} else {
			j.fills = l.name != listLane && hasFills(tx, j.upstream)
		}
	}
	if cut && len(jobs) > 0 && len(jobs) < room {
		next = now()
	}
	return jobs, next
}

// earlier returns the earlier of two times, where a zero in a stands for never.
func earlier(a, b store.Time) store.Time { return min(cmp.Or(a, b), b) }

// due returns up to most tasks from each queue whose breaker is not open; when
// the first of the others will be due; and whether a queue has more.
func (l *lane) due(tx *store.Tx, g *gate, most int) (byUpstream [][]task, next store.Time, cut bool) {
	at, queues := now(), tx.Queues(l.name)
	for i := range queues {
		if until := future(&g.breakerOf(queues[i].Upstream).openUntil); until != 0 {
			next = earlier(next, until)
			continue
		}
		var tasks []task
		for t := range tx.Tasks(queues[i]) {
			if j := l.taken[t.LegID]; j != nil {
				if recorded := j.recorded.Load(); j.leases != nil || recorded != 0 && recorded <= tx.Version() {
					j.passedOver = true
				}
				continue
			}
			if t.Due > at {
				next = earlier(next, t.Due)
				break
			}
			if len(tasks) == most {
				cut = true
				break
			}
			tasks = append(tasks, task{t, &queues[i]})
		}
		if tasks == nil {
			continue
		}
		if n := slices.IndexFunc(byUpstream, func(o []task) bool { return o[0].queue.Upstream == queues[i].Upstream }); n >= 0 {
			byUpstream[n] = append(byUpstream[n], tasks...)
			slices.SortStableFunc(byUpstream[n], sooner)
		} else {
			byUpstream = append(byUpstream, tasks)
		}
	}
	return byUpstream, next, cut
}

// inTurn deals the tasks out, starting with the upstream after the last served.
func (l *lane) inTurn(byUpstream [][]task) (turns []task) {
	if len(byUpstream) == 1 {
		return byUpstream[0]
	}
	slices.SortFunc(byUpstream, func(a, b []task) int { return cmp.Compare(a[0].queue.Upstream, b[0].queue.Upstream) })
	first := max(slices.IndexFunc(byUpstream, func(t []task) bool { return t[0].queue.Upstream > l.served }), 0)
	byUpstream = slices.Concat(byUpstream[first:], byUpstream[:first])
	for round := 0; len(byUpstream) > 0; round++ {
		for _, tasks := range byUpstream {
			turns = append(turns, tasks[round])
		}
		byUpstream = slices.DeleteFunc(byUpstream, func(t []task) bool { return len(t) == round+1 })
	}
	return turns
}

// chooseProbe puts first the task that decides whether the downstream is back.
// One that has failed may be at fault itself, so it goes before a fresh one only
// if it has the higher priority, and then not twice running.
func (l *lane) chooseProbe(turns []task) {
	if i := slices.IndexFunc(turns, func(t task) bool { return t.queue.Class != store.Retries }); i >= 0 {
		if turns[0].queue.Priority <= turns[i].queue.Priority || l.probedWithRetry {
			turns[0], turns[i] = turns[i], turns[0]
		}
	}
	l.probedWithRetry = turns[0].queue.Class == store.Retries
}

// sooner puts orders first, then the higher priority, then the longer due.
func sooner(a, b task) int {
	if order := a.queue.Class == store.Orders; order != (b.queue.Class == store.Orders) {
		if order {
			return -1
		}
		return 1
	}
	return cmp.Or(b.queue.Priority-a.queue.Priority, cmp.Compare(a.Due, b.Due))
}
