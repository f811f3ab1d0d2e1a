package cascade

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// sendWait is how long a send may be held for its result. It is short, since
// the leg cannot be cancelled until its location is known.
const sendWait = time.Second

// member is a leg of a job, as it was when the job began.
type member struct {
	store.LegID
	record *store.Record
	plan   *store.Plan
	// lease is nil unless the store is Shared.
	lease *store.Lease
	// outdated is set if it must be planned again, and moved if it was sent to a place that is no longer its downstream's.
	outdated, moved bool
	obstacles       []obstacle
}

// unready reports whether something must be done about the leg before it can be sent.
func (m member) unready() bool { return m.outdated || m.obstacles != nil }

func (m member) leg() *store.Leg { return &m.record.Legs[m.Leg] }

// do carries out one job and records the outcome.
func (l *lane) do(ctx context.Context, j *job) {
	topo := l.c.topo.Load()
	// A job keeps to one config, so that no plan of the old goes by a driver of the new.
	j.to = cmp.Or(topo.downstreams[l.name], l.settings().Downstream)
	members, late, err := l.load(topo, j)
	unready := slices.ContainsFunc(members, member.unready)
	if !unready && !j.use(members) {
		members = nil
	}
	// With no commit to wake it, the lane must be told that legs are free again.
	defer l.recorded(j, len(members) < len(j.legs) || l.name == listLane || unready)
	if len(members) == 0 || l.name == listLane || unready {
		j.pass.cancel()
		for _, m := range members {
			switch {
			case m.outdated:
				err = errors.Join(err, l.c.replan(ctx, m))
			case m.obstacles != nil:
				err = errors.Join(err, l.c.overtake(m, j.to.Poll))
			case l.name == listLane:
				l.c.expand(ctx, m)
			}
		}
		l.answered(j)
		if late != nil {
			err = l.c.revisit(late)
		}
		l.c.unreadable(ctx, j.legs[0], err)
		return
	}
	first := members[0]
	report := l.request(ctx, j, members).checked()
	if first.moved && report.retry() { // The old place has had its chance. The next poll settles the leg.
		report = Report{Verdict: Unsupported, local: true}
	}
	verifying := first.leg().Task == store.Verify
	if verifying { // An edge's answer says nothing of whether the downstream takes purges.
		j.pass.cancel()
	} else {
		j.pass.report(ctx, report, first.leg().FailingSince)
	}
	l.answered(j)

	o := outcome{Report: report, place: digestOf(j.to.Place)}
	if len(members) > 1 {
		o.batch = len(members)
	} else if first.leg().Batch == 0 || verifying {
		o.faults = l.trace(first.LegID, report)
	}
	watched := l.record(ctx, members, report, func(cm *commit, e *edit, m member) {
		if !cm.endSend(m) {
			l.log.Warn("an outcome was dropped, since its lease had lapsed", zap.Stringer("trigger", m.Trigger))
			return
		}
		j.recorded.Store(e.version)
		switch leg := &e.Legs[m.Leg]; first.leg().Task {
		case store.Send:
			if o.batch == 0 {
				e.doubt(leg, m)
			}
			e.sent(leg, o)
		case store.Start:
			e.started(leg, o)
		case store.Verify:
			e.verified(leg, o)
		default:
			e.stopped(leg, o, first.record.Deleted)
		}
	})
	if watched != "" {
		l.watcher.watch(watched)
	}
}

// load reads the legs of a job that are still due, since it was picked from an
// older view. late has the triggers that must be advanced first: a leg's window has
// ended, or the leg belongs to a downstream that had this lane's name before.
func (l *lane) load(topo *topology, j *job) (members []member, late []uuid.UUID, err error) {
	err = l.c.store.ViewOf(store.Scope{Leases: j.leases}, func(tx *store.Tx) (unread error) {
		at := now()
		for _, id := range j.legs {
			m := member{LegID: id, lease: j.leaseOf(id)}
			var err error
			if m.record, err = tx.Peek(id.Trigger); err == nil {
				leg, end := m.leg(), m.record.Window.End
				switch {
				case leg.Task == store.None || leg.Downstream != l.name || leg.Due > at || len(j.legs) > 1 && (leg.Task != store.Send || leg.Merge.Group != j.merge.Group):
					continue
				case leg.Task == store.Send && !leg.Retired && end != 0 && end <= at, topo.laneOf(m.record, leg) != l.name:
					late = append(late, id.Trigger)
					continue
				}
				m.outdated = leg.Task == store.Send && topo.outdated(m.record, leg)
				m.moved = (leg.Task == store.Stop || leg.Task == store.Start) && leftBehind(tx, j.to, leg)
				if !m.outdated {
					m.plan, err = tx.Plan(id)
				}
				if err == nil && j.fills && !m.outdated && leg.Task == store.Send && m.record.Action != cdni.Preposition {
					m.obstacles, err = l.obstacles(tx, topo, m)
				}
			}
			if err == nil {
				members = append(members, m)
			} else if !errors.Is(err, ErrNotFound) {
				unread = err
			}
		}
		return unread
	})
	return members, late, err
}

