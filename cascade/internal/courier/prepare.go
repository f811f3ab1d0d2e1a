package courier

import (
	"context"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Sources returns what lets a plan read lists and act on mirrors, until ctx ends.
func Sources(ctx context.Context) plan.Sources {
	return plan.Sources{
		Lists: func(x indirect.Expander, owns rewrite.Scope, lists []cdni.Object) []indirect.Listing {
			return x.Expand(ctx, owns, lists)
		},
		Names: func(m indirect.Mirror, downstream string, action cdni.Action, items []indirect.Selector) []indirect.Names {
			return m.Names(ctx, downstream, action, items)
		},
		Act: func(m indirect.Mirror, action cdni.Action, items []indirect.Selector) []error {
			return m.Act(ctx, action, items)
		},
	}
}

// prepare does the work of a leg that has yet to be planned, or to be planned again.
func (t trip) prepare(ctx context.Context, m member) (machine.Event, error) {
	if m.work == machine.Replan {
		with, err := t.replan(ctx, m.Member)
		return machine.Replanned{Claim: m.Claim, With: with}, err
	}
	var trigger *cdni.Trigger
	err := t.View(nil, func(tx Tx) (err error) {
		trigger, err = tx.Trigger(m.Trigger)
		return err
	})
	if err != nil {
		return nil, err
	}
	return machine.Expanded{Claim: m.Claim, Expansion: t.topo.Expand(Sources(ctx), t.topo.OwnerOf(m.Record), m.Record.Only, trigger)}, nil
}

// replan makes one plan at a time. The trigger may be much larger than the leg, and the size
// of a leg from the first release is not known. Only an outline has borrowed what it needs.
func (t trip) replan(ctx context.Context, m machine.Member) (with plan.Replacement, err error) {
	if machine.Stopping(m.Record, m.State()) {
		return with, nil
	}
	done := func() {}
	if !m.State().Outlined {
		select {
		case t.planning <- struct{}{}:
		case <-ctx.Done():
			return with, nil
		}
		done = sync.OnceFunc(func() { <-t.planning })
	}
	defer done()
	was := plan.Stored{Record: m.Record, Leg: m.Leg}
	err = t.View(nil, func(tx Tx) (err error) {
		if was.Plan, err = tx.Plan(m.LegID); err == nil {
			was.Trigger, err = tx.Trigger(m.Trigger)
		}
		if err == nil {
			was.Found, err = found(tx, m.Record)
		}
		return err
	})
	if err != nil {
		return with, err
	}
	if len(was.Found.Lists) == 0 && slices.ContainsFunc(was.Trigger.Specs, func(s cdni.Spec) bool { return s.Type == cdni.ObjectList }) {
		done() // A slow origin must hold up no other leg.
	}
	if with = t.topo.Replan(Sources(ctx), was); !with.Same && !with.Fills {
		t.log.Info("leg planned again for a new config", zap.Stringer("trigger", m.Trigger))
	}
	return with, nil
}

// found returns what has been read from the lists of a trigger as it now is.
func found(tx Tx, r *store.Record) (f plan.Found, err error) {
	i := slices.IndexFunc(r.Legs, func(l store.Leg) bool { return l.Downstream == plan.ListLane && !l.Retired })
	if i < 0 {
		return f, nil
	}
	read, err := tx.Plan(store.LegID{Trigger: r.ID, Leg: i})
	if err == nil {
		f.Lists = read.Lists
		f.Derived, err = tx.Derived(r.ID)
	}
	return f, err
}
