package redirection

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/internal/testassert"
	"github.com/tcdn/tcdn/internal/transit/peer"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

// RFC 7975, section 4.6.
func TestAnAnswerIsUsedAgainWithinItsScopeAndLifetime(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, studio+"downstreams: [{@east}]")
		east := f.cdns["east"]
		east.scope, east.cacheControl = []string{"192.0.2.0/24", "nonsense"}, "max-age=60"
		f.advertise("east", tt.Delivery("https/1.1", tt.Footprint("ipv4cidr", "192.0.2.0/25", "198.51.100.0/24")))
		for _, c := range []struct {
			after   time.Duration
			request string
			asked   int
			maxAge  string
		}{
			{0, byHTTP(viewer, page), 1, "60"}, {20 * time.Second, byHTTP("192.0.2.99", page), 0, "40"}, {0, byHTTP("198.51.100.1", page), 1, "60"},
			{0, byHTTP("198.51.100.1", page), 0, "60"}, {0, byHTTP("198.51.100.2", page), 1, "60"}, {0, byHTTP(viewer, page+"?b"), 1, "60"},
			{0, strings.Replace(byHTTP(viewer, page), `"cs-method"`, `"cs-(cookie)":"a=b","cs-method"`, 1), 1, "60"},
			{0, byDNS("192.0.2.0/26"), 1, "60"}, {0, byDNS("192.0.2.64/26"), 0, "60"}, {time.Minute, byHTTP(viewer, page), 1, "60"},
		} {
			time.Sleep(c.after)
			testassert.Equal(t, c.request, peer.MaxAge(f.result(c.request).Expires), c.maxAge)
			testassert.Equal(t, c.request+": asked", len(east.asked()), c.asked)
		}
		testassert.Equal(t, "the scope, less what is outside the footprint", f.result(byHTTP(viewer, page)).Scope.Ranges, []string{"192.0.2.0/25"})
	})
}
