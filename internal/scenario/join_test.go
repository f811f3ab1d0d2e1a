package scenario

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/loopguard"
)

// fullMesh starts nodes that each send to every other, in both editions, and to an edge of their own.
func (w *world) fullMesh(size int) (nodes []*proxy, edges []*edge) {
	for i := range size {
		edges = append(edges, w.edge(fmt.Sprint("end", i), cdni.V2))
		upstreams := `  - {name: studio, pid: "AS64496:1", token: studio, hosts: [w.test]}` + "\n"
		downstreams := fmt.Sprintf("  - {@end%d}\n", i)
		for j := range size {
			if edition := 1 + (i+j)%2; j != i {
				upstreams += fmt.Sprintf("  - {name: t%d, pid: \"AS64510:%[1]d\", token: t%[1]d, hosts: [w.test]}\n", j)
				downstreams += fmt.Sprintf("  - {name: t%d, pid: \"AS64510:%[1]d\", kind: cit-v%d, url: \"http://127.0.0.1:%d/v%[2]d/triggers\", token: t%[4]d}\n", j, edition, 8001+j, i)
			}
		}
		nodes = append(nodes, w.tcdn(fmt.Sprintf("pid: AS64510:%d\nupstreams:\n%sdownstreams:\n%s", i, upstreams, downstreams)))
		nodes[i].token = "studio"
	}
	return nodes, edges
}

func TestAMeshSendsOnceTellsOnceAndWaitsForItsLastEdge(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		nodes, edges := w.fullMesh(5)
		top, last := nodes[0], edges[4]
		last.Misbehave(endcdn.Faults{Hold: cdni.Active, Refuse: "bad"})
		good, bad := top.create(purgeV2(page)), top.create(purgeV2(page+"ok", page+"bad"))
		w.pass(time.Minute)
		w.contains("the reason", top.expect(good, "active").Reason, string(last.PID))
		last.Finish()
		top.expect(good, "complete")
		same(w, "blamed", top.expect(bad, "failed ecdn@"+string(last.PID)).Errors[0].Objects, []href{{page + "bad"}})
		for _, e := range edges {
			same(w, "the triggers at "+string(e.PID), len(e.Jobs()), 2)
		}
	})
}

func TestACancelReachesEveryEdgeOfAMesh(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		nodes, edges := w.fullMesh(4)
		for _, e := range edges {
			e.Misbehave(endcdn.Faults{Hold: cdni.Active})
		}
		url := nodes[0].create(purgeV2(page))
		w.pass(time.Minute)
		nodes[0].cancel(url)
		w.pass(time.Minute)
		same(w, "the state", nodes[0].read(url).State, "cancelled")
		for _, e := range edges {
			same(w, "the state at "+string(e.PID), e.Jobs()[0].Status.State, cdni.Cancelled)
		}
	})
}

func TestTheMarkIsInAHeaderAndChangesNoBody(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		var loop, body string
		w.serve("127.0.0.1:6001", func(answer http.ResponseWriter, r *http.Request) {
			loop, body = r.Header.Get("CDN-Loop"), peek(r)
			answer.WriteHeader(http.StatusBadRequest)
		})
		p := w.tcdn(`downstreams: [{name: strict, pid: "AS64501:0", kind: cit-v1, url: "http://127.0.0.1:6001/t"}]`)
		url := p.create(purgeV2(page))
		w.pass(time.Second)
		if !strings.HasPrefix(loop, "tcdn-") || !strings.Contains(loop, "; mark=") || strings.Contains(body+p.get(url).body, "tcdn-") {
			w.Errorf("the header is %q, and the body %s", loop, body)
		}
	})
}

// The right way is slow, and has lost the preposition's mark. So its copy is carried out after the first copy of the takedown.
func TestALatePrepositionDoesNotOutlastThePurgeThatFollowsIt(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"join", "reject"} {
		run(t, func(w *world) {
			east := w.edge("east", cdni.V2)
			p := w.tcdn("diamond: " + policy + diamond + toEast)
			mark := "CDN-Loop: " + loopguard.Mark{ID: uuid.Max, Via: []string{loopguard.Name(studio)}}.String()
			left, right, body := p.as("l"), p.as("r"), purgeBy("v2", studio)
			left.expect(left.create(body, mark), "complete")
			late := right.create(v2("preposition", urlsSpec(page)))
			right.expect(late, "complete")
			right.do(http.MethodDelete, late, "")
			p.restart("diamond: " + policy + diamond + toEast)
			right.expect(right.create(body, mark), "complete")
			jobs := east.Jobs()
			same(w, "the last at the edge", jobs[len(jobs)-1].Trigger.Action, cdni.Purge)
		})
	}
}
