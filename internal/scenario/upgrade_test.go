package scenario

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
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
		p.stop()
		packed, err := os.Open("testdata/first-release.db.gz")
		w.must(err)
		unpacked, err := gzip.NewReader(packed)
		w.must(err)
		data, err := io.ReadAll(unpacked)
		w.must(err)
		w.must(packed.Close())
		w.must(os.WriteFile(filepath.Join(p.dir, "tcdn.db"), data, 0o600))
		w.pass(time.Minute)

		p.start(file)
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
