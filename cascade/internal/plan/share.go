package plan

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// share is the part of a trigger that concerns one downstream, put in the
// terms that this downstream understands.
type share struct {
	*screened
	route route

	// earlier is the plan that this one replaces, if any, and wanted has the specs that it was made from.
	earlier *store.Plan
	wanted  map[int]bool
	// portion is nil unless that plan is a part's.
	portion portion
	// named has the URLs that are sent already, if lists may name them again. repeating has the lists that did.
	named     map[namedURL]bool
	repeating map[item]bool

	// plans has one for each group of specs that may go in one trigger.
	plans  []*draft
	faults faults
}

// draft is a plan with what its downstream's Fitter has said of it.
type draft struct {
	*store.Plan
	widened []cdni.Widening
	// load is how many requests it fills.
	load float64
}

// namedURL is a URL under the downstream's name, with all that a spec says of it.
type namedURL struct {
	subject cdni.Subject
	urlType cdni.URLType
	there   string
}

// noteNamed prepares to send each URL of a list only once, if anything else in the trigger could name it.
func (sh *share) noteNamed() {
	lists := slices.ContainsFunc(sh.specs, func(p parsedSpec) bool { return len(p.found) > 0 })
	if !lists || len(sh.Specs) == 1 && len(sh.Specs[0].Objects) == 1 {
		return
	}
	sh.named, sh.repeating = map[namedURL]bool{}, map[item]bool{}
	for i, spec := range sh.Specs {
		if spec.Type == cdni.URLs && !sh.byMirror(spec, sh.route) {
			there, _ := sh.route.mapURLs(sh.specs[i].urls)
			for _, url := range there {
				sh.named[namedURL{spec.Subject, spec.EffectiveURLType(), url}] = true
			}
		}
	}
}

func (sh *share) takeAll() {
	sh.noteNamed()
	for i := range sh.Specs {
		if sh.wants(i) && (!sh.takedown || sh.Specs[i].Type == cdni.URLs) {
			sh.take(i)
		}
	}
}

func (sh *share) wants(spec int) bool { return sh.earlier == nil || sh.wanted[spec] }

// legs returns, of what has been taken, those that can be sent, and a failed one for what cannot.
func (sh *share) legs(onward []cdni.PID) []Leg {
	var legs []Leg
	leg := store.Leg{Downstream: sh.route.ID, PID: sh.route.PID, State: cdni.Pending, Route: sh.route.digest}
	extensions, held, unenforced := sh.extensionsFor(sh.route.Can)
	for _, p := range sh.plans {
		if unenforced != nil {
			sh.faults.add(store.Fault{
				Code: cdni.EExtension, CDN: sh.route.PID, Extensions: unenforced,
				Description: "the downstream CDN does not support an extension that is mandatory to enforce",
			}, itemsOf(p.Origins...)...)
			continue
		}
		specs := p.Trigger.Specs
		p.Trigger = *sh.Trigger
		p.Trigger.Specs, p.Trigger.Extensions, p.Trigger.Path, p.Trigger.Dialect = specs, extensions, onward, ""
		sh.confineTags(p)
		leg.Held, leg.Merge, leg.Widened = held, store.Merge{}, p.widened
		switch {
		case sh.Window != (store.Window{}) || sh.Start:
		case sh.takedown: // The proof that a downstream gives of a batch could not be divided among its members.
		case sh.route.Merge:
			leg.Merge = mergeOf(&p.Trigger, &sh.route, p.load)
		default:
			leg.Merge = identityOf(&p.Trigger)
		}
		legs = append(legs, legOf(leg, p.Plan))
	}
	leg.Faults = sh.faults.done()
	if leg.Faults != nil {
		leg.State, leg.Merge, leg.Widened = cdni.Failed, store.Merge{}, nil
		legs = append(legs, Leg{Leg: leg})
	}
	return legs
}

// take rewrites spec i, as far as the downstream serves it.
func (sh *share) take(i int) {
	spec, parsed, whole := sh.Specs[i], &sh.specs[i], store.Part{Spec: i}
	spec.Sent = nil
	if sh.byMirror(spec, sh.route) {
		sh.takeMirrored(i)
		return
	}
	switch spec.Type {
	case cdni.URLs:
		spec.Values, whole.Values = sh.route.mapURLs(parsed.urls)
		sh.send(spec, whole)
	case cdni.CCIDs:
		if !sh.passesOver(spec, sh.route) {
			sh.send(spec, whole)
		}
	case cdni.Pattern:
		patterns, err := sh.route.Pattern(parsed.pattern)
		sh.sendMatches(spec, whole, patterns, err)
	case cdni.Regex:
		sh.takeRegex(spec, whole, parsed)
	case cdni.ObjectList:
		sh.takeObjects(spec, i)
	}
}

// mapURLs returns the downstream's names for those that it serves and, unless that is all, their indexes.
func (r *route) mapURLs(urls []rewrite.URL) (there []string, from []int) {
	there = make([]string, 0, len(urls))
	for j, u := range urls {
		name, ok := r.URL(u)
		if !ok && from == nil {
			from = make([]int, j, len(urls))
			for i := range from {
				from[i] = i
			}
		}
		if ok {
			there = append(there, name)
		}
		if ok && from != nil {
			from = append(from, j)
		}
	}
	return there, from
}

// addURL adds one of an object, which has it at an index in its list.
func (sh *share) addURL(spec *cdni.Spec, origin *store.Part, u rewrite.URL, value, found int) {
	there, ok := sh.route.URL(u)
	if !ok {
		return
	}
	if name := (namedURL{spec.Subject, spec.EffectiveURLType(), there}); sh.named[name] {
		sh.repeating[item{origin.Spec, value}] = true
		return
	} else if sh.named != nil {
		sh.named[name] = true
	}
	spec.Values, origin.Values, origin.Found = append(spec.Values, there), append(origin.Values, value), append(origin.Found, found)
}

