package plan

import (
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// A CCID reaches all that its upstream has at a downstream, unless the trigger keeps it to some hosts. It
// then goes only where those are served. A cache confines it to them, and anywhere else it is reported as widened.

// withinOf returns the scope of a cdni.TagsWithin.
func withinOf(e cdni.Extension) (rewrite.Scope, error) {
	hosts, err := e.Hosts()
	if err != nil {
		return nil, err
	}
	return rewrite.ParseScope(hosts...)
}

// tagTargets returns what the trigger's CCIDs are meant for at a downstream, under its names.
func (s *screened) tagTargets(r route) rewrite.Scope {
	if s.tagsWithin == nil {
		return r.targets
	}
	return rewrite.New(s.up.Owns.Intersect(s.tagsWithin), r.Serves, r.Rules).Targets()
}

// passesOver reports whether a spec has CCIDs that are meant for nothing at a downstream.
func (s *screened) passesOver(spec cdni.Spec, r route) bool {
	return spec.Type == cdni.CCIDs && s.tagsWithin != nil && len(s.tagTargets(r)) == 0
}

// confineTags is for a plan that has its extensions.
func (sh *share) confineTags(p *draft) {
	isTag := func(s cdni.Spec) bool { return s.Type == cdni.CCIDs }
	isOther := func(s cdni.Spec) bool { return !isTag(s) }
	if sh.tagsWithin == nil || !slices.ContainsFunc(p.Trigger.Specs, isTag) {
		return
	}
	switch meant := sh.tagTargets(sh.route); {
	case meant.Covers(sh.route.targets):
	case sh.route.ConfinesTags && !slices.ContainsFunc(p.Trigger.Specs, isOther): // A pattern needs all that the upstream has there.
		var hosts []string
		for _, prefix := range meant {
			hosts = append(hosts, prefix.String())
		}
		p.Trigger.Extensions = append(slices.Clip(p.Trigger.Extensions), cdni.KeepingTagsTo(hosts))
	default:
		p.widened = WidenedBy(p.widened, cdni.Widening{CDN: sh.route.PID, Description: "the tags may reach the upstream CDN's other hosts there too"})
	}
}

// Holding returns the Own and the Alone of the Order for a leg's plan. With no route, the sender owns nothing.
func (t *Topology) Holding(r *store.Record, l *store.Leg, planned *cdni.Trigger) (own *rewrite.Scope, alone bool) {
	route := t.routeOf(r, l)
	if route == nil {
		return nil, false
	}
	for _, e := range planned.Extensions {
		if e.Type == cdni.TagsWithin && route.ConfinesTags {
			meant, _ := withinOf(e) // confineTags has written it.
			return &meant, !route.shared
		}
	}
	return &route.targets, !route.shared
}
