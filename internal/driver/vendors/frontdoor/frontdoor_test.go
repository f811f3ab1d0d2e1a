package frontdoor

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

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

func TestFrontDoorIsPolledNoMoreOftenThanItAsks(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		v.Behave(fake.Quirks{Takes: 10 * time.Minute})
		var requests atomic.Int32
		v.Intercept(func(http.ResponseWriter, *http.Request) bool {
			requests.Add(1)
			return false
		})
		v.Begin(drivertest.ByURL).Run(12 * time.Minute).Expect("processed")
		if requests.Load() > 1+10 {
			v.Errorf("%d requests are more than one poll a minute", requests.Load())
		}
	})
}

func TestFrontDoorIsToldEachHostOfAPurgeOfEverything(t *testing.T) {
	const stranger = "https://n.test/3"
	urls := []string{"https://a.w.test/1", "https://b.w.test/2"}
	for _, c := range []struct {
		hosts  string
		quirks fake.Quirks
		want   string
	}{
		{`a.w.test, b.w.test`, fake.Quirks{Domains: []string{"*.w.test"}, Denies: "customDomains"}, "processed"},
		{`"*.w.test"`, fake.Quirks{Domains: []string{"a.w.test", "b.w.test", "n.test"}}, "processed"},
		{`"*.w.test"`, fake.Quirks{Domains: []string{"a.w.test", "*.w.test"}}, "failed espec"},
		{`"*"`, fake.Quirks{Denies: "customDomains"}, "failed espec"},
	} {
		drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
			v.Behave(c.quirks)
			v.Hits(urls...)
			v.Get(stranger)
			v.Hosts = c.hosts
			v.Configure("widen: all")
			v.Finish(drivertest.ByTag, c.want)
			testassert.Equal(v, c.hosts+": all is gone", len(v.Hits(urls...)) == 0, c.want == "processed")
			testassert.Equal(v, "a host of the profile that is not tcdn's", v.Get(stranger), "HIT")
		})
	}
}

func TestAPurgeByTagFailsOrIsWidened(t *testing.T) {
	drivertest.CheckDefeats(t, Kind, []drivertest.Defeat{
		{Purge: drivertest.ByTag, Widen: "all"},
	})
}

func TestWhatTheVendorWidensByItselfIsReported(t *testing.T) {
	drivertest.CheckSideEffects(t, Kind, []drivertest.SideEffect{
		{Purge: drivertest.ByURL, Want: "every query, and in upper and lower case"},
		{Purge: drivertest.ByFolder, Want: "upper and lower case"},
		{Purge: drivertest.PurgeAnyCase("https://w.test/img/*")},
	})
}

func TestTheProbeNamesWhatIsMissing(t *testing.T) {
	drivertest.CheckProbe(t, Kind, []drivertest.Finding{
		{Quirks: fake.Quirks{Denies: "purge"}, Want: "FAIL the identity lacks Microsoft.Cdn/profiles/afdEndpoints/purge/action"},
	})
}
