package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// Introduce adds what the lab is about.
func (f *File) Introduce(p *text.Page) {
	p.Addf("Lab %s: %s.", f.name, f.census())
	if f.About != "" {
		p.Addf("%s", strings.Join(strings.Fields(f.About), " "))
	}
}

// Annotate adds how the lab has gone, as comments of a lab file: one line, and one more for each expectation that did not hold.
func (f *File) Annotate(p *text.Page, r *Result) {
	p.Addf("# %-4s  %s: %s", markOf(r.Passed), f.name, f.census())
	for i, o := range r.Triggers {
		for _, c := range o.Checks {
			if !c.Passed {
				p.Addf("#       trigger %d: %s, but %s", i+1, c.What, c.Got)
			}
		}
	}
}

// census counts the nodes of each kind.
func (f *File) census() string {
	count := map[string]int{}
	for _, n := range f.Nodes {
		count[n.Kind]++
	}
	var kinds []string
	for _, k := range [...][2]string{{upstream, "upstream"}, {transit, "tcdn node"}, {external, "external server"}, {cache, "cache"}} {
		if count[k[0]] > 0 {
			kinds = append(kinds, text.Count(count[k[0]], k[1]))
		}
	}
	return text.And(kinds)
}

// Draw adds a trigger's flow, its sequence if that is wanted, and its checks.
func (o *Outcome) Draw(p *text.Page, number int, sequence bool) {
	p.Addf("")
	p.Addf("%d. %s", number, o.Name)
	p.Addf("")
	o.drawFlow(p, "   ")
	if sequence {
		o.DrawSequence(p)
	}
	p.Addf("")
	for _, c := range o.Checks {
		if c.Passed {
			p.Addf("   ok    %s", c.What)
		} else {
			p.Addf("   FAIL  %s", c.What)
			p.Addf("         but %s", c.Got)
		}
	}
}

func brief(seconds float64) string { return text.Brief(time.Duration(seconds * float64(time.Second))) }

func (o *Outcome) drawFlow(p *text.Page, indent string) {
	p.Addf("%s%s: %s, %s after %s", indent, o.From, o.Action, cmp.Or(o.State, "not taken"), brief(o.Seconds))
	drawItems(p, indent+"│  ", o.Items)
	for _, e := range o.Errors {
		p.Addf("%s│  error %s at %s: %s", indent, e.Code, cmp.Or(e.CDN, "the first node"), e.Description)
	}
	drawHops(p, indent, o.Flow, nil, o.Items)
}

func drawItems(p *text.Page, indent string, items []inspect.Item) {
	const most = 4
	for _, item := range items[:min(len(items), most)] {
		p.Addf("%s%s", indent, item)
	}
	if len(items) > most {
		p.Addf("%s... and %d more", indent, len(items)-most)
	}
}

// summary is all that is said of a hop but its node's name and its items.
func (h *Hop) summary() string {
	s := fmt.Sprintf("%s, %s: %s", h.Kind, h.Dialect, cmp.Or(h.State, "never taken"))
	if h.Joined {
		s += ", joined to another way"
	}
	if h.Trouble != "" {
		s += fmt.Sprintf(" (%s; %s)", h.Trouble, text.Count(h.Tries, "attempt"))
	}
	return s
}

// drawHops shows items only where they differ from those above, and a run of
// more than three caches that fared alike as one.
func drawHops(p *text.Page, indent string, hops []*Hop, skipped []string, above []inspect.Item) {
	for len(hops) > 0 {
		h, name, alike := hops[0], hops[0].To, 1
		for h.Kind == cache && alike < len(hops) && hops[alike].summary() == h.summary() && slices.Equal(hops[alike].Items, h.Items) {
			alike++
		}
		if alike > 3 {
			name = fmt.Sprintf("%s ... %s (%d)", name, hops[alike-1].To, alike)
		} else {
			alike = 1
		}
		fork, trunk := "├─ ", "│  "
		hops = hops[alike:]
		if len(hops)+len(skipped) == 0 {
			fork, trunk = "└─ ", "   "
		}
		p.Addf("%s%s%s  %s", indent, fork, name, h.summary())
		if !slices.Equal(h.Items, above) {
			stem := "   "
			if len(h.Next)+len(h.Skipped) > 0 {
				stem = "│  "
			}
			drawItems(p, indent+trunk+stem, h.Items)
		}
		drawHops(p, indent+trunk, h.Next, h.Skipped, h.Items)
	}
	if len(skipped) > 0 {
		p.Addf("%s└─ %s  skipped: in cdn-path already", indent, text.And(skipped))
	}
}

// Conclude adds the last line.
func (r *Result) Conclude(p *text.Page) {
	all, failed := 0, 0
	for _, o := range r.Triggers {
		for _, c := range o.Checks {
			all++
			if !c.Passed {
				failed++
			}
		}
	}
	p.Addf("")
	switch {
	case r.Passed:
		p.Addf("PASS: %s held.", text.Count(all, "expectation"))
	case failed == 0:
		p.Addf("FAIL: the lab was interrupted.")
	default:
		p.Addf("FAIL: %d of %s did not hold.", failed, text.Count(all, "expectation"))
	}
}

// Invite adds how to reach the nodes of a lab that stays up.
func (l *Lab) Invite(p *text.Page) {
	rows := [][]string{{"NODE", "TRIGGERS", "TOKEN", "CONSOLE"}}
	for _, n := range l.Nodes {
		if r := l.running[n.Name]; n.Kind == transit || n.Kind == cache {
			row := []string{n.Name, n.rootAt(r.door.Addr().String(), n.Dialect), "", r.console}
			if senders, _ := l.senders(r.Node); n.Kind == transit {
				row[2] = tokenOf(senders[0])
			}
			rows = append(rows, row)
		}
	}
	p.Addf("")
	p.Addf("Still running; Ctrl-C stops it. The log is in %s.", l.Dir)
	p.Addf("")
	p.Table("  ", rows)
	if l.originURL != "" {
		p.Addf("")
		p.Addf("  The origin, which has the upstreams' files under their own Host, is at %s.", l.originURL)
	}
	url := "https://www.example.com/logo.png"
	if i := slices.IndexFunc(l.Triggers, func(t Trigger) bool { return t.From == l.firstUpstream() && len(t.URLs) > 0 }); i >= 0 {
		url = l.Triggers[i].URLs[0]
	}
	if from := l.byName[l.firstUpstream()]; from != nil && l.running[from.To[0].Node].door != nil {
		first := l.running[from.To[0].Node]
		p.Addf("")
		p.Addf("  tcdn purge --server %s --token %s --wait '%s'", first.rootAt(first.door.Addr().String(), from.To[0].Dialect), tokenOf(from), strings.ReplaceAll(url, "'", `'\''`))
	}
	p.Addf("")
}

// firstUpstream returns "" if there is none.
func (f *File) firstUpstream() string {
	if i := slices.IndexFunc(f.Nodes, func(n Node) bool { return n.Kind == upstream }); i >= 0 {
		return f.Nodes[i].Name
	}
	return ""
}
