// Package plan turns a trigger into legs, and a downstream's errors back into the upstream's terms.
//
// A trigger is screened against what its upstream owns, and each downstream then gets a share:
// the items that it serves, under its names, in the forms that it can take.
//
// The package has no clock, socket, disk or lock. What must be fetched comes from the caller's Sources.
package plan

import (
	"math"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Leg is a leg with what it sends. One that has failed already has no Plan.
type Leg struct {
	store.Leg
	Plan *store.Plan
}

// legOf returns one that is to send a plan.
func legOf(l store.Leg, p *store.Plan) Leg {
	l.LargeBytes, l.Verifiable = LargeBytes(p.Trigger.Size()), verifiable(&p.Trigger)
	return Leg{l, p}
}

// Result is a trigger that has been planned.
type Result struct {
	Legs []Leg
	// Faults are the errors that belong to no leg.
	Faults []store.Fault
	// Refused is set if the trigger fails whole. It then has no Legs and no Directives.
	Refused bool
	Directives
}

// Plan divides an upstream's trigger among the downstreams. only is as in store.Record.
func (t *Topology) Plan(up *Tenant, trigger *cdni.Trigger, only string) Result {
	s, refusals := t.screen(up, trigger)
	if refusals != nil {
		return Result{Faults: refusals, Refused: true}
	}
	s.only = only
	legs, faults := t.plan(s)
	return Result{Legs: legs, Faults: faults, Directives: s.Directives}
}

// Concerns reports whether a result of Plan, with only set to a downstream, has something for that downstream, or may have once its lists are read.
func (up *Tenant) Concerns(downstream string, planned Result) bool {
	return len(planned.Legs) > 0 && up.route(downstream) != nil
}

// LargeBytes returns what a record keeps of a cdni.Trigger.Size: nothing, if it is small.
func LargeBytes(size int) uint32 {
	if size <= budget.Small {
		return 0
	}
	return uint32(min(int64(size), math.MaxUint32))
}

// isFor reports whether the trigger is meant for a route's downstream. A retry is for only some.
func (s *screened) isFor(r route) bool {
	return s.only == "" || r.ID == s.only || slices.Contains(r.After, s.only)
}

// reaches reports whether the trigger is to be sent by a route.
func (s *screened) reaches(r route) bool { return s.isFor(r) && s.inPath(r) == nil }

// fit returns a route with what its downstream can do for this trigger.
func (s *screened) fit(r route) route {
	if r.Can.Scopes != nil {
		subjects := make([]cdni.Subject, len(s.Specs))
		for i, spec := range s.Specs {
			subjects[i] = spec.Subject
		}
		r.Can = r.Can.For(s.Action, subjects...)
	}
	return r
}

// plan divides a trigger among the downstreams. The faults are of the items
// that none of them serves. If object lists must be read or a Mirror acted
// on first, the one leg returned is the leg that does so.
func (t *Topology) plan(s *screened) ([]Leg, []store.Fault) {
	if !s.expanded && s.mustExpand() {
		return []Leg{{Leg: store.Leg{Downstream: ListLane, PID: t.PID, State: cdni.Pending, Held: true, LargeBytes: LargeBytes(s.Size())}, Plan: &store.Plan{}}}, nil
	}
	legs := make([]Leg, 0, len(s.up.routes))
	outlines, onward := outliner{screened: s, most: int(t.Memory / 4)}, t.Guard.Onward(s.path)
	// last has the legs of the route before, if the next may share their plans. Errors name their downstream.
	var last []Leg
	for _, r := range s.up.routes {
		switch looped := s.inPath(r); {
		case !s.isFor(r):
			last = nil
		case looped != nil:
			legs, last = append(legs, *looped), nil
		case r.likeLast && s.tagsWithin == nil && len(last) > 0 && last[len(last)-1].Plan != nil && !last[0].Outlined:
			for _, l := range last {
				l.Downstream, l.PID, l.Route = r.ID, r.PID, r.digest
				legs = append(legs, l)
			}
		default:
			sh := share{screened: s, route: s.fit(r)}
			sh.takeAll()
			last = sh.legs(onward)
			if t.Joinable(s.up, s.Action) {
				sh.noteEffects(last)
			}
			if !outlines.hasRoom(&sh) {
				last = outlines.outline(last)
			}
			legs = append(legs, last...)
		}
	}
	if s.only != "" && !slices.ContainsFunc(legs, func(l Leg) bool { return l.Downstream == s.only }) {
		// Doing nothing must not pass for a retry that has worked.
		return nil, []store.Fault{{Code: cdni.EMeta, CDN: t.PID, Description: "the downstream CDN that is being retried no longer serves any of this content"}}
	}
	for i := range legs {
		for _, name := range t.downstreams[legs[i].Downstream].After {
			if slices.ContainsFunc(legs, func(l Leg) bool { return l.Downstream == name }) {
				legs[i].After = append(legs[i].After, name)
			}
		}
	}
	if t.Joinable(s.up, s.Action) {
		s.finishWork(legs)
	}
	return legs, t.unserved(s, noDownstream)
}

// Dropped returns the faults of the items that a retry has for a downstream, and that the config no longer sends there or to a later tier.
func (t *Topology) Dropped(up *Tenant, trigger *cdni.Trigger, only string) []store.Fault {
	s, refusals := t.screen(up, trigger)
	if refusals != nil {
		return nil
	}
	narrowed := *up
	s.only, s.up = only, &narrowed
	narrowed.routes = slices.DeleteFunc(slices.Clone(up.routes), func(r route) bool { return !s.isFor(r) })
	return t.unserved(s, "the downstream CDN that is being retried no longer serves this")
}

const noDownstream = "no downstream CDN is configured to serve this"

// unserved counts a downstream that is skipped as serving: it has had the trigger.
func (t *Topology) unserved(s *screened, cause string) []store.Fault {
	var f faults
	var items []item
	for i, spec := range s.Specs {
		p := &s.specs[i]
		for j, u := range p.urls {
			if isList := spec.Type == cdni.ObjectList && spec.Objects[j].IsList(); !isList && !s.served(spec, u) {
				items = append(items, item{i, j})
			}
		}
		for j, found := range p.found {
			for _, u := range found {
				if !s.served(spec, u) {
					f.add(store.Fault{Code: cdni.EMeta, Description: cause, CDN: t.PID, Objects: []string{u.String()}}, item{i, j})
				}
			}
		}
		concerns := func(r route) bool { return !s.byMirror(spec, r) && !s.passesOver(spec, r) && p.concerns(r) }
		if p.urls == nil && !slices.ContainsFunc(s.up.routes, concerns) && (!s.inMirror(spec) || !p.reaches(s.up.held)) {
			items = append(items, item{i, wholeSpec})
		}
	}
	if items != nil {
		f.refuse(t.PID, cdni.EMeta, cause, items...)
	}
	return f.done()
}

func (s *screened) served(spec cdni.Spec, u rewrite.URL) bool {
	return s.held(spec, u) || slices.ContainsFunc(s.up.routes, func(r route) bool { return !s.byMirror(spec, r) && (r.served == nil || r.served.Has(u)) })
}

// concerns reports whether a pattern, a regex or CCIDs may select something on a route.
func (p *parsedSpec) concerns(r route) bool {
	return r.Serves == nil || p.pattern == nil && p.regex == nil || p.reaches(r.Map)
}

// reaches is concerns for a pattern or regex, and any map.
func (p *parsedSpec) reaches(m *rewrite.Map) bool {
	var out []string
	var err error
	if p.pattern != nil {
		out, err = m.Pattern(p.pattern)
	} else {
		out, err = m.Regex(p.regex)
	}
	return err != nil || len(out) > 0
}
