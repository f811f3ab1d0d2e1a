package machine

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Parts returns those that must take the place of a leg that is about to be sent, or nil.
func (m Member) Parts(to *plan.Downstream) []plan.Leg {
	if l := m.State(); l.Task == store.Send && l.Resume == "" {
		return to.Divide(l, m.Plan)
	}
	return nil
}

// Parted puts its parts in the place of a leg that is too large for one request, or is for several regions.
type Parted struct {
	Claim
	Parts []plan.Leg
}

func (p Parted) apply(s *step) error {
	return s.onLeg(p.LegID, func(e *edit, l *store.Leg) {
		e.doubt(l, p.Claim)
		switch {
		case l.Task != store.Send:
		case Stopping(e.Record, l) && l.Unsure: // It cannot be sent as it was, which alone would tell where to cancel it.
			e.lostTrack(l)
		case Stopping(e.Record, l):
			e.stop(l, false)
		case len(e.Legs)+len(p.Parts) > maxLegs:
			e.end(l, cdni.Failed, store.Fault{Code: cdni.EReject, CDN: l.PID,
				Description: fmt.Sprintf("the trigger would need more than %d requests at this downstream CDN; send fewer items, or raise its limits.batch", maxLegs)})
		default:
			l.Parted = true
			e.replace(p.Leg, plan.Replacement{Legs: p.Parts})
		}
	})
}

// halve has a leg that its downstream finds too large sent in parts.
func (e *edit) halve(l *store.Leg, items int) {
	l.MostItems, l.Merge, l.Unsure = (items+1)/2, store.Merge{}, false
	e.setBack(l, fmt.Sprintf("%d items are too many for one request", items))
	e.queue(l, store.Send)
}

// ItemsDone returns how many items have finished in the parts at a downstream, and how many there are. With no parts, both are zero.
func ItemsDone(r *store.Record, downstream string) (done, all int) {
	for i := range r.Legs {
		if l := &r.Legs[i]; l.Items > 0 && !l.Retired && l.Downstream == downstream {
			if all += l.Items; l.State.Finished() {
				done += l.Items
			}
		}
	}
	return done, all
}

// FailedTogether returns the legs that one retry is for. Parts that have failed at one downstream are
// retried as one, since a retry reads each list again, and would otherwise send all of it for each part.
func FailedTogether(r *store.Record, leg int) (legs []int) {
	l := &r.Legs[leg]
	if l.Items == 0 {
		return []int{leg}
	}
	for i := range r.Legs {
		o := &r.Legs[i]
		sameRetry := o.Retry == l.Retry || o.Retry != nil && l.Retry != nil && *o.Retry == *l.Retry
		if o.Items > 0 && o.State == cdni.Failed && !o.Retired && o.Downstream == l.Downstream && sameRetry {
			legs = append(legs, i)
		}
	}
	return slices.Clip(legs)
}
