package plan

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/fxamacker/cbor/v2"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Replacement is what takes the place of one leg.
type Replacement struct {
	// Refusal is set if the leg fails whole. Otherwise there is at least one leg.
	Refusal *store.Fault
	Legs    []Leg
	// Same is set if the one leg sends what the old one did. It then has no Plan.
	Same bool
	// Fills is set if the first leg is the plan of an outline, and so takes its place.
	Fills bool
}

// Stored is a leg with all that is stored of it.
type Stored struct {
	Record  *store.Record
	Leg     int
	Plan    *store.Plan
	Trigger *cdni.Trigger
	// Found is what was read for the first plan.
	Found Found
}

// Replan takes the specs that a leg was made from, or all if it has had no share yet, and plans them for its downstream alone.
func (t *Topology) Replan(from Sources, was Stored) Replacement {
	const unserved = "the downstream CDN is no longer configured to serve this"
	old, up := &was.Record.Legs[was.Leg], t.Tenant(was.Record.Upstream)
	if up == nil {
		return Replacement{Refusal: &store.Fault{Code: cdni.EPerm, CDN: t.PID, Description: "its upstream CDN was removed from the configuration before it was sent on"}}
	}
	if old.Overtaken { // A new plan would bring back what was purged.
		return Replacement{Refusal: &store.Fault{Code: cdni.EReject, CDN: t.PID, Description: "a later purge removed some URLs from this preposition, and the configuration then changed; send it again"}}
	}
	s, refusals := t.screen(up, was.Trigger)
	if refusals != nil {
		return Replacement{Refusal: &store.Fault{Code: refusals[0].Code, CDN: t.PID, Description: "the configuration changed before it was sent on: " + refusals[0].Description}}
	}
	r := up.route(old.Downstream)
	if r == nil {
		return Replacement{Refusal: &store.Fault{Code: cdni.EMeta, CDN: old.PID, Description: unserved}}
	}
	sh := share{screened: s, route: s.fit(*r)}
	if !old.InPath {
		sh.earlier, sh.wanted = was.Plan, map[int]bool{}
		for _, origin := range was.Plan.Origins {
			sh.wanted[origin.Spec] = true
		}
	} else if looped := s.inPath(*r); looped != nil {
		return Replacement{Legs: []Leg{*looped}}
	}
	kept := was.Found.listsRead()
	if old.Items > 0 {
		sh.portion = portionOf(was.Plan.Origins, kept)
	}
	needed := func(at item) bool {
		spec := s.Specs[at.spec]
		return sh.wants(at.spec) && spec.Objects[at.value].IsList() && !sh.route.byReference(spec, spec.Objects[at.value])
	}
	found, forbidden := t.readLists(from, s, needed, kept, &sh.faults)
	if forbidden {
		return Replacement{Refusal: &store.Fault{Code: cdni.EPerm, CDN: t.PID, Description: "the configuration changed before it was sent on: " + notOwned}}
	}
	sh.takeAll()
	if dropped := sh.dropped(); len(dropped) > 0 {
		sh.faults.refuse(sh.route.PID, cdni.EMeta, unserved, dropped...)
	}
	legs := sh.legs(t.Guard.Onward(s.path))
	if legs == nil { // All that it had is now sent for another of its items, by another leg.
		legs = []Leg{{Leg: store.Leg{State: cdni.Complete}}}
	}
	for i := range legs {
		legs[i].Live = cmp.Or(found.Live, old.Live)
		if old.Items > 0 && legs[i].Plan != nil {
			legs[i].Items, legs[i].Merge = legs[i].Plan.Trigger.Len(), store.Merge{}
		}
		legs[i].enter(old.Region)
	}
	if old.Outlined {
		return Replacement{Legs: legs, Fills: legs[0].Plan != nil && legs[0].Held == old.Held}
	}
	if len(legs) != 1 || legs[0].Plan == nil || legs[0].Held != old.Held {
		return Replacement{Legs: legs}
	}
	for i, origin := range was.Plan.Origins {
		if next := legs[0].Plan.Origins; origin.Found == nil && i < len(next) { // A plan of format 1 may lack these.
			next[i].Found = nil
		}
	}
	// A plan that has been stored differs from a new one in ways that only its stored form hides.
	before, unreadable := cbor.Marshal(was.Plan)
	after, err := cbor.Marshal(legs[0].Plan)
	if unreadable != nil || err != nil || !bytes.Equal(before, after) {
		return Replacement{Legs: legs}
	}
	legs[0].Plan = nil
	return Replacement{Legs: legs, Same: true}
}

// dropped returns the items of the earlier plan that the share neither sends nor refuses.
func (sh *share) dropped() []item {
	if sh.earlier == nil {
		return nil
	}
	kept := map[item]bool{}
	maps.Copy(kept, sh.repeating)
	keep := func(items []item) {
		for _, it := range items {
			kept[it] = true
		}
	}
	for _, p := range sh.plans {
		keep(itemsOf(p.Origins...))
	}
	for _, items := range sh.faults.items {
		keep(items)
	}
	var before []item
	for _, it := range itemsOf(sh.earlier.Origins...) {
		values := len(sh.Specs[it.spec].Values)
		if it.value != wholeSpec || values == 0 {
			before = append(before, it)
			continue
		}
		for value := range values {
			before = append(before, item{it.spec, value})
		}
	}
	return slices.DeleteFunc(before, func(it item) bool { return kept[it] || kept[item{it.spec, wholeSpec}] })
}
