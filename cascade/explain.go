package cascade

import (
	"context"
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// DryRun is what would become of a trigger.
type DryRun struct {
	// Faults are the errors that belong to no leg.
	Faults []store.Fault
	Legs   []DryLeg
	// Skipped says, of each downstream that has no leg, why not.
	Skipped map[string]string
}

// DryLeg is a leg that would be sent or, if it has no Plan, would fail unsent.
type DryLeg struct {
	store.Leg
	Plan *store.Plan
	// Rules has the rule that made a URL, pattern or regex of the Plan, if one did.
	Rules map[string]rewrite.Rule
}

// Explain plans a trigger as Accept would, and stores and sends nothing. It reads
// object lists. It knows no other trigger and no clock, so it does not foresee a
// diamond, an unmet prerequisite or a missed time window.
func Explain(ctx context.Context, config Config, upstream string, t *cdni.Trigger) (*DryRun, error) {
	topo, err := newTopology(config, 0)
	if err != nil {
		return nil, err
	}
	up := topo.tenants[upstream]
	if up == nil {
		return nil, ErrUnknownUpstream
	}
	x := expansion{}
	if s, refusals := topo.screen(up, t, loopguard.Arrived(t.Path, up.PID)); refusals != nil {
		x.faults = refusals
	} else if s.mustExpand() {
		x = topo.expansion(ctx, upstream, "", t, true)
	} else {
		x.screened = s
		x.legs, x.faults = topo.plan(s)
	}
	run := &DryRun{Faults: x.faults, Skipped: map[string]string{}}
	for _, d := range config.Downstreams {
		r, before := up.route(d.Name), len(run.Legs)
		var rules map[string]rewrite.Rule
		for _, l := range x.legs {
			if l.Downstream != d.Name {
				continue
			}
			if rules == nil {
				rules = x.screened.rulesOf(*r)
			}
			run.Legs = append(run.Legs, DryLeg{l.Leg, l.plan, rules})
		}
		switch {
		case len(run.Legs) > before:
		case x.screened == nil:
			run.Skipped[d.Name] = "the trigger fails whole, so nothing is forwarded"
		case r == nil:
			run.Skipped[d.Name] = "it serves nothing that " + upstream + " owns"
		case !x.screened.reaches(*r):
			run.Skipped[d.Name] = fmt.Sprintf("its PID %s is in cdn-path, so it has had the trigger", d.PID)
		default:
			run.Skipped[d.Name] = "it serves none of these items"
		}
	}
	return run, nil
}

// rulesOf finds the rule behind each item that is sent by a route. It plans the
// share again within each rule's reach, the shorter first, since the longest wins.
func (s *screened) rulesOf(r route) map[string]rewrite.Rule {
	made := map[string]rewrite.Rule{}
	for _, rule := range slices.SortedFunc(slices.Values(r.Rules), func(a, b rewrite.Rule) int {
		return len(a.From().String()) - len(b.From().String())
	}) {
		reach := rewrite.Scope{rule.From()}
		if r.Serves != nil {
			if reach = r.Serves.Intersect(reach); len(reach) == 0 {
				continue
			}
		}
		sh := share{screened: s, route: s.fit(route{Downstream: r.Downstream, Map: rewrite.New(s.up.Owns, reach, r.Rules), Can: r.Can, targets: r.targets, shared: r.shared})}
		sh.takeAll()
		for _, p := range sh.plans {
			for _, spec := range p.Trigger.Specs {
				for _, text := range spec.Items() {
					if spec.Type != cdni.CCIDs && !s.byMirror(spec, r) {
						made[text] = rule
					}
				}
			}
		}
	}
	return made
}
