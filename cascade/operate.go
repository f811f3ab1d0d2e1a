package cascade

import (
	"context"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Abort is Cancel for an operator, who may stop any upstream's trigger. It
// returns ErrConflict if there is nothing left to stop.
func (c *Cascade) Abort(id uuid.UUID) error {
	return c.do(machine.Abort{ID: id}, "trigger told to stop by an operator", zap.Stringer("trigger", id))
}

// CanAbort returns the ErrConflict with which Abort would refuse r, if any.
func CanAbort(r *store.Record) error { return machine.CanAbort(r) }

// Retry creates a trigger, for the same upstream, of the items that failed in a
// leg. It is planned by the Config now in force. It goes to that leg's downstream
// and to those that come after it, which may have refilled from its stale copy.
// The first trigger stays as it is, since a finished state never changes.
func (c *Cascade) Retry(id uuid.UUID, leg int) (*Resource, error) {
	res, err := c.repeat(machine.Repeats{LegID: store.LegID{Trigger: id, Leg: leg}})
	if err == nil {
		c.log.Info("leg retried by an operator", zap.Stringer("trigger", id), zap.Int("leg", leg), zap.Stringer("retry", res.ID))
	}
	return res, err
}

// repeat creates the trigger that does again what an earlier one asked for.
func (c *Cascade) repeat(what machine.Repeats) (*Resource, error) {
	r, err := c.record(what.Trigger)
	if err != nil {
		return nil, err
	}
	loan := c.reserve(context.Background(), machine.Heaviest(r))
	defer loan.Return()
	var next *store.Record
	var again *cdni.Trigger
	err = c.store.View(func(tx *store.Tx) error {
		r, err := tx.Peek(what.Trigger)
		if err == nil {
			err = what.Check(tx, r)
		}
		if err == nil {
			again, err = tx.Trigger(what.Trigger)
		}
		if err == nil {
			next, again, err = what.Next(c.topology(), r, again, within(tx))
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return c.accept(next, again, &what)
}

// CanRetry returns the error with which Retry would refuse a leg of r, if any.
func CanRetry(tx *store.Tx, r *store.Record, leg int) error { return machine.CanRetry(tx, r, leg) }

// ItemsDone returns how many items have finished in a trigger's parts at a downstream, and how many there are. With no parts, both are zero.
func ItemsDone(r *store.Record, downstream string) (done, all int) {
	return machine.ItemsDone(r, downstream)
}

// Faults returns a leg's errors, each with all the parts of the trigger that it applies to.
func Faults(tx *store.Tx, r *store.Record, leg int) ([]store.Fault, error) {
	return machine.Faults(within(tx), r, leg)
}
