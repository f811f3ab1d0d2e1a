package courier

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/commit"
	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/lane"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// maxLocation is in bytes. A location becomes part of a key in the store.
const maxLocation = 8 << 10

// request asks the downstream to do the task of some legs, and returns the outcome for each.
func (t trip) request(ctx context.Context, j *lane.Job, members []member) lane.Done {
	first, asking := members[0], ctx
	leg := first.State()
	for _, m := range members {
		asking = t.topo.Observer.Working(asking, m.Record, m.Leg)
	}
	report, asked := t.ask(asking, j, members)
	report = contract.Checked(report)
	if first.leftBehind && contract.TryAgain(report) { // The old place has had its chance. The next poll settles the leg.
		report, asked = contract.Report{Verdict: contract.Unsupported}, false
	}
	o := machine.Outcome{Report: report, Place: t.to.PlaceDigest}
	if len(members) > 1 {
		o.Batch = len(members)
	}
	if report.TooLarge {
		o.Items = plan.ItemsIn(&first.Plan.Trigger)
	}
	traceable := machine.Identical(leg) || o.Batch == 0 && (leg.Batch == 0 || leg.Task == store.Verify)
	events := make([]*commit.Entry, len(members))
	for i, m := range members {
		if traceable {
			o.Faults = t.trace(m.LegID, report)
		}
		t.logReport(m.LegID, report)
		events[i] = m.ending(machine.Answered{Claim: m.Claim, Task: leg.Task, Deleting: first.Record.Deleted, Outcome: o})
	}
	return lane.Done{Events: events, Asked: asked, Report: report, FailingSince: leg.FailingSince}
}

// ask reports whether the answer says anything of the downstream's health, too.
func (t trip) ask(ctx context.Context, j *lane.Job, members []member) (r contract.Report, asked bool) {
	if members[0].work == machine.Identify {
		return t.identify(ctx), true
	}
	switch m := members[0].Member; m.State().Task {
	case store.Start:
		return t.to.Driver.Start(ctx, m.State().Location), true
	case store.Stop:
		return t.stop(ctx, m)
	case store.Verify:
		return t.readBack(ctx, m), false
	}
	legs := make([]machine.Member, len(members))
	for i, m := range members {
		legs[i] = m.Member
	}
	order := machine.OrderOf(legs, j.Holds)
	order.Own, order.Alone = t.topo.Holding(legs[0].Record, legs[0].State()) // Legs that share a request have one upstream.
	r = t.to.Driver.Send(ctx, order)
	if len(r.Location) > maxLocation || strings.ContainsRune(r.Location, 0) {
		r.Location = ""
	}
	return r, true
}

// identify never ends a leg. Once there is an answer the leg goes on, and is planned by it.
func (t trip) identify(ctx context.Context) contract.Report {
	r := contract.Checked(t.to.Identifier.Identify(ctx))
	switch r.Verdict {
	case contract.Answered:
		return contract.Report{Verdict: contract.Unfinished}
	case contract.Down:
	default:
		r.Verdict = contract.Deferred
	}
	r.Cause = "its PID is in cdn-path, and its index cannot be read to confirm that: " + r.Cause
	return r
}

func (t trip) stop(ctx context.Context, m machine.Member) (r contract.Report, asked bool) {
	location, may := m.State().Location, false
	err := t.View(nil, func(tx Tx) error {
		may = m.MayStop(tx, tx.WatchedAt(t.name, location))
		return nil
	})
	switch {
	case err != nil:
		return contract.Report{Verdict: contract.Deferred, Cause: "the store could not be read", Err: err}, false
	case !may:
		return contract.Report{Verdict: contract.Unsupported}, false
	case m.Record.Deleted:
		if r = t.to.Driver.Delete(ctx, location); r.Verdict == contract.Answered && r.Err == nil {
			r.Verdict = contract.Gone
		}
		if r.Verdict != contract.Unsupported {
			return r, true
		}
	}
	return t.to.Driver.Cancel(ctx, location, m.CancelPath()), true
}

// readBack runs a leg's Verifier, and reports as a Driver would.
func (t trip) readBack(ctx context.Context, m machine.Member) contract.Report {
	status := &cdni.Status{}
	if v := t.to.Verifier; v != nil { // A reload may have turned it off.
		status.Verified, status.Errors = v.Verify(ctx, m.ReadBack())
	}
	if ctx.Err() != nil { // Reads that were cut short show nothing.
		return contract.Report{Verdict: contract.Deferred, Cause: "tcdn stopped while it was reading back", Err: ctx.Err()}
	}
	return contract.Report{Status: status}
}

// trace returns the errors of a report in the upstream's terms.
func (t trip) trace(id store.LegID, report contract.Report) []store.Fault {
	errs := machine.ErrorsOf(report)
	if len(errs) == 0 {
		return nil
	}
	// Without the plan, each error applies to the whole leg.
	upstream, asked, sent := "", &cdni.Trigger{}, &store.Plan{}
	err := t.View(nil, func(tx Tx) error {
		r, err := tx.Peek(id.Trigger)
		if err != nil {
			return err
		}
		stored, err := tx.Plan(id)
		if err != nil {
			return err
		}
		if upstream, sent = t.topo.OwnerOf(r), stored; len(sent.Trigger.Extensions) == 0 {
			return nil
		}
		trigger, err := tx.Trigger(id.Trigger)
		asked = cmp.Or(trigger, asked)
		return err
	})
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		t.log.Error("cannot trace a leg's errors to its items", zap.Stringer("trigger", id.Trigger), zap.Error(err))
	}
	return t.topo.Blame(upstream, t.name, t.to.PID, asked, sent, errs)
}

func (c *Courier) logReport(id store.LegID, r contract.Report) {
	if r.Verdict != contract.Answered && r.Verdict != contract.Unsupported && r.Verdict != contract.Unfinished {
		c.log.Warn("request failed", zap.Stringer("trigger", id.Trigger), zap.Bool("retry", contract.TryAgain(r)),
			zap.String("cause", r.Cause), zap.Error(r.Err))
	} else if entry := c.log.Check(zap.DebugLevel, "request answered"); entry != nil && r.Status != nil {
		entry.Write(zap.Stringer("trigger", id.Trigger), zap.String("state", string(r.Status.State)))
	}
}
