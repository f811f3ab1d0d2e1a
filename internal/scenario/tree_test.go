package scenario

import (
	"fmt"
	"net/http"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// branch is a tree as a client reads it.
type branch struct {
	Name, PID, State, Reason, Unseen string
	Seconds                          float64
	Partial, Joined, Merged          bool
	Errors                           []struct{ Code, CDN, Description string }
	Downstreams                      []branch
}

// String has each PID with its state and errors. A question mark stands for what is unseen.
func (b branch) String() string {
	s := b.PID + " " + b.State
	for _, e := range b.Errors {
		s += " " + e.Code + "@" + e.CDN
	}
	if b.Joined {
		s += " joined"
	}
	if b.Unseen != "" {
		s += " ?"
	}
	if len(b.Downstreams) > 0 {
		s += " " + fmt.Sprint(b.Downstreams)
	}
	return s
}

func (c caller) tree(url, query string) branch {
	c.w.Helper()
	a := c.get(url + "/tree" + query)
	same(c.w, "the status of the tree", a.code, http.StatusOK)
	return decode[branch](c.w, a.body)
}

// hop starts a tcdn whose one upstream is above, and makes @PID its entry.
func (w *world) hop(pid, above string, d cdni.Dialect, file string) *proxy {
	p := w.tcdn(fmt.Sprintf("pid: %s\nupstreams: [{name: above, pid: %q, hosts: [w.test, e.test], token: %s-secret}]\n%s", pid, above, pid, file))
	w.entries = append(w.entries, "@"+pid, fmt.Sprintf(`name: %s, pid: %s, kind: cit-%s, url: "%s/%s/triggers", token: %s-secret`, pid, pid, d, p.base, d, pid))
	return p
}

// posesAsTcdn has an edge answer each request for a tree, and counts them.
func (e *edge) posesAsTcdn(answer http.HandlerFunc) *atomic.Int32 {
	var asked atomic.Int32
	e.intercept(func(w http.ResponseWriter, r *http.Request) bool {
		if path.Base(r.URL.Path) != "tree" {
			return false
		}
		asked.Add(1)
		w.Header().Set("Tcdn-Tree", "1")
		answer(w, r)
		return true
	})
	return &asked
}

func says(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, body) }
}

func TestTheTreeHasEveryCDNBelowInBothEditions(t *testing.T) {
	t.Parallel()
	eachEdition(t, func(w *world, _ string, purge func(...string) string) {
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		east.Misbehave(endcdn.Faults{Status: http.StatusServiceUnavailable})
		west.Misbehave(endcdn.Faults{Refuse: "/a"})
		w.hop("low", "mid", cdni.V1, toEast)
		w.hop("mid", transit, cdni.V2, "downstreams: [{@low}, {@west}]")
		p := w.tcdn("downstreams: [{@mid}]" + withAdmin)
		url := p.create(purge(page))
		w.pass(5 * time.Second)
		tree := p.tree(url, "")
		same(w, "the tree", tree.String(), transit+" active [mid active [low pending ["+first+" pending] "+second+" failed ecdn@"+second+"]]")
		stuck := tree.Downstreams[0].Downstreams[0].Downstreams[0]
		w.contains("what it waits for", stuck.Reason, "503")
		same(w, "its name, time and wholeness", fmt.Sprint(stuck.Name, " ", stuck.Seconds, " ", tree.Partial), "east 5 false")
		same(w, "the operator's", w.operator().tree("/api/triggers/"+path.Base(url), "").String(), tree.String())
		asked := west.requests(http.MethodGet)
		same(w, "the last request of a leaf", path.Base(asked[len(asked)-1].Path)+" "+asked[len(asked)-1].Header.Get("Authorization"), "tree Bearer west-secret")

		east.Misbehave(endcdn.Faults{})
		w.pass(time.Minute)
		same(w, "at the end", p.tree(url, "").String(), transit+" failed [mid failed [low complete ["+first+" complete] "+second+" failed ecdn@"+second+"]]")
	})
}

func TestALongChainWithLeavesAtEveryHopIsWhole(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.edge("west", cdni.V2)
		w.edge("north", cdni.V2)
		const hops, leaves = 12, "{@east}, {@west}, {@north}"
		next := ""
		for n := range hops {
			pid := fmt.Sprintf("hop%02d", n)
			w.hop(pid, fmt.Sprintf("hop%02d", n+1), cdni.V2, "downstreams: ["+leaves+next+"]")
			next = ", {@" + pid + "}"
		}
		p := w.tcdn("pid: hop12\ndownstreams: [" + leaves + next + "]")
		url := p.create(purgeV2(page))
		w.pass(time.Minute)
		tree := p.tree(url, "")
		same(w, "the CDNs that are complete", strings.Count(tree.String(), "complete"), 4*(hops+1))
		same(w, "partial", tree.Partial, false)
	})
}

