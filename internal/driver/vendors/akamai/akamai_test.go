package akamai

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestAkamaiWaitsForItsClockButNotForAURLThatSpeaksOfOne(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		v.Enable("wrong clock")
		leg := v.Begin(drivertest.PurgeTags("a/b", "invalid-timestamp"))
		testassert.Says(v, "the reason", leg.Run(time.Minute).Expect("pending").Reason, "clock")
		v.Behave(fake.Quirks{Dislikes: "timestamp"})
		testassert.Equal(v, "failed", leg.Run(time.Minute).Expect("failed ereject").Failed(), []string{"invalid-timestamp"})
		testassert.Equal(v, "taken", v.Calls()[1].Values, []string{"a/b"})
	})
}

func TestAkamaiWidensToItsCPCodes(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		v.Get(drivertest.Picture)
		v.Configure("widen: all, cp-codes: [1234, 5]")
		leg := v.Finish(drivertest.PurgePattern("https://w.test/*.jpg"), "processed")
		testassert.Equal(v, "the widenings", leg.Widenings(), "https://w.test/*.jpg became all that the CDN holds")
		testassert.Equal(v, "sent", v.Sent(), []string{"1234", "5"})
		testassert.Equal(v, "the object", v.Get(drivertest.Picture), "MISS")
	})
}

func TestABatchIsSplitByItsBytes(t *testing.T) {
	drivertest.RunVendor(t, Kind, func(v *drivertest.Vendor) {
		var urls []string
		for i := range 30 {
			urls = append(urls, fmt.Sprintf(`https://w.test/%d/%s`, i, strings.Repeat(`\&`, 1000)))
		}
		v.Finish(drivertest.Purge(urls...), "processed")
		testassert.Equal(v, "calls, and those refused", []int{len(v.Calls()), v.Refusals()}, []int{2, 0})

		v.Configure("limits: {bytes: 2000}")
		testassert.Equal(v, "failed", v.Finish(drivertest.Purge(drivertest.Picture, urls[0]), "failed espec").Failed(), urls[:1])
		testassert.Equal(v, "the last call", v.Calls()[2].Values, []string{drivertest.Picture})
	})
}
