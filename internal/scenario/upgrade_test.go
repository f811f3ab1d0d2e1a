package scenario

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// The first release wrote this store in its first ten seconds, by the config below. It has a
// finished purge with a label and a key, one that east had taken, one that it had turned
// away, and a preposition whose list had been read.
func TestAStoreOfTheFirstReleaseCarriesOn(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.serve("w.test:80", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "http://w.test/listed") })
		east, west := w.edge("east", cdni.V2), w.edge("west", cdni.V1)
		const file = "downstreams: [{@east, merge: true}, {@west, after: [east], rewrite: [{from: w.test, to: e.test}]}]"
		p := w.tcdn(file)
		p.upgradeFrom("first", file)
		all := p.listed("/v2/triggers/all")
		same(w, "triggers", len(all), 4)
		for _, url := range all {
			p.expect(url, "complete")
		}
		same(w, "at west", slices.Sorted(slices.Values(west.did())),
			[]string{"preposition http://e.test/listed", "purge https://e.test/waiting", "purge https://e.test/watched"})
		same(w, "east has had some", len(east.Jobs()) >= 2, true)

		p.restart(file + withTenants(tenantEntry("pictures", studio, "s", "w.test")))
		s := p.as("s")
		same(w, "after a rename", s.listed("/v2/triggers/all"), all)
		same(w, "by label", s.listed("/v2/triggers/labels/kind=film"), all[:1])
		same(w, "by key", s.create(v2("purge", urlsSpec("https://w.test/done"), `"labels":["kind=film"]`), "Idempotency-Key: k"), all[0])
	})
}

// upgradeFrom starts again, a minute later, on the store that a release has written.
func (p *proxy) upgradeFrom(release, file string) {
	w := p.w
	p.stop()
	packed, err := os.Open("../../store/testdata/" + release + "-release.db.gz")
	w.must(err)
	unpacked, err := gzip.NewReader(packed)
	w.must(err)
	data, err := io.ReadAll(unpacked)
	w.must(err)
	w.must(packed.Close())
	w.must(os.WriteFile(filepath.Join(p.dir, "tcdn.db"), data, 0o600))
	w.pass(time.Minute)
	p.start(file)
}

// secondRelease returns the edges and the config by which the second release wrote its store.
func (w *world) secondRelease() (edges []*edge, file string) {
	entries := []string{"{@e0, limits: {batch: 300}}", "{@e1}", "{@e2}"}
	for i := range 9 {
		edges = append(edges, w.edge(fmt.Sprint("e", i), cdni.V2))
		if i >= 3 {
			entries = append(entries, fmt.Sprintf("{@e%d, hosts: [w.test/large/], rewrite: [{from: w.test/large/, to: e%d.test/}]}", i, i))
		}
	}
	return edges, withAdmin + "\ndownstreams: [" + strings.Join(entries, ", ") + `]
upstreams: [{name: studio, pid: "` + studio + `", hosts: [w.test], ` + notifyKey + "}]"
}

// It has a finished purge whose callback is owed, a preposition that e0 is working on, a purge that waits for that, and
// a purge of 1,500 URLs. e0 has that in five parts, of which it has taken two, refused one and turned two away. All
// others are paused. Two of them share a plan, and four have only an outline.
func TestAStoreOfTheSecondReleaseCarriesOn(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		edges, file := w.secondRelease()
		var callbacks atomic.Int64
		w.serve("127.0.0.1:7100", func(http.ResponseWriter, *http.Request) { callbacks.Add(1) })
		p := w.tcdn(file)
		p.upgradeFrom("second", file)
		w.pass(time.Minute)
		same(w, "while it is paused", edges[1].got(), nil)
		for i := range edges {
			w.operator().post(fmt.Sprintf("/api/downstreams/e%d/resume", i), "")
		}
		w.pass(time.Minute)
		all := p.listed("/v2/triggers/all")
		for i, want := range []string{"complete", "complete", "complete", "failed"} {
			w.contains("trigger", p.read(all[i]).String(), want)
		}
		same(w, "callbacks", callbacks.Load(), 4)
		for i, e := range edges {
			large := slices.DeleteFunc(slices.Compact(e.everyItem()), func(item string) bool { return !strings.HasSuffix(item, ".ts") })
			same(w, fmt.Sprint("URLs at e", i), len(large), map[bool]int{true: 1200, false: 1500}[i == 0])
			if i < 3 {
				film := slices.DeleteFunc(e.did(), func(job string) bool { return !strings.HasSuffix(job, "/film") })
				same(w, "the film", film, []string{"preposition https://w.test/film", "purge https://w.test/film"})
			}
		}
	})
}
