package cascade

import (
	"cmp"
	"errors"
	"regexp"
	"slices"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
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

// blame returns errs as faults of a leg to the downstream with the PID given.
func (t *topology) blame(upstream, downstream string, pid cdni.PID, asked *cdni.Trigger, plan *store.Plan, errs []cdni.Error) []store.Fault {
	b := blame{plan: plan, sources: map[sentItem][]item{}, derived: map[sentItem]string{}}
	if up := t.tenants[upstream]; up != nil {
		b.back = up.route(downstream)
	}
	for i, spec := range plan.Trigger.Specs {
		origin := plan.Origins[i]
		for j, name := range namesOf(spec) {
			source := item{origin.Spec, j}
			if origin.Values != nil {
				source.value = origin.Values[j]
			} else if spec.Type == cdni.Pattern || spec.Type == cdni.Regex {
				source.value = wholeSpec
			}
			if b.sources[name] = append(b.sources[name], source); origin.Derived {
				b.derived[name] = spec.Values[j]
			}
		}
	}
	var f faults
	traced := 0
	for _, e := range errs {
		fault := store.Fault{
			Code: e.Code, CDN: t.shown(cmp.Or(e.CDN, pid)), Unknown: e.Unknown,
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

// maxTraced bounds the items of one leg's errors. Those past it apply to the whole leg.
const maxTraced = 1 << 20

var urlInText = regexp.MustCompile(`https?://[^\s"'<>]+`)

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
	return urlInText.ReplaceAllStringFunc(description, func(u string) string { return cmp.Or(b.url(u), u) })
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

// trace returns the errors of a report in the upstream's terms.
func (l *lane) trace(id store.LegID, report Report) []store.Fault {
	var errs []cdni.Error
	if report.Status != nil {
		errs = report.Status.Errors
	} else if report.Verdict == Refused {
		errs = []cdni.Error{{Code: cmp.Or(report.Code, cdni.EReject), Description: report.Cause}}
	}
	if len(errs) == 0 {
		return nil
	}
	// Without the plan, each error applies to the whole leg.
	upstream, asked, plan := "", &cdni.Trigger{}, &store.Plan{}
	err := l.c.store.View(func(tx *store.Tx) error {
		r, err := tx.Peek(id.Trigger)
		if err != nil {
			return err
		}
		stored, err := tx.Plan(id)
		if err != nil {
			return err
		}
		upstream, plan = l.c.topo.Load().ownerOf(r), stored
		if len(plan.Trigger.Extensions) > 0 {
			t, err := tx.Trigger(id.Trigger)
			asked = cmp.Or(t, asked)
			return err
		}
		return nil
	})
	if err != nil && !errors.Is(err, ErrNotFound) {
		l.log.Error("cannot trace a leg's errors to its items", zap.Stringer("trigger", id.Trigger), zap.Error(err))
	}
	return l.c.topo.Load().blame(upstream, l.name, l.settings().PID, asked, plan, errs)
}
