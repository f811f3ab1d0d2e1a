package cascade

import (
	"fmt"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Retry creates a trigger, for the same upstream, of the items that failed in a
// leg. It is planned by the Config now in force. It goes to that leg's downstream
// and to those that come after it, which may have refilled from its stale copy.
// The first trigger stays as it is, since a finished state never changes.
func (c *Cascade) Retry(id uuid.UUID, leg int) (*Resource, error) {
	var again *cdni.Trigger
	next := &store.Record{RetryOf: &id}
	err := c.store.View(func(tx *store.Tx) error {
		r, err := tx.Peek(id)
		if err != nil {
			return err
		}
		if err := CanRetry(tx, r, leg); err != nil {
			return err
		}
		topo := c.topo.Load()
		if next.Upstream, next.Only, next.Trace = topo.ownerOf(r), topo.laneOf(r, &r.Legs[leg]), r.Trace; next.Only == listLane {
			next.Only = r.Only
		}
		again, err = failedPart(tx, r, leg)
		return err
	})
	if err != nil {
		return nil, err
	}
	if c.topo.Load().tenants[next.Upstream] == nil {
		return nil, conflict("its upstream is no longer configured")
	}
	res, err := c.accept(next, again, func(cm *commit) error {
		e, err := cm.edit(id)
		if err == nil {
			err = CanRetry(cm.Tx, e.Record, leg)
		}
		if err == nil {
			e.Legs[leg].Retry, e.dirty = new(next.ID), true
		}
		return err
	})
	if err == nil {
		c.log.Info("leg retried by an operator", zap.Stringer("trigger", id), zap.String("downstream", next.Only), zap.Stringer("retry", res.ID))
	}
	return res, err
}

// CanRetry returns the error with which Retry would refuse a leg of r, if any.
func CanRetry(tx *store.Tx, r *store.Record, leg int) error {
	if r.Deleted || leg < 0 || leg >= len(r.Legs) {
		return ErrNotFound
	}
	switch l := &r.Legs[leg]; {
	case l.State != cdni.Failed || l.Retired:
		return conflict("only a leg that has failed can be retried, and not one that a modification has replaced")
	case r.CancelPath != nil && !r.Aborted:
		return conflict("its upstream has cancelled it")
	case l.Retry != nil:
		if earlier, err := tx.Peek(*l.Retry); err == nil && !earlier.State.Finished() {
			return conflict(fmt.Sprintf("the retry %s is still %s", earlier.ID, earlier.State))
		}
	}
	return nil
}

// failedPart returns the upstream's trigger, narrowed to what failed in a leg.
func failedPart(tx *store.Tx, r *store.Record, leg int) (*cdni.Trigger, error) {
	asked, err := tx.Trigger(r.ID)
	if err != nil {
		return nil, err
	}
	t := *asked
	if t.Start = false; r.Legs[leg].Downstream == listLane {
		return &t, nil
	}
	var failed []item
	for _, f := range r.Legs[leg].Faults {
		if f.Parts == nil {
			plan, err := tx.Plan(store.LegID{Trigger: r.ID, Leg: leg})
			if err != nil {
				return nil, err
			}
			f.Parts = plan.Origins
		}
		failed = append(failed, itemsOf(f.Parts...)...)
	}
	t.Specs = nil
	for _, p := range parts(failed) {
		s := asked.Specs[p.Spec]
		if p.Values != nil && len(p.Values) < len(s.Values)+len(s.Objects) {
			s.Values, s.Objects, s.Sent = picked(s.Values, p.Values), picked(s.Objects, p.Values), nil
		}
		t.Specs = append(t.Specs, s)
	}
	return &t, nil
}

// picked returns the elements at the indexes given. Of no elements it returns none.
func picked[T any](all []T, indexes []int) (some []T) {
	if len(all) > 0 {
		for _, i := range indexes {
			some = append(some, all[i])
		}
	}
	return some
}
