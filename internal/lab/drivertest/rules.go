package drivertest

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testassert"
)

// These are rules that hold for several vendors. Each vendor's test lists its own cases.

// Defeat is a purge of Picture that leaves copies in a zone with some feature, or in any zone if that is empty.
type Defeat struct {
	Feature string
	Purge   cdni.Trigger
	// Widen is the least that helps.
	Widen string
}

// CheckDefeats checks that each purge fails unless it may be widened, that it is never widened
// into another tenant's content, and that it goes by the settings of its own time.
func CheckDefeats(t *testing.T, kind driver.Kind, defeats []Defeat) {
	for _, d := range defeats {
		t.Run(d.Feature+" "+string(d.Purge.Specs[0].Type), func(t *testing.T) {
			RunVendor(t, kind, d.failsOrIsWidened)
			RunVendor(t, kind, d.sparesAnotherTenant)
			if d.Feature != "" {
				RunVendor(t, kind, d.followsTheSettings)
			}
		})
	}
}

func (d Defeat) failsOrIsWidened(v *Vendor) {
	v.Enable(d.Feature)
	v.Hits(Picture, Stylesheet)
	v.Configure("widen: path")
	testassert.Says(v, "the cause", v.Finish(d.Purge, "failed espec").Cause(), "widen: "+d.Widen)
	testassert.Equal(v, "sent", v.Sent(), nil)

	v.Configure("widen: " + d.Widen)
	testassert.Says(v, "the widenings", v.Finish(d.Purge, v.Success()).Widenings(), " became all that ")
	testassert.Equal(v, "left", v.Hits(Picture, Stylesheet), map[string][]string{"prefix": {Stylesheet}}[d.Widen])
}

func (d Defeat) sparesAnotherTenant(v *Vendor) {
	v.Enable(d.Feature)
	v.Hits(Picture, Stylesheet)
	v.Hosts, v.Shared = "w.test/img", true
	v.Configure("widen: all")
	if d.Widen == "prefix" {
		v.Finish(d.Purge, v.Success())
	} else {
		testassert.Says(v, "the cause", v.Finish(d.Purge, "failed espec").Cause(), "content that the sender does not own")
	}
	testassert.Equal(v, "the neighbour's object", v.Get(Stylesheet), "HIT")
}

func (d Defeat) followsTheSettings(v *Vendor) {
	v.Configure("limits: {exact: {count: 9}, broad: {count: 9}}")
	for _, want := range []string{v.Success(), "failed espec", v.Success()} {
		quirks := fake.Quirks{Unlimited: true}
		if want != v.Success() {
			quirks.Features = []string{d.Feature}
		}
		v.Behave(quirks)
		v.Begin(d.Purge).Run(2500 * time.Millisecond).Expect(want)
	}
}

// KeyedQuery is what a zone's cache key keeps of a query.
type KeyedQuery int

// The two that the fakes have.
const (
	NoQuery KeyedQuery = iota
	// OnlyV keeps the parameter v, and drops utm.
	OnlyV
)

// CheckCacheKey checks that a URL is purged under the key that a zone with some feature makes of it.
func CheckCacheKey(t *testing.T, kind driver.Kind, feature string, keeps KeyedQuery) {
	const other = Picture + "?v=3"
	for _, asked := range []string{Picture + "?utm=a&v=2&utm", Picture + "?utm=a"} {
		RunVendor(t, kind, func(v *Vendor) {
			v.Enable(feature)
			v.Hits(asked, other)
			testassert.Equal(v, feature+": the reason", v.Finish(Purge(asked), v.Success()).Reason, "")
			testassert.Equal(v, feature+": another version is left", v.Get(other) == "HIT", keeps == OnlyV)
			if keeps == OnlyV {
				testassert.Equal(v, feature+": "+asked, v.Get(asked), "MISS")
			}
		})
	}
}

// CheckUnreadSettings checks that a purge of Picture goes ahead when the settings, at a path with some
// ending, cannot be read, and that it says so even after a restart.
func CheckUnreadSettings(t *testing.T, kind driver.Kind, pathEnd string, purge cdni.Trigger, want string) {
	for _, status := range []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusInternalServerError, http.StatusOK} {
		RunVendor(t, kind, func(v *Vendor) {
			v.Behave(fake.Quirks{Takes: time.Minute})
			v.Get(Picture)
			v.Intercept(func(w http.ResponseWriter, r *http.Request) bool {
				if r.Method != http.MethodGet || !strings.HasSuffix(r.URL.Path, pathEnd) {
					return false
				}
				w.WriteHeader(status)
				return true
			})
			leg := v.Begin(purge).Run(30 * time.Second)
			v.Configure("")
			leg.Run(time.Minute).Expect(want)
			said := leg.Reason
			if leg.State == cdni.Complete { // It may have removed more than was asked, but has left nothing.
				said = leg.Widenings()
			}
			testassert.Says(v, "after "+http.StatusText(status), said, "could not be read")
			testassert.Equal(v, "the object", v.Get(Picture), "MISS")
		})
	}
}

// SideEffect is what a vendor removes beyond a purge, in the words that its sender is told. Want is empty for nothing.
type SideEffect struct {
	Quirks fake.Quirks
	Purge  cdni.Trigger
	Want   string
}

// TwoHosts is a zone that has n.test too, in the same cache.
var TwoHosts = fake.Quirks{Domains: []string{"w.test", "n.test"}, Features: []string{"no EnableHostnameVary"}}

// CheckSideEffects also checks that the zone's other host is never named.
func CheckSideEffects(t *testing.T, kind driver.Kind, effects []SideEffect) {
	for _, e := range effects {
		RunVendor(t, kind, func(v *Vendor) {
			v.Behave(e.Quirks)
			got := v.Finish(e.Purge, v.Success()).Widenings()
			testassert.Says(v, "what is said of "+e.Purge.Specs[0].Items()[0], got, e.Want)
			testassert.Equal(v, "it names the other host", strings.Contains(got, "n.test"), false)
		})
	}
}

// Finding is a line that the probe gives for an account and some keys. If Want is empty, it gives no warning or failure.
type Finding struct {
	Keys   string
	Quirks fake.Quirks
	Want   string
}

// CheckProbe checks each finding with a new fake.
func CheckProbe(t *testing.T, kind driver.Kind, findings []Finding) {
	for _, f := range findings {
		RunVendor(t, kind, func(v *Vendor) {
			v.Behave(f.Quirks)
			v.Configure(f.Keys)
			got := v.Probe()
			if f.Want != "" {
				testassert.Says(v, "the probe", got, f.Want)
			} else if strings.Contains(got, "WARN") || strings.Contains(got, "FAIL") {
				v.Errorf("with %q and %+v: %s", f.Keys, f.Quirks, got)
			}
		})
	}
}

// With returns the quirks of a zone that has some settings.
func With(features ...string) fake.Quirks { return fake.Quirks{Features: features} }
