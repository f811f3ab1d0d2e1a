package machine

import (
	"errors"

	"github.com/tcdn/tcdn/store"
)

// A purge that waits for a preposition's leg is in no queue, and costs nothing. That leg wakes it when its
// standing changes, which begins a new Turn, or when its cursor passes the item that the purge covers.

// standing is all of a preposition's leg that decides whether a purge waits for it.
type standing struct {
	route uint64
	edits int
	// part tells apart the parts that have had one place in a record.
	part                                         int
	finished, retired, paged, unsent, turnedAway bool
}

func standingOf(r *store.Record, leg int) standing {
	l := &r.Legs[leg]
	s := standing{l.Route, r.Edits, l.From, l.State.Finished(), l.Retired, l.Paged, unsent(l), unsent(l) && turnedAway(r, leg)}
	if l.Paged {
		s.part = 0
	}
	return s
}

// endOfJob stands for an item that is passed as soon as no replica has a job for the leg.
const endOfJob = -1

// reached returns the mark that a leg is at. All before it are passed.
func (e *edit) reached(leg int) store.Mark {
	l := &e.Legs[leg]
	at := store.Mark{Turn: l.Turn}
	if e.beingSent(leg) {
		at.Item = endOfJob
	} else if l.Paged {
		at.Item = l.From
	}
	return at
}

// waitFor parks a purge's leg, unless it is waiting already.
func (e *edit) waitFor(l *store.Leg, fill *edit, leg, item int) {
	if l.Parked {
		return
	}
	awaited := &fill.Legs[leg]
	mark := store.Mark{Turn: awaited.Turn, Item: item}
	if awaited.Awaited == nil || mark.Before(*awaited.Awaited) {
		awaited.Awaited, fill.dirty = &mark, true
	}
	l.Parked, l.Behind = true, &store.Wait{For: store.LegID{Trigger: fill.ID, Leg: leg}, Mark: mark}
	l.Note, e.dirty = "an earlier preposition of the same content has yet to finish", true
}

// countTurns begins a new one for each awaited leg whose standing has changed, and reports whether any has waiters to wake.
func (e *edit) countTurns() (owed bool) {
	for i := range e.Legs {
		l := &e.Legs[i]
		if l.Awaited == nil {
			continue
		}
		if standingOf(e.before, i) != standingOf(e.Record, i) {
			l.Turn++
		}
		owed = owed || l.Awaited.Before(e.reached(i))
	}
	return owed
}

// mostWoken bounds one step. A leg that has more to wake asks for another Tick at once.
const mostWoken = 256

// wakeWaiters queues the purges whose marks a preposition's legs have passed.
func (s *step) wakeWaiters(e *edit) error {
	var woken []store.LegID
	for i := range e.Legs {
		l, at := &e.Legs[i], e.Legs[i].Awaited
		if at == nil || !at.Before(e.reached(i)) {
			continue
		}
		l.Awaited, e.dirty = nil, true
		for waiter, mark := range s.facts.Waiters(store.LegID{Trigger: e.ID, Leg: i}) {
			if len(woken) == mostWoken || !mark.Before(e.reached(i)) {
				l.Awaited = &mark
				break
			}
			woken = append(woken, waiter)
		}
	}
	for _, id := range woken {
		err := s.onLeg(id, func(purge *edit, l *store.Leg) { l.Parked, l.Behind, purge.dirty = false, nil, true })
		if err != nil && !errors.Is(err, store.ErrCorrupt) { // A damaged one holds up no other.
			return err
		}
	}
	return nil
}
