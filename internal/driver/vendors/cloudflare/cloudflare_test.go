package cloudflare

import (
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestCloudflarePurgesEachVariantThatIsListed(t *testing.T) {
	viewers := [][]string{
		nil, {"Origin", "https://app.test"}, {"CF-Device-Type", "mobile"}, {"Origin", "null", "CF-Device-Type", "mobile"}, {"Origin", "https://stranger.test"},
	}
	for keys, want := range map[string]string{
		"": "MISS HIT HIT HIT HIT",
		`variants: [{header: Origin, values: ["https://app.test", "null"]}, {header: CF-Device-Type, values: [mobile]}]`: "MISS MISS MISS MISS HIT",
	} {
		drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
			v.Enable("cache_by_device_type")
			view := func() (sources []string) {
				for _, header := range viewers {
					sources = append(sources, v.Get(drivertest.Picture, header...))
				}
				return sources
			}
			view()
			v.Configure(keys)
			v.Finish(drivertest.ByURL, "processed")
			testassert.Equal(v, "the copies", strings.Join(view(), " "), want)
		})
	}
}

func TestCloudflareSaysThatCopiesMayStayUntilItsVariantsAreListed(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		testassert.Says(v, "the reason", v.Finish(drivertest.ByURL, "processed").Reason, "Origin")
		testassert.Equal(v, "the reason for a folder", v.Finish(drivertest.ByFolder, "processed").Reason, "")
		v.Configure("variants: []")
		testassert.Equal(v, "the reason", v.Finish(drivertest.ByURL, "processed").Reason, "")
	})
}

func TestTheProbeNamesWhatIsMissing(t *testing.T) {
	drivertest.CheckProbe(t, Kind, []drivertest.Finding{
		{Want: "WARN a purge by URL leaves each copy that was fetched with an Origin header"},
		{Keys: "variants: []"},
	})
}
