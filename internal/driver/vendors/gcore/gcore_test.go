package gcore

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestGcoreFollowsItsResourcesSettings(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		const asked = drivertest.Picture + "?v=1"
		v.Enable("ignoreQueryString")
		v.Get(asked)
		testassert.Equal(v, "the reason", v.Finish(drivertest.Purge(asked), "processed").Reason, "")
		testassert.Equal(v, "the object", v.Get(asked), "MISS")
		v.Behave(fake.Quirks{Forgets: true})
		testassert.Says(v, "the reason", v.Finish(drivertest.Purge(drivertest.Stylesheet), "processed").Reason, "does not show how it has ended")
	})
}

func TestGcoreSaysWhichSettingsLeaveAPurgeInDoubt(t *testing.T) {
	const ownKey = `{"proxy_cache_key":{"enabled":true,"value":"$scheme$uri"}}`
	const ruleIgnoresQuery = `"rules":[{"options":{"ignoreQueryString":{"enabled":true,"value":true}}}]`
	for _, c := range []struct {
		settings string
		purge    cdni.Trigger
		want     string
	}{
		{`"options":` + ownKey, drivertest.ByURL, "more than the path and query"},
		{`"rules":[{"rule":"/img/.*","options":` + ownKey + `}]`, drivertest.ByFolder, "a rule of the resource"},
		{`"rules":[{"active":false,"options":` + ownKey + `}]`, drivertest.ByFolder, ""},
		{ruleIgnoresQuery, drivertest.ByURL, ""},
		{ruleIgnoresQuery, drivertest.Purge(drivertest.Picture + "?v=1"), "a rule of the resource"},
	} {
		drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
			v.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
				if r.URL.Path != "/cdn/resources/7" {
					return false
				}
				_, _ = fmt.Fprintf(w, `{"cname":"w.test",%s}`, c.settings)
				return true
			})
			testassert.Says(v, "the reason with "+c.settings, v.Finish(c.purge, "processed").Reason, c.want)
		})
	}
}

func TestAPurgeThatTheSettingsDefeatFailsOrIsWidened(t *testing.T) {
	drivertest.CheckDefeats(t, Kind, []drivertest.Defeat{
		{Feature: "proxy_cache_key", Purge: drivertest.ByFolder, Widen: "all"},
		{Feature: "slice", Purge: drivertest.ByURL, Widen: "prefix"},
		{Feature: "vary", Purge: drivertest.ByURL, Widen: "prefix"},
		{Purge: drivertest.ByTag, Widen: "all"},
	})
}

func TestAZonesOnlyHostIsPurgedWithTheZone(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		v.Enable("proxy_cache_key", "no EnableHostnameVary")
		v.Get(drivertest.Picture)
		wholeHost := drivertest.PurgePattern("https://w.test/*")
		testassert.Equal(v, "the widenings", v.Finish(wholeHost, "processed").Widenings(), "")
		testassert.Equal(v, "the object", v.Get(drivertest.Picture), "MISS")
	})
}

func TestAURLIsSentAsTheCacheKeyHasIt(t *testing.T) {
	drivertest.CheckCacheKey(t, Kind, "query_params_blacklist", drivertest.OnlyV)
	drivertest.CheckCacheKey(t, Kind, "query_params_whitelist", drivertest.OnlyV)
	drivertest.CheckCacheKey(t, Kind, "ignoreQueryString", drivertest.NoQuery)
	drivertest.CheckCacheKey(t, Kind, "proxy_cache_key", drivertest.NoQuery)
}

func TestAPurgeGoesWithoutTheSettingsAndSaysSo(t *testing.T) {
	drivertest.CheckUnreadSettings(t, Kind, "/resources/7", drivertest.ByFolder, "processed")
}

func TestWhatTheVendorWidensByItselfIsReported(t *testing.T) {
	drivertest.CheckSideEffects(t, Kind, []drivertest.SideEffect{
		{Quirks: drivertest.TwoHosts, Purge: drivertest.ByFolder, Want: "every host"},
	})
}

func TestTheProbeNamesWhatIsMissing(t *testing.T) {
	drivertest.CheckProbe(t, Kind, []drivertest.Finding{
		{Quirks: drivertest.With("proxy_cache_key"), Want: "WARN a purge of a folder will fail"},
		{Quirks: drivertest.With("slice"), Want: "WARN a purge by URL will fail: the resource keeps large files in slices"},
		{Quirks: fake.Quirks{Batch: 20}, Want: "WARN limits.batch is 100"},
	})
}
