package plan

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// Explain plans a trigger, and says why each downstream gets what it gets.
func (t *Topology) Explain(from Sources, upstream string, trigger *cdni.Trigger) (*DryRun, error) {
	up := t.tenants[upstream]
	if up == nil {
		return nil, ErrUnknownUpstream
	}
	x, read, lists := Expansion{}, from.Lists, map[string]indirect.Listing{}
	from.Lists = func(by indirect.Expander, owns rewrite.Scope, objects []cdni.Object) []indirect.Listing {
		found := read(by, owns, objects)
		for i, o := range objects {
			lists[o.Href] = found[i]
		}
		return found
	}
	if s, refusals := t.screen(up, trigger); refusals != nil {
		x.Faults = refusals
	} else if s.dry = true; s.mustExpand() {
		x = t.expand(from, s)
	} else {
		x.screened = s
		x.Legs, x.Faults = t.plan(s)
	}
	run := &DryRun{Faults: x.Faults, Skipped: map[string]string{}, Lists: lists}
	for _, d := range t.Downstreams {
		r, before := up.route(d.Name), len(run.Legs)
		var rules map[string]rewrite.Rule
		for _, l := range x.Legs {
			if l.Downstream != d.Name || l.InPath {
				continue
			}
			if rules == nil {
				rules = x.screened.rulesOf(*r)
			}
			var parts []Leg
			if l.Plan != nil {
				parts = r.Divide(&l.Leg, l.Plan)
			}
			if parts == nil {
				parts = []Leg{l}
			}
			for _, part := range parts {
				part.Downstream, part.PID, part.After = l.Downstream, l.PID, l.After
				run.Legs = append(run.Legs, DryLeg{Leg: part.Leg, Plan: part.Plan, Rules: rules})
			}
		}
		switch {
		case len(run.Legs) > before:
		case x.screened == nil:
			run.Skipped[d.Name] = "the trigger fails whole, so nothing is forwarded"
		case r == nil:
			run.Skipped[d.Name] = "it serves nothing that " + upstream + " owns"
		case x.screened.inPath(*r) != nil:
			run.Skipped[d.Name] = fmt.Sprintf("its PID %s is in cdn-path, so it has had the trigger, if its index gives that PID too", d.PID)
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