var errNoRegexTarget = &rewrite.Error{Code: cdni.ESpec, Cause: "it is not known whether the downstream CDN matches regexes " +
	"against the URL or the path, and one in the wrong form would match nothing; regex-on must be set for it"}

func (sh *share) takeRegex(spec cdni.Spec, origin store.Part, parsed *parsedSpec) {
	var exprs []string
	var err error
	switch r := sh.route; {
	case !takes(r.Can, spec.Subject, cdni.Regex):
		spec.Type = cdni.Pattern
		exprs, err = r.RegexPatterns(parsed.regex)
	case r.RegexOn == rewrite.OnURL:
		if exprs, err = r.Regex(parsed.regex); err == nil && !sh.fitsAll(spec, exprs) {
			if patterns, inexact := r.RegexPatterns(parsed.regex); inexact == nil {
				spec.Type, exprs = cdni.Pattern, patterns
			}
		}
	case r.RegexOn == rewrite.OnPath:
		exprs, err = r.PathRegex(parsed.regex, r.neighbours())
	case parsed.concerns(r):
		err = errNoRegexTarget
	}
	sh.sendMatches(spec, origin, exprs, err)
}

// byReference reports whether an object can be sent as an object. A list can
// only if nothing in it could need rewriting or confining.
func (r route) byReference(s cdni.Spec, o cdni.Object) bool {
	if !takes(r.Can, s.Subject, cdni.ObjectList) {
		return false
	}
	if !o.IsList() {
		return slices.Contains(r.Can.ObjectTypes, cdni.Single)
	}
	return slices.Contains(r.Can.ObjectTypes, o.Type) && r.Transparent()
}

// takeObjects sends as plain URLs whatever cannot go as an object.
func (sh *share) takeObjects(spec cdni.Spec, i int) {
	given, parsed, filters := spec.Objects, &sh.specs[i], sh.listFilters()
	spec.Objects = nil
	urls, objectsOrigin, urlsOrigin := spec, store.Part{Spec: i}, store.Part{Spec: i, Derived: true}
	urls.Type = cdni.URLs
	for j, o := range given {
		switch {
		case sh.route.byReference(spec, o):
			if there, ok := sh.route.URL(parsed.urls[j]); ok {
				o.Href = there
				spec.Objects, objectsOrigin.Values = append(spec.Objects, o), append(objectsOrigin.Values, j)
			}
		case o.IsList() && filters != nil:
			if there, _ := sh.route.mapURLs(parsed.found[j]); len(there) > 0 {
				sh.faults.add(store.Fault{Code: cdni.EExtension, CDN: sh.route.PID, Extensions: filters, Description: unfiltered}, item{i, j})
			}
		case o.IsList():
			n := len(parsed.found[j])
			urls.Values, urlsOrigin.Values, urlsOrigin.Found = slices.Grow(urls.Values, n), slices.Grow(urlsOrigin.Values, n), slices.Grow(urlsOrigin.Found, n)
			for k, u := range parsed.found[j] {
				sh.addURL(&urls, &urlsOrigin, u, j, k)
			}
		default:
			sh.addURL(&urls, &urlsOrigin, parsed.urls[j], j, 0)
		}
	}
	sh.send(spec, objectsOrigin)
	sh.send(urls, urlsOrigin)
}

func (sh *share) sendMatches(spec cdni.Spec, origin store.Part, exprs []string, err error) {
	if err != nil {
		sh.faults.refuseFor(sh.route.PID, err, itemsOf(origin)...)
	}
	for _, spec.Match.Expr = range exprs {
		sh.send(spec, origin)
	}
}

func (sh *share) send(spec cdni.Spec, origin store.Part) {
	if sh.portion != nil {
		spec, origin = sh.portion.narrow(spec, origin)
	}
	if len(spec.Values)+len(spec.Objects)+len(spec.Match.Expr) == 0 {
		return
	}
	if code, what := lacks(sh.route.Can, sh.Action, spec); code != "" {
		sh.faults.refuse(sh.route.PID, code, "the downstream CDN does not support "+what, itemsOf(origin)...)
		return
	}
	if sh.route.Fitter == nil {
		sh.add(spec, origin)
	} else {
		sh.fit(spec, origin)
	}
}

// add puts a spec in the plan that it may share. v2 allows one URL type in a
// trigger, and some downstreams one kind of spec.
func (sh *share) add(spec cdni.Spec, origin store.Part) *draft {
	i := slices.IndexFunc(sh.plans, func(p *draft) bool {
		first := p.Trigger.Specs[0]
		return first.EffectiveURLType() == spec.EffectiveURLType() &&
			(!sh.route.Can.Unmixed || first.Subject == spec.Subject && first.Type == spec.Type)
	})
	if i < 0 {
		i, sh.plans = len(sh.plans), append(sh.plans, &draft{Plan: &store.Plan{}})
	}
	p := sh.plans[i]
	p.Trigger.Specs, p.Origins = append(p.Trigger.Specs, spec), append(p.Origins, origin)
	return p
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

// verifiable reports whether a leg's plan names URLs that can be read back.
func verifiable(t *cdni.Trigger) bool {
	return slices.ContainsFunc(t.Specs, func(s cdni.Spec) bool { return readable(t.Action, &s) })
}

func readable(action cdni.Action, s *cdni.Spec) bool {
	return action != cdni.Preposition && s.Subject == cdni.Content && (s.Type == cdni.URLs || s.Type == cdni.ObjectList)
}
