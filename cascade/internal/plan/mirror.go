package plan

import (
	"slices"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// mirrored is what has come of a trigger's items that are in the Mirror.
type mirrored struct {
	places []item
	// names has an entry for each downstream that was to be sent the trigger when the Mirror was acted on.
	names map[string][]indirect.Names
}

func (s *screened) inMirror(spec cdni.Spec) bool {
	return spec.Subject == cdni.Metadata && s.up.Mirror != nil
}

func (s *screened) held(spec cdni.Spec, u rewrite.URL) bool {
	return s.inMirror(spec) && s.up.Mirror.Holds().Has(u)
}

// byMirror reports whether a downstream knows what a spec selects only by the Mirror's names.
func (s *screened) byMirror(spec cdni.Spec, r route) bool { return r.Mirrored && s.inMirror(spec) }

// selectors returns the items of one spec that the Mirror may hold, with their places.
func (s *screened) selectors(i int) (all []indirect.Selector, places []item) {
	spec, p := s.Specs[i], &s.specs[i]
	if !s.inMirror(spec) {
		return nil, nil
	}
	add := func(u rewrite.URL, j int) {
		if s.held(spec, u) {
			all, places = append(all, indirect.Selector{URL: u}), append(places, item{i, j})
		}
	}
	for j, u := range p.urls {
		if spec.Type != cdni.ObjectList || !spec.Objects[j].IsList() {
			add(u, j)
		}
	}
	for j, found := range p.found {
		for _, u := range found {
			add(u, j)
		}
	}
	if p.urls == nil && p.reaches(s.up.held) {
		return []indirect.Selector{{Pattern: p.pattern, Regex: p.regex}}, []item{{i, wholeSpec}}
	}
	return all, places
}

// mirror finds the items' names while the copy is as the downstreams have it, and then acts on it.
func (t *Topology) mirror(from Sources, s *screened, f *faults) {
	var all []indirect.Selector
	for i := range s.Specs {
		more, places := s.selectors(i)
		all, s.mirrored.places = append(all, more...), append(s.mirrored.places, places...)
	}
	if all == nil {
		return
	}
	s.mirrored.names = map[string][]indirect.Names{}
	for _, r := range s.up.routes {
		if r.Mirrored && s.reaches(r) {
			s.mirrored.names[r.ID] = s.up.Mirror.Names(from.Leaving(), r.Name, s.Action, all)
		}
	}
	if from.Read != nil {
		return
	}
	for i, err := range s.up.Mirror.Act(from.Leaving(), s.Action, all) {
		if err == nil {
			continue
		}
		f.refuseFor(t.PID, err, s.mirrored.places[i])
		for _, names := range s.mirrored.names {
			names[i] = indirect.Names{}
		}
	}
}

// takeMirrored sends spec i by the names that the downstream has for it.
func (sh *share) takeMirrored(i int) {
	if sh.earlier != nil { // The Mirror has been acted on, and no longer knows the names.
		for n, origin := range sh.earlier.Origins {
			if origin.Spec == i {
				sh.send(sh.earlier.Trigger.Specs[n], origin)
			}
		}
		return
	}
	if held, _ := sh.selectors(i); held != nil && sh.mirrored.names[sh.route.ID] == nil { // It was acted on while the downstream was taken to be in the cdn-path.
		sh.faults.refuse(sh.route.PID, cdni.ECDN, "the downstream CDN's configured PID is not its own, so it was passed over; send the trigger again", item{i, wholeSpec})
		return
	}
	spec := sh.Specs[i]
	urls, origin := cdni.Spec{Subject: cdni.Metadata, Type: cdni.URLs}, store.Part{Spec: i}
	for n, names := range sh.mirrored.names[sh.route.ID] {
		switch at := sh.mirrored.places[n]; {
		case at.spec != i:
		case at.value == wholeSpec:
			for url := range slices.Chunk(names.URLs, 1) {
				sh.send(cdni.Spec{Subject: cdni.Metadata, Type: cdni.URLs, Values: url}, origin)
			}
			spec.Type, spec.Sent = cdni.Pattern, nil
			sh.sendMatches(spec, origin, names.Patterns, names.Err)
		default:
			urls.Values, origin.Values = append(urls.Values, names.URLs...), append(origin.Values, slices.Repeat([]int{at.value}, len(names.URLs))...)
		}
	}
	if spec.Type == cdni.URLs {
		urls.Unknown, urls.URLType = spec.Unknown, spec.URLType
	}
	sh.send(urls, origin)
}
