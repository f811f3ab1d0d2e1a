package purgeapi_test

import (
	"io"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testassert"
)

// A portal, a proxy or a wrong URL may answer 200 to anything.
func TestAnAnswerThatIsNotTheVendorsConfirmsNothing(t *testing.T) {
	atVendors(t, allVendors(), func(v *drivertest.Vendor, kind string) {
		bodies := []string{"", "{}", "null", "<html><body>Sign in</body></html>"}
		if slices.Contains([]string{"bunny", "gcore", "google-media-cdn", "azure-front-door"}, kind) { // Their own answers have no body.
			bodies = bodies[3:]
		}
		leg := v.Begin(drivertest.ByURL)
		for _, body := range bodies {
			v.Intercept(func(w http.ResponseWriter, _ *http.Request) bool {
				_, _ = io.WriteString(w, body)
				return true
			})
			leg.Run(time.Minute).Expect("pending")
		}
		v.Intercept(func(http.ResponseWriter, *http.Request) bool { return false })
		leg.Run(time.Minute).Expect(v.Success())
	})
}

func TestAVendorsErrorHasItsRequestID(t *testing.T) {
	atVendors(t, allVendors(), func(v *drivertest.Vendor, _ string) {
		v.Behave(fake.Quirks{Dislikes: "/a"})
		testassert.Says(v, "the error", v.Begin(drivertest.ByURL).Run(time.Minute).Cause(), fake.RequestID)
		time.Sleep(time.Minute) // The slowest rate then has a token again.
		v.Behave(fake.Quirks{Throttled: true})
		testassert.Says(v, "the reason", v.Begin(drivertest.ByURL).Run(100*time.Millisecond).Reason, fake.RequestID)
	})
}
