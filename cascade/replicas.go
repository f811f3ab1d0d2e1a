package cascade

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/store"
)

// orphanRound is how often a replica looks whether the last one with some downstream has gone.
const orphanRound = 10 * time.Second

func (c *Cascade) nextOrphanRound() store.Time {
	if !c.store.Shared() {
		return 0
	}
	return now().Add(orphanRound)
}

// orNextBeat returns when to look at the store again, if one knows of nothing
// before until, which may be zero. News from other replicas may be lost.
func (c *Cascade) orNextBeat(until store.Time) store.Time {
	if beat := now().Add(c.store.Beat()); c.store.Shared() && (until == 0 || beat < until) {
		return beat
	}
	return until
}

// follow does for the commits of other replicas what announce does for its own.
func (c *Cascade) follow(ctx context.Context) {
	c.store.Follow(ctx, func(n store.News) {
		if n.All {
			_ = c.readPauses() // There is more at the next beat.
		}
		for _, l := range *c.lanes.Load() {
			l.hear(n)
		}
		c.clock.tell(n.Wake)
		c.retell(c.waiters.among(n.Triggers, n.All))
	})
}

// retell reads triggers for those who wait for them.
func (c *Cascade) retell(ids []uuid.UUID) {
	if len(ids) == 0 {
		return
	}
	// If this fails, there is more at the next beat.
	_ = c.store.ViewOf(scopeOf(ids...), func(tx *store.Tx) error {
		for _, id := range ids {
			if r, err := tx.Peek(id); err == nil {
				c.waiters.tell(r)
			} else if errors.Is(err, ErrNotFound) {
				c.waiters.tell(&store.Record{ID: id, Deleted: true})
			}
		}
		return nil
	})
}

func (l *lane) hear(n store.News) {
	if slices.Contains(n.Resumed, l.name) {
		l.endPause()
	}
	l.settings().gate.pause(n.Quiet[l.name])
	if n.All || slices.Contains(n.Queued, l.name) {
		nudge(l.wake)
	}
	if slices.Contains(n.Watched, l.name) {
		nudge(l.watcher.news)
	}
}

// sharePause has the other replicas keep to a downstream's rate limit too.
func (l *lane) sharePause(until store.Time) {
	if err := l.c.store.Hush(l.name, until); err != nil {
		l.log.Warn("cannot tell the other replicas to slow down", zap.Error(err))
	}
}

// take gives each job those of its legs that nobody else has, and reports whether that is all of them.
func (l *lane) take(jobs []*job) (all bool, err error) {
	var wanted []store.Queued
	leases := map[store.LegID]*store.Lease{}
	shared := l.c.store.Shared()
	for i := 0; shared && i < len(jobs); i++ {
		for _, t := range jobs[i].tasks {
			wanted = append(wanted, t.Queued)
		}
	}
	if wanted != nil {
		var claimed []*store.Lease
		claimed, err = l.c.store.Claim(wanted)
		for _, lease := range claimed {
			leases[lease.LegID] = lease
		}
	}
	all = true
	for _, j := range jobs {
		for _, t := range j.tasks {
			if lease := leases[t.LegID]; lease != nil {
				j.leases = append(j.leases, lease)
			} else if shared || !l.c.sends.begin(t.LegID) {
				all = false
				continue
			}
			j.legs, l.taken[t.LegID] = append(j.legs, t.LegID), j
		}
	}
	return all, err
}

// leaseOf returns nil if the store is not Shared.
func (j *job) leaseOf(id store.LegID) *store.Lease {
	if i := slices.IndexFunc(j.leases, func(l *store.Lease) bool { return l.LegID == id }); i >= 0 {
		return j.leases[i]
	}
	return nil
}

// use reports whether a job's members may be acted on now.
func (j *job) use(members []member) bool {
	return !slices.ContainsFunc(members, func(m member) bool { return m.lease != nil && !m.lease.Use() })
}

// endSend is called in the commit that has a leg's outcome, so that a cancel sees either
// the send or its outcome. It returns false if the lease has lapsed: the leg is then
// another replica's, and the outcome counts for nothing.
func (cm *commit) endSend(m member) bool {
	if m.lease == nil {
		cm.sends.setUnderWay(m.LegID, false)
		cm.OnFailure(func() { cm.sends.setUnderWay(m.LegID, true) })
		return true
	}
	cm.Release(m.lease)
	return cm.Holds(m.lease)
}

// doubt notes that a leg may have been sent, if a replica that had it never said how it went.
func (e *edit) doubt(l *store.Leg, m member) {
	if l.Task == store.Send && m.lease != nil && m.lease.Lapsed {
		l.Unsure, e.dirty = true, true
	}
}

func scopeOfLegs(members []member) (scope store.Scope) {
	for _, m := range members {
		if scope.Triggers = append(scope.Triggers, m.Trigger); m.lease != nil {
			scope.Leases = append(scope.Leases, m.lease)
		}
	}
	return scope
}