func TestWhatIsCutFromATreeSaysSo(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		asked := w.edge("east", cdni.V2).posesAsTcdn(says(`{"pid":"x","state":"complete"}`))
		w.hop("mid", transit, cdni.V2, toEast)
		p := w.tcdn("downstreams: [{@mid}]")
		url := p.create(purgeV2(page))
		p.expect(url, "complete")
		for query, want := range map[string]string{
			"?depth=0": " ?", "?depth=1": " [mid complete ?]", "?depth=2": " [mid complete [" + first + " complete ?]]", "?bytes=100": " ?",
			"?requests=0": " [mid complete ?]", "?requests=1": " [mid complete [" + first + " complete ?]]", "?ms=0": " [mid complete ?]",
		} {
			tree := p.tree(url, query)
			same(w, query, fmt.Sprint(tree, " ", tree.Partial), transit+" complete"+want+" true")
		}
		same(w, "requests past the limits", asked.Load(), 0)
		same(w, "limits that are too high", p.tree(url, "?depth=999&requests=99999999").Partial, false)
		same(w, "a limit that is no number", p.get(url+"/tree?depth=-1").code, http.StatusBadRequest)
	})
}

func TestWhatCannotBeReadOfATreeSaysSo(t *testing.T) {
	t.Parallel()
	status := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
	}
	foreign := func(h http.HandlerFunc) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			w.Header().Del("Tcdn-Tree")
			h(w, r)
		}
	}
	const node = `{"pid":"x","state":"complete"`
	for name, c := range map[string]struct {
		answer http.HandlerFunc
		unseen string
	}{
		"another server's 404":       {foreign(status(404)), ""},
		"another server's 501":       {foreign(status(501)), ""},
		"a status at any path":       {foreign(says(`{"state":"complete"}`)), ""},
		"a gateway's 503":            {foreign(status(503)), "503"},
		"a token that is refused":    {foreign(status(401)), "401"},
		"a trigger that has expired": {status(404), "no longer has the trigger"},
		"no JSON":                    {says("<html>"), "could not be read"},
		"no state":                   {says(node + `,"downstreams":[{"pid":"y","state":"fine"}]}`), "could not be read"},
		"too much":                   {says(node + `,"downstreams":[` + strings.Repeat(node+"},", 100_000) + node + "}]}"), "could not be read"},
		"no answer":                  {func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }, "could not be read"},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w *world) {
				w.edge("east", cdni.V2).posesAsTcdn(c.answer)
				w.edge("west", cdni.V2)
				w.hop("low", "mid", cdni.V2, "downstreams: [{@west}]")
				w.hop("mid", transit, cdni.V2, "downstreams: [{@east, timeout: 1m}, {@low}]")
				p := w.tcdn("downstreams: [{@mid}]")
				url := p.create(purgeV2(page))
				p.expect(url, "complete")
				began := time.Now()
				tree := p.tree(url, "")
				below := tree.Downstreams[0].Downstreams
				w.contains("what is unseen", below[0].Unseen, c.unseen)
				same(w, "partial", tree.Partial, c.unseen != "")
				same(w, "its neighbour", below[1].String(), "low complete ["+second+" complete]")
				same(w, "in time", time.Since(began) <= 10*time.Second, true)
			})
		})
	}
}

func TestATreeFromBelowIsCutToSizeAndDepth(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		const node = `{"pid":"x","state":"complete"`
		w.edge("east", cdni.V2).posesAsTcdn(says(strings.Repeat(node+`,"downstreams":[`, 1000) + strings.Repeat("]}", 1000)))
		w.edge("west", cdni.V2).posesAsTcdn(says(node + `,"downstreams":[` + strings.Repeat(node+"},", 15_000) + node + "}]}"))
		p := w.tcdn("downstreams: [{@east}, {@west}]")
		url := p.create(purgeV2(page))
		p.expect(url, "complete")
		tree := p.tree(url, "")
		same(w, "levels", strings.Count(tree.Downstreams[0].String(), "complete"), 32)
		same(w, "both are partial", []bool{tree.Downstreams[0].Partial, tree.Downstreams[1].Partial}, []bool{true, true})
		same(w, "within 1 MiB", len(p.get(url+"/tree").body) <= 1<<20, true)
	})
}

