package machine

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// Usage is what a Downstream has taken or, if there is none, the items that the upstream has asked for.
type Usage struct {
	Downstream string
	store.Used
}

// checkCap refuses the items that would take an upstream past its daily cap.
func (s *step) checkCap(up *plan.Tenant, items int) error {
	if up == nil || up.DailyItems == 0 || items == 0 {
		return nil
	}
	asked, err := s.facts.Asked(up.ID, s.now.Day())
	if err == nil && asked+int64(items) > int64(up.DailyItems) {
		remedy := "The day ends at midnight UTC"
		if items > up.DailyItems {
			remedy = "It is too large for any day, so send it in parts"
		}
		return fmt.Errorf("%w, which is %d; it has asked for %d today, and this trigger has %d. %s", ErrDailyCap, up.DailyItems, asked, items, remedy)
	}
	return err
}

// countSend counts each request, but a leg's items and its trigger only when the downstream first takes them.
func (e *edit) countSend(l *store.Leg, o Answer) {
	e.usage = Usage{l.Downstream, store.Used{Requests: int64(o.Requests)}}
	if o.Verdict == Answered && l.Taken == 0 {
		e.usage.Items = int64(o.Items)
		if !slices.ContainsFunc(e.Legs, func(other store.Leg) bool { return other.Downstream == l.Downstream && other.Taken != 0 }) {
			e.usage.Triggers = 1
		}
	}
	e.dirty = e.dirty || e.usage.Used != store.Used{}
}
