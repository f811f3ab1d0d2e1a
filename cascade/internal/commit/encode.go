package commit

import (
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
	for _, p := range c.Plans {
		e.SetPlan(p.Leg, p.Plan)
		switch l := &r.Legs[p.Leg]; {
		case l.Outlined:
			continue
		case l.Downstream == plan.ListLane:
			l.Weight = r.Weight // It reads the whole trigger.
		default:
			l.Weight = plan.WeightOf(e.Last())
		}
		// A plan may share memory with its trigger, and so keep all of a large one.
		if e.Last() <= smallPlan && r.Weight == 0 && c.Trigger != nil {
			e.small = append(e.small, p)
		}
	}
	return e
}
