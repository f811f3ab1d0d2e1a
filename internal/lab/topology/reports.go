package topology

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/junit"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Include adds the triggers of another lab, each with that lab's name before its own.
func (r *Result) Include(other *Result) {
	for _, o := range other.Triggers {
		named := *o
		named.Name = other.Lab + ": " + o.Name
		r.Triggers = append(r.Triggers, &named)
	}
}

// JUnit has a suite for each trigger, and a case for each expectation.
func (r *Result) JUnit() ([]byte, error) {
	var suites []junit.Suite
	for i, o := range r.Triggers {
		var flow text.Page
		o.drawFlow(&flow, "")
		o.DrawSequence(&flow)
		s := junit.Suite{Name: fmt.Sprintf("%d. %s", i+1, o.Name), Seconds: o.Seconds, Output: strings.Join(flow.Lines, "\n")}
		for _, c := range o.Checks {
			one := junit.Case{Name: c.What, Class: fmt.Sprintf("%s.%d", r.Lab, i+1)}
			if !c.Passed {
				one.Failure = &junit.Reason{Message: c.Got}
			}
			s.Cases = append(s.Cases, one)
		}
		suites = append(suites, s)
	}
	return junit.Document("tcdn lab "+r.Lab, suites)
}

// Mermaid is one flowchart, with a box for each trigger and an arrow for each hop.
func (r *Result) Mermaid() ([]byte, error) {
	lines := []string{"flowchart TB"}
	for i, o := range r.Triggers {
		lines = append(lines, fmt.Sprintf(`  subgraph t%d["%s"]`, i, label(fmt.Sprintf("Trigger %d: %s", i+1, o.Name))), "    direction LR")
		ids := map[string]string{}
		node := func(name string, state cdni.State) string {
			if ids[name] == "" {
				ids[name] = fmt.Sprintf("t%dn%d", i, len(ids))
				lines = append(lines, fmt.Sprintf(`    %s["%s"]`, ids[name], label(name)))
			}
			if state == cdni.Failed || state == "" {
				lines = append(lines, "    class "+ids[name]+" failed")
			}
			return ids[name]
		}
		var draw func(hops []*Hop)
		draw = func(hops []*Hop) {
			for _, h := range hops {
				from, to := node(h.From, cdni.Active), node(h.To, h.State)
				words := fmt.Sprint(h.Dialect, " ", cmp.Or(h.State, "never taken"))
				if h.Tries > 1 {
					words += fmt.Sprintf(", %d attempts", h.Tries)
				}
				lines = append(lines, fmt.Sprintf(`    %s -->|"%s"| %s`, from, label(words), to))
				for _, name := range h.Skipped {
					skipped := node(name, cdni.Active)
					lines = append(lines, fmt.Sprintf(`    %s -.->|"skipped"| %s`, to, skipped))
				}
				draw(h.Next)
			}
		}
		node(o.From, o.State)
		draw(o.Flow)
		lines = append(lines, "  end")
		if i > 0 {
			lines = append(lines, fmt.Sprintf("  t%d ~~~ t%d", i-1, i)) // An unseen link keeps the boxes in order.
		}
	}
	lines = append(lines, "  classDef failed stroke:#c0282d,stroke-width:3px")
	return []byte(strings.Join(lines, "\n") + "\n"), nil
}

// label puts its full-width twin for each sign that could be syntax or markup.
// Mermaid has character codes, but does not decode them in a box's title.
func label(s string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune(",.-_/:()?!';=+@", r):
			return r
		case r > ' ' && r <= '~':
			return r - '!' + '！'
		}
		return ' '
	}, s)
}
