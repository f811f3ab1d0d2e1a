package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// blame traces a downstream's errors back to the upstream's own items.
type blame struct {
	plan *store.Plan
	// back is nil if the route is no longer configured.
	back    *route
	sources map[sentItem][]item
	// derived has what was sent of the URLs found in lists.
	derived map[sentItem]string
}

// sentItem is how an error names something that was sent.
type sentItem struct {
	subject cdni.Subject
	kind    cdni.SpecType
	text    string
}

func newBlame(plan *store.Plan, back *route) blame {
	return blame{plan: plan, back: back, sources: map[sentItem][]item{}, derived: map[sentItem]string{}}
}

// Blame returns errs as faults of a leg to the downstream with the PID given.
func (t *Topology) Blame(upstream, downstream string, pid cdni.PID, asked *cdni.Trigger, plan *store.Plan, errs []cdni.Error) []store.Fault {
	b := newBlame(plan, nil)
	if up := t.tenants[upstream]; up != nil {
		b.back = up.route(downstream)
	}
	if slices.ContainsFunc(errs, func(e cdni.Error) bool { return len(e.Specs)+len(e.Objects) > 0 }) {
		b.index()
	}
	var f faults
	traced := 0
	for _, e := range errs {
		fault := store.Fault{
			Code: e.Code, CDN: cmp.Or(e.CDN, pid), Unknown: e.Unknown,
			Description: b.text(e.Description),
		}
		var items []item
		// Many errors may each name a URL that was sent many times.
		if traced < maxTraced {
			items, fault.Objects = b.items(e)
			traced += len(items)
		}
		for i, own := range asked.Extensions {
			if slices.ContainsFunc(e.Extensions, func(x cdni.Extension) bool { return x.Type == own.Type }) {
				fault.Extensions = append(fault.Extensions, i)
			}
		}
		f.add(fault, items...)
	}
	return f.done()
}

// index notes where each item that was sent came from.
func (b *blame) index() {
	var names []sentItem
	for sent, source := range sources(b.plan) {
		spec := &b.plan.Trigger.Specs[sent.spec]
		if sent.value == 0 {
			names = namesOf(*spec)
		}
		name := names[sent.value]
		b.sources[name] = append(b.sources[name], source)
		if b.plan.Origins[sent.spec].Derived {
			b.derived[name] = spec.Values[sent.value]
		}
	}
}

// maxTraced bounds the items of one leg's errors. Those past it apply to the whole leg.
const maxTraced = 1 << 20

var urlInText = lazy.Regexp(`https?://[^\s"'<>]+`)

func namesOf(s cdni.Spec) []sentItem {
	if s.Type == cdni.Pattern || s.Type == cdni.Regex {
		return []sentItem{{s.Subject, s.Type, s.Match.Expr}}
	}
	names := make([]sentItem, 0, len(s.Values)+len(s.Objects))
	for _, v := range s.Values {
		if s.Type == cdni.CCIDs {
			names = append(names, sentItem{s.Subject, s.Type, v})
		} else {
			names = append(names, urlName(s.Subject, v))
		}
	}
	for _, o := range s.Objects {
		names = append(names, urlName(s.Subject, o.Href))
	}
	return names
}

func urlName(subject cdni.Subject, text string) sentItem {
	if u, err := rewrite.ParseURL(text); err == nil {
		text = u.Key()
	}
	return sentItem{subject, cdni.URLs, text}
}

// text puts the URLs in a description in the upstream's names.
func (b *blame) text(description string) string {
	return urlInText().ReplaceAllStringFunc(description, func(u string) string { return cmp.Or(b.url(u), u) })
}

// url returns the upstream's name for a URL, or "" if it has none.
func (b *blame) url(text string) string {
	u, err := rewrite.ParseURL(text)
	if err != nil || b.back == nil {
		return ""
	}
	back, _ := b.back.Back(u)
	return back
}

// items returns what an error is about, and the other objects that it names.
// If it names anything that was not sent, it is about the whole leg.
func (b *blame) items(e cdni.Error) (items []item, objects []string) {
	failed, added := map[sentItem]bool{}, map[sentItem]bool{}
	add := func(name sentItem) {
		if added[name] {
			return
		}
		added[name], items = true, append(items, b.sources[name]...)
		if own := b.url(b.derived[name]); own != "" {
			objects = append(objects, own)
		}
	}
	for _, text := range e.Objects {
		known := false
		for _, subject := range [...]cdni.Subject{cdni.Content, cdni.Metadata} {
			if name := urlName(subject, text); b.sources[name] != nil {
				failed[name], known = true, true
				if len(e.Specs) == 0 {
					add(name)
				}
			}
		}
		if own := b.url(text); !known && own != "" {
			objects = append(objects, own)
		}
	}
	for _, spec := range e.Specs {
		names := namesOf(spec)
		// v2 quotes a spec whole, and says in objects which of it failed.
		if slices.ContainsFunc(names, func(n sentItem) bool { return failed[n] }) {
			names = slices.DeleteFunc(names, func(n sentItem) bool { return !failed[n] })
		}
		for _, name := range names {
			if b.sources[name] == nil {
				return nil, objects
			}
			add(name)
		}
	}
	return items, objects
}

// InUpstreamsNames cuts what a downstream has said of a trigger to size, and rewrites its URLs back.
func (t *Topology) InUpstreamsNames(r *store.Record, downstream, said string) string {
	if said == "" { // So it is with nearly every answer.
		return ""
	}
	var b blame
	if up := t.Tenant(r.Upstream); up != nil {
		b.back = up.route(downstream)
	}
	return b.text(fmt.Sprintf("%.*s", maxDescription, said))
}
