package scenario

import (
	"fmt"
	"net/http"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

func TestADiamondIsShownToOperatorsAndNamesNoOtherTenant(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Hold: cdni.Active})
		bottom := w.tcdn(`pid: bottom
upstreams: [{name: by-left, pid: left, token: l, hosts: [w.test]}, {name: by-right, pid: right, token: r, hosts: [w.test]}]
` + toEast + withAdmin)
		below := `downstreams: [{name: bottom, pid: bottom, kind: cit-v2, url: "` + bottom.base + `/v2/triggers", token: %s}]`
		w.hop("left", transit, cdni.V2, fmt.Sprintf(below, "l"))
		right := w.hop("right", transit, cdni.V1, fmt.Sprintf(below, "r"))
		right.stop() // So the left way comes first.
		p, op := w.tcdn("downstreams: [{@left}, {@right}]"), w.operator()
		url := p.create(purgeV2(page))
		w.pass(time.Second)
		right.start("pid: right\nupstreams: [{name: above, pid: \"" + transit + "\", hosts: [w.test], token: right-secret}]\n" + fmt.Sprintf(below, "r"))
		w.pass(time.Minute)
		same(w, "the tree", p.tree(url, "").String(),
			transit+" active [left active [bottom active ["+first+" active]] right active [bottom active ["+first+" active joined]]]")

		worker, joiner := path.Base(bottom.as("l").listed("/v2/triggers/all")[0]), path.Base(bottom.as("r").listed("/v2/triggers/all")[0])
		show := func(id string) string {
			var page text.Page
			terminal.Inspected(&page, new(ask[inspect.Trigger](op, http.MethodGet, "/api/triggers/"+id, http.StatusOK)))
			return strings.Join(page.Lines, "\n")
		}
		tellsNothingOf := func(token, own, other, upstream string) {
			answers := op.as(token).get("/api/triggers").body + p.get(url+"/tree").body
			for _, route := range []string{"", "/downstreams", "/tree"} {
				answers += bottom.as(token).get("/v2/triggers/" + own + route).body
				answers += op.as(token).get("/api/triggers/" + own + route).body
			}
			if strings.Contains(answers, other) || strings.Contains(answers, upstream) {
				w.Errorf("a tenant is told of %s or %s:\n%s", other, upstream, answers)
			}
		}
		check := func() {
			words := "not sent, since the same trigger has come by another way, as " + worker
			same(w, "in the table and the timeline", strings.Count(show(joiner), words), 2)
			same(w, "words of a leg that was sent", strings.Contains(show(joiner), "taken") || strings.Contains(show(joiner), "at work"), false)
			w.contains("the receipt", op.get("/api/triggers/"+joiner+"/receipt?format=text").body, words)
			w.contains("the API", op.get("/api/triggers/"+joiner).body, `"joined-trigger":"`+worker+`"`)
			tellsNothingOf("r", joiner, worker, "by-left")
			tellsNothingOf("l", worker, joiner, "by-right")
		}
		check()
		w.contains("the first trigger", show(worker), "joined by "+joiner)
		east.Finish()
		p.expect(url, "complete")
		check()
	})
}

func TestALegThatAnotherWayStillWantsDoesNotReadAsStuck(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).Misbehave(endcdn.Faults{Hold: cdni.Active})
		bottom := w.tcdn("pid: bottom\nupstreams: [{name: a, pid: left, token: l, hosts: [w.test]}, {name: b, pid: right, token: r, hosts: [w.test]}]\n" + toEast)
		below := `downstreams: [{name: bottom, pid: bottom, kind: cit-v2, url: "` + bottom.base + `/v2/triggers", token: %s}]`
		w.hop("left", transit, cdni.V2, fmt.Sprintf(below, "l"))
		w.hop("right", transit, cdni.V2, fmt.Sprintf(below, "r"))
		p := w.tcdn("downstreams: [{@left}, {@right}]")
		p.expect(p.create(purgeV2(page)), "active")
		cancels := 0
		for _, way := range []caller{bottom.as("l"), bottom.as("r")} {
			if url := way.listed("/v2/triggers/all")[0]; !way.tree(url, "").Downstreams[0].Joined {
				way.cancel(url)
				cancels++
				w.contains("its leg", way.tree(url, "").Downstreams[0].Reason, "another way still wants it")
			}
		}
		same(w, "ways that do the work", cancels, 1)
	})
}

func TestTheTreeOfAMeshHasEachEdgeOnceAndTakesFewRequests(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		const size = 6
		var nodes []*proxy
		var asked []func() int32
		for n := range size {
			asked = append(asked, w.edge(fmt.Sprint("edge", n), cdni.V2).posesAsTcdn(says(`{"pid":"x","state":"complete"}`)).Load)
			upstreams, downstreams := `{name: studio, pid: "`+studio+`", hosts: [w.test], token: s}`, fmt.Sprintf("{@edge%d}", n)
			for other := range size {
				if other != n {
					upstreams += fmt.Sprintf(", {name: n%d, pid: n%[1]d, hosts: [w.test], token: from%[1]d}", other)
					downstreams += fmt.Sprintf(`, {name: n%d, pid: n%[1]d, kind: cit-v2, url: "http://127.0.0.1:%d/v2/triggers", token: from%d}`, other, 8001+other, n)
				}
			}
			nodes = append(nodes, w.tcdn(fmt.Sprintf("pid: n%d\nupstreams: [%s]\ndownstreams: [%s]", n, upstreams, downstreams)))
		}
		top := nodes[0].as("s")
		url := top.create(purgeV2(page))
		w.pass(time.Minute)
		top.expect(url, "complete")
		tree := top.tree(url, "")
		same(w, "partial", tree.Partial, false)
		for n := range size {
			edge := fmt.Sprintf("AS%d:0 complete", 64501+n)
			same(w, edge+", and not joined", strings.Count(tree.String(), edge)-strings.Count(tree.String(), edge+" joined"), 1)
			same(w, "requests at "+edge, asked[n]() <= 2, true)
		}
	})
}
