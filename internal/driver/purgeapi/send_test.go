package purgeapi_test

import (
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/vendors/cloudflare"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestASmallerLimitThanTheUsualIsFoundOrConfigured(t *testing.T) {
	for limits, wantRefusals := range map[string]bool{"": true, "limits: {batch: 30}": false} {
		drivertest.RunVendor(t, cloudflare.Kind, func(v *drivertest.Vendor) {
			v.Behave(fake.Quirks{Batch: 30})
			v.Configure(limits)
			urls := v.Stock(200)
			v.Finish(drivertest.Purge(urls...), "processed")
			testassert.Equal(v, "still cached", v.Hits(urls...), nil)
			testassert.Equal(v, "calls were refused", v.Refusals() > 0, wantRefusals)
		})
	}
}

// Cloudflare says so in the body of a 200.
func TestOneBadURLFailsAlone(t *testing.T) {
	atVendors(t, allVendors(), func(v *drivertest.Vendor, kind string) {
		v.Behave(fake.Quirks{Dislikes: "/37/"})
		urls, want := v.Stock(100), "failed ereject"
		if kind == "akamai" {
			want = "failed eperm"
		}
		testassert.Equal(v, "failed", v.Finish(drivertest.Purge(urls...), want).Failed(), urls[37:38])
		testassert.Equal(v, "still cached", v.Hits(urls...), urls[37:38])
	})
}

// CloudFront has operations too, but they never fail.
func TestAFailedOperationFailsItsOwnItems(t *testing.T) {
	atVendors(t, []string{"google-cloud-cdn", "azure-front-door", "gcore"}, func(v *drivertest.Vendor, _ string) {
		v.Behave(fake.Quirks{Takes: 20 * time.Second, Aborts: "/1/"})
		v.Configure("limits: {batch: 1}")
		urls := v.Stock(3)
		testassert.Equal(v, "failed", v.Finish(drivertest.Purge(urls...), "failed ecdn").Failed(), urls[1:2])
		testassert.Equal(v, "still cached", v.Hits(urls...), urls[1:2])
		v.Finish(drivertest.Purge(urls[1]), "failed ecdn")
	})
}

func TestAPurgeIsNeverSoftAndAnInvalidateOnlyIfTheOperatorSays(t *testing.T) {
	for keys, want := range map[string]string{"": "MISS", "soft-invalidate: true": "STALE"} {
		atVendors(t, []string{"fastly", "akamai"}, func(v *drivertest.Vendor, _ string) {
			v.Configure(keys)
			urls := v.Stock(2)
			invalidate := drivertest.Purge(urls[1])
			invalidate.Action = cdni.Invalidate
			v.Finish(drivertest.Purge(urls[0]), "processed")
			v.Finish(invalidate, "processed")
			testassert.Equal(v, "with "+keys, []string{v.Get(urls[0]), v.Get(urls[1])}, []string{"MISS", want})
		})
	}
}

func TestAVendorPurgesEachSpellingThatBrowsersSend(t *testing.T) {
	atVendors(t, allVendors(), func(v *drivertest.Vendor, kind string) {
		asked := []string{"https://w.test/а", "https://w.test/{a}", "https://w.test/x%2Fy"}
		spellings := []string{"https://w.test/%D0%B0", "https://w.test/%d0%b0", "https://w.test/%7Ba%7D"}
		if !strings.HasPrefix(kind, "google") && kind != "azure-front-door" { // They take no query.
			asked = append(asked, "https://w.test/s?q=l%27eau")
			spellings = append(spellings, "https://w.test/s?q=l'eau", "https://w.test/s?q=l%27eau")
		}
		const other = "https://w.test/x/y"
		v.Hits(append(spellings, other)...)
		v.Begin(drivertest.Purge(asked...)).Run(time.Minute).Expect(v.Success())
		testassert.Equal(v, "still cached", v.Hits(append(spellings, other)...), []string{other})

		// A refusal of an alternate spelling fails nothing, and a plain URL has none.
		v.Behave(fake.Quirks{Dislikes: "%c3"})
		v.Finish(drivertest.Purge("https://w.test/é"), v.Success())
		before := len(v.Calls())
		v.Finish(drivertest.ByURL, v.Success())
		testassert.Equal(v, "calls for a plain URL", len(v.Calls())-before, 1)
	})
}
