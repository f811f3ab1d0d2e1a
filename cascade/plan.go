package cascade

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// plannedLeg is a leg with what it sends. One that has failed already has no plan.
type plannedLeg struct {
	store.Leg
	plan *store.Plan
}

// plan divides a trigger among the downstreams. The faults are of the items
// that none of them serves.
func (t *topology) plan(s *screened) ([]plannedLeg, []store.Fault) {
	served := make([][]bool, len(s.Specs))
	for i, p := range s.specs {
		served[i] = make([]bool, max(len(p.urls), 1))
	}
	var legs []plannedLeg
	for _, r := range s.up.routes {
		sh := share{screened: s, route: r, pid: t.shown(r.PID), served: served}
		for i := range s.Specs {
			sh.take(i)
		}
		// A downstream that has had the trigger still counts as serving it.
		revisit := r.ForwardLoops && s.Dialect.Edition() == 2
		if revisit || !loopguard.Seen(s.path, r.PID) {
			legs = append(legs, sh.legs(t.guard.Onward(s.path))...)
		}
	}
	for i := range legs {
		for _, name := range t.downstreams[legs[i].Downstream].After {
			if slices.ContainsFunc(legs, func(l plannedLeg) bool { return l.Downstream == name }) {
				legs[i].After = append(legs[i].After, name)
			}
		}
	}
	return legs, t.unserved(s, served)
}

func (t *topology) unserved(s *screened, served [][]bool) []store.Fault {
	var items []item
	for i, values := range served {
		for j, is := range values {
			switch {
			case is:
			case s.specs[i].urls == nil:
				items = append(items, item{i, wholeSpec})
			case j < len(s.specs[i].urls):
				items = append(items, item{i, j})
			}
		}
	}
	var f faults
	if items != nil {
		f.refuse(t.PID, cdni.EMeta, "no downstream CDN is configured to serve this", items...)
	}
	return f.done()
}

// share is the part of a trigger that concerns one downstream.
type share struct {
	*screened
	route route
	// pid is the downstream's, as errors show it.
	pid cdni.PID
	// served is shared by all the downstreams of a trigger.
	served [][]bool

	out     []cdni.Spec
	origins []store.Part
	faults  faults
}

// take rewrites spec i, as far as the downstream serves it.
func (sh *share) take(i int) {
	spec, whole := sh.Specs[i], store.Part{Spec: i}
	spec.Sent = nil
	switch spec.Type {
	case cdni.URLs:
		urls, origin := sh.urls(i)
		if spec.Values = urls; len(urls) > 0 {
			sh.send(spec, origin)
		}
	case cdni.CCIDs:
		if sh.served[i][0] = true; len(spec.Values) > 0 {
			sh.send(spec, whole)
		}
	case cdni.Pattern:
		patterns, err := sh.route.Pattern(sh.specs[i].pattern)
		sh.sendMatches(spec, whole, patterns, err)
	}
}

func (sh *share) urls(i int) ([]string, store.Part) {
	given := sh.specs[i].urls
	urls, origin := make([]string, 0, len(given)), store.Part{Spec: i, Values: make([]int, 0, len(given))}
	for j, u := range given {
		if there, ok := sh.route.URL(u); ok {
			urls, origin.Values, sh.served[i][j] = append(urls, there), append(origin.Values, j), true
		}
	}
	if len(urls) == len(given) {
		origin.Values = nil
	}
	return urls, origin
}

func (sh *share) sendMatches(spec cdni.Spec, origin store.Part, exprs []string, err error) {
	if err != nil || len(exprs) > 0 {
		sh.served[origin.Spec][0] = true
	}
	if err != nil {
		sh.faults.refuseFor(sh.pid, err, itemsOf(origin)...)
	}
	for _, spec.Match.Expr = range exprs {
		sh.send(spec, origin)
	}
}

func (sh *share) send(spec cdni.Spec, origin store.Part) {
	if code, what := lacks(sh.route.Can, sh.Action, spec); code != "" {
		sh.faults.refuse(sh.pid, code, "the downstream CDN does not support "+what, itemsOf(origin)...)
		return
	}
	sh.out, sh.origins = append(sh.out, spec), append(sh.origins, origin)
}

func lacks(can cdni.Capabilities, action cdni.Action, s cdni.Spec) (cdni.Code, string) {
	switch {
	case !slices.Contains(can.Actions, action):
		return cdni.EUnsupported, "the action " + string(action)
	case !slices.Contains(can.Subjects, s.Subject):
		return cdni.ESubject, "the subject " + string(s.Subject)
	case !takes(can, s.Subject, s.Type):
		return cdni.ESpec, fmt.Sprintf("%s for %s", s.Type, s.Subject)
	case s.Type != cdni.CCIDs && !slices.Contains(can.URLTypes, s.EffectiveURLType()):
		return cdni.EUnsupported, fmt.Sprintf("%s URLs", s.EffectiveURLType())
	}
	return "", ""
}

func takes(can cdni.Capabilities, subject cdni.Subject, kind cdni.SpecType) bool {
	if subject == cdni.Metadata {
		return slices.Contains(can.MetadataSpecs, kind)
	}
	return slices.Contains(can.ContentSpecs, kind)
}

// legs returns a leg for what can be sent, and a failed one for what cannot.
func (sh *share) legs(onward []cdni.PID) []plannedLeg {
	var legs []plannedLeg
	leg := store.Leg{Downstream: sh.route.Name, PID: sh.route.PID, State: cdni.Pending}
	if len(sh.out) > 0 {
		out := *sh.Trigger
		out.Specs, out.Path, out.Dialect = sh.out, onward, ""
		legs = append(legs, plannedLeg{leg, &store.Plan{Trigger: out, Origins: sh.origins}})
	}
	if leg.Faults = sh.faults.done(); leg.Faults != nil {
		leg.State = cdni.Failed
		legs = append(legs, plannedLeg{Leg: leg})
	}
	return legs
}
