package driver

import (
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Edge is a server that viewers get objects from.
type Edge interface {
	// Name is its origin.
	Name() string
	Read(ctx context.Context, v View) (Copy, error)
}

// View is one viewer's request for an object.
type View struct {
	Scheme, Host, Target string
	// Header has names and values by turns.
	Header []string
	// Whole has the body read to its end. Otherwise only its start is.
	Whole bool
}

// BrowserEncodings is the Accept-Encoding of most viewers.
const BrowserEncodings = "gzip, deflate, br, zstd"

// ViewOf returns a browser's request for a URL.
func ViewOf(url string) (View, error) {
	host, rest, err := Split(url)
	scheme, _, _ := strings.Cut(strings.ToLower(url), ":")
	return View{Scheme: scheme, Host: host, Target: AsRequested(rest), Header: []string{"Accept-Encoding", BrowserEncodings}}, err
}

// With returns a view with more headers. They replace those of the same name, and an empty value removes one.
func (v View) With(header ...string) View {
	v.Header = append(v.Header[:len(v.Header):len(v.Header)], header...)
	return v
}

// Headers returns all that the request has. With Tcdn-Read, the files that tcdn
// ships for nginx say whether it was a hit.
func (v View) Headers() []string {
	return append([]string{"X-Forwarded-Proto", v.Scheme, "Tcdn-Read", "1"}, v.Header...)
}

// Source is where an edge says that it got an answer. The zero value is that it does not say.
type Source string

// The sources.
const (
	Hit  Source = "hit"
	Miss Source = "miss"
)

// Copy is an edge's answer, with what it shows of its age.
type Copy struct {
	*exchange.Answer
	// At is when its headers came.
	At     time.Time
	Source Source
	// Age is the time since the origin sent it, in whole seconds, if HasAge.
	Age    time.Duration
	HasAge bool
}

// clockSkew is how far an origin's clock may be behind before a Date shows a copy to be old.
const clockSkew = time.Minute

// CopyOf reads an answer's age as RFC 9111 says, and from the headers in which CDNs say hit or miss.
func CopyOf(a *exchange.Answer) Copy {
	c := Copy{Answer: a, At: a.At, Source: sourceOf(a.Header)}
	first, _, _ := strings.Cut(a.Header.Get("Age"), ",")
	if seconds, err := strconv.ParseUint(strings.TrimSpace(first), 10, 32); err == nil {
		c.AtLeast(time.Duration(seconds) * time.Second)
	}
	// Some caches write a new Date on each hit, so it can show that a copy is old, but never that it is new.
	if date, err := http.ParseTime(a.Header.Get("Date")); err == nil && c.At.Sub(date) > clockSkew {
		c.AtLeast(c.At.Sub(date) - clockSkew)
	}
	if age, ok := StoredFor(a); ok {
		c.AtLeast(age)
	}
	if c.Source == Miss {
		c.AtLeast(0)
	}
	return c
}

// AtLeast adds to what is known of the age.
func (c *Copy) AtLeast(age time.Duration) {
	c.Age, c.HasAge = max(c.Age, age.Truncate(time.Second)), true
}

// StoredFor returns the age of the copy that nginx has found, by the origin's Date. nginx sends no Age of its own.
func StoredFor(a *exchange.Answer) (time.Duration, bool) {
	status, date, _ := strings.Cut(a.Header.Get("Tcdn-Cache"), " ")
	stored, err := http.ParseTime(date)
	return max(a.At.Sub(stored), 0), err == nil && hitWord().MatchString(status)
}

var (
	hitWord  = lazy.Regexp(`(?i)(^|[^a-z])(hit|stale|updating)`)
	missWord = lazy.Regexp(`(?i)(^|[^a-z])(miss|expired|bypass|dynamic|pass|revalidated|refreshhit|fwd=)`)
	// Varnish gives its own request's number, and on a hit that of the fetch too.
	varnishHit = lazy.Regexp(`^\d+ \d+$`)
)

// sourceOf says Hit if any tier had the object, since a miss at the edge is then no newer than its parent's copy.
func sourceOf(h http.Header) (s Source) {
	for _, name := range [...]string{"Tcdn-Cache", "Cache-Status", "Cf-Cache-Status", "X-Cache", "X-Cache-Status", "Cdn-Cache"} {
		for _, value := range h.Values(name) {
			if hitWord().MatchString(value) {
				return Hit
			} else if missWord().MatchString(value) {
				s = Miss
			}
		}
	}
	for _, value := range h.Values("X-Varnish") {
		if varnishHit().MatchString(value) {
			return Hit
		}
		s = Miss
	}
	return s
}

// Unstorable returns what in an answer would keep a shared cache from storing it, or "".
func Unstorable(h http.Header) string {
	control := strings.Join(h.Values("Cache-Control"), ", ")
	vary := strings.Join(h.Values("Vary"), ", ")
	switch {
	case forbidsStoring().MatchString(control):
		return "the origin sent Cache-Control: " + strings.ToLower(forbidsStoring().FindString(control))
	case h.Get("Set-Cookie") != "":
		return "the origin sent Set-Cookie"
	case strings.Contains(vary, "*"):
		return "the origin sent Vary: *"
	}
	return ""
}

var forbidsStoring = lazy.Regexp(`(?i)\b(no-store|private|no-cache|s-maxage=0|max-age=0)\b`)
