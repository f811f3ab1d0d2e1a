package plan

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cascade/internal/contract"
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
func (t *Topology) Explain(from Sources, upstream string, trigger *cdni.Trigger) (*DryRun, error) {
	up := t.tenants[upstream]
	if up == nil {
		return nil, contract.ErrUnknownUpstream
	}
	run, read := &DryRun{Lists: map[string]indirect.Listing{}, topo: t, up: up, hasLegs: map[string]bool{}}, from.Lists
	from.Lists = func(by indirect.Expander, owns rewrite.Scope, objects []cdni.Object) []indirect.Listing {
		found := read(by, owns, objects)
		for i, o := range objects {
			run.Lists[o.Href] = found[i]
		}
		return found
	}
	s, refusals := t.screen(up, trigger)
	switch {
	case refusals != nil:
		run.Faults = refusals
		return run, nil
	case !s.mustExpand():
	case up.Lists == nil && up.Mirror == nil:
		run.Faults = t.withoutLists().Faults
		return run, nil
	default:
		var f faults
		needed := func(at item) bool { return s.mustRead(s.Specs[at.spec], s.Specs[at.spec].Objects[at.value]) }
		if _, forbidden := t.readLists(from, s, needed, nil, &f); forbidden {
			run.Faults = f.done()
			return run, nil
		}
		s.expanded = true
		t.mirror(from, s, &f)
		run.Faults = f.done()
	}
	run.screened, run.Faults = s, append(run.Faults, t.unserved(s)...)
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
	run.hasLegs[r.Name] = legs != nil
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

// firstWindow is how many items are divided at a time, unless one request takes more.
const firstWindow = 1024

// parts yields those of a leg, and returns false if no more are wanted. A part takes far more memory than an item,
// so it divides a window of the items at a time. The last part of a window may not be full, so the next starts with it.
func (d DryShare) parts(l Leg, yield func(Leg) bool) bool {
	all := ItemsIn(&l.Plan.Trigger)
	for from, size := 0, firstWindow; ; {
		to := min(from+size, all)
		within := window(l.Plan, from, to)
		parts := d.route.Divide(&l.Leg, within)
		if parts == nil {
			parts = []Leg{{l.Leg, within}}
		}
		if to < all && (len(parts) == 1 || parts[0].Plan == within) { // The window has not been cut, so a request takes more.
			size *= 8
			continue
		}
		if to < all {
			parts = parts[:len(parts)-1]
		}
		for _, part := range parts {
			if !yield(part) {
				return false
			}
			from += ItemsIn(&part.Plan.Trigger)
		}
		if to == all {
			return true
		}
		l.Widened = nil // Only the first part has it.
	}
}

// window returns the items of a plan from one position up to another, counted across its specs.
func window(whole *store.Plan, from, to int) *store.Plan {
	p := &store.Plan{Trigger: whole.Trigger}
	p.Trigger.Specs = nil
	for i := 0; to > 0; i++ {
		n := itemsIn(&whole.Trigger.Specs[i])
		if from < n {
			spec, origin := slice(whole.Trigger.Specs[i], whole.Origins[i], max(from, 0), min(to, n))
			p.Trigger.Specs, p.Origins = append(p.Trigger.Specs, spec), append(p.Origins, origin)
		}
		from, to = from-n, to-n
	}
	return p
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
			if reach = r.Serves.Intersect(reach); len(reach) == 0 {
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
