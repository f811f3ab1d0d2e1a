package cascade

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// maxLegs ends the modifications of a trigger, each of which adds legs.
const maxLegs = 10_000

// RefusedError says that a modification asks for what would have failed a new trigger.
type RefusedError struct {
	Code  cdni.Code
	Cause string
}

func (e *RefusedError) Error() string { return string(e.Code) + ": " + e.Cause }

func conflict(cause string) error { return fmt.Errorf("%w: %s", ErrConflict, cause) }

// Modify changes a pending trigger, or makes it active (v2, "Modifying
// Triggers"). On an error, the trigger stays as it was.
//
// Legs that a downstream holds as pending are cancelled there and sent anew,
// which works in every dialect.
func (c *Cascade) Modify(upstream string, id uuid.UUID, change cdni.Change) error {
	var before *store.Record
	var t *cdni.Trigger
	err := c.store.View(func(tx *store.Tx) (err error) {
		if before, err = c.owned(tx, upstream, id); err == nil {
			t, err = tx.Trigger(id)
		}
		return err
	})
	if err == nil {
		err = allowed(before, t, change)
	}
	if err != nil {
		return err
	}
	m, err := c.topo.Load().modification(before, t, change)
	if err != nil {
		return err
	}
	err = c.commit(scopeOf(append(m.awaited(), id)...), func(cm *commit) error {
		e, err := cm.editOwned(upstream, id)
		if err != nil {
			return err
		}
		if e.Edits != before.Edits {
			return conflict("another request has just modified it")
		}
		if err := allowed(e.Record, t, change); err != nil {
			return err
		}
		return cm.modify(e, m)
	})
	if err == nil {
		c.log.Info("trigger modified", zap.Stringer("trigger", id), zap.String("upstream", upstream))
	}
	return err
}

func allowed(r *store.Record, t *cdni.Trigger, change cdni.Change) error {
	switch {
	case r.State != cdni.Pending:
		return conflict("it is " + string(r.State) + ", and only a pending trigger can be modified or made active")
	case change.State != "" && change.State != cdni.Pending && change.State != cdni.Active:
		return conflict("its state can be set to active or cancelled only")
	case change.Action != "" && change.Action != t.Action:
		return conflict("its action cannot be changed; cancel it, and create another")
	case change.Specs != nil || change.Extensions != nil:
		if slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Batch > 1 && l.Watched() }) {
			return conflict("a downstream CDN has it merged with other triggers; cancel it, and create another")
		}
	}
	if len(r.Legs) > maxLegs {
		return conflict("it has been modified too often; cancel it, and create another")
	}
	return nil
}

// modification is a trigger as it is to be.
type modification struct {
	*screened
	legs   []plannedLeg
	faults []store.Fault
	// differs is set if the downstreams are to do something else, and redirected
	// if that is so because the extensions have changed.
	differs, redirected, start bool
}

func (t *topology) modification(r *store.Record, old *cdni.Trigger, change cdni.Change) (*modification, error) {
	up := t.tenantOf(r)
	if up == nil {
		return nil, ErrUnknownUpstream
	}
	next := *old
	if change.Specs != nil {
		next.Specs = change.Specs
	}
	if change.Extensions != nil {
		next.Extensions = change.Extensions
	}
	if change.Labels != nil {
		next.Labels = change.Labels
	}
	s, refusals := t.screen(up, &next, loopguard.Arrived(next.Path, up.PID))
	if refusals != nil {
		return nil, &RefusedError{refusals[0].Code, refusals[0].Description}
	}
	m := &modification{screened: s, start: change.State == cdni.Active}
	m.redirected = len(old.Extensions)+len(next.Extensions) > 0 && !reflect.DeepEqual(old.Extensions, next.Extensions)
	m.differs = m.redirected || !reflect.DeepEqual(old.Specs, next.Specs)
	if m.differs && r.RetryOf != nil {
		return nil, conflict("it is an operator's retry of one leg; cancel it, and create another")
	}
	if m.differs {
		m.legs, m.faults = t.plan(s)
	}
	return m, nil
}

func (cm *commit) modify(e *edit, m *modification) error {
	e.Edits, e.Edited, e.Started, e.Labels = e.Edits+1, cm.now, m.start, m.Labels
	e.show()
	if m.redirected || m.start {
		if err := cm.reschedule(e, m); err != nil {
			return err
		}
	}
	content := cm.NewContent(e.ID)
	content.SetTrigger(m.Trigger)
	e.Weight = weightOf(content.Last())
	defer cm.PutContent(content)
	if !m.differs {
		// Labels are for tcdn's own collections, and no reason to send anything again.
		for i := 0; m.start && i < len(e.Legs); i++ {
			e.hurry(&e.Legs[i])
		}
		return nil
	}
	for i := range e.Legs {
		if !e.Legs[i].Retired {
			e.Legs[i].Retired = true
			cm.stopLeg(e, i)
		}
	}
	e.Faults, e.Shared = m.faults, false // It is no longer what another upstream would send.
	content.SetDerived(nil)
	addLegs(e.Record, content, m.legs)
	return nil
}

func (cm *commit) reschedule(e *edit, m *modification) error {
	d := m.directives
	if !m.redirected {
		// A prerequisite that has finished may have expired since.
		d.prerequisites = nil
		for _, id := range e.Prerequisites {
			d.prerequisites = append(d.prerequisites, id.String())
		}
	}
	refusal, err := cm.schedule(e, d)
	if err != nil {
		return err
	}
	if refusal != nil {
		return conflict(refusal.Description)
	}
	for _, id := range e.Dependents {
		waiting, err := cm.Peek(id)
		if err != nil || !slices.Contains(waiting.Prerequisites, e.ID) || waiting.State.Finished() {
			continue
		}
		if waiting.Priority > e.Priority || waiting.Window.End != 0 && waiting.Window.End < e.Window.Start {
			return conflict("the trigger " + id.String() + " waits for it, and would have a higher priority or miss its time window")
		}
	}
	return nil
}
