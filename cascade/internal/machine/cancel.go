package machine

import (
	"cmp"
	"fmt"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// Cancel stops an upstream's triggers: all of them, or none if one is not found.
type Cancel struct {
	Upstream string
	// Path is the cdn-path that the request came by, if it had one.
	Path []cdni.PID
	IDs  []uuid.UUID
	// Delete also hides them at once.
	Delete bool
}

// Scope implements Event.
func (c Cancel) Scope() store.Scope { return scopeOf(c.IDs...) }

func (c Cancel) apply(s *step) error {
	up := s.topo.Tenant(c.Upstream)
	if up == nil {
		return plan.ErrUnknownUpstream
	}
	if err := s.topo.Guard.Admit(c.Path); err != nil {
		return fmt.Errorf("%w: %w", ErrLoop, err)
	}
	for _, id := range c.IDs {
		e, err := s.editOwned(c.Upstream, id)
		if err != nil {
			return fmt.Errorf("trigger %s: %w", id, err)
		}
		if e.CancelPath == nil || c.Delete {
			e.Deleted, e.Tidied = c.Delete, c.Delete && e.CancelPath == nil && e.State.Finished()
			s.stopAll(e, loopguard.Arrived(c.Path, up.PID))
		}
		if err := s.withdrawRetries(e, loopguard.Arrived(c.Path, up.PID)); err != nil {
			return err
		}
		// The upstream has not asked for a retry, and may be only clearing out its collection. To take back a purge it cancels the first trigger.
		if e.Withdrawn() && e.State != cdni.Complete && e.State != cdni.Processed {
			if err := s.giveDebtBack(e.Record); err != nil {
				return err
			}
		}
	}
	return nil
}

// Abort is Cancel for an operator, who may stop any upstream's trigger.
type Abort struct{ ID uuid.UUID }

// Scope implements Event.
func (a Abort) Scope() store.Scope { return scopeOf(a.ID) }

func (a Abort) apply(s *step) error {
	e, err := s.edit(a.ID)
	if err != nil {
		return err
	}
	if e.Deleted {
		return store.ErrNotFound
	}
	if err := CanAbort(e.Record); err != nil {
		return err
	}
	e.Aborted = true
	s.stopAll(e, nil)
	return s.giveDebtBack(e.Record)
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

func (s *step) stopAll(e *edit, cameBy []cdni.PID) {
	e.CancelPath, e.Stopped, e.dirty = s.topo.Guard.Onward(cameBy), cmp.Or(e.Stopped, s.now), true
	for i := range e.Legs {
		s.stopLeg(e, i)
	}
}

func (s *step) stopLeg(e *edit, i int) {
	l := &e.Legs[i]
	if !Stopping(e.Record, l) {
		return
	}
	// Reading lists or cutting parts changes nothing anywhere, so it need not be waited for.
	e.stop(l, l.Task == store.Send && l.Downstream != plan.ListLane && !l.Paged && e.beingSent(i))
}

// Stopping reports whether the upstream wants l stopped, and no other way wants it.
func Stopping(r *store.Record, l *store.Leg) bool {
	return r.CancelPath != nil && !r.WantedElsewhere(l) || l.Retired
}

// stop acts on the upstream's wish to stop l. inFlight says that it is being
// sent at this moment.
func (e *edit) stop(l *store.Leg, inFlight bool) {
	if l.Task == store.Verify {
		e.abandonVerify(l)
	}
	switch {
	case l.Watched():
		e.queue(l, store.Stop)
	case (mayStillRun(l) || l.Abandoned) && l.Location != "":
		l.Ready = e.now
		e.queue(l, store.Stop)
	case l.State.Finished():
	case inFlight || l.Unsure:
		// Only the answer to a send tells where to cancel it, so it must go alone.
		l.Merge = store.Merge{}
	case l.State == cdni.Active && l.Retired: // Some of it has been carried out as it was.
		e.enter(l, cdni.Processed)
	case l.State == cdni.Active:
		e.cancelled(l)
	default:
		e.end(l, cdni.Cancelled, store.Fault{Code: cdni.ECancelled, Description: cancelledBy(e.Record, e.topo.PID) + " before it was sent on", CDN: e.topo.PID})
	}
}

// mayStillRun reports whether a leg that its downstream has finished may have work under way. That which it relies on goes on until it is told to stop.
func mayStillRun(l *store.Leg) bool {
	return l.State == cdni.Processed || l.State == cdni.Failed && l.Joins.ReliesOn != nil
}

// stopped takes in the outcome of a Cancel or, if deleted is set, a Delete.
func (e *edit) stopped(l *store.Leg, o Answer, deleted bool) {
	switch {
	case l.Task != store.Stop:
	case o.TryAgain():
		e.retry(l, o.Report)
	case o.Verdict == Gone && !l.State.Finished():
		e.cancelled(l)
	default:
		// A delete that came during a cancel has yet to be sent.
		if deleted == e.Deleted {
			e.endTask(l)
		}
		// If it could not be stopped, the leg is watched to its natural end.
		if !l.State.Finished() {
			e.observe(l, o)
		}
	}
}

func (e *edit) cancelled(l *store.Leg) {
	e.end(l, cdni.Cancelled, store.Fault{Code: cdni.ECancelled, Description: cancelledBy(e.Record, e.topo.PID), CDN: l.PID})
}

func cancelledBy(r *store.Record, own cdni.PID) string {
	if r.Aborted {
		return "cancelled by an operator of " + string(own)
	}
	return "cancelled by the upstream CDN"
}

// lostTrack ends a leg that was told to stop, when nothing more can be learnt of it.
func (e *edit) lostTrack(l *store.Leg) {
	if l.Retired { // It may have been carried out as it was.
		e.endTask(l)
		l.State = cdni.Processed
		e.show()
	} else {
		e.cancelled(l)
	}
}
