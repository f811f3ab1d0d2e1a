package scenario

import (
	"testing"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/node"
)

// probe returns what check --probe would find, a line for each finding.
func (w *world) probe(file string) string {
	var findings []driver.Finding
	p := &proxy{caller: caller{w: w}, dir: w.TempDir(), address: "127.0.0.1:8001"}
	for _, f := range (node.Host{Dial: w.net.Dial}).Probe(w.Context(), p.load(file)) {
		findings = append(findings, f.Finding)
	}
	return drivertest.Report(findings)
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
