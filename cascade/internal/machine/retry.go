package machine

import (
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// CanRetry returns the error with which Retry would refuse a leg of r, if any.
func CanRetry(records Records, r *store.Record, leg int) error {
	if r.Deleted || leg < 0 || leg >= len(r.Legs) {
		return store.ErrNotFound
	}
	switch l := &r.Legs[leg]; {
	case l.State != cdni.Failed || l.Retired:
		return conflict("only a leg that has failed can be retried, and not one that a modification has replaced")
	case r.CancelPath != nil && !r.Aborted:
		return conflict("its upstream has cancelled it")
	case l.Retry != nil:
		if earlier, err := records.Peek(*l.Retry); err == nil && !earlier.State.Finished() {
			return conflict(fmt.Sprintf("the retry %s is still %s", earlier.ID, earlier.State))
		}
	}
	return nil
}

// Repeats says what a new trigger does again: what has failed in a leg or, if Backfill names a downstream, all of a trigger there.
type Repeats struct {
	store.LegID
	Backfill string
	// together has the legs that Next has made the trigger for, if there are several.
	together []int
	// Once refuses what has been repeated before, unless an operator has cancelled that. Without it, only what is being repeated now is refused.
	Once bool
}

// Check returns the error with which it would be refused, if any. r is the earlier trigger.
func (p *Repeats) Check(records Records, r *store.Record) error {
	var by *uuid.UUID
	if i := slices.IndexFunc(r.Backfills, func(b store.Backfilled) bool { return b.Downstream == p.Backfill }); i >= 0 {
		by = &r.Backfills[i].By
	} else if p.Backfill == "" && 0 <= p.Leg && p.Leg < len(r.Legs) && p.Once {
		by = r.Legs[p.Leg].Retry
	}
	if by != nil { // If it is gone, it has expired, or its upstream has deleted it.
		if earlier, err := records.Peek(*by); err == nil && !earlier.State.Finished() || p.Once && (err != nil || !earlier.Aborted) {
			return conflict("it has been sent again already")
		}
	}
	willSend := func(l store.Leg) bool {
		return !l.State.Finished() && (l.Downstream == p.Backfill || l.Downstream == plan.ListLane)
	}
	switch {
	case p.Backfill == "":
		return CanRetry(records, r, p.Leg)
	case r.Deleted:
		return store.ErrNotFound
	case r.CancelPath != nil:
		return conflict("it was cancelled")
	case slices.ContainsFunc(r.Legs, willSend):
		return conflict("it is still open there")
	}
	return nil
}

// Next returns the new record, but for its ID, and its trigger. r is the earlier one, and asked
// what its upstream had sent.
func (p *Repeats) Next(topo *plan.Topology, r *store.Record, asked *cdni.Trigger, view View) (*store.Record, *cdni.Trigger, error) {
	if topo.Tenant(r.Upstream) == nil {
		return nil, nil, conflict("its upstream is no longer configured")
	}
	leg, t := p.Leg, *asked
	next := &store.Record{RetryOf: new(r.ID), Upstream: r.Upstream, Only: p.Backfill, Backfill: r.Backfill || p.Backfill != "", Trace: r.Trace}
	// Its prerequisites have been met, and may have expired since.
	if t.Start = false; slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Ready != 0 }) {
		t.Extensions = withoutPrerequisites(t.Extensions)
	}
	if p.Backfill != "" {
		return next, &t, nil
	}
	if next.Only = r.Legs[leg].Downstream; next.Only == plan.ListLane {
		next.Only = r.Only
		return next, &t, nil
	}
	var failed []store.Part
	p.together = FailedTogether(r, leg)
	for _, i := range p.together {
		faults, err := Faults(view, r, i)
		if err != nil {
			return nil, nil, err
		}
		for _, f := range faults {
			failed = append(failed, f.Parts...)
		}
	}
	t.Specs = plan.Narrowed(asked.Specs, failed)
	return next, &t, nil
}

func withoutPrerequisites(all []cdni.Extension) (left []cdni.Extension) {
	for _, e := range all {
		more := true
		if x, err := e.Execution(); e.Type == cdni.ExecutionPolicy && err == nil && x.Prerequisites != nil {
			e, more = e.WithoutPrerequisites()
		}
		if more {
			left = append(left, e)
		}
	}
	return left
}

// noteRepeat links the earlier trigger to the new one. It is part of the step, so that of two operators only one succeeds.
func (s *step) noteRepeat(p Repeats, by uuid.UUID) error {
	e, err := s.edit(p.Trigger)
	if err == nil {
		err = p.Check(s.facts, e.Record)
	}
	if err != nil {
		return err
	}
	if e.dirty = true; p.Backfill == "" {
		for _, i := range append(p.together, p.Leg) {
			e.Legs[i].Retry = &by
		}
		return nil
	}
	others := slices.DeleteFunc(slices.Clone(e.Backfills), func(b store.Backfilled) bool { return b.Downstream == p.Backfill })
	e.Backfills = append(others, store.Backfilled{Downstream: p.Backfill, By: by})
	return nil
}
