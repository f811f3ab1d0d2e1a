package mediacdn

import (
	"testing"

	"github.com/tcdn/tcdn/internal/driver/identity/identitytest"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestMain(m *testing.M) {
	if err := identitytest.Isolate(); err != nil {
		panic(err)
	}
	m.Run()
}

func TestACopyWithAQueryIsPurgedOnlyByItsFolder(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		const asked = drivertest.Picture + "?v=1"
		v.Hits(asked, drivertest.Stylesheet)
		v.Configure("widen: path")
		testassert.Says(v, "the cause", v.Finish(drivertest.Purge(asked), "failed espec").Cause(), "widen: prefix")
		v.Configure("widen: prefix")
		v.Finish(drivertest.Purge(asked), "processed")
		testassert.Equal(v, "sent", v.Sent(), []string{"w.test/img/*"})
		testassert.Equal(v, "left", v.Hits(asked, drivertest.Stylesheet), []string{drivertest.Stylesheet})
	})
}

func TestTheProbeNamesWhatIsMissing(t *testing.T) {
	drivertest.CheckProbe(t, Kind, []drivertest.Finding{
		{Quirks: fake.Quirks{Denies: "invalidateCache"}, Want: "FAIL the identity lacks networkservices.edgeCacheServices.invalidateCache"},
	})
}
