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
//
// A leg that has been retried is refused, unless again is set. So is a preposition that a later purge may cover.
func (c *Cascade) Retry(ctx context.Context, id uuid.UUID, leg int, again bool) (*Resource, error) {
	what := machine.Repeats{LegID: store.LegID{Trigger: id, Leg: leg}, Again: again}
	if err := c.refusePurged(ctx, what); err != nil {
		return nil, err
	}
	res, err := c.repeat(what)
	if err == nil {
		c.log.Info("leg retried by an operator", zap.Stringer("trigger", id), zap.Int("leg", leg), zap.Stringer("retry", res.ID))
	}
	return res, err
}

// refusePurged returns an error for a preposition that would bring back what has been purged since.
func (c *Cascade) refusePurged(ctx context.Context, what machine.Repeats) error {
	r, err := c.record(what.Trigger)
	if err != nil || r.Action != cdni.Preposition {
		return err
	}
	fill, err := store.Read(c.store, func(tx *store.Tx) (machine.Fill, error) { return machine.FillOf(tx, r, what, tx.Horizon()) })
	s, u := newSelection(), &unpurged{fills: []machine.Fill{fill}}
	s.fills[r.Upstream] = u
	// The first look may take long, and the second is at what has come meanwhile.
	for look := 0; err == nil && look < 2; look++ {
		err = c.dropPurged(ctx, s, r.Upstream)
	}
	if err == nil && len(u.fills) == 0 {
		return machine.ErrPurged
	}
	return err
}

// repeat creates the trigger that does again what an earlier one asked for.
func (c *Cascade) repeat(what machine.Repeats) (*Resource, error) {
	r, err := store.Read(c.store, func(tx *store.Tx) (*store.Record, error) { return tx.Find(what.Trigger) })
	if err != nil {
		return nil, err
	}
	loan := c.reserve(context.Background(), machine.LargestSize(r))
	defer loan.Return()
	var next *store.Record
	var again *cdni.Trigger
	err = c.store.View(func(tx *store.Tx) error {
		r, err := tx.Find(what.Trigger)
		if err == nil {
			err = what.Check(c.topology(), tx, r, store.Now())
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

// CanRetry returns the error with which Retry would refuse a leg of a stored record, if any. It does not look for later purges.
func (c *Cascade) CanRetry(tx *store.Tx, r *store.Record, leg int) error {
	what := machine.Repeats{LegID: store.LegID{Trigger: r.ID, Leg: leg}}
	return what.Check(c.topology(), tx, r, store.Now())
}

// Moved reports whether a stored leg was sent to an address or zone that its downstream no longer has.
func (c *Cascade) Moved(l *store.Leg) bool {
	d := c.topology().Lane(l.Downstream)
	return d != nil && d.HasLeft(l)
}

// ItemsDone returns how many items have finished in a trigger's parts at a downstream, and how many there are. With no parts, both are zero.
func ItemsDone(r *store.Record, downstream string) (done, all int) {
	return machine.ItemsDone(r, downstream)
}

// Faults returns a leg's errors, each with all the parts of the trigger that it applies to.
func Faults(tx *store.Tx, r *store.Record, leg int) ([]store.Fault, error) {
	return machine.Faults(within(tx), r, leg)
}
