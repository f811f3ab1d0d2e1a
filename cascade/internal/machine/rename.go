package machine

import (
	"cmp"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/contract"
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
		if errors.Is(err, contract.ErrNotFound) {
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
			} else if !errors.Is(err, contract.ErrNotFound) {
				return err
			}
		}
		e.Upstream, e.UpstreamPID, e.dirty = name, pid, true
	}
	return nil
}

// Orphaned reports whether a leg needs a Tick, since its downstream has been renamed or removed.
func Orphaned(topo *plan.Topology, records Records, r *store.Record, l *store.Leg) bool {
	if topo.Lane(l.Downstream) == nil {
		return !records.Served(l.Downstream)
	}
	return topo.LaneOf(r, l) != l.Downstream
}

// renameLegs gives the legs the names that their downstreams have now.
func (e *edit) renameLegs() {
	var lanes map[int]string
	for i := range e.Legs {
		l := &e.Legs[i]
		// While another replica has the old name and this one has not, the leg is that replica's.
		if name := e.topo.LaneOf(e.Record, l); name != l.Downstream && (e.topo.Lane(l.Downstream) != nil || !e.facts.Served(l.Downstream)) {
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
	for i := range e.Legs {
		if l := &e.Legs[i]; lanes[i] != "" {
			names[l.Downstream], l.Downstream = lanes[i], lanes[i]
		}
	}
	for i := range e.Legs {
		l := &e.Legs[i]
		l.After = slices.Clone(l.After)
		for j, name := range l.After {
			l.After[j] = cmp.Or(names[name], name)
		}
	}
	e.Only, e.dirty = cmp.Or(names[e.Only], e.Only), true
}
