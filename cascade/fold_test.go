package cascade

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// RFC 8007, section 2.3; v2, "Multiple Interconnected CDNs".
func TestFold(t *testing.T) {
	for parts, want := range map[string]cdni.State{
		"":                               cdni.Complete,
		"fault":                          cdni.Failed,
		"fault pending":                  cdni.Pending,
		"fault complete":                 cdni.Failed,
		"pending pending":                cdni.Pending,
		"pending complete":               cdni.Active,
		"failed active":                  cdni.Active,
		"complete complete":              cdni.Complete,
		"complete processed":             cdni.Processed,
		"processed failed":               cdni.Failed,
		"cancel cancelled active":        cdni.Cancelling,
		"cancel cancelled complete":      cdni.Cancelled,
		"cancel cancelled failed":        cdni.Cancelled,
		"cancel complete complete":       cdni.Complete,
		"was:active pending":             cdni.Active,
		"was:processed cancel cancelled": cdni.Processed,
	} {
		var r store.Record
		for part := range strings.FieldsSeq(parts) {
			switch was, ok := strings.CutPrefix(part, "was:"); {
			case ok:
				r.State = cdni.State(was)
			case part == "fault":
				r.Faults = []store.Fault{{Code: cdni.EMeta}}
			case part == "cancel":
				r.CancelPath = []cdni.PID{"A"}
			default:
				r.Legs = append(r.Legs, store.Leg{State: cdni.State(part), Ready: 1})
			}
		}
		if got := fold(&r); got != want {
			t.Errorf("%q folds to %s, want %s", parts, got, want)
		}
	}
}

func TestAnErrorForEveryURLIsFoldedAndNoURLIsLost(t *testing.T) {
	var f faults
	for i := range 1000 {
		f.refuse("A", cdni.EContent, fmt.Sprint("cannot fetch number ", i), item{0, i})
	}
	f.refuse("B", cdni.ECDN, "down", item{1, wholeSpec})
	list, items := f.done(), 0
	for _, fault := range list {
		items += len(itemsOf(fault.Parts...))
	}
	if len(list) != maxFaults+1 || items != 1001 || list[maxFaults].CDN != "B" || !strings.HasSuffix(list[0].Description, "(and 984 more errors)") {
		t.Errorf("%d faults of %d items; the first says %q", len(list), items, list[0].Description)
	}
}
