package purgeapi_test

import (
	"errors"
	"flag"
	"testing"

	"github.com/tcdn/tcdn/internal/driver/identity/identitytest"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
)

func TestMain(m *testing.M) {
	if err := errors.Join(identitytest.Isolate(), flag.Set("rapid.seed", "8007"), flag.Set("rapid.checks", "4000")); err != nil {
		panic(err)
	}
	m.Run()
}

// atVendors runs a test at each of some vendors.
func atVendors(t *testing.T, names []string, test func(v *drivertest.Vendor, kind string)) {
	for _, name := range names {
		k, _ := kinds.Named(name)
		t.Run(name, func(t *testing.T) {
			drivertest.RunVendor(t, k, func(v *drivertest.Vendor) { test(v, name) })
		})
	}
}

func allVendors() (names []string) {
	for _, k := range kinds.All {
		if k.Vendor {
			names = append(names, k.Name)
		}
	}
	return names
}
