package machine

import (
	"fmt"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// CanRetry returns the error with which Retry would refuse a leg of r, if any.
func CanRetry(records Records, r *store.Record, leg int) error {
	if r.Deleted || leg < 0 || leg >= len(r.Legs) {
		return contract.ErrNotFound
	}
	switch l := &r.Legs[leg]; {
	case l.State != cdni.Failed || l.Retired:
		return contract.Conflict("only a leg that has failed can be retried, and not one that a modification has replaced")
	case r.CancelPath != nil && !r.Aborted:
		return contract.Conflict("its upstream has cancelled it")
	case l.Retry != nil:
		if earlier, err := records.Peek(*l.Retry); err == nil && !earlier.State.Finished() {
			return contract.Conflict(fmt.Sprintf("the retry %s is still %s", earlier.ID, earlier.State))
		}
	}
	return nil
}

// RetryOf returns the record, but for its ID, and the trigger that try again what failed in a leg of r.
// asked is what its upstream had sent, and planOf is called only if the leg has failed whole.
func RetryOf(topo *plan.Topology, r *store.Record, leg int, asked *cdni.Trigger, planOf func() (*store.Plan, error)) (*store.Record, *cdni.Trigger, error) {
	if topo.TenantOf(r) == nil {
		return nil, nil, contract.Conflict("its upstream is no longer configured")
	}
	next, t := &store.Record{RetryOf: new(r.ID), Upstream: topo.OwnerOf(r), Only: topo.LaneOf(r, &r.Legs[leg]), Trace: r.Trace}, *asked
	if t.Start = false; next.Only == plan.ListLane {
		next.Only = r.Only
		return next, &t, nil
	}
	var failed []store.Part
	for _, f := range r.Legs[leg].Faults {
		if f.Parts == nil {
			sent, err := planOf()
			if err != nil {
				return nil, nil, err
			}
			f.Parts = sent.Origins
		}
		failed = append(failed, f.Parts...)
	}
	t.Specs = plan.Narrowed(asked.Specs, failed)
	return next, &t, nil
}

// noteRetry links a failed leg to the trigger that tries it again, so that it is not retried twice at once.
func (s *step) noteRetry(leg store.LegID, by uuid.UUID) error {
	e, err := s.edit(leg.Trigger)
	if err == nil {
		err = CanRetry(s.facts, e.Record, leg.Leg)
	}
	if err == nil {
		e.Legs[leg.Leg].Retry, e.dirty = &by, true
	}
	return err
}