func TestATreeAsksEachRegionAndSendsNoTokenElsewhere(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		north, south := w.edge("east", cdni.V2), w.edge("east", cdni.V1)
		north.posesAsTcdn(says(`{"pid":"x","state":"complete","downstreams":[{"pid":"oslo","state":"complete"}]}`))
		south.posesAsTcdn(func(rw http.ResponseWriter, r *http.Request) {
			http.Redirect(rw, r, "http://127.0.0.1:7100/tree", http.StatusFound)
		})
		w.serve("127.0.0.1:7100", func(rw http.ResponseWriter, r *http.Request) {
			same(w, "the credential at another origin", r.Header.Get("Authorization"), "")
			says(`{"pid":"x","state":"complete","downstreams":[{"pid":"durban","state":"complete"}]}`)(rw, r)
		})
		w.shelf("east-secret", map[string]string{"/fci": advert(north.endpointIn("v2", "se"), south.endpointIn("v1", "za"))})
		p := w.tcdn(advertising)
		url := p.create(purgeV2(page))
		p.expect(url, "complete")
		same(w, "the tree", p.tree(url, "").String(), transit+" complete ["+first+" complete [oslo complete durban complete]]")
	})
}

func TestATreeAsksNothingOfAPausedDownstream(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		asked := w.edge("east", cdni.V2).posesAsTcdn(says(`{"pid":"x","state":"complete"}`))
		p := w.tcdn(toEast + withAdmin)
		url := p.create(purgeV2(page))
		p.expect(url, "complete")
		w.operator().post("/api/downstreams/east/pause", "")
		w.contains("what is unseen", p.tree(url, "").Downstreams[0].Unseen, "paused")
		same(w, "requests", asked.Load(), 0)
	})
}

func TestATreeAsksNothingThroughAnOpenBreaker(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		asked := east.posesAsTcdn(says(`{"pid":"x","state":"complete"}`))
		p := w.tcdn("downstreams: [{@east, breaker: {failures: 1, open-for: 1h}}]")
		url := p.create(purgeV2(page))
		p.expect(url, "complete")
		east.Misbehave(endcdn.Faults{Status: http.StatusServiceUnavailable})
		p.expect(p.create(purgeV2(page+"2")), "pending")
		w.contains("what is unseen", p.tree(url, "").Downstreams[0].Unseen, "breaker")
		same(w, "requests", asked.Load(), 0)
	})
}

func TestOneTenantsTreesLoadNoDownstreamWithoutLimit(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		var slow atomic.Bool
		asked := w.edge("east", cdni.V2).posesAsTcdn(func(rw http.ResponseWriter, r *http.Request) {
			if slow.Load() {
				time.Sleep(time.Second)
			}
			says(`{"pid":"x","state":"complete"}`)(rw, r)
		})
		p := w.tcdn(toEast + twoUpstreams)
		busy, quiet := p.as("studio-token"), p.as("news-token")
		url, other := busy.create(purgeV2(page)), quiet.create(purgeV2("https://n.test/a"))
		busy.expect(url, "complete")
		same(w, "another's tree", quiet.get(url+"/tree").code, http.StatusNotFound)

		slow.Store(true)
		var wg sync.WaitGroup
		for range 50 {
			wg.Go(func() { busy.tree(url, "") })
		}
		w.pass(time.Millisecond)
		same(w, "requests at once", asked.Load(), 8)
		same(w, "the other's is partial", quiet.tree(other, "").Partial, false)
		wg.Wait()

		slow.Store(false)
		asked.Store(0)
		for range 1100 {
			busy.tree(url, "")
		}
		same(w, "requests in a burst", asked.Load(), 1000)
		w.contains("what is unseen", busy.tree(url, "").Downstreams[0].Unseen, "too many trees")
		same(w, "the other's is partial", quiet.tree(other, "").Partial, false)
	})
}

