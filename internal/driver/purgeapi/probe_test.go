package purgeapi_test

import (
	"slices"
	"testing"

	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestTheProbeComparesHostsWithTheVendorsOwnList(t *testing.T) {
	// Akamai's Fast Purge has no such list.
	listing := slices.DeleteFunc(allVendors(), func(kind string) bool { return kind == "akamai" })
	atVendors(t, listing, func(v *drivertest.Vendor, _ string) {
		testassert.Says(v, "the probe", v.Probe(), "the vendor lists each of its hosts")
		v.Behave(fake.Quirks{Domains: []string{"e.test"}})
		testassert.Says(v, "the probe", v.Probe(), "FAIL it is sent purges for w.test, but the vendor lists only")
		v.Configure("rewrite: [{from: w.test, to: e.test}]")
		testassert.Says(v, "the probe", v.Probe(), "the vendor lists each of its hosts")
		testassert.Equal(v, "purged", v.Sent(), nil)
	})
}
