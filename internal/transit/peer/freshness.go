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
	// Explicit is set if the server has given a lifetime, and NoStore if the answer may not be kept at all.
	Explicit, NoStore bool
	// MustRevalidate is set if the answer must never be used once it is stale.
	MustRevalidate bool
	// StaleIfError is how long a stale answer may be used while fetches fail. It is negative if the server has not said.
	StaleIfError time.Duration
}

// FreshnessOf reads the headers of an answer. heuristic is the lifetime of one that gives none.
func FreshnessOf(h http.Header, requested time.Time, heuristic time.Duration) Freshness {
	c, err := cacheobject.ParseResponseCacheControl(strings.Join(h.Values("Cache-Control"), ","))
	if err != nil {
		return Freshness{Expires: requested, Explicit: true, StaleIfError: -1}
	}
	f := Freshness{Explicit: true, NoStore: c.NoStore, StaleIfError: time.Duration(c.StaleIfError) * time.Second}
	f.MustRevalidate = c.MustRevalidate || c.ProxyRevalidate || c.NoCachePresent || c.NoStore
	var lifetime time.Duration
	switch {
	case c.NoCachePresent || c.NoStore:
	case c.SMaxAge >= 0:
		lifetime = time.Duration(c.SMaxAge) * time.Second
	case c.MaxAge >= 0:
		lifetime = time.Duration(c.MaxAge) * time.Second
	case h["Expires"] == nil:
		lifetime, f.Explicit = heuristic, false
	default:
		lifetime = lifetimeByExpires(h, requested)
	}
	age, _ := strconv.ParseUint(h.Get("Age"), 10, 31) // An Age that is no number counts as zero.
	f.Expires = requested.Add(lifetime - time.Duration(age)*time.Second)
	return f
}

// lifetimeByExpires measures from the server's own Date, since the two clocks need not agree.
func lifetimeByExpires(h http.Header, requested time.Time) time.Duration {
	expires, err := http.ParseTime(h.Get("Expires"))
	if err != nil { // An Expires that is no date has passed (RFC 9111, section 5.3).
		return 0
	}
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		return expires.Sub(date)
	}
	return expires.Sub(requested)
}

// usableAfterError reports whether the answer may be used now. allowStale decides if the server has not.
func (f Freshness) usableAfterError(allowStale bool) bool {
	stale := time.Since(f.Expires)
	return stale < 0 || !f.MustRevalidate && (stale < f.StaleIfError || f.StaleIfError < 0 && allowStale)
}

// MaxAge returns the whole seconds that are left until a time.
func MaxAge(until time.Time) string {
	return strconv.Itoa(int(max(time.Until(until), 0) / time.Second))
}
