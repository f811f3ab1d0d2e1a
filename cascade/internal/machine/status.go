package machine

import (
	"fmt"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Status returns a trigger's as its upstream sees it. planOf is asked only for a leg that has failed whole.
func Status(topo *plan.Topology, r *store.Record, t *cdni.Trigger, planOf func(leg int) (*store.Plan, error)) (cdni.Status, error) {
	status := cdni.Status{
		State: r.State, Reason: r.Reason, Counts: sumCounts(r),
		Created: r.Created.Time(), Modified: r.Modified.Time(), Expected: expected(r).Time(),
	}
	for _, f := range r.Faults {
		status.Errors = append(status.Errors, plan.ErrorOf(f, t))
	}
	for i := range r.Legs {
		if l := &r.Legs[i]; l.Retired {
			if overran(l) {
				status.Errors = append(status.Errors, plan.ErrorOf(store.Fault{
					Code: cdni.EReject, CDN: topo.Shown(l.PID),
					Description: "the downstream CDN may have carried the trigger out as it was before it was modified",
				}, t))
			}
			continue
		}
		status.Widened = append(status.Widened, r.Legs[i].Widened...)
		status.Verified = status.Verified.Plus(r.Legs[i].Verified)
		var whole []store.Part
		for _, f := range r.Legs[i].Faults {
			if f.Parts == nil {
				if whole == nil {
					p, err := planOf(i)
					if err != nil {
						return status, err
					}
					whole = plan.JoinParts(p.Origins)
				}
				f.Parts = whole
			}
			status.Errors = append(status.Errors, plan.ErrorOf(f, t))
		}
	}
	if status.Reason == "" && status.Widened != nil {
		status.Reason = "widened at " + string(status.Widened[0].CDN) + ": " + status.Widened[0].Description
	}
	if status.Reason == "" && r.State == cdni.Processed {
		status.Reason = caveatOf(topo, r)
	}
	return status, nil
}

// sumCounts adds up what the legs report. A total that none reports stays absent.
func sumCounts(r *store.Record) (sum cdni.Counts) {
	add := func(total **int64, n *int64) {
		if n != nil {
			if *total == nil {
				*total = new(int64)
			}
			**total += *n
		}
	}
	for i := range r.Legs {
		if r.Legs[i].Retired {
			continue
		}
		c := r.Legs[i].Counts
		add(&sum.Objects, c.Objects)
		add(&sum.Nodes, c.Nodes)
		add(&sum.Bytes, c.Bytes)
	}
	return sum
}

// caveatOf says why a finished trigger is not known to have taken effect, if a leg says.
func caveatOf(t *plan.Topology, r *store.Record) string {
	for i := range r.Legs {
		if l := &r.Legs[i]; l.Caveat != "" && !l.Retired && l.State == cdni.Processed {
			return fmt.Sprintf("not confirmed at %s: %s", t.Shown(l.PID), l.Caveat)
		}
	}
	return ""
}
