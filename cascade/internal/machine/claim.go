package machine

import (
	"github.com/tcdn/tcdn/store"
)

// Claim is the right to do a leg's task. With replicas it is also written in the leg, as its Holder, for the others to see.
type Claim struct {
	store.LegID
	Holder int64
}

// Scope implements Event.
func (c Claim) Scope() store.Scope { return scopeOf(c.Trigger) }

// Outcome is what has come of the work on a claimed leg. Each kind has a file with its rules.
type Outcome interface {
	apply(s *step, e *edit, leg int) error
}

// Ended ends a claim. Its Outcome is nil if nothing was done.
type Ended struct {
	Claim
	Outcome Outcome
}

func (x Ended) apply(s *step) error {
	e, err := s.edit(x.Trigger)
	if err != nil {
		return err
	}
	l := e.Leg(x.Leg)
	if l == nil { // The callback of a trigger that has been deleted.
		return nil
	}
	if l.Holder != x.Holder {
		return ErrLapsed
	}
	l.Holder, e.dirty = 0, e.dirty || x.Holder != 0
	if x.Outcome == nil {
		return nil
	}
	return x.Outcome.apply(s, e, x.Leg)
}

// Lapsed frees a leg whose holder has fallen silent. That replica may have sent it.
type Lapsed struct{ Claim }

func (x Lapsed) apply(s *step) error {
	return s.onLeg(x.LegID, func(e *edit, l *store.Leg) {
		if l != nil && l.Holder == x.Holder {
			l.Holder, l.Unsure, e.dirty = 0, l.Unsure || l.Task == store.Send && !l.Paged, true
		}
	})
}
