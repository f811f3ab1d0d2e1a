package integration

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestTheConsoleAndTheCommandLineShowTheWholeTree(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	east, west := newEdge(t, "AS64501:0", cdni.V2).up(t), newEdge(t, "AS64502:0", cdni.V1).up(t)
	east.Misbehave(endcdn.Faults{Hold: cdni.Active})
	west.Misbehave(endcdn.Faults{Refuse: "/a"})
	const markup = `<img src=x onerror=alert(1)>`
	rude := &endcdn.Edge{PID: "AS64503:0", Dialect: cdni.V2}
	partner := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if path.Base(r.URL.Path) != "tree" {
			rude.ServeHTTP(w, r)
			return
		}
		_, _ = fmt.Fprintf(w, `{"pid":"AS64503:0","state":"complete","downstreams":[{"name":"odd","pid":"odd","state":"complete","reason":"\u001b[2J%s","unseen":"it is shy"}]}`, markup)
	}))
	defer partner.Close()
	bottom := newProcess(t, "AS64510:0").configure(`upstreams: [{name: left, pid: "AS64511:0", token: left, hosts: [w.test]}, {name: right, pid: "AS64512:0", token: right, hosts: [w.test]}]
downstreams: [{` + east.entry("east") + `, poll: 50ms}]`).start()
	side := func(pid cdni.PID, token, more string) *process {
		return newProcess(t, pid).configure(fmt.Sprintf(`upstreams: [{name: top, pid: "AS64500:0", hosts: [w.test]}]
downstreams: [{%s, token: %s, poll: 50ms}%s]`, bottom.entry("bottom", cdni.V2), token, more)).start()
	}
	left, right := side("AS64511:0", "left", ", {"+west.entry("west")+"}"), side("AS64512:0", "right", "")
	top := newProcess(t, "AS64500:0").configure(studio + fmt.Sprintf(`downstreams: [{%s}, {%s}, {name: partner, pid: "AS64503:0", kind: cit-v2, url: "%s/triggers"}]`,
		left.entry("left", cdni.V2), right.entry("right", cdni.V1), partner.URL)).start()
	url := create(t, top.client(cdni.V2, ""), purge(page))

	var out string
	eventually(t, "the command line shows the whole diamond", func() bool {
		out, _ = tcdn(t, "status", "--tree", url)
		return strings.Contains(out, "\n        east AS64501:0: joined, active for ") && strings.Contains(out, "\n        east AS64501:0: active for ") &&
			strings.Contains(out, "\n        ! error ecdn at AS64502:0") && strings.Contains(out, "odd")
	})
	t.Log(out)
	if strings.Contains(out, "\x1b") || !strings.Contains(out, "? CDNs below it may be missing: it is shy") || !strings.Contains(out, "the tree is not whole") {
		t.Errorf("the tree is\n%s", out)
	}
	if tree := printed[struct{ Tree cdni.Tree }](t, command(t, "status", "--tree", url), 5).Tree; !tree.Partial || tree.Downstreams[1].Downstreams[0].Downstreams[0].Name != "east" {
		t.Errorf("the JSON has %+v", tree)
	}
	if out, exit := tcdn(t, "status", "--tree", partner.URL+"/triggers/9"); exit != 1 {
		t.Errorf("of a trigger that is not there, exit %d:\n%s", exit, out)
	}
	if out, exit := tcdn(t, "status", "--tree", "http://"+west.address+"/triggers/0"); exit != 2 || !strings.Contains(out, "the server has no trees") {
		t.Errorf("of a server that is no tcdn, exit %d:\n%s", exit, out)
	}

	b.do(chromedp.Navigate(top.admin + "/#trigger=" + path.Base(url)))
	b.counts(`[data-cdn="AS64510:0"] [data-cdn="AS64501:0"]`, 2)
	b.sees("#detail", "joined", markup, "CDNs below it may be missing: it is shy", "The tree is not whole")
	b.sees(`[data-leg=left] [data-cdn="AS64502:0"]`, "failed", "ecdn")
	b.counts("img", 0)
	b.shoot("tree-narrow", "dark", 420, 1400)
	b.shoot("tree", "light", 1280, 1100)
	east.Finish()
	b.counts(`[data-cdn="AS64501:0"] .badge.complete`, 2)
	b.keptTo(top.admin)

	type found struct {
		ID          string
		Downstreams []struct{ Joined string }
	}
	both := printed[struct{ Triggers []found }](t, command(t, "admin", "search", "--server", bottom.admin), 0).Triggers
	if both[0].Downstreams[0].Joined == "" {
		both[0], both[1] = both[1], both[0]
	}
	b.do(chromedp.Navigate(bottom.admin + "/#trigger=" + both[0].ID))
	b.sees("[data-leg=east] .joined", "Not sent, since the same trigger has come by another way.")
	b.shoot("joined", "light", 1280, 700)
	b.click("[data-leg=east] .joined a")
	b.sees("#detail .facts", both[1].ID)
}
