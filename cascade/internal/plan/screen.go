package plan

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// screened is a trigger that its upstream may send, with its items parsed.
type screened struct {
	*cdni.Trigger
	up *Tenant
	// path is the one that it came by.
	path  []cdni.PID
	specs []parsedSpec
	Directives
	// expanded is set once the object lists have been read.
	expanded bool
	// foundBytes is the size of the URLs in them.
	foundBytes int
	mirrored   mirrored
	// only is as in store.Record.
	only     string
	takedown bool
}

type parsedSpec struct {
	// urls has one for each value, or for each object.
	urls    []rewrite.URL
	pattern *rewrite.Pattern
	regex   *rewrite.Regex
	// found has, for each object that is a list, the URLs in it.
	found [][]rewrite.URL
}

const notOwned = "this content does not belong to the upstream CDN that sent the trigger"

// screen finds the faults that fail a trigger whole, with nothing forwarded.
func (t *Topology) screen(up *Tenant, trigger *cdni.Trigger) (*screened, []store.Fault) {
	var f faults
	path := loopguard.Arrived(trigger.Path, up.PID)
	if err := t.Guard.Admit(path); err != nil {
		f.refuse(t.PID, cdni.EReject, err.Error())
		return nil, f.done()
	}
	if a := trigger.Action; a != cdni.Purge && a != cdni.Invalidate && a != cdni.Preposition {
		f.refuse(t.PID, cdni.EUnsupported, fmt.Sprintf("the action %.64q is not purge, invalidate or preposition", a))
		return nil, f.done()
	}
	s := &screened{Trigger: trigger, up: up, path: path, specs: make([]parsedSpec, len(trigger.Specs))}
	for i, spec := range trigger.Specs {
		if code, cause := misfit(trigger.Action, spec); code != "" {
			f.refuse(t.PID, code, cause, item{i, wholeSpec})
			continue
		}
		s.parse(i, func(err error, value int) { f.refuseFor(t.PID, err, item{i, value}) })
	}
	s.takedown = trigger.IsTakedown()
	if s.takedown && f.list == nil {
		s.screenTakedown(func(code cdni.Code, items ...item) { f.refuse(t.PID, code, cdni.ErrUnreadable.Error(), items...) })
	}
	s.Directives = readDirectives(trigger.Extensions, func(i int, cause string) {
		f.add(store.Fault{Code: cdni.EExtension, Description: cause, CDN: t.PID, Extensions: []int{i}})
	})
	return s, f.done()
}

// misfit checks a spec against the registries and the table of constraints of v2.
func misfit(action cdni.Action, s cdni.Spec) (cdni.Code, string) {
	matches := s.Type == cdni.CCIDs || s.Type == cdni.Pattern || s.Type == cdni.Regex
	switch {
	case s.Subject != cdni.Content && s.Subject != cdni.Metadata:
		return cdni.ESubject, fmt.Sprintf("the subject %.64q is not content or metadata", s.Subject)
	case !matches && s.Type != cdni.URLs && s.Type != cdni.ObjectList:
		return cdni.ESpec, fmt.Sprintf("the spec type %.64q is not supported", s.Type)
	case matches && action == cdni.Preposition:
		return cdni.ESpec, fmt.Sprintf("%s can only match what is cached already, so it cannot preposition", s.Type)
	case s.Type == cdni.CCIDs && s.Subject != cdni.Content:
		return cdni.ESpec, "CCIDs group content, not metadata"
	case s.EffectiveURLType() != cdni.Published && s.URLType != cdni.Private:
		return cdni.EUnsupported, fmt.Sprintf("the URL type %.64q is not published or private", s.URLType)
	}
	return "", ""
}

var errNotOwned = &rewrite.Error{Code: cdni.EPerm, Cause: notOwned}

// parse reads the items of one spec, and checks that the tenant owns them.
func (s *screened) parse(i int, refuse func(err error, value int)) {
	spec, parsed := s.Specs[i], &s.specs[i]
	switch spec.Type {
	case cdni.URLs:
		parsed.urls = make([]rewrite.URL, len(spec.Values))
		for j, text := range spec.Values {
			var err error
			if parsed.urls[j], err = s.parseURL(spec, text); err != nil {
				refuse(err, j)
			}
		}
	case cdni.CCIDs:
		for j, id := range spec.Values {
			if !s.up.ownsCCID(id) {
				refuse(&rewrite.Error{Code: cdni.EPerm, Cause: "this CCID has no prefix that is configured for the upstream CDN"}, j)
			}
		}
	case cdni.ObjectList:
		parsed.urls = make([]rewrite.URL, len(spec.Objects))
		for j, o := range spec.Objects {
			var err error
			if o.IsList() && !slices.Contains(cdni.V2.Capabilities().ObjectTypes, o.Type) {
				refuse(fmt.Errorf("the object type %.40q is not supported", o.Type), j)
			} else if parsed.urls[j], err = s.parseURL(spec, o.Href); err != nil {
				refuse(err, j)
			}
		}
	default:
		own, err := parsed.parseMatch(spec, s.up.own)
		if err == nil && len(own) == 0 && (!s.inMirror(spec) || !parsed.reaches(s.up.held)) {
			err = errNotOwned
		}
		if err != nil {
			refuse(err, wholeSpec)
		}
	}
}

// parseMatch reads a pattern or regex, and narrows it to what the tenant owns.
func (p *parsedSpec) parseMatch(spec cdni.Spec, own *rewrite.Map) (narrowed []string, err error) {
	if spec.Type == cdni.Regex {
		if p.regex, err = rewrite.ParseRegex(spec.Match); err != nil {
			return nil, err
		}
		return own.Regex(p.regex)
	}
	if p.pattern, err = rewrite.ParsePattern(spec.Match); err != nil {
		return nil, err
	}
	return own.Pattern(p.pattern)
}

func (s *screened) parseURL(spec cdni.Spec, text string) (rewrite.URL, error) {
	u, err := rewrite.ParseURL(text)
	if err == nil && !s.up.Owns.Has(u) && !s.held(spec, u) {
		return u, errNotOwned
	}
	return u, err
}
