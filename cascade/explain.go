package cascade

import (
	"context"
	"iter"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// DryRun is what would become of a trigger. It is not safe for concurrent use.
type DryRun struct {
	// Faults are the errors that belong to no downstream.
	Faults []store.Fault
	// Lists has what was found in each list that was read, by its URL.
	Lists map[string]indirect.Listing

	planned *plan.DryRun
}

// DryShare is what would become of a trigger at one downstream.
type DryShare struct {
	// Skipped says why it has no legs, if that is so.
	Skipped string
	// After has the downstreams that it would wait for.
	After []string
	// Legs makes each leg as it is yielded, since there may be one for every URL.
	Legs iter.Seq[DryLeg]
	// Rules returns the rule that made each of some URLs, patterns and regexes of the legs' plans, where one did.
	Rules func(items []string) map[string]rewrite.Rule
}

// DryLeg is a request that would be sent or, if it has no Plan, the items that would fail unsent.
type DryLeg struct {
	Plan   *store.Plan
	Faults []store.Fault
	// Widened says where it would act on more than was asked for.
	Widened []cdni.Widening
}

// Explain plans a trigger as Accept would, and stores and sends nothing. It reads
// object lists. It knows no other trigger and no clock, so it does not foresee a
// diamond, an unmet prerequisite or a missed time window.
func Explain(ctx context.Context, config Config, upstream string, t *cdni.Trigger) (*DryRun, error) {
	topo, err := plan.NewTopology(config.settings(), store.Peers{})
	if err != nil {
		return nil, err
	}
	planned, err := topo.Explain(ctx, upstream, t)
	if err != nil {
		return nil, err
	}
	return &DryRun{planned.Faults, planned.Lists, planned}, nil
}

// Share plans the trigger for one downstream. The DryRun keeps nothing of it, so
// a caller that takes the downstreams in turn needs the memory for only one.
func (r *DryRun) Share(downstream string) DryShare {
	share := r.planned.Share(downstream)
	return DryShare{Skipped: share.Skipped, After: share.After, Rules: share.Rules, Legs: func(yield func(DryLeg) bool) {
		for l := range share.Legs {
			if !yield(DryLeg{l.Plan, l.Faults, l.Widened}) {
				return
			}
		}
	}}
}
