package purgeapi_test

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/driver/vendors/bunny"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestALongLegNoticesAChangeOfSettingsAndOutlastsAFailedRead(t *testing.T) {
	drivertest.RunVendor(t, bunny.Kind, func(v *drivertest.Vendor) {
		var broken atomic.Bool
		v.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
			if r.Method != http.MethodGet || !broken.Load() {
				return false
			}
			w.WriteHeader(http.StatusBadGateway)
			return true
		})
		v.Configure("widen: all")
		urls := v.Stock(600) // At Bunny's rate these take longer than one reading is used for.
		leg := v.Begin(drivertest.Purge(urls...)).Run(10 * time.Second)
		broken.Store(true)
		testassert.Equal(v, "the reason", leg.Run(5*time.Minute).Expect("processed").Reason, "")
		testassert.Equal(v, "calls", len(v.Calls()), len(urls))

		broken.Store(false)
		v.Hits(urls...)
		leg = v.Begin(drivertest.Purge(urls...)).Run(10 * time.Second)
		v.Enable("EnableCountryCodeVary")
		testassert.Says(v, "the widenings", leg.Run(5*time.Minute).Expect("processed").Widenings(), "all that the CDN holds")
		testassert.Equal(v, "still cached", v.Hits(urls...), nil)
	})
}

func TestAReadThatFailsForAMomentIsTriedAgain(t *testing.T) {
	for _, status := range []int{http.StatusServiceUnavailable, http.StatusTooManyRequests} {
		drivertest.RunVendor(t, bunny.Kind, func(v *drivertest.Vendor) {
			v.Enable("PermaCache")
			var requests atomic.Int32
			v.Intercept(func(w http.ResponseWriter, _ *http.Request) bool {
				if requests.Add(1) > 2 {
					return false
				}
				w.WriteHeader(status)
				return true
			})
			v.Finish(drivertest.ByFolder, "failed espec")
		})
	}
}
