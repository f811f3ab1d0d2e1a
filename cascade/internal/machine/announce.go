package machine

import (
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store"
)

// An upstream with a Notifier is told when a trigger has finished. The debt is written in the
// commit that finishes the trigger, so no crash can lose it, and it keeps the trigger from expiring.

// announceFor is the least time for which a callback is tried.
const announceFor = 24 * time.Hour

// Announced says that the upstream has taken a trigger's callback.
type Announced struct{ ID uuid.UUID }

// Scope implements Event.
func (a Announced) Scope() store.Scope { return scopeOf(a.ID) }

func (a Announced) apply(s *step) error {
	e, err := s.edit(a.ID)
	if err == nil && e.Unannounced {
		e.Unannounced, e.dirty = false, true
	}
	return err
}

// announce notes the debt. There is none for a backfill, which the upstream has not asked for.
func (e *edit) announce() {
	switch {
	case e.Deleted:
		e.Unannounced = false
	case e.State.Finished() && (e.before == nil || !e.before.State.Finished()) && !e.Backfill:
		up := e.topo.TenantOf(e.Record)
		e.Unannounced = up != nil && up.Notifier != nil
	}
}

// announceUntil returns when the callback is given up, or zero if none is owed.
func (e *edit) announceUntil() store.Time {
	if !e.Unannounced {
		return 0
	}
	return e.Modified.Add(announceFor + e.facts.Away(e.Modified, e.now))
}
