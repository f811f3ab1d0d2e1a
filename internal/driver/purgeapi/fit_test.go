package purgeapi_test

import (
	"testing"

	"github.com/tcdn/tcdn/internal/driver/vendors/cloudflare"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestAQueryGoesWithItsPathOnlyIfTheOperatorSays(t *testing.T) {
	const page = drivertest.Picture
	const asked, sibling, other = page + "?v=1", page + "?v=2", page + "b"
	atVendors(t, []string{"google-cloud-cdn", "azure-front-door"}, func(v *drivertest.Vendor, _ string) {
		v.Hits(asked, sibling, other)
		testassert.Says(v, "the cause", v.Finish(drivertest.Purge(asked), "failed espec").Cause(), "widen: path")
		testassert.Equal(v, "sent", v.Sent(), nil)
		v.Configure("widen: path")
		testassert.Says(v, "the widenings", v.Finish(drivertest.Purge(asked), "processed").Widenings(), page+" with any query")
		testassert.Equal(v, "left", v.Hits(asked, sibling, other), []string{other})
		v.Finish(drivertest.PurgePattern(page+"*.jpg"), "failed espec")
	})
}

// The standard's patterns ignore case unless they say otherwise, and no vendor's do.
func TestAPatternThatIgnoresCaseIsNotNarrowedUnasked(t *testing.T) {
	const lower, upper = "https://w.test/img/a", "https://w.test/IMG/a"
	for keys, want := range map[string]struct {
		state string
		left  []string
	}{
		"":                  {"failed espec", []string{lower, upper}},
		"assume-case: true": {"processed", []string{upper}},
		"widen: prefix":     {"processed", nil},
	} {
		drivertest.RunVendor(t, cloudflare.Kind, func(v *drivertest.Vendor) {
			v.Hits(lower, upper)
			v.Configure(keys)
			v.Finish(drivertest.PurgeAnyCase("https://w.test/img/*"), want.state)
			testassert.Equal(v, "left", v.Hits(lower, upper), want.left)
		})
	}
}

func TestARefusalForCaseSaysWhatToSendOnlyIfThatWouldWork(t *testing.T) {
	want := map[string]string{"cloudflare": "--prefix", "fastly": "has no patterns"}
	atVendors(t, []string{"cloudflare", "fastly"}, func(v *drivertest.Vendor, kind string) {
		testassert.Says(v, "the cause", v.Finish(drivertest.PurgeAnyCase("https://w.test/img/*"), "failed espec").Cause(), want[kind])
	})
}
