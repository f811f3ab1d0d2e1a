// Package terminal writes triggers, lists and dry runs for a terminal.
//
// Its invariants:
//   - Every line goes through a text.Page, so that nothing a peer has said can move the cursor.
//   - A list of items or triggers that is cut short says so, and a trigger that is only processed never reads as complete.
package terminal

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

// fewItems is how many of a list are shown. --json has them all.
const fewItems = 10

func addItems(p *text.Page, indent string, items []inspect.Item) {
	addSome(p, indent, items, len(items))
}

// addSome is addItems for the start of a list that has count in all.
func addSome(p *text.Page, indent string, start []inspect.Item, count int) {
	start = start[:min(len(start), fewItems)]
	for _, item := range start {
		p.Addf("%s%s", indent, item)
	}
	if more := count - len(start); more > 0 {
		p.Addf("%s... and %d more", indent, more)
	}
}

// Trigger adds all that is known of a trigger, with its URL on the first line.
func Trigger(p *text.Page, t *remote.Trigger) {
	p.Addf("%s", cmp.Or(t.URL, "(the server gave no URL to follow it by)"))
	p.Addf("%s of %s: %s", cmp.Or(t.Action, "trigger"), text.Count(len(t.Items), "item"), stateLine(t))
	addItems(p, "  ", t.Items)
	if t.Tree != nil {
		addTree(p, t.Tree)
	} else if len(t.Downstreams) > 0 {
		p.Addf("downstreams:")
		p.Table("  ", stateRows(t.Downstreams))
	}
	if t.Verified != (cdni.Verification{}) {
		p.Addf("%s", readBack(t.Verified))
	}
	if t.State == cdni.Processed && t.Reason != "" && !strings.HasPrefix(t.Reason, "widened at ") {
		p.Addf("%s", t.Reason)
	}
	addWidenings(p, "", t.Widened)
	for _, e := range t.Errors {
		p.Addf("%s", errorLine(e.Code, e.CDN, e.Description))
		addItems(p, "  ", e.Items)
	}
}

func readBack(v cdni.Verification) string {
	if v.Gone > 0 {
		return fmt.Sprintf("read back: %d gone, %d still served, %d unknown", v.Gone, v.Stale, v.Unknown)
	}
	return fmt.Sprintf("read back: %d fresh, %d stale, %d unknown", v.Fresh, v.Stale, v.Unknown)
}

func addWidenings(p *text.Page, indent string, all []cdni.Widening) {
	for _, w := range all {
		p.Addf("%swidened at %s: %s", indent, w.CDN, w.Description)
	}
}

func errorLine(code cdni.Code, at cdni.PID, description string) string {
	line := "error " + string(code)
	if at != "" {
		line += " at " + string(at)
	}
	if description != "" {
		line += ": " + description
	}
	return line
}

func stateLine(t *remote.Trigger) string {
	s := string(t.State)
	switch {
	case t.State == cdni.Processed:
		s += " (taken, but not confirmed everywhere)"
	case t.Reason != "" && len(t.Downstreams) == 0:
		s += " (" + t.Reason + ")"
	}
	if t.Objects != nil && t.State.Finished() {
		s += fmt.Sprintf(", %s touched", text.Count(int(*t.Objects), "object"))
	}
	return s
}

func stateRows(all []inspect.DownstreamState) (rows [][]string) {
	for _, d := range all {
		remark := d.Waiting
		switch {
		case d.Skipped != "":
			d.State, remark = "skipped", d.Skipped
		case d.Joined != "":
			remark = d.Remark()
		case d.State.Finished():
			remark = "after " + text.Brief(time.Duration(d.Took*float64(time.Second)))
			if d.Verified != (cdni.Verification{}) && len(all) > 1 {
				remark += "; " + readBack(d.Verified)
			}
		}
		rows = append(rows, []string{cmp.Or(d.Name, "(lists or metadata)"), string(d.PID), string(d.State), remark})
	}
	return rows
}

// Listing adds a line for each trigger.
func Listing(p *text.Page, l *remote.Listing) {
	rows := [][]string{{"ID", "STATE", "AGE", "ACTION", "WAITING FOR", "ITEMS"}}
	for _, t := range l.Triggers {
		var age, items string
		if !t.Created.IsZero() {
			age = since(time.Now(), t.Created)
		}
		if len(t.Items) > 0 {
			items = t.Items[0].String()
		}
		if len(t.Items) > 1 {
			items += fmt.Sprintf(" (+%d)", len(t.Items)-1)
		}
		rows = append(rows, []string{path.Base(t.URL), string(t.State), age, string(t.Action), waitingFor(t), items})
	}
	if len(l.Triggers) == 0 {
		p.Addf("no triggers")
		return
	}
	p.Table("", rows)
	if l.More {
		p.Addf("... there are more; --limit 0 shows all")
	}
}

func waitingFor(t *remote.Trigger) string {
	return namesOf(slices.DeleteFunc(slices.Clone(t.Downstreams), func(d inspect.DownstreamState) bool { return d.State.Finished() }))
}

func namesOf(all []inspect.DownstreamState) string {
	var names []string
	for _, d := range all {
		names = append(names, cmp.Or(d.Name, "lists"))
	}
	if len(names) > 3 {
		names = append(names[:2], fmt.Sprintf("%d others", len(names)-2))
	}
	return cmp.Or(text.And(names), "-")
}
