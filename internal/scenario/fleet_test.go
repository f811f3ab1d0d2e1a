package scenario

import (
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// cacheNode confirms purges as a Traffic Server does, and counts the URLs.
type cacheNode struct {
	purges atomic.Int64
	hangs  atomic.Bool
	// status is its answer, if that is not 200.
	status atomic.Int64
}

func (w *world) cacheNode(address string) *cacheNode {
	n := &cacheNode{}
	w.serve(address+":6081", func(answer http.ResponseWriter, r *http.Request) {
		if n.hangs.Load() {
			<-r.Context().Done()
			return
		}
		answer.Header().Set("Tcdn-Config", "3")
		answer.Header().Set("Tcdn-Done", r.Header.Get("Tcdn-Do"))
		if r.Header.Get("X-Forwarded-Proto") == "https" && !strings.HasPrefix(r.URL.Path, "/.tcdn/") {
			n.purges.Add(1)
		}
		answer.WriteHeader(int(max(n.status.Load(), http.StatusOK)))
	})
	return n
}

func (w *world) inDNS(addresses ...string) {
	var all []netip.Addr
	for _, a := range addresses {
		all = append(all, netip.MustParseAddr(a))
	}
	w.addresses.Store(&all)
}

const discovered = `downstreams: [{name: caches, pid: "` + first + `", kind: trafficserver, token: t, discover: "http://caches.test:6081"}]`

func TestNodesAreFoundByDNSAndNoOldAnswerIsTrusted(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		a, b := w.cacheNode("10.0.0.1"), w.cacheNode("[fd00::2]")
		w.inDNS("10.0.0.1")
		p := w.tcdn(discovered)
		same(w, "nodes", *p.expect(p.create(purgeV2(page)), "complete").Nodes, 1)

		w.addresses.Store(nil)
		w.pass(time.Second)
		url := p.create(purgeV2(page))
		w.contains("the reason", p.expect(url, "pending").Reason, "its name does not resolve")
		w.inDNS()
		w.pass(time.Minute)
		p.expect(url, "pending")

		w.inDNS("10.0.0.1", "fd00::2", "10.0.0.3")
		w.pass(time.Minute)
		w.contains("the reason", p.expect(url, "active").Reason, "1 of 3 nodes did not confirm")
		w.inDNS("10.0.0.1", "fd00::2") // The dead one is taken out of service.
		w.pass(time.Minute)
		same(w, "nodes", *p.expect(url, "complete").Nodes, 2)
		same(w, "purges", []int64{a.purges.Load(), b.purges.Load()}, []int64{2, 1})
	})
}

func TestANodeThatReturnsIsSentWhatItHasMissed(t *testing.T) {
	t.Parallel()
	listed := func(nodes string) string {
		return `downstreams: [{name: caches, pid: "` + first + `", kind: trafficserver, token: t, nodes: [` + nodes + `]}]`
	}
	const one, both = `"http://10.0.0.1:6081"`, `"http://10.0.0.1:6081", "http://10.0.0.2:6081"`
	for name, files := range map[string][2]string{"DNS": {discovered, discovered}, "the config": {listed(both), listed(one)}} {
		run(t, func(w *world) {
			w.cacheNode("10.0.0.1")
			away := w.cacheNode("10.0.0.2")
			w.inDNS("10.0.0.1", "10.0.0.2")
			p := w.tcdn(files[0])
			p.expect(p.create(purgeV2(page+"?before")), "complete")
			w.pass(time.Minute)
			w.inDNS("10.0.0.1")
			p.restart(files[1])
			for i := range 3 {
				p.expect(p.create(purgeV2(fmt.Sprint(page, i))), "complete")
			}
			w.pass(time.Minute)
			w.inDNS("10.0.0.1", "10.0.0.2")
			p.restart(files[0])
			w.pass(time.Minute)
			same(w, "purges at a node that is back in "+name, away.purges.Load(), 1+3)
			p.restart(files[0])
			w.pass(time.Minute)
			same(w, "purges after a further restart", away.purges.Load(), 1+3)
		})
	}
}

func TestANodeThatHangsKeepsNoPurgeFromTheOthers(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		good, bad := w.cacheNode("10.0.0.1"), w.cacheNode("10.0.0.2")
		bad.hangs.Store(true)
		w.inDNS("10.0.0.1", "10.0.0.2")
		p := w.tcdn(discovered)
		var triggers []string
		for i := range 500 {
			triggers = append(triggers, p.create(purgeV2(fmt.Sprint(page, i))))
		}
		w.pass(15 * time.Second)
		same(w, "purges at the good node", good.purges.Load(), 500)
		w.pass(10 * time.Second) // A probe must time out too.
		p.expect(triggers[0], "active")
		p.restart(discovered)
		bad.hangs.Store(false)
		w.pass(time.Minute)
		for _, url := range triggers {
			same(w, "state", p.read(url).String(), "complete")
		}
		same(w, "purges", []int64{good.purges.Load(), bad.purges.Load()}, []int64{500, 500})
	})
}
