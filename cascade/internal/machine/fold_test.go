package machine

import (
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
