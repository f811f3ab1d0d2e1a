package machine

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Status returns a trigger's as its upstream sees it. It reads the store only for a leg that has failed whole.
func Status(topo *plan.Topology, r *store.Record, t *cdni.Trigger, view View) (cdni.Status, error) {
	r = Shown(topo, r)
	status := cdni.Status{
		State: r.State, Reason: r.Reason, Joins: reportedJoins(r), Marked: r.Via != nil,
		Created: r.Created.Time(), Modified: r.Modified.Time(), Expected: expected(r).Time(),
	}
	for _, f := range r.Faults {
		status.Errors = append(status.Errors, plan.ErrorOf(f, t))
	}
	// The parts at one downstream report together, in the place of the first that has an error.
	var faults [][]store.Fault
	parted := map[string]int{}
	status.Counts = countsOf(r)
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
		for _, w := range l.Widened {
			if !slices.Contains(status.Widened, w) {
				status.Widened = append(status.Widened, w)
			}
		}
		status.Verified = status.Verified.Plus(l.Verified)
		own, err := Faults(view, r, i)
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
		faults[at] = plan.JoinFaults(faults[at], r.LargeBytes)
	}
	for _, f := range slices.Concat(faults...) {
		if e := plan.ErrorOf(f, t); !slices.ContainsFunc(status.Errors, func(told cdni.Error) bool { return sameError(told, e) }) {
			status.Errors = append(status.Errors, e)
		}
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

// sameError reports whether two errors are one that has come up two ways. Their codes may differ, since not every dialect has each.
func sameError(a, b cdni.Error) bool {
	sameItems := func(x, y cdni.Spec) bool {
		return x.Subject == y.Subject && x.Type == y.Type && slices.Equal(x.Items(), y.Items())
	}
	return a.CDN == b.CDN && a.Description == b.Description && (a.Description != "" || a.Code == b.Code) && slices.EqualFunc(a.Specs, b.Specs, sameItems)
}

// Faults returns a leg's, each with all the parts of the trigger that it applies to.
func Faults(view View, r *store.Record, leg int) ([]store.Fault, error) {
	l, isWhole := &r.Legs[leg], func(f store.Fault) bool { return f.Parts == nil }
	faults := slices.Clone(l.Faults)
	if l.Archived == 0 && !slices.ContainsFunc(faults, isWhole) {
		return faults, nil
	}
	err := view(func(tx Reader) error {
		p, err := tx.Plan(r, leg)
		if err != nil {
			return err
		}
		own := plan.JoinParts(p.Origins)
		for i := range faults {
			if isWhole(faults[i]) {
				faults[i].Parts = own
			}
		}
		if l.Archived == 0 {
			return nil
		}
		absorbed, err := tx.Failures(r, leg)
		if err == nil {
			p, err = tx.PlanItems(r, leg, 0, math.MaxInt)
		}
		if err == nil {
			faults = plan.WithFailures(faults, p, absorbed)
		}
		return err
	})
	return faults, err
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

// caveatOf says why a finished trigger is not known to have taken effect, if a leg says. A takedown names each such downstream.
func caveatOf(r *store.Record) string {
	var all []string
	relies := onlyRelies(r) // Otherwise there is more to say than that.
	named := map[string]bool{}
	for i := range r.Legs {
		l := &r.Legs[i]
		caveat := l.Caveat
		if caveat == "" && r.Via != nil { // The tcdn above has no other way to learn which CDN it is.
			caveat = "it gives no reason"
		}
		if caveat != "" && !l.Retired && l.State == cdni.Processed && l.Joins.ElseComplete == relies && !named[l.Downstream] && (all == nil || r.Takedown) {
			named[l.Downstream], all = true, append(all, fmt.Sprintf("not confirmed at %s: %s", l.PID, caveat))
		}
	}
	return strings.Join(slices.Compact(all), "; ") // Masked ones are all alike, and must not show how many there are.
}
