package cascade

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// sendWait is how long a send may be held for its result. It is short, since
// the leg cannot be cancelled until its location is known.
const sendWait = time.Second

// do carries out one task and records the outcome.
func (l *lane) do(ctx context.Context, t task, p pass) {
	defer l.recorded(t)
	var r *store.Record
	var plan *store.Plan
	err := l.c.store.View(func(tx *store.Tx) (err error) {
		if r, err = tx.Get(t.Trigger); err == nil && r.Legs[t.Leg].Task != store.None {
			plan, err = tx.Plan(t.LegID)
		}
		return err
	})
	// After a restart, a lane may come to a leg before the clock has failed it.
	late := err == nil && r.Legs[t.Leg].Task == store.Send && !r.Legs[t.Leg].Retired && r.Window.End != 0 && r.Window.End <= now()
	if err != nil || late || r.Legs[t.Leg].Task == store.None || r.Legs[t.Leg].Due > now() {
		p.cancel()
		l.answered(t)
		if late {
			err = l.c.revisit([]uuid.UUID{t.Trigger})
		}
		l.c.unreadable(ctx, t.LegID, err)
		return
	}
	if l.Name == listLane {
		p.cancel()
		l.c.expand(ctx, t.LegID, r)
		l.answered(t)
		return
	}
	leg := &r.Legs[t.Leg]
	report := l.request(ctx, t, r, plan)
	p.report(ctx, report, leg.FailingSince)
	l.answered(t)
	l.logReport(t.LegID, report)

	o := l.trace(t.LegID, report)
	watched := false
	l.c.insist(ctx, t.Trigger, func(cm *commit) error {
		// From here on, a cancel in this commit sees the outcome, not a flight.
		l.c.flights.land(t.LegID)
		e, err := cm.edit(t.Trigger)
		if err != nil {
			return err
		}
		switch current := &e.Legs[t.Leg]; leg.Task {
		case store.Send:
			e.sent(current, o)
		case store.Start:
			e.started(current, o)
		default:
			e.stopped(current, o, r.Deleted)
		}
		watched = e.Legs[t.Leg].Watched()
		return nil
	})
	if watched {
		l.watcher.watch(t.LegID)
	}
}

// unreadable holds on to a leg that the store failed to read, so that it is not
// picked again at once.
func (c *Cascade) unreadable(ctx context.Context, id store.LegID, err error) {
	if err != nil && !errors.Is(err, ErrNotFound) {
		c.log.Error("cannot read a leg", zap.Stringer("trigger", id.Trigger), zap.Error(err))
		sleep(ctx, now().Add(time.Minute), nil)
	}
}

func (l *lane) request(ctx context.Context, t task, r *store.Record, plan *store.Plan) Report {
	leg := &r.Legs[t.Leg]
	switch {
	case leg.Task == store.Send:
		var wait time.Duration
		if t.holds && r.CancelPath == nil {
			wait = sendWait
		}
		return l.Driver.Send(ctx, &plan.Trigger, idempotencyKey(t.LegID, leg), wait)
	case leg.Task == store.Start:
		return l.Driver.Start(ctx, leg.Location)
	case r.Deleted:
		return l.Driver.Delete(ctx, leg.Location)
	case r.CancelPath == nil: // The wish is tcdn's own.
		return l.Driver.Cancel(ctx, leg.Location, plan.Trigger.Path)
	}
	return l.Driver.Cancel(ctx, leg.Location, r.CancelPath)
}

// idempotencyKey changes only when the downstream has lost the leg, in case it
// still remembers the key.
func idempotencyKey(id store.LegID, leg *store.Leg) string {
	key := id.Trigger.String() + "-" + strconv.Itoa(id.Leg)
	if leg.Resends > 0 {
		key += "-" + strconv.Itoa(leg.Resends)
	}
	return key
}

// trace puts the errors of a report in the upstream's terms.
func (l *lane) trace(id store.LegID, report Report) outcome {
	o := outcome{Report: report}
	var errs []cdni.Error
	if report.Status != nil {
		errs = report.Status.Errors
	} else if report.Verdict == Refused {
		errs = []cdni.Error{{Code: cmp.Or(report.Code, cdni.EReject), Description: report.Cause}}
	}
	if len(errs) == 0 {
		return o
	}
	// Without the plan, each error applies to the whole leg.
	upstream, asked, plan := "", &cdni.Trigger{}, &store.Plan{}
	_ = l.c.store.View(func(tx *store.Tx) error {
		r, err := tx.Get(id.Trigger)
		if err != nil {
			return err
		}
		stored, err := tx.Plan(id)
		if err != nil {
			return err
		}
		upstream, plan = r.Upstream, stored
		if len(plan.Trigger.Extensions) > 0 {
			if t, err := tx.Trigger(id.Trigger); err == nil {
				asked = t
			}
		}
		return nil
	})
	o.faults = l.c.topo.Load().blame(upstream, l.Name, l.PID, asked, plan, errs)
	return o
}

func (l *lane) logReport(id store.LegID, r Report) {
	if r.Verdict != Answered && r.Verdict != Unsupported {
		l.log.Warn("request failed", zap.Stringer("trigger", id.Trigger), zap.Bool("retry", r.retry()),
			zap.String("cause", r.Cause), zap.Error(r.Err))
	} else if entry := l.log.Check(zap.DebugLevel, "request answered"); entry != nil && r.Status != nil {
		entry.Write(zap.Stringer("trigger", id.Trigger), zap.String("state", string(r.Status.State)))
	}
}
