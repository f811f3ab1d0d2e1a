package commit

import (
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// smallPlan is the stored size in bytes up to which a plan goes to its lane in memory.
const smallPlan = 2 << 10

type encoded struct {
	*store.Content
	small []machine.LegPlan
}

// encode turns content into what is stored, and notes in its record how large the parts are.
func encode(s *store.Store, r *store.Record, c *machine.Content) *encoded {
	e := &encoded{Content: s.NewContent(r.ID)}
	if c.Trigger != nil {
		e.SetTrigger(c.Trigger)
		r.Weight = plan.WeightOf(e.Last())
	}
	if c.Derived != nil {
		e.SetDerived(*c.Derived)
	}
	// Legs may share a plan, which is then stored once.
	type stored struct {
		machine.LegPlan
		size int
	}
	inFull := make([]stored, 0, 4)
	for _, p := range c.Plans {
		l := &r.Legs[p.Leg]
		i := slices.IndexFunc(inFull, func(s stored) bool { return s.Plan == p.Plan })
		if i >= 0 && !l.Outlined {
			e.SetSamePlan(p.Leg, inFull[i].Leg, p.Plan)
		} else {
			e.SetPlan(p.Leg, p.Plan)
			i, inFull = len(inFull), append(inFull, stored{p, e.Last()})
		}
		size := inFull[i].size
		switch {
		case l.Outlined:
			continue
		case l.Downstream == plan.ListLane:
			l.Weight = r.Weight // It reads the whole trigger.
		default:
			l.Weight = plan.WeightOf(size)
		}
		// A plan may share memory with its trigger, and so keep all of a large one.
		if size <= smallPlan && r.Weight == 0 && c.Trigger != nil {
			e.small = append(e.small, p)
		}
	}
	return e
}
