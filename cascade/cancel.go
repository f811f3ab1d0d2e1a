package cascade

import (
	"cmp"
	"fmt"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// Cancel stops an upstream's triggers: all of them, or none if one is not
// found. path is the cdn-path that the request came by, if it had one. The wish
// is on disk when Cancel returns, and the legs stop as their downstreams answer.
func (c *Cascade) Cancel(upstream string, path []cdni.PID, ids ...uuid.UUID) error {
	return c.stop(upstream, path, ids, false)
}

// Delete removes a trigger at once, and goes on to stop its legs.
func (c *Cascade) Delete(upstream string, id uuid.UUID) error {
	return c.stop(upstream, nil, []uuid.UUID{id}, true)
}

func (c *Cascade) stop(upstream string, path []cdni.PID, ids []uuid.UUID, remove bool) error {
	err := c.commit(scopeOf(ids...), func(cm *commit) error {
		up := cm.topo.tenants[upstream]
		if up == nil {
			return ErrUnknownUpstream
		}
		if err := cm.topo.guard.Admit(path); err != nil {
			return fmt.Errorf("%w: %w", ErrLoop, err)
		}
		for _, id := range ids {
			e, err := cm.editOwned(upstream, id)
			if err != nil {
				return fmt.Errorf("trigger %s: %w", id, err)
			}
			if e.CancelPath != nil && !remove {
				continue
			}
			e.Deleted = remove
			cm.stopAll(e, loopguard.Arrived(path, up.PID))
		}
		return nil
	})
	if err == nil {
		for _, id := range ids {
			c.log.Info("trigger told to stop", zap.Stringer("trigger", id), zap.String("upstream", upstream), zap.Bool("deleted", remove))
		}
	}
	return err
}

// Abort is Cancel for an operator, who may stop any upstream's trigger. It
// returns ErrConflict if there is nothing left to stop.
func (c *Cascade) Abort(id uuid.UUID) error {
	err := c.commit(scopeOf(id), func(cm *commit) error {
		e, err := cm.editAny(id)
		if err == nil {
			err = CanAbort(e.Record)
		}
		if err != nil {
			return err
		}
		e.Aborted = true
		cm.stopAll(e, nil)
		return nil
	})
	if err == nil {
		c.log.Info("trigger told to stop by an operator", zap.Stringer("trigger", id))
	}
	return err
}

// CanAbort returns the ErrConflict with which Abort would refuse r, if any.
func CanAbort(r *store.Record) error {
	switch {
	case r.CancelPath != nil:
		return conflict("it has been told to stop already")
	case r.State.Finished() && !unconfirmed(r):
		return conflict("it is " + string(r.State) + ", so there is nothing to stop")
	}
	return nil
}

func (cm *commit) stopAll(e *edit, cameBy []cdni.PID) {
	e.CancelPath, e.Stopped, e.dirty = cm.topo.guard.Onward(cameBy), cmp.Or(e.Stopped, cm.now), true
	for i := range e.Legs {
		cm.stopLeg(e, i)
	}
}

func (cm *commit) stopLeg(e *edit, i int) {
	l := &e.Legs[i]
	// Reading lists changes nothing anywhere, so it need not be waited for.
	e.stop(l, l.Task == store.Send && l.Downstream != listLane && cm.beingSent(store.LegID{Trigger: e.ID, Leg: i}))
}

// beingSent reports whether a leg may be on its way. If it is not, it cannot be until the commit has ended.
func (cm *commit) beingSent(id store.LegID) bool {
	cm.blocked = append(cm.blocked, id)
	return cm.sends.block(id) || cm.Leased(id)
}
