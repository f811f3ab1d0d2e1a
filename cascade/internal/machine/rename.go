package machine

import (
	"cmp"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// Refile stores some triggers under the upstream's name and PID that As gives.
type Refile struct {
	IDs []uuid.UUID
	As  plan.Filing
}

// Scope implements Event.
func (f Refile) Scope() store.Scope { return scopeOf(f.IDs...) }

func (f Refile) apply(s *step) error {
	for _, id := range f.IDs {
		e, err := s.edit(id)
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return err
		}
		name, pid := f.As(e.Record)
		if e.Key != "" && name != e.Upstream {
			// A name has each key once. If two upstreams swap names and both have used a key, one forgets it.
			if _, err := s.facts.ByKey(name, e.Key); err == nil {
				e.Key = ""
			} else if !errors.Is(err, store.ErrNotFound) {
				return err
			}
		}
		e.Upstream, e.UpstreamPID, e.dirty = name, pid, true
	}
	return nil
}

// Orphaned reports whether a leg needs a Tick, since its downstream has been renamed or removed, or has a new PID.
func Orphaned(topo *plan.Topology, records Records, r *store.Record, l *store.Leg) bool {
	if topo.Lane(l.Downstream) == nil {
		return !records.Served(l.Downstream)
	}
	return topo.LaneOf(r, l) != l.Downstream || hasNewPID(topo, records, r, l)
}

// HasMoved reports whether a trigger has an open leg whose downstream has a new name or PID.
func HasMoved(topo *plan.Topology, records Records, r *store.Record) bool {
	return slices.ContainsFunc(r.Legs, func(l store.Leg) bool {
		return !l.State.Finished() && (topo.LaneOf(r, &l) != l.Downstream || hasNewPID(topo, records, r, &l))
	})
}

// hasNewPID reports whether a leg's downstream has kept its name, and has the leg's PID at no replica.
func hasNewPID(topo *plan.Topology, records Records, r *store.Record, l *store.Leg) bool {
	d := topo.Lane(l.Downstream)
	return d != nil && d.Name != plan.ListLane && d.PID != l.PID && topo.LaneOf(r, l) == d.Name && !records.Served(plan.PIDName(l.PID))
}

// followConfig gives the legs from one on, which are of one config, the names and the PIDs that their
// downstreams have now. It comes before every rule, since those find a downstream's settings by its name.
func (e *edit) followConfig(from int) {
	some := e.Record
	if e.followed = len(e.Legs); from > 0 {
		some = &store.Record{Legs: e.Legs[from:]}
	}
	e.renameLegs(some)
	for i := range some.Legs {
		if l := &some.Legs[i]; hasNewPID(e.topo, e.facts, some, l) {
			l.PID, e.dirty = e.topo.Lane(l.Downstream).PID, true
		}
	}
}

func (e *edit) renameLegs(r *store.Record) {
	var lanes map[int]string
	for i := range r.Legs {
		l := &r.Legs[i]
		// While another replica has the old name and this one has not, the leg is that replica's.
		if name := e.topo.LaneOf(r, l); name != l.Downstream && (e.topo.Lane(l.Downstream) != nil || !e.facts.Served(l.Downstream)) {
			if lanes == nil {
				lanes = map[int]string{}
			}
			lanes[i] = name
		}
	}
	if lanes == nil {
		return
	}
	names := map[string]string{}
	for i := range r.Legs {
		if l := &r.Legs[i]; lanes[i] != "" {
			names[l.Downstream], l.Downstream = lanes[i], lanes[i]
		}
	}
	for i := range r.Legs {
		l := &r.Legs[i]
		l.After = slices.Clone(l.After)
		for j, name := range l.After {
			l.After[j] = cmp.Or(names[name], name)
		}
	}
	r.Only, e.dirty = cmp.Or(names[r.Only], r.Only), true
}
