package terminal

import (
	"cmp"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
)

// addTree adds a line for each CDN, indented by its depth, and under it its errors and what is not shown below it.
func addTree(p *text.Page, top *cdni.Tree) {
	p.Addf("tree:")
	for cdn, depth := range top.All() {
		indent := strings.Repeat("  ", depth+1)
		p.Addf("%s%s", indent, treeLine(cdn, depth))
		for _, e := range cdn.Errors {
			p.Addf("%s  ! %s", indent, errorLine(e.Code, e.CDN, e.Description))
		}
		if cdn.MoreErrors > 0 {
			p.Addf("%s  ! ... and %s", indent, text.Count(cdn.MoreErrors, "more error"))
		}
		if cdn.Unseen != "" {
			p.Addf("%s  ? CDNs below it may be missing: %s", indent, cdn.Unseen)
		}
	}
	if top.Partial {
		p.Addf("the tree is not whole; see the lines marked ?")
	}
}

func treeLine(cdn *cdni.Tree, depth int) string {
	who, state, when := cmp.Or(string(cdn.PID), "the server"), string(cdn.State), " for "
	if depth > 0 {
		who = cmp.Or(cdn.Name, "(lists or metadata)") + " " + string(cdn.PID)
	}
	if cdn.State.Finished() {
		when = " after "
	}
	state += when + text.Brief(time.Duration(cdn.Seconds*float64(time.Second)))
	switch {
	case cdn.Skipped:
		state = "skipped"
	case cdn.Joined:
		state = "joined, " + state
	case cdn.Merged:
		state += ", merged with other triggers"
	}
	return strings.TrimSuffix(who+": "+state+"; "+cdn.Reason, "; ")
}
