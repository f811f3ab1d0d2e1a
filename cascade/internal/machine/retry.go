package machine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// ErrSentAgain refuses what another retry or backfill has taken.
var ErrSentAgain = conflict("it has been sent again already")

// ErrStillOpen refuses a backfill of what is yet to be sent to that downstream anyway.
var ErrStillOpen = conflict("it is still open there")

// Repeats says what a new trigger does again: what has failed in a leg or, if Backfill names a downstream, all of a trigger there.
type Repeats struct {
	store.LegID
	Backfill string
	// Last is the latest backfill of it there that the caller knows of, if any. Of two callers who know the same, only one succeeds.
	Last uuid.UUID
	// Owed is set by a Replay for a leg that is a debt.
	Owed bool
	// Again allows a leg whose retry has finished.
	Again bool
	// Automatic and Replay are as in a store.Record.
	Automatic bool
	Replay    uuid.UUID
	// together has the legs that Next has made the trigger for.
	together []int
	// allFailed is set if all of that trigger has failed at a downstream.
	allFailed bool
}

// Check returns the error with which it would be refused, if any. r is the earlier trigger.
func (p *Repeats) Check(topo *plan.Topology, records Records, r *store.Record, now store.Time) error {
	if p.Backfill == "" && (r.Receipt || p.Leg < 0 || p.Leg >= len(r.Legs)) {
		return store.ErrNotFound
	}
	willSend := func(l store.Leg) bool {
		return !l.State.Finished() && (l.Downstream == p.Backfill || l.Downstream == plan.ListLane)
	}
	switch {
	case topo.Tenant(r.Upstream) == nil:
		return conflict("its upstream is no longer configured")
	case r.Window.End != 0 && r.Window.End <= now:
		return conflict("its time window has ended")
	case p.Backfill == "":
		return p.checkLeg(topo, records, r)
	case r.CancelPath != nil && (!r.Tidied || r.Action == cdni.Preposition):
		return conflict("it was cancelled")
	case slices.ContainsFunc(r.Legs, willSend):
		return ErrStillOpen
	}
	return nil
}

func (p *Repeats) checkLeg(topo *plan.Topology, records Records, r *store.Record) error {
	switch l := &r.Legs[p.Leg]; {
	case l.State != cdni.Failed || l.Retired:
		return conflict("only a leg that has failed can be retried, and not one that a modification has replaced")
	case r.Withdrawn():
		return conflict("its upstream has cancelled it")
	case topo.Lane(cmp.Or(l.Downstream, r.Only)) == nil:
		return conflict("its downstream is no longer configured")
	case l.Retry == nil:
	case !p.Again:
		return ErrSentAgain
	default:
		if earlier, err := records.Peek(*l.Retry); err == nil && !earlier.State.Finished() {
			return conflict(fmt.Sprintf("the retry %s is still %s", earlier.ID, earlier.State))
		}
	}
	return nil
}

// Next returns the new record, but for its ID, and its trigger. r is the earlier one, and asked
// what its upstream had sent.
func (p *Repeats) Next(topo *plan.Topology, r *store.Record, asked *cdni.Trigger, view View) (*store.Record, *cdni.Trigger, error) {
	leg, t := p.Leg, *asked
	next := &store.Record{RetryOf: new(r.ID), Upstream: r.Upstream, Only: p.Backfill, Backfill: r.Backfill || p.Backfill != "", Trace: r.Trace, Automatic: p.Automatic}
	if p.Replay != uuid.Nil {
		next.Replay = new(p.Replay)
	}
	// Its prerequisites have been met, and may have expired since.
	t.Start = false
	if slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Ready != 0 }) {
		t.Extensions = withoutPrerequisites(t.Extensions)
	}
	if p.Backfill != "" {
		next.Key = fmt.Sprint("\x01", r.ID, p.Last, p.Backfill) // No upstream's key has that character.
		return next, &t, nil
	}
	next.Only = r.Legs[leg].Downstream
	if next.Only == plan.ListLane {
		next.Only, p.together = r.Only, []int{leg}
		if unread := partsOf(r.Legs[leg].Faults); unread != nil {
			t.Specs = plan.Narrowed(asked.Specs, unread)
		}
		return next, &t, nil
	}
	var failed []store.Part
	p.together, p.allFailed = FailedTogether(r, leg), true
	for _, f := range r.Unsettled() { // The retry goes to the later tiers too, so it takes what has failed there.
		if d := topo.Lane(f.Place); d != nil && slices.Contains(d.After, next.Only) && r.Legs[f.Leg].Downstream == f.Place {
			p.together = append(p.together, f.Leg)
		}
	}
	for _, i := range p.together {
		faults, err := Faults(view, r, i)
		if err != nil {
			return nil, nil, err
		}
		failed = append(failed, partsOf(faults)...)
	}
	unproved, err := unprovedAt(view, r, next.Only)
	t.Specs = plan.Narrowed(asked.Specs, append(failed, unproved...))
	return next, &t, err
}

func partsOf(faults []store.Fault) (parts []store.Part) {
	for _, f := range faults {
		parts = append(parts, f.Parts...)
	}
	return parts
}

// owe adds a failed leg to a retry for what its downstream no longer serves, since the retry takes over the whole debt.
func owe(topo *plan.Topology, up *plan.Tenant, r *store.Record, t *cdni.Trigger) {
	d := topo.Lane(r.Only)
	if d == nil || len(r.Legs) == 0 {
		return
	}
	if faults := topo.Dropped(up, t, r.Only); faults != nil {
		r.Legs = append(r.Legs, store.Leg{Downstream: d.ID, PID: d.PID, State: cdni.Failed, Faults: faults})
	}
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

// noteRetry hands the legs' debts to a retry. It is part of the step, so that of two operators only one succeeds.
func (s *step) noteRetry(p Repeats, by *store.Record) error {
	e, err := s.edit(p.Trigger)
	if err == nil {
		err = p.Check(s.topo, s.facts, e.Record, s.now)
	}
	if err != nil {
		return err
	}
	for _, i := range p.together {
		l := &e.Legs[i]
		// A retry that has nothing to send there takes no debt, and would fare no better by itself.
		if slices.ContainsFunc(by.Legs, func(o store.Leg) bool {
			return o.Downstream == l.Downstream || o.Downstream == plan.ListLane || l.Downstream == plan.ListLane
		}) {
			l.Retry = new(by.ID)
		}
		l.GivenUp, e.dirty = false, true
	}
	return nil
}
