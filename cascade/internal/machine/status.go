package machine

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Status returns a trigger's as its upstream sees it. planOf is asked only for a leg that has failed whole.
func Status(topo *plan.Topology, r *store.Record, t *cdni.Trigger, planOf func(leg int) (*store.Plan, error)) (cdni.Status, error) {
	r = Shown(topo, r)
	status := cdni.Status{
		State: r.State, Reason: r.Reason, Counts: sumCounts(r),
		Created: r.Created.Time(), Modified: r.Modified.Time(), Expected: expected(r).Time(),
	}
	for _, f := range r.Faults {
		status.Errors = append(status.Errors, plan.ErrorOf(f, t))
	}
	// The parts at one downstream report together, in the place of the first that has an error.
	var faults [][]store.Fault
	parted := map[string]int{}
	for i := range r.Legs {
		l := &r.Legs[i]
		if overran(l) {
			faults = append(faults, []store.Fault{{
				Code: cdni.EReject, CDN: l.PID,
				Description: "the downstream CDN may have carried the trigger out as it was before it was modified",
			}})
		}
		if l.Retired {
			continue
		}
		status.Widened = append(status.Widened, l.Widened...)
		status.Verified = status.Verified.Plus(l.Verified)
		own, err := faultsOf(l, func() (*store.Plan, error) { return planOf(i) })
		switch at, joined := parted[l.Downstream]; {
		case err != nil:
			return status, err
		case own == nil:
		case l.Items > 0 && joined:
			faults[at] = append(faults[at], own...)
		case l.Items > 0:
			parted[l.Downstream] = len(faults)
			fallthrough
		default:
			faults = append(faults, own)
		}
	}
	for _, at := range parted {
		faults[at] = plan.JoinFaults(faults[at])
	}
	for _, f := range slices.Concat(faults...) {
		status.Errors = append(status.Errors, plan.ErrorOf(f, t))
	}
	if status.Reason == "" && (r.State == cdni.Processed || r.State == cdni.Failed) {
		status.Reason = liveReason(r)
	}
	if status.Reason == "" && r.State == cdni.Processed {
		status.Reason = caveatOf(r)
	}
	if status.Reason == "" && status.Widened != nil {
		status.Reason = "widened at " + string(status.Widened[0].CDN) + ": " + status.Widened[0].Description
	}
	return status, nil
}

// faultsOf returns a leg's, each with the parts that it applies to.
func faultsOf(l *store.Leg, planOf func() (*store.Plan, error)) (faults []store.Fault, err error) {
	var whole []store.Part
	for _, f := range l.Faults {
		if f.Parts == nil && whole == nil {
			p, err := planOf()
			if err != nil {
				return nil, err
			}
			whole = plan.JoinParts(p.Origins)
		}
		if f.Parts == nil {
			f.Parts = whole
		}
		faults = append(faults, f)
	}
	return faults, nil
}

// liveReason says why a trigger's lists name only some of their content, or is empty.
func liveReason(r *store.Record) string {
	for i := range r.Legs {
		if l := &r.Legs[i]; l.Live != "" && !l.Retired {
			return l.Live
		}
	}
	return ""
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
func caveatOf(r *store.Record) string {
	for i := range r.Legs {
		if l := &r.Legs[i]; l.Caveat != "" && !l.Retired && l.State == cdni.Processed {
			return fmt.Sprintf("not confirmed at %s: %s", l.PID, l.Caveat)
		}
	}
	return ""
}
