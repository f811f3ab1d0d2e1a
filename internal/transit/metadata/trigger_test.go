package metadata

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/testassert"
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
	testassert.Says(t, "before the purge", other.index(), `"old"`)

	index := []indirect.Selector{{URL: parseURL(t, "http://"+originHost+"/index")}}
	testassert.Must(t, one.Mirror("studio").Act(t.Context(), cdni.Purge, index)[0])
	testassert.Says(t, "at the replica that purged", one.index(), `"new"`)
	testassert.Says(t, "at the other", other.index(), `"new"`)
}

// A downstream may hold an older index, and nothing shows which documents were inlined in that.
func TestAPurgeNamesAPageThatCannotBeRead(t *testing.T) {
	t.Parallel()
	const linked = ownIndex + "/studio/-/" + originHost + "/w"
	items := []indirect.Selector{{URL: parseURL(t, "http://"+originHost+"/w")}}
	for status, want := range map[int][]string{0: {linked}, http.StatusServiceUnavailable: {ownIndex, linked}} {
		f := newFixture(t, studio+east(""), map[string]string{"/index": tt.HostIndex("w.test", tt.Href("/w")), "/w": tt.Level("")})
		f.origin.Status = status
		testassert.Equal(t, fmt.Sprint("with status ", status), f.Mirror("studio").Names(t.Context(), "east", cdni.Purge, items)[0].URLs, want)
	}
}
