package machine

import (
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A purge that has failed at a downstream is owed. Its trigger stays, even if its upstream deletes it, until a retry has
// carried it out or an operator has dismissed it. store.Record.Unsettled says which failures those are.

// Dismiss writes off those of a trigger's unsettled failures that Wanted selects.
type Dismiss struct {
	ID       uuid.UUID
	Wanted   func(*store.Record, store.Failure) bool
	By, Note string
	// Count is set by the step.
	Count int
}

// Scope implements Event.
func (d *Dismiss) Scope() store.Scope { return scopeOf(d.ID) }

func (d *Dismiss) apply(s *step) error {
	e, err := s.edit(d.ID)
	if err != nil {
		return err
	}
	dismissal := &store.Dismissal{At: s.now, By: d.By, Note: d.Note}
	d.Count = 0
	for _, f := range e.Unsettled() {
		if !d.Wanted(e.Record, f) {
			continue
		}
		if f.Leg == store.OwnLeg {
			e.Dismissed = dismissal
		} else {
			e.Legs[f.Leg].Dismissed = dismissal
		}
		d.Count, e.dirty = d.Count+1, true
	}
	return nil
}

// repaidRound is the longest time between two looks at whether a retry has been carried out.
const repaidRound = time.Hour

// keptForDebt reports whether a trigger must stay though its time is over, and when to look again. Zero is at its next change.
func (e *edit) keptForDebt() (kept bool, wake store.Time) {
	if slices.ContainsFunc(e.Unsettled(), func(f store.Failure) bool { return f.Owed }) {
		return true, 0
	}
	for i := 0; e.Action != cdni.Preposition && i < len(e.Legs); i++ {
		if by := e.Legs[i].Retry; by != nil && (e.before.Legs[i].Retry != by || e.stillOwedBy(*by)) {
			return true, e.now.Add(min(e.topo.StaleAfter, repaidRound))
		}
	}
	// Receipts go by the age of their triggers, so that of an old debt would go soon after the note that has written it off.
	for _, f := range e.Legs {
		if d := f.Dismissed; d != nil && d.At > e.Created.Add(e.topo.Keep/2) && d.At.Add(e.topo.Keep) > e.now {
			return true, d.At.Add(e.topo.Keep)
		}
	}
	return false, 0
}

// stillOwedBy reports whether a retry has yet to be carried out. One that has failed stays for as long as its own debt does.
func (e *edit) stillOwedBy(id uuid.UUID) bool {
	retry, err := e.facts.Peek(id)
	if err != nil {
		return !errors.Is(err, store.ErrNotFound)
	}
	return !retry.State.Finished() || retry.State == cdni.Failed
}

// giveDebtBack makes the legs unsettled again that a retry was for, since it has been cancelled.
func (s *step) giveDebtBack(retry *store.Record) error {
	if retry.RetryOf == nil {
		return nil
	}
	e, err := s.edit(*retry.RetryOf)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	for i := 0; err == nil && i < len(e.Legs); i++ {
		if l := &e.Legs[i]; l.Retry != nil && *l.Retry == retry.ID {
			l.Retry, e.dirty = nil, true
		}
	}
	return err
}

// withdrawRetries cancels the retries of a trigger that its upstream has withdrawn, and theirs.
func (s *step) withdrawRetries(e *edit, cameBy []cdni.PID) error {
	for i := 0; e.Withdrawn() && i < len(e.Legs); i++ {
		if e.Legs[i].Retry == nil {
			continue
		}
		retry, err := s.edit(*e.Legs[i].Retry)
		if err == nil && retry.CancelPath == nil {
			s.stopAll(retry, cameBy)
			err = s.withdrawRetries(retry, cameBy)
		}
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
	}
	return nil
}
