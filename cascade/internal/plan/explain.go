package plan

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// DryRun is a trigger that is ready to be planned for one downstream at a time. It is not safe for concurrent use.
type DryRun struct {
	// Faults are the errors that belong to no leg.
	Faults []store.Fault
	// Lists has what was found in each list that was read, by its URL.
	Lists map[string]indirect.Listing

	topo *Topology
	up   *Tenant
	// screened is nil if the trigger fails whole.
	screened *screened
	// hasLegs remembers that much of each downstream that has been planned, for those that come after it.
	hasLegs map[string]bool
}

// DryShare is what would become of a trigger at one downstream.
type DryShare struct {
	// Skipped says why it has no legs, if that is so.
	Skipped string
	After   []string

	screened *screened
	route    *route
	whole    []Leg
}

// Explain screens a trigger and reads its lists.
func (t *Topology) Explain(ctx context.Context, upstream string, trigger *cdni.Trigger) (*DryRun, error) {
	up := t.tenants[upstream]
	if up == nil {
		return nil, ErrUnknownUpstream
	}
	run := &DryRun{Lists: map[string]indirect.Listing{}, topo: t, up: up, hasLegs: map[string]bool{}}
	s, refusals := t.screen(up, trigger)
	run.Faults = refusals
	if refusals != nil {
		return run, nil
	}
	if s.mustExpand() {
		_, unread, unmirrored := t.expand(Sources{Leaving: func() context.Context { return ctx }, Read: run.Lists}, s)
		run.Faults = append(unread, unmirrored...)
		if !s.expanded {
			return run, nil
		}
	}
	run.screened, run.Faults = s, append(run.Faults, t.unserved(s, noDownstream)...)
	return run, nil
}

// Share plans the trigger for a downstream, or says why that gets nothing.
func (run *DryRun) Share(downstream string) DryShare {
	s, r := run.screened, run.up.route(downstream)
	switch {
	case s == nil:
		return DryShare{Skipped: "the trigger fails whole, so nothing is forwarded"}
	case r == nil:
		return DryShare{Skipped: "it serves nothing that " + run.up.Name + " owns"}
	case s.inPath(*r) != nil:
		return DryShare{Skipped: fmt.Sprintf("its PID %s is in cdn-path, so it has had the trigger, if its index gives that PID too", r.PID)}
	}
	var after []string
	for _, name := range r.After {
		if run.isConcerned(name) {
			after = append(after, name)
		}
	}
	whole := run.plan(r)
	if whole == nil {
		return DryShare{Skipped: "it serves none of these items"}
	}
	return DryShare{After: after, screened: s, route: r, whole: whole}
}

func (run *DryRun) plan(r *route) []Leg {
	s := run.screened
	sh := share{screened: s, route: s.fit(*r)}
	sh.takeAll()
	legs := sh.legs(run.topo.Guard.Onward(s.path))
	run.hasLegs[r.ID] = legs != nil
	return legs
}

// isConcerned reports whether a downstream would have a leg. One that is in cdn-path has, though it is sent nothing.
func (run *DryRun) isConcerned(downstream string) bool {
	if has, known := run.hasLegs[downstream]; known {
		return has
	}
	r := run.up.route(downstream)
	return r != nil && (run.screened.inPath(*r) != nil || run.plan(r) != nil)
}

// Legs yields each request that the downstream would be sent, and a leg with no Plan for what would fail unsent.
func (d DryShare) Legs(yield func(Leg) bool) {
	for _, l := range d.whole {
		if l.Plan == nil && !yield(l) || l.Plan != nil && !d.parts(l, yield) {
			return
		}
	}
}

// parts yields those of a leg, region by region, and returns false if no more are wanted.
func (d DryShare) parts(whole Leg, yield func(Leg) bool) bool {
	legs := d.route.ByRegion(&whole.Leg, whole.Plan)
	if legs == nil {
		legs = []Leg{whole}
	}
	pieces := d.route.Cut(whole.Plan, cmp.Or(d.route.MaxItems, math.MaxInt), math.MaxInt, false)
	for _, l := range legs {
		for l.Plan = range whole.Plan.Parts(func(n int) int { return pieces[n].Items }) {
			if !yield(l) {
				return false
			}
			l.Widened = nil // Only the first part has it.
		}
	}
	return true
}

// Rules finds the rule behind each of some items that the downstream would be sent. It plans
// the share again within each rule's reach, the shorter first, since the longest wins.
func (d DryShare) Rules(items []string) map[string]rewrite.Rule {
	if len(items) == 0 {
		return nil
	}
	s, r, wanted, made := d.screened, *d.route, map[string]bool{}, map[string]rewrite.Rule{}
	for _, text := range items {
		wanted[text] = true
	}
	for _, rule := range slices.SortedFunc(slices.Values(r.Rules), func(a, b rewrite.Rule) int {
		return len(a.From().String()) - len(b.From().String())
	}) {
		reach := rewrite.Scope{rule.From()}
		if r.Serves != nil {
			reach = r.Serves.Intersect(reach)
			if len(reach) == 0 {
				continue
			}
		}
		sh := share{screened: s, route: s.fit(route{Downstream: r.Downstream, Map: rewrite.New(s.up.Owns, reach, r.Rules), Can: r.Can, targets: r.targets, shared: r.shared})}
		sh.takeAll()
		for _, p := range sh.plans {
			for _, spec := range p.Trigger.Specs {
				for _, text := range spec.Items() {
					if wanted[text] && spec.Type != cdni.CCIDs && !s.byMirror(spec, r) {
						made[text] = rule
					}
				}
			}
		}
	}
	return made
}
