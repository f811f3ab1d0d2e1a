package cloudfront

import (
	"slices"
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

func TestOnlyWhatAnAPIRequiresIsEncoded(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		leg := v.Finish(drivertest.Purge("https://w.test/a b|é[1]", "https://w.test/(a),b=c&d;e:f@g+%2f?h=/i", "https://w.test/~a", "https://w.test/%7ea"), "failed espec")
		testassert.Says(v, "the cause", leg.Cause(), `cannot name a path with "~"`)
		testassert.Equal(v, "failed", leg.Failed(), []string{"https://w.test/~a", "https://w.test/%7ea"})
		testassert.Equal(v, "paths", v.Calls()[0].Values, []string{
			"/a%20b%7C%C3%A9%5B1%5D", "/a%20b%7C%c3%a9%5B1%5D", "/a%20b%7c%c3%a9%5B1%5D", "/a%20b%7c%c3%a9%5b1%5d",
			"/(a),b=c&d;e:f@g+%2f?h=/i", "/(a),b=c&d;e:f@g+%2F?h=/i",
		})
	})
}

func TestCloudFrontIsSentAURLAsItsCacheKnowsIt(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		const signature = "Expires=9&Signature=s~&Key-Pair-Id=K"
		urls := []string{"https://w.test/a%40b", "https://w.test/s?" + signature, "https://w.test/t?v=2&" + signature}
		others := []string{"https://w.test/t?v=3", "https://w.test/u", "https://w.test/a/b"}
		v.Hits(slices.Concat(urls, others)...)
		v.Finish(drivertest.Purge(append(urls, "https://w.test/u?Expires=9", "https://w.test/a%2Fb")...), "complete")
		testassert.Equal(v, "still cached", v.Hits(slices.Concat(urls, others)...), others)
	})
}

func TestAPurgeThatTheSettingsDefeatFailsOrIsWidened(t *testing.T) {
	drivertest.CheckDefeats(t, Kind, []drivertest.Defeat{
		{Feature: "no CacheTagConfig", Purge: drivertest.ByTag, Widen: "all"},
	})
}

func TestAURLIsSentAsTheCacheKeyHasIt(t *testing.T) {
	drivertest.CheckCacheKey(t, Kind, "CachePolicy", drivertest.OnlyV)
	drivertest.CheckCacheKey(t, Kind, "no QueryString", drivertest.NoQuery)
}

func TestAPurgeGoesWithoutTheSettingsAndSaysSo(t *testing.T) {
	drivertest.CheckUnreadSettings(t, Kind, "/D1", drivertest.ByTag, "processed")
	drivertest.CheckUnreadSettings(t, Kind, "/D1", drivertest.ByURL, "complete") // No setting defeats this one.
}

func TestWhatTheVendorWidensByItselfIsReported(t *testing.T) {
	drivertest.CheckSideEffects(t, Kind, []drivertest.SideEffect{
		{Purge: drivertest.ByURL},
		{Quirks: drivertest.TwoHosts, Purge: drivertest.ByURL, Want: "every host"},
		{Quirks: drivertest.TwoHosts, Purge: drivertest.ByTag},
	})
}

func TestTheProbeNamesWhatIsMissing(t *testing.T) {
	drivertest.CheckProbe(t, Kind, []drivertest.Finding{
		{},
		{Quirks: fake.Quirks{Denies: "/invalidation/"}, Want: "FAIL the keys lack cloudfront:GetInvalidation"},
		{Quirks: fake.Quirks{Denies: "POST"}, Want: "FAIL the keys lack cloudfront:CreateInvalidation"},
		{Quirks: drivertest.With("no CacheTagConfig"), Want: "WARN a purge by tag will fail"},
	})
}
