package machine

import (
	"slices"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// keep stores how far a driver has come with a leg, and the errors that it met.
func (e *edit) keep(l *store.Leg, o Answer) {
	if len(o.Faults) > 0 {
		e.show()
	}
	if o.Status != nil {
		e.passOn(l, o.Status.Widened)
	}
	if o.Done > l.Done {
		l.Done, head(e.Record, l).Progressed = o.Done, e.now
	}
	l.Faults = plan.JoinFaults(withKept(l, o.Faults), l.LargeBytes)
	l.State, l.Resume, l.Kept, l.Merge, e.dirty = cdni.Active, o.Resume, len(l.Faults), store.Merge{}, true
}

// withKept returns a report's faults after those that earlier ones have left.
func withKept(l *store.Leg, faults []store.Fault) []store.Fault {
	if l.Kept == 0 {
		return faults
	}
	return slices.Concat(l.Faults[:min(l.Kept, len(l.Faults))], faults)
}

// goOn puts an unfinished leg at the back of its queue. How far a batch has come
// means nothing to its members, so one that does not fit a request is halved.
func (e *edit) goOn(l *store.Leg, o Answer) {
	if o.Batch > 0 && o.Resume != "" {
		l.Merge.Most = uint16(o.Batch / 2)
	}
	e.queue(l, store.Send)
	l.Note = o.Cause
	if !o.Until.IsZero() { // It is rounded up, or the leg would come too early, again and again.
		l.Due = max(e.now, store.At(o.Until.Add(time.Microsecond-1)))
	}
}

// repeat queues a leg that has ended well once more, if its downstream needs that.
// It returns false, and changes nothing, if it does not.
func (e *edit) repeat(l *store.Leg) bool {
	d := e.topo.Lane(l.Downstream)
	if d == nil || d.Repeat == 0 || l.Repeated || e.Action == cdni.Preposition {
		return false
	}
	if Stopping(e.Record, l) {
		e.endUnconfirmed(l, "it was carried out once, and cancelled before repeat-after could send it again")
		return true
	}
	e.sendAfresh(l, cdni.Active)
	l.Repeated, l.Due, l.Note = true, e.now.Add(d.Repeat), "sent once, and to be sent again"
	return true
}
