package metadata

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

func TestAPurgeAtOneReplicaReachesTheCopyOfAnother(t *testing.T) {
	t.Parallel()
	file := studio + east("")
	one := newFixture(t, file, map[string]string{"/index": tt.HostIndex("w.test", tt.Level(tt.Grouping("old")))})
	other := &fixture{t: t, network: one.network}
	other.start(file, one.ledger)
	one.index()
	other.index()
	one.origin.Docs["/index"] = tt.HostIndex("w.test", tt.Level(tt.Grouping("new")))
	tt.Contains(t, "before the purge", other.index(), `"old"`)

	index := []indirect.Selector{{URL: parseURL(t, "http://"+originHost+"/index")}}
	tt.Must(t, one.Mirror("studio").Act(t.Context(), cdni.Purge, index)[0])
	tt.Contains(t, "at the replica that purged", one.index(), `"new"`)
	tt.Contains(t, "at the other", other.index(), `"new"`)
}

// A downstream may hold an older index, and nothing shows which documents were inlined in that.
func TestAPurgeNamesAPageThatCannotBeRead(t *testing.T) {
	t.Parallel()
	const linked = ownIndex + "/studio/-/" + originHost + "/w"
	items := []indirect.Selector{{URL: parseURL(t, "http://"+originHost+"/w")}}
	for status, want := range map[int][]string{0: {linked}, http.StatusServiceUnavailable: {ownIndex, linked}} {
		f := newFixture(t, studio+east(""), map[string]string{"/index": tt.HostIndex("w.test", tt.Href("/w")), "/w": tt.Level("")})
		f.origin.Status = status
		tt.Equal(t, fmt.Sprint("with status ", status), f.Mirror("studio").Names(t.Context(), "east", cdni.Purge, items)[0].URLs, want)
	}
}