// record applies an outcome to legs in one commit. It returns the location of
// one that is then watched, if any is.
func (l *lane) record(ctx context.Context, members []member, r Report, apply func(*commit, *edit, member)) (watched string) {
	for _, m := range members {
		l.logReport(m.LegID, r)
	}
	l.c.commitUntilDone(ctx, scopeOfLegs(members), func(cm *commit) error {
		for _, m := range members {
			e, err := cm.edit(m.Trigger)
			if errors.Is(err, ErrNotFound) {
				continue
			}
			if err != nil {
				return err
			}
			// A leg that went to another lane during the request is that lane's to watch.
			e.renamed = e.renamed || e.Legs[m.Leg].Downstream != l.name
			if apply(cm, e, m); e.Legs[m.Leg].Watched() {
				watched = e.Legs[m.Leg].Location
			}
		}
		return nil
	})
	return watched
}

// unreadable holds on to a leg that the store failed to read, so that it is not
// picked again at once.
func (c *Cascade) unreadable(ctx context.Context, id store.LegID, err error) {
	if err != nil && !errors.Is(err, ErrNotFound) {
		c.log.Error("cannot read a leg", zap.Stringer("trigger", id.Trigger), zap.Error(err))
		pause := storeRetry
		if errors.Is(err, store.ErrCorrupt) {
			pause = time.Minute
		}
		sleep(ctx, now().Add(pause), nil)
	}
}

func (l *lane) request(ctx context.Context, j *job, members []member) Report {
	for _, m := range members {
		ctx = l.c.topo.Load().Observer.Working(ctx, m.record, m.Leg)
	}
	driver, m := j.to.Driver, members[0]
	leg := m.leg()
	switch leg.Task {
	case store.Start:
		return driver.Start(ctx, leg.Location)
	case store.Stop:
		return l.requestStop(ctx, driver, m)
	case store.Verify:
		return l.readBack(ctx, m)
	}
	o := Order{Trigger: &m.plan.Trigger, Key: idempotencyKey(m), Resume: leg.Resume, Merged: len(members) > 1}
	if j.holds && m.record.CancelPath == nil {
		o.Wait = sendWait
	}
	if o.Merged {
		o.Trigger, o.Key = merged(members)
	}
	r := driver.Send(ctx, o)
	// It becomes part of a key in the store.
	if len(r.Location) > maxLocation || strings.ContainsRune(r.Location, 0) {
		r.Location = ""
	}
	return r
}

const maxLocation = 8 << 10

func (l *lane) requestStop(ctx context.Context, driver Driver, m member) Report {
	leg, path := m.leg(), m.record.CancelPath
	if leg.Batch > 0 {
		if all, err := l.allStopping(leg); err != nil {
			return Report{Verdict: Deferred, Cause: "the store could not be read", Err: err, local: true}
		} else if !all {
			return Report{Verdict: Unsupported}
		}
	}
	if path == nil { // The wish is tcdn's own.
		path = m.plan.Trigger.Path
	}
	if m.record.Deleted {
		r := driver.Delete(ctx, leg.Location)
		if r.Verdict == Answered {
			r.Verdict = Gone
		}
		if r.Verdict != Unsupported {
			return r
		}
	}
	return driver.Cancel(ctx, leg.Location, path)
}

// idempotencyKey changes only when the downstream has lost the leg, in case it
// still remembers the key, and when the leg is repeated on purpose.
func idempotencyKey(m member) string {
	key := m.Trigger.String() + "-" + strconv.Itoa(m.Leg)
	if resends := m.leg().Resends; resends > 0 {
		key += "-" + strconv.Itoa(resends)
	}
	if m.leg().Repeated {
		key += "-again"
	}
	if n := m.leg().PurgedAgain; n > 0 {
		key += "-stale-" + strconv.Itoa(n)
	}
	return key
}

func (l *lane) logReport(id store.LegID, r Report) {
	if r.Verdict != Answered && r.Verdict != Unsupported && r.Verdict != Unfinished {
		l.log.Warn("request failed", zap.Stringer("trigger", id.Trigger), zap.Bool("retry", r.retry()),
			zap.String("cause", r.Cause), zap.Error(r.Err))
	} else if entry := l.log.Check(zap.DebugLevel, "request answered"); entry != nil && r.Status != nil {
		entry.Write(zap.Stringer("trigger", id.Trigger), zap.String("state", string(r.Status.State)))
	}
}