func TestEachHopMasksItsOwnPartOfATree(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.Misbehave(endcdn.Faults{Refuse: "/a"})
		asked := east.posesAsTcdn(says(`{"pid":"x","state":"failed"}`))
		w.hop("mid", transit, cdni.V2, toEast+"\nmask-pids: true"+withAdmin)
		p := w.tcdn("downstreams: [{@mid}]")
		url := p.create(purgeV2(page))
		p.expect(url, "failed ecdn@mid")
		same(w, "the tree", p.tree(url, "").String(), transit+" failed [mid failed ecdn@mid ?]")
		id := decode[struct{ Triggers []struct{ ID string } }](w, w.operator().get("/api/triggers").body).Triggers[0].ID
		same(w, "the tenant's view", w.operator().as("mid-secret").tree("/api/triggers/"+id, "").String(), "mid failed ecdn@mid ?")
		same(w, "requests", asked.Load(), 0)
		same(w, "its operator's", w.operator().tree("/api/triggers/"+id, "").String(), "mid failed ["+first+" failed ecdn@"+first+"]")
	})
}

func TestATreeNamesNoNodeOfACacheToATenant(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		const node = "127.0.0.1:7999"
		w.hop("mid", transit, cdni.V2, `downstreams: [{name: rack, pid: rack, kind: varnish, nodes: ["http://`+node+`"], token: rack-secret}]`+withAdmin)
		p := w.tcdn("downstreams: [{@mid}]")
		url := p.create(purgeV2(page))
		w.pass(5 * time.Second)
		id := decode[struct{ Triggers []struct{ ID string } }](w, w.operator().get("/api/triggers").body).Triggers[0].ID
		w.contains("its operator's tree", w.operator().get("/api/triggers/"+id+"/tree").body, node)
		if tree := p.get(url + "/tree").body; strings.Contains(tree, node) || !strings.Contains(tree, `"rack"`) {
			w.Errorf("the tree is %s", tree)
		}
	})
}

const aboutOthers = `{"pid":"x","state":"active","downstreams":[{"pid":"y","state":"active","reason":"at https://e.test/s/one","unseen":"see https://e.test/s/one",` +
	`"errors":[{"code":"ecdn","cdn":"y","description":"no https://e.test/s/one"}]}]}`

func TestATreeHasURLsInTheAskersNames(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2).posesAsTcdn(says(aboutOthers))
		p := w.tcdn("downstreams: [{@east, rewrite: [{from: w.test, to: e.test/s}]}]")
		url := p.create(purgeV2(page))
		p.expect(url, "complete")
		same(w, "URLs in its names", strings.Count(p.get(url+"/tree").body, "https://w.test/one"), 3)
	})
}

func TestBelowAMergedLegATenantIsToldOnlyStates(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		east.posesAsTcdn(says(aboutOthers))
		p := w.tcdn("downstreams: [{@east, merge: true}]" + withAdmin)
		w.operator().post("/api/downstreams/east/pause", "")
		url := p.create(purgeV2(page))
		p.create(purgeV2(page + "2"))
		w.operator().post("/api/downstreams/east/resume", "")
		p.expect(url, "complete")
		same(w, "sent", east.got(), []string{page + " " + page + "2"})
		tree := p.tree(url, "")
		same(w, "the tree", fmt.Sprint(tree, " ", tree.Downstreams[0].Merged), transit+" complete ["+first+" complete [y active ?]] true")
		same(w, "URLs in it", strings.Count(p.get(url+"/tree").body, "e.test"), 0)
		same(w, "URLs in the operator's", strings.Count(w.operator().get("/api/triggers/"+path.Base(url)+"/tree").body, "/s/one"), 3)
	})
}

func TestThePartsAtOneDownstreamAreOneNode(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.edge("west", cdni.V2).Misbehave(endcdn.Faults{Refuse: "/bad"})
		w.hop("mid", transit, cdni.V2, "downstreams: [{@east, hosts: [w.test]}, {@west, hosts: [e.test]}]")
		p := w.tcdn("downstreams: [{@mid, limits: {batch: 1}}]\nupstreams: [{name: studio, pid: \"" + studio + "\", hosts: [w.test, e.test]}]")
		url := p.create(purgeV2(page, "https://e.test/a", "https://e.test/bad"))
		w.pass(time.Minute)
		same(w, "the tree", p.tree(url, "").String(), transit+" failed [mid failed ["+second+" failed ecdn@"+second+" "+first+" complete]]")

		var many []string
		for n := range 30 {
			many = append(many, fmt.Sprint(page, n))
		}
		url = p.create(purgeV2(many...))
		w.pass(time.Minute)
		same(w, "of many parts", p.tree(url, "").String(), transit+" complete [mid complete ? ["+first+" complete]]")
	})
}
