package peer

import (
	"net/http"
	"testing"
	"time"
)

// RFC 9111, section 4.2.
func TestTheLifetimeOfAnAnswer(t *testing.T) {
	requested := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	after := func(d time.Duration) []string { return []string{requested.Add(d).Format(http.TimeFormat)} }
	for _, c := range []struct {
		header   http.Header
		lifetime time.Duration
		explicit bool
	}{
		{http.Header{}, time.Minute, false},
		{http.Header{"Cache-Control": {"max-age=10"}, "Expires": after(time.Hour)}, 10 * time.Second, true},
		{http.Header{"Cache-Control": {"max-age=10", "s-maxage=20"}}, 20 * time.Second, true},
		{http.Header{"Cache-Control": {"max-age=10"}, "Age": {"4"}}, 6 * time.Second, true},
		{http.Header{"Cache-Control": {"max-age=10"}, "Age": {"-4"}}, 10 * time.Second, true},
		{http.Header{"Cache-Control": {"no-cache, max-age=10"}}, 0, true},
		{http.Header{"Cache-Control": {"max-age=soon"}}, 0, true},
		{http.Header{"Expires": after(time.Hour)}, time.Hour, true},
		{http.Header{"Expires": after(time.Hour), "Date": after(50 * time.Minute)}, 10 * time.Minute, true},
		{http.Header{"Expires": {"0"}}, 0, true},
	} {
		f := FreshnessOf(c.header, requested, time.Minute)
		if got := f.Expires.Sub(requested); got != c.lifetime || f.Explicit != c.explicit {
			t.Errorf("%v: got %v and explicit %v, want %v and %v", c.header, got, f.Explicit, c.lifetime, c.explicit)
		}
	}
}
