package cascade

import (
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// Committed implements loop.Setup. It passes what is on disk to those who have something to do about it.
func (s *setup) Committed(c *machine.Change) {
	r, named := c.After, s.topo.Named(c.After)
	for i := range r.Legs {
		l := &r.Legs[i]
		if to := s.lanes[l.Downstream]; to != nil && l.NewlyWatched(c.Was(i)) {
			to.Watch(l.Location)
		}
		if c.Ended(i) && l.Downstream != plan.ListLane && !l.Skipped() {
			s.observer.LegFinished(named, i)
		}
		if c.Ended(i) && l.GivenUp {
			s.gaveUp.Ring()
		}
	}
	if c.Removed {
		s.archived.Ring()
	}
	if c.Visible() {
		s.waiters.tell(r)
	}
	if c.Finished() {
		s.observer.Finished(named)
		s.logFinished(named)
	}
}

func (c *Cascade) logFinished(r *store.Record) {
	id := zap.Stringer("trigger", r.ID)
	for _, f := range r.Faults {
		c.log.Warn("trigger error", id, zap.String("code", string(f.Code)), zap.String("cause", f.Description))
	}
	for i := range r.Legs {
		for _, f := range r.Legs[i].Faults {
			c.log.Warn("leg error", id, zap.String("downstream", r.Legs[i].Downstream), zap.String("code", string(f.Code)),
				zap.String("cdn", string(f.CDN)), zap.String("cause", f.Description))
		}
	}
	c.log.Info("trigger finished", id, zap.String("upstream", r.Upstream), zap.String("state", string(r.State)),
		zap.Duration("took", r.Modified.Time().Sub(r.Created.Time())))
}
