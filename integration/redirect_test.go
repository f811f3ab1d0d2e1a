package integration

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestADownstreamCannotLeadTcdnToItsOwnAdminListener(t *testing.T) {
	t.Parallel()
	var admin atomic.Pointer[string]
	hostile := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, *admin.Load()+"/api/downstreams/west/pause", http.StatusTemporaryRedirect)
	}))
	defer hostile.Close()
	west, p := newEdge(t, "AS64502:0", cdni.V2).up(t), newProcess(t, "AS64500:0")
	p.configure(studio + `downstreams: [{name: east, pid: "AS64501:0", kind: cit-v2, url: "` + hostile.URL + `", hosts: [w.test/east]}, {` + west.entry("west") + "}]").start()
	admin.Store(new(p.admin))
	c := p.client(cdni.V2, "")
	create(t, c, purge("https://w.test/east/a"))
	eventually(t, "the redirect is refused", func() bool { return strings.Contains(p.logged(), "one of tcdn's own listeners") })
	finish(t, c, create(t, c, purge(page)), "complete")
}
