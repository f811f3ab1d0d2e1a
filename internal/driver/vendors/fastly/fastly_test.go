package fastly

import (
	"testing"

	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestFastlyPurgesAHostOnlyIfItsServiceHasNoOther(t *testing.T) {
	for name, c := range map[string]struct {
		quirks fake.Quirks
		want   string
	}{
		"alone":     {fake.Quirks{}, "processed"},
		"shared":    {fake.Quirks{Domains: []string{"w.test", "n.test"}}, "failed espec"},
		"not known": {fake.Quirks{Denies: "/details"}, "failed espec"},
	} {
		drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
			v.Behave(c.quirks)
			v.Get(drivertest.Picture)
			v.Finish(drivertest.PurgePattern("https://w.test/*"), c.want)
			testassert.Equal(v, name+": it is gone", v.Get(drivertest.Picture) == "MISS", c.want == "processed")
		})
	}
}

func TestTheProbeNamesWhatIsMissing(t *testing.T) {
	drivertest.CheckProbe(t, Kind, []drivertest.Finding{
		{Quirks: fake.Quirks{Denies: "/details"}, Want: "WARN its domains could not be read"},
	})
}
