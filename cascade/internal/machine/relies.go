package machine

import (
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A way that has joined another without waiting does not know the outcome. So its status is only processed, and names the
// work that it relies on, while the other way's status names that work as covered. Where the two statuses meet, nothing is
// left unknown, and the trigger is complete. If a peer between drops either word, the trigger stays processed.

const relying = "the same trigger had come by another way, and to wait for it could have stopped both for ever; the CDN above both ways learns the outcome"

// takeJoins takes in what a downstream's status says of joined ways, and returns its state as if all that it relies on were complete.
func (e *edit) takeJoins(l *store.Leg, s *cdni.Status) cdni.State {
	// What an earlier send has covered stays covered if the leg is purged a second time.
	joins := s.Joins.Plus(cdni.Joins{Covers: l.Joins.Covers})
	if !slices.Equal(joins.ReliesOn, l.Joins.ReliesOn) {
		e.show()
	}
	l.Joins = cdni.Joins{Covers: joins.Covers, ReliesOn: joins.ReliesOn, Proved: joins.Proved}
	switch {
	case s.Joins.ReliesOn == nil || s.State != cdni.Complete && s.State != cdni.Processed:
		return s.State
	case s.Joins.ElseComplete:
		return cdni.Complete
	}
	return cdni.Processed
}

// withhold keeps a leg that has just ended from being complete while it relies on other work.
func withhold(l *store.Leg) {
	if l.State == cdni.Complete && l.Joins.ReliesOn != nil {
		l.State, l.Caveat, l.Joins.ElseComplete = cdni.Processed, relying, true
	}
}

// joinsOf returns what a trigger's legs add up to.
func joinsOf(r *store.Record) (all cdni.Joins) {
	if r.Joinable && slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Work != "" && l.Joined == nil }) {
		all.Covers = []string{wordFor(r.ID)}
	}
	for i := range r.Legs {
		if l := &r.Legs[i]; !l.Retired && !l.Joins.IsZero() {
			all = all.Plus(l.Joins)
		}
	}
	return all
}

// onlyRelies reports whether a trigger would be complete but for the work that some of its legs rely on.
func onlyRelies(r *store.Record) bool {
	inDoubt := func(l store.Leg) bool {
		return !l.Retired && (l.State == cdni.Processed && !l.Joins.ElseComplete || l.Live != "")
	}
	return fold(r) == cdni.Processed && !slices.ContainsFunc(r.Legs, inDoubt)
}

// vindicate completes the legs of a trigger that is about to finish, if its other legs cover all that they rely on.
func (e *edit) vindicate() {
	if e.State.Finished() || !onlyRelies(e.Record) || joinsOf(e.Record).ReliesOn != nil {
		return
	}
	for i := range e.Legs {
		if l := &e.Legs[i]; l.Joins.ElseComplete {
			l.State, l.Caveat, l.Joins = cdni.Complete, "", cdni.Joins{Covers: l.Joins.Covers}
		}
	}
}

// reportedJoins returns the Joins of a trigger's status.
func reportedJoins(r *store.Record) cdni.Joins {
	if r.Via == nil { // Its upstream is no tcdn.
		return cdni.Joins{}
	}
	joins := joinsOf(r)
	if !r.State.Finished() {
		return cdni.Joins{ReliesOn: joins.ReliesOn}
	}
	joins.ElseComplete = onlyRelies(r)
	joins.Proved = r.Takedown && (r.State == cdni.Complete || joins.ElseComplete)
	return joins
}
