package scenario

import (
	"fmt"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/node"
)

// probe returns what check --probe would find, a line for each finding.
func (w *world) probe(file string) string {
	var lines []string
	p := &proxy{caller: caller{w: w}, dir: w.TempDir(), address: "127.0.0.1:8001"}
	for _, f := range (node.Host{Dial: w.net.Dial}).Probe(w.Context(), p.load(file)) {
		switch {
		case f.Err != nil:
			lines = append(lines, fmt.Sprint("FAIL ", f.Err))
		case f.Warning != "":
			lines = append(lines, "WARN "+f.Warning)
		default:
			lines = append(lines, "ok "+f.Detail)
		}
	}
	return strings.Join(lines, "\n")
}

func TestTheProbeGivesEachFindingOfEachVendor(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.vendor("cloudflare")
		w.vendor("fastly").Behave(fake.Quirks{Domains: []string{"e.test"}})
		got := w.probe("downstreams: [{@cloudflare}, {@fastly}]")
		w.contains("the probe", got, "ok the token can read the zone w.test")
		w.contains("the probe", got, "WARN a purge by URL leaves each copy")
		w.contains("the probe", got, "FAIL it is sent purges for w.test, but the vendor lists only e.test")
	})
}
