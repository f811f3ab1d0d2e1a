package cascade

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tcdn/tcdn/store"
)

// task is a queued leg that is due.
type task struct {
	store.LegID
	upstream string
	class    store.Class
	priority int
	due      store.Time
	// holds lets the request wait for the trigger to finish.
	holds bool
}

// pick returns up to room tasks, one from each upstream in turn, and when the
// first of those not yet due will be. The lane's lock is held.
func (l *lane) pick(tx *store.Tx, room int, probing bool) (picked []task, next store.Time) {
	at := now()
	due := map[string][]task{}
	for _, q := range tx.Queues(l.Name) {
		found := 0
		for leg, when := range tx.Tasks(q) {
			if _, taken := l.taken[leg]; taken {
				continue
			}
			if when > at {
				next = min(cmp.Or(next, when), when)
				break
			}
			due[q.Upstream] = append(due[q.Upstream], task{LegID: leg, upstream: q.Upstream, class: q.Class, priority: q.Priority, due: when})
			if found++; found == room {
				break
			}
		}
	}
	upstreams := slices.Sorted(maps.Keys(due))
	first, _ := slices.BinarySearch(upstreams, l.served+"\x00")
	upstreams = slices.Concat(upstreams[first:], upstreams[:first])
	var turns []task
	for round, more := 0, true; more; round++ {
		more = false
		for _, name := range upstreams {
			if round == 0 {
				slices.SortStableFunc(due[name], sooner)
			}
			if round < len(due[name]) {
				turns, more = append(turns, due[name][round]), true
			}
		}
	}
	if probing && len(turns) > 0 {
		return []task{l.probe(turns)}, next
	}
	// Legs that keep failing must not fill the lane.
	retries := (l.Concurrency+1)/2 - l.retries
	for _, t := range turns {
		if t.class == store.Retries {
			if retries--; retries < 0 {
				continue
			}
		}
		if picked = append(picked, t); len(picked) == room {
			break
		}
	}
	return picked, next
}

// probe chooses the task that decides whether the downstream is back. One that
// has failed may be at fault itself, so it goes before a fresh one only if it
// has the higher priority, and then not twice running.
func (l *lane) probe(turns []task) task {
	first := turns[0]
	if i := slices.IndexFunc(turns, func(t task) bool { return t.class != store.Retries }); i >= 0 {
		if first.priority <= turns[i].priority || l.probedWithRetry {
			first = turns[i]
		}
	}
	l.probedWithRetry = first.class == store.Retries
	return first
}

// sooner puts orders first, then the higher priority, then the longer due.
func sooner(a, b task) int {
	if order := a.class == store.Orders; order != (b.class == store.Orders) {
		if order {
			return -1
		}
		return 1
	}
	return cmp.Or(b.priority-a.priority, cmp.Compare(a.due, b.due))
}
