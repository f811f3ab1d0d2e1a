package peer

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/pquerna/cachecontrol/cacheobject"
)

// Freshness is how long an answer may be used (RFC 9111, and RFC 5861 for stale-if-error).
type Freshness struct {
	Expires time.Time
	// Said is set if the server has given a lifetime, and NoStore if it may not be kept at all.
	Said, NoStore bool
	// Strict is set if it must never be used once stale. Otherwise Grace, if it is
	// not negative, is how long it may be while no good one can be had.
	Strict bool
	Grace  time.Duration
}

// FreshnessOf takes when the request was made, and the lifetime of an answer that gives none.
func FreshnessOf(h http.Header, asked time.Time, heuristic time.Duration) Freshness {
	c, err := cacheobject.ParseResponseCacheControl(strings.Join(h.Values("Cache-Control"), ","))
	if err != nil {
		return Freshness{Expires: asked, Said: true, Grace: -1}
	}
	f, lifetime := Freshness{Said: true, NoStore: c.NoStore, Grace: time.Duration(c.StaleIfError) * time.Second}, time.Duration(0)
	f.Strict = c.MustRevalidate || c.ProxyRevalidate || c.NoCachePresent || c.NoStore
	switch date, undated := http.ParseTime(h.Get("Date")); {
	case c.NoCachePresent || c.NoStore:
	case c.SMaxAge >= 0:
		lifetime = time.Duration(c.SMaxAge) * time.Second
	case c.MaxAge >= 0:
		lifetime = time.Duration(c.MaxAge) * time.Second
	case h["Expires"] == nil:
		lifetime, f.Said = heuristic, false
	default:
		// The two clocks need not agree, so only the difference counts. One that is no date has passed.
		if expires, err := http.ParseTime(h.Get("Expires")); err == nil && undated == nil {
			lifetime = expires.Sub(date)
		} else if err == nil {
			lifetime = expires.Sub(asked)
		}
	}
	age, _ := strconv.ParseUint(h.Get("Age"), 10, 31) // Any other counts for nothing.
	f.Expires = asked.Add(lifetime - time.Duration(age)*time.Second)
	return f
}

// MaxAge returns the whole seconds that are left until a time.
func MaxAge(until time.Time) string {
	return strconv.Itoa(int(max(time.Until(until), 0) / time.Second))
}
