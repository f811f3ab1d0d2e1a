package plan

import (
	"encoding/base64"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// Two triggers join leg by leg, and not whole. What each upstream may reach, and what its cdn-path has
// skipped, may differ, so only the plans show that one leg does all that another would.

// Joinable reports whether an upstream's triggers may also come by another way, and are then joined.
// Prepositions join under every policy, since a late copy of one could undo a purge.
func (t *Topology) Joinable(up *Tenant, action cdni.Action) bool {
	return up.Overlaps && (t.Diamonds.Joins() || action == cdni.Preposition)
}

// workOf returns a digest of some words, short enough for each leg to have.
func workOf(words ...string) string {
	sum := loopguard.Derive(uuid.Nil, words...)
	return base64.RawStdEncoding.EncodeToString(sum[:])
}

// noteEffects begins the Work of each of a share's legs, with what its plan says.
func (sh *share) noteEffects(legs []Leg) {
	// Each upstream has a Mirror of its own, and a downstream must be told after that one has changed.
	if slices.ContainsFunc(sh.Specs, sh.inMirror) {
		return
	}
	for i, l := range legs {
		if l.Plan != nil {
			effect := loopguard.Effect(&l.Plan.Trigger)
			legs[i].Work = string(effect[:])
		}
	}
}

// finishWork adds all else that decides what each leg does: where it goes, when, and after which others.
func (s *screened) finishWork(legs []Leg) {
	selects := slices.ContainsFunc(s.Specs, func(spec cdni.Spec) bool { return spec.Type != cdni.URLs && spec.Type != cdni.ObjectList })
	var tiers []string
	var inTiers []*Leg
	for i := range legs {
		l := &legs[i]
		if l.Work == "" {
			continue
		}
		var reach string
		if r := s.up.route(l.Downstream); selects && r.Identity == nil { // The driver confines it to what the upstream has there.
			reach = fmt.Sprint(r.targets, r.shared)
		}
		l.Work = workOf(l.Work, l.Downstream, reach, fmt.Sprint(s.Window, s.takedown))
		if l.After != nil || slices.ContainsFunc(legs, func(o Leg) bool { return slices.Contains(o.After, l.Downstream) }) {
			tiers, inTiers = append(tiers, l.Work), append(inTiers, l)
		}
	}
	// Legs that keep an order join all together or not at all.
	all := workOf(tiers...)
	for _, l := range inTiers {
		l.Work = workOf(l.Work, all)
	}
}

// Echo returns the faults of another trigger's legs as those of a leg that has joined them. Each names all of
// its Parts. The two plans send the same items, which their upstreams may have ordered and grouped differently.
func (t *Topology) Echo(r *store.Record, l *store.Leg, theirFaults []store.Fault, theirs, ours *store.Plan) []store.Fault {
	var f faults
	from, to := newBlame(theirs, nil), newBlame(ours, t.routeOf(r, l))
	if theirs.Trigger.Specs != nil && ours.Trigger.Specs != nil { // Otherwise one is an outline, and each fault is of the whole leg.
		from.index()
		to.index()
	}
	for _, fault := range theirFaults {
		failed, listed := setOf(itemsOf(fault.Parts...)), setOf(fault.Objects)
		var items []item
		for name, sources := range from.sources {
			named := slices.ContainsFunc(sources, func(it item) bool { return failed[it] || failed[item{it.spec, wholeSpec}] })
			// An item that is a list stands for all of its URLs, unless the fault says which.
			if named && (from.derived[name] == "" || fault.Objects == nil || listed[to.url(from.derived[name])]) {
				items = append(items, to.sources[name]...)
			}
		}
		f.add(store.Fault{Code: fault.Code, Description: fault.Description, CDN: fault.CDN, Objects: slices.Clip(fault.Objects), Unknown: fault.Unknown}, items...)
	}
	return f.done()
}

func setOf[T comparable](all []T) map[T]bool {
	set := make(map[T]bool, len(all))
	for _, one := range all {
		set[one] = true
	}
	return set
}
