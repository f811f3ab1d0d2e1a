package cascade

import (
	"cmp"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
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
	if r.Weight > 0 {
		c.repeating.Lock()
		defer c.repeating.Unlock()
	}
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
			next, again, err = what.Next(c.topo.Load(), r, again, func(leg int) (*store.Plan, error) {
				return tx.Plan(store.LegID{Trigger: r.ID, Leg: leg})
			})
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

// Lane returns the status of a downstream's lane, or ErrUnknownDownstream.
func (c *Cascade) Lane(downstream string) (LaneStatus, error) {
	l := c.lane(downstream)
	if l == nil || downstream == plan.ListLane {
		return LaneStatus{}, ErrUnknownDownstream
	}
	return l.Status(), nil
}

// ShutOut reports whether an upstream's own breaker at a downstream is open.
func (c *Cascade) ShutOut(downstream, upstream string) bool {
	l := c.lane(downstream)
	return l != nil && l.ShutOut(upstream)
}

// Pause stops every new request to a downstream until Resume, across restarts
// too. Its legs wait on disk, and are still given up in their time.
func (c *Cascade) Pause(downstream string) error { return c.setPause(downstream, alarm.Now()) }

// ownPause is the name under which the store has a pause of tcdn's own requests, which are for
// object lists, metadata and callbacks. No downstream's name has that character.
const ownPause = "\x01own"

func pauseOf(lane string) string { return cmp.Or(lane, ownPause) }

// PauseAll is Pause for every downstream. It also stops the reading of lists, and callbacks, until the first Resume.
func (c *Cascade) PauseAll() error {
	err := c.store.Update(func(tx *store.Tx) error {
		paused := tx.Pauses()
		for name := range *c.lanes.Load() {
			tx.PutPause(pauseOf(name), cmp.Or(paused[pauseOf(name)], alarm.Now()))
		}
		return nil
	})
	return cmp.Or(err, c.readPauses())
}

// Resume ends a Pause, and any that the downstream has asked for with Retry-After.
func (c *Cascade) Resume(downstream string) error {
	if err := c.setPause(downstream, 0); err != nil {
		return err
	}
	if l := c.lane(downstream); l != nil {
		l.EndRetryAfter()
	}
	return c.store.Hush(downstream, 0)
}

func (c *Cascade) setPause(name string, since store.Time) error {
	if name == plan.ListLane || c.lane(name) == nil {
		return ErrUnknownDownstream
	}
	changed := false
	err := c.store.Update(func(tx *store.Tx) error {
		paused := tx.Pauses()
		if changed = (paused[name] == 0) != (since == 0); changed {
			tx.PutPause(name, since)
		}
		if since == 0 && paused[ownPause] != 0 {
			tx.PutPause(ownPause, 0)
		}
		return nil
	})
	switch {
	case err != nil:
		return err
	case changed && since != 0:
		c.log.Warn("paused by an operator", zap.String("downstream", name))
	case changed:
		c.log.Info("resumed by an operator", zap.String("downstream", name))
	}
	return c.readPauses()
}

// readPauses puts those of the store in force.
func (c *Cascade) readPauses() error {
	c.reloading.Lock()
	defer c.reloading.Unlock()
	var stored map[string]store.Time
	err := c.store.View(func(tx *store.Tx) error {
		stored = tx.Pauses()
		return nil
	})
	if err != nil {
		return err
	}
	c.pauses.Store(&stored)
	for name, l := range *c.lanes.Load() {
		l.SetPause(stored[pauseOf(name)])
	}
	for _, a := range *c.announcers.Load() {
		alarm.Ring(a.wake)
	}
	return nil
}
