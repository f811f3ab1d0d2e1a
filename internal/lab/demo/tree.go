package demo

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
)

// mark is how much a CDN had been sent when a scene began.
type mark struct{ jobs, requests int }

func (d *demo) marks() []mark {
	marks := make([]mark, len(d.cdns))
	for i, c := range d.cdns {
		marks[i] = mark{len(c.edge.Jobs()), len(c.edge.Requests())}
	}
	return marks
}

// drawTree prints what tcdn reports, and under it what each CDN really received.
func (d *demo) drawTree(dialect cdni.Dialect, t *cdni.Trigger, s *cdni.Status, before []mark) {
	d.say(fmt.Sprintf("   tcdn %s  %s  %s  %s  cdn-path %s", tcdnPID, dialect, t.Action, s.State, pathOf(t)))
	var branches [][]string
	for i, c := range d.cdns {
		tries := 0
		for _, r := range c.edge.Requests()[before[i].requests:] {
			if r.Method == http.MethodPost {
				tries++
			}
		}
		if jobs := c.edge.Jobs()[before[i].jobs:]; len(jobs) > 0 {
			j := jobs[len(jobs)-1]
			head := fmt.Sprintf("%-6s %s  %s  %-8s  cdn-path %s", c.name, c.edge.PID, c.edge.Dialect, j.Status.State, pathOf(j.Trigger))
			if tries > 1 {
				head += fmt.Sprintf("  (try %d)", tries)
			}
			branches = append(branches, append([]string{head}, itemsOf(j.Trigger.Specs)...))
		}
	}
	if branches == nil {
		branches = [][]string{{"nothing was forwarded"}}
	}
	for _, item := range itemsOf(t.Specs) {
		d.say("   │  " + item)
	}
	if v := s.Verified; v != (cdni.Verification{}) {
		d.say(fmt.Sprintf("   │  read back: %d fresh, %d stale, %d unknown", v.Fresh, v.Stale, v.Unknown))
	}
	for _, e := range s.Errors {
		about := e.Objects
		if about == nil {
			about = itemsOf(e.Specs)
		}
		d.say(fmt.Sprintf("   │  error %s at %s: %s", e.Code, e.CDN, e.Description), "   │    for "+strings.Join(about, ", "))
	}
	for i, lines := range branches {
		fork, trunk := "   ├─ ", "   │    "
		if i == len(branches)-1 {
			fork, trunk = "   └─ ", "        "
		}
		d.say(fork + strings.Join(lines, "\n"+trunk))
	}
}

func pathOf(t *cdni.Trigger) string {
	return text.Chain(t.Path)
}

func itemsOf(specs []cdni.Spec) (items []string) {
	for _, s := range specs {
		switch s.Type {
		case cdni.Pattern:
			items = append(items, "pattern "+s.Match.Expr)
		case cdni.CCIDs:
			items = append(items, "ccid "+strings.Join(s.Values, ", "))
		default:
			items = append(items, s.Values...)
		}
	}
	return items
}
