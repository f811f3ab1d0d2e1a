package cloudcdn

import (
	"testing"
	"time"

	"github.com/tcdn/tcdn/cascade"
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

func TestARepeatedRequestStartsNoSecondOperation(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		v.Behave(fake.Quirks{Takes: time.Minute})
		operationOf := func(key string) string {
			return v.Driver.Send(v.Context(), cascade.Order{Trigger: &drivertest.ByURL, Key: key}).Location
		}
		testassert.Equal(v, "the operations", []string{operationOf("a"), operationOf("a"), operationOf("b")}, []string{"operation-0", "operation-0", "operation-1"})
	})
}

func TestWhatTheVendorWidensByItselfIsReported(t *testing.T) {
	drivertest.CheckSideEffects(t, Kind, []drivertest.SideEffect{
		{Purge: drivertest.ByURL, Want: "every query"},
		{Purge: drivertest.ByFolder},
		{Purge: drivertest.PurgePattern(drivertest.Picture)},
	})
}

func TestTheProbeNamesWhatIsMissing(t *testing.T) {
	drivertest.CheckProbe(t, Kind, []drivertest.Finding{
		{Quirks: fake.Quirks{Denies: "invalidateCache"}, Want: "FAIL the identity lacks compute.urlMaps.invalidateCache"},
		{Quirks: fake.Quirks{Denies: "/operations/"}, Want: "FAIL the identity lacks compute.globalOperations.get"},
	})
}
