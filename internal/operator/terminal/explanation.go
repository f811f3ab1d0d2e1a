package terminal

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// maxUnasked is how many requests, or downstreams that are skipped alike, are shown without being asked for.
const maxUnasked = 2

// Explanation adds a dry run. With bodies, it has each request as it would be posted. Unless every
// is set, more than a few downstreams that are skipped for one reason are only counted.
func Explanation(p *text.Page, e *inspect.Explanation, bodies, every bool) {
	p.Addf("%s from %s (a dry run: nothing is stored or sent)", e.Action, e.Upstream)
	for _, list := range e.Lists {
		addList(p, list)
	}
	if e.ListsOmitted > 0 {
		p.Addf("... and %s", text.Count(e.ListsOmitted, "more list"))
	}
	if len(e.Lists) > 0 && len(e.Errors) > 0 {
		p.Addf("")
	}
	addFaults(p, "", e.Errors)
	skipped := map[string]int{}
	for _, d := range e.Downstreams {
		skipped[d.Skipped]++
	}
	maps.DeleteFunc(skipped, func(reason string, n int) bool { return every || reason == "" || n <= maxUnasked })
	for _, d := range e.Downstreams {
		if skipped[d.Skipped] > 0 {
			continue
		}
		head := fmt.Sprintf("%s  %s  %s", d.Name, d.PID, d.Kind)
		if len(d.After) > 0 {
			head += ", after " + text.And(d.After)
		}
		p.Addf("")
		p.Addf("%s", head)
		if d.Skipped != "" {
			p.Addf("  skipped: %s", d.Skipped)
		}
		totals := inspect.Totals{NotServed: len(d.NotServed)}
		if d.Abridged != nil {
			totals = *d.Abridged
			addAbridged(p, totals, d.Requests)
		} else {
			addRequests(p, d.Requests, bodies)
		}
		addWidenings(p, "  ", d.Widened)
		if more := totals.Widened - len(d.Widened); more > 0 {
			p.Addf("  ... and %s", text.Count(more, "more widening"))
		}
		addFaults(p, "  ", d.Errors)
		if totals.NotServed > 0 {
			p.Addf("  is not sent these, which it does not serve:")
			addSome(p, "    ", d.NotServed, totals.NotServed)
		}
	}
	for i, reason := range slices.Sorted(maps.Keys(skipped)) {
		if i == 0 {
			p.Addf("")
			p.Addf("not shown, unless with --show-skipped:")
		}
		p.Addf("  %d downstreams, each skipped: %s", skipped[reason], reason)
	}
}

func addRequests(p *text.Page, shown []inspect.Request, bodies bool) {
	if len(shown) > maxUnasked && !bodies {
		p.Addf("  is sent %d requests, of which this is the first:", len(shown))
		shown = shown[:1]
	}
	for _, r := range shown {
		p.Addf("  is sent %s, with cdn-path %s", text.Count(len(r.Items), "item"), text.Chain(r.Path))
		addMappings(p, r.Items)
		if bodies && r.Body != "" {
			p.Addf("    %s", r.Body)
		}
	}
}

// addAbridged shows only a few items, since how many more each rule has made is not known.
func addAbridged(p *text.Page, totals inspect.Totals, start []inspect.Request) {
	p.Addf("  is sent %s in %s (abridged: this share is too large to show whole)", text.Count(totals.Items, "item"), text.Count(totals.Requests, "request"))
	if len(start) > 0 {
		p.Addf("  the first has cdn-path %s, and starts with:", text.Chain(start[0].Path))
		addMappings(p, start[0].Items[:min(len(start[0].Items), fewItems)])
	}
}

func addList(p *text.Page, list inspect.ListSummary) {
	p.Addf("")
	p.Addf("%s stands for %s:", list.URL, text.Count(list.URLs, "URL"))
	width := 0
	for _, g := range list.Groups {
		width = max(width, len([]rune(g.Rendition)), len(noRendition))
	}
	for _, g := range list.Groups {
		if g.Skipped == "" {
			p.Addf("  %7d  %-*s  %s", g.URLs, width, cmp.Or(g.Rendition, noRendition), g.First)
		}
	}
	for _, g := range list.Groups {
		if g.Skipped != "" {
			p.Addf("  %7d  skipped, since %s: %s", g.URLs, g.Skipped, g.First)
		}
	}
	if list.Live != "" {
		p.Addf("  it would end processed: %s", list.Live)
	}
}

// noRendition is for the manifests themselves, and for a playlist that nothing above it has described.
const noRendition = "in no rendition"

// addMappings groups items by their rule, so that a long list still shows every rule.
func addMappings(p *text.Page, all []inspect.Mapping) {
	var reasons []string
	groups := map[string][]inspect.Mapping{}
	for _, m := range all {
		reason := "by the rule " + m.Rule
		switch {
		case m.Rule != "":
		case m.Before == m.After:
			reason = "as given"
		case m.Before.Kind == "list":
			reason = "from a list; no rewrite rule applies"
		case m.Before.Kind != m.After.Kind:
			reason = "changed to a form that it takes; no rewrite rule applies"
		default:
			reason = "narrowed to the upstream's content that it serves; no rewrite rule applies"
		}
		if groups[reason] == nil {
			reasons = append(reasons, reason)
		}
		groups[reason] = append(groups[reason], m)
	}
	for _, reason := range reasons {
		group := groups[reason]
		p.Addf("    %s:", reason)
		for i, m := range group[:min(len(group), fewItems)] {
			if i == 0 || m.Before != group[i-1].Before {
				p.Addf("      %s", m.Before)
			}
			if m.After != m.Before {
				p.Addf("        -> %s", m.After)
			}
		}
		if more := len(group) - fewItems; more > 0 {
			p.Addf("      ... and %d more", more)
		}
	}
}

func addFaults(p *text.Page, indent string, faults []inspect.Fault) {
	for _, f := range faults {
		p.Addf("%s%s", indent, errorLine(f.Code, f.CDN, f.Description))
		addSome(p, indent+"  ", f.Items.First, f.Items.Count)
	}
}
