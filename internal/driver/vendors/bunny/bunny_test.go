package bunny

import (
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestBunnyRefusesWhatItsZoneWouldNotDoExactly(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		page := drivertest.Purge("https://w.test/d/")
		v.Enable("IgnoreQueryStrings", "PermaCache")
		testassert.Says(v, "the cause", v.Finish(page, "failed espec").Cause(), "ignores queries")
		testassert.Says(v, "the cause", v.Finish(drivertest.PurgeTags("d"), "failed espec").Cause(), "Perma-Cache")
		testassert.Equal(v, "sent", v.Sent(), nil)
		v.Configure("widen: prefix")
		testassert.Says(v, "the cause", v.Finish(page, "failed espec").Cause(), "widen: all")
		v.Enable()
		testassert.Equal(v, "the widenings", v.Finish(page, "processed").Widenings(), "")
		v.Enable("IgnoreQueryStrings")
		testassert.Equal(v, "widenings", strings.Count(v.Finish(page, "processed").Widenings(), " became "), 1)
	})
}

func TestAPurgeThatTheSettingsDefeatFailsOrIsWidened(t *testing.T) {
	drivertest.CheckDefeats(t, Kind, []drivertest.Defeat{
		{Feature: "PermaCache", Purge: drivertest.ByFolder, Widen: "all"},
		{Feature: "PermaCache", Purge: drivertest.ByTag, Widen: "all"},
		{Feature: "EnableCountryCodeVary", Purge: drivertest.ByURL, Widen: "all"},
		{Feature: "EnableCountryCodeVary", Purge: drivertest.ByFolder, Widen: "all"},
		{Feature: "EnableCountryStateCodeVary", Purge: drivertest.ByTag, Widen: "all"},
	})
}

func TestAZonesOnlyHostIsPurgedWithTheZone(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		v.Enable("PermaCache", "no EnableHostnameVary")
		v.Get(drivertest.Picture)
		wholeHost := drivertest.PurgePattern("https://w.test/*")
		testassert.Equal(v, "the widenings", v.Finish(wholeHost, "processed").Widenings(), "")
		testassert.Equal(v, "the object", v.Get(drivertest.Picture), "MISS")
		v.Behave(fake.Quirks{Features: []string{"PermaCache", "no EnableHostnameVary"}, Domains: []string{"w.test", "n.test"}})
		v.Finish(wholeHost, "failed espec")
	})
}

func TestAURLIsSentAsTheCacheKeyHasIt(t *testing.T) {
	drivertest.CheckCacheKey(t, Kind, "QueryStringVaryParameters", drivertest.OnlyV)
	drivertest.CheckCacheKey(t, Kind, "IgnoreQueryStrings", drivertest.NoQuery)
}

func TestAPurgeGoesWithoutTheSettingsAndSaysSo(t *testing.T) {
	drivertest.CheckUnreadSettings(t, Kind, "/pullzone/7", drivertest.ByURL, "processed")
	drivertest.CheckUnreadSettings(t, Kind, "/pullzone/7", drivertest.ByTag, "processed")
}

func TestWhatTheVendorWidensByItselfIsReported(t *testing.T) {
	drivertest.CheckSideEffects(t, Kind, []drivertest.SideEffect{
		{Quirks: drivertest.TwoHosts, Purge: drivertest.ByURL, Want: "every host"},
		{Quirks: fake.Quirks{Domains: drivertest.TwoHosts.Domains}, Purge: drivertest.ByURL},
	})
}

func TestTheProbeNamesWhatIsMissing(t *testing.T) {
	drivertest.CheckProbe(t, Kind, []drivertest.Finding{
		{Quirks: drivertest.With("PermaCache"), Want: "WARN a purge of a folder will fail: the zone has Perma-Cache, where Bunny's wildcards and tags remove nothing; nothing wider is done unless its operator sets widen: all"},
		{Keys: "widen: all", Quirks: drivertest.With("PermaCache", "IgnoreQueryStrings")},
		{Quirks: drivertest.With("EnableCountryCodeVary"), Want: "WARN a purge by URL will fail"},
		{Quirks: drivertest.With("IgnoreQueryStrings"), Want: "WARN a purge of a page such as /news/ will fail"},
	})
}
