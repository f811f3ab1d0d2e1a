// Package fake is the cache and the account behind a stand-in for a vendor's API. Each driver's folder
// has its own stand-in, which shares no code with the driver, and names the sources of its facts.
//
// A CDN holds its lock for the whole of a request, so a stand-in needs none.
package fake

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// Secret is every credential of a fake. It has the form of a webhook's.
	Secret = "aHVudGVyMi1odW50ZXIyLWh1bnRlcjIh"
	// RequestID is that of every answer.
	RequestID = "R-0042"
)

// API is what sets one fake apart.
type API struct {
	// Keys are those that a downstream needs for it, but for its URL.
	Keys  string
	Serve func(*Exchange)
	// Key turns a viewer's request into a cache key. It is nil if the key is the whole URL.
	Key func(o Object, h http.Header, q Quirks) Object
	// RequestIDHeader is empty if the answers have none.
	RequestIDHeader string
}

// CDN is one vendor.
type CDN struct {
	api  *API
	kind string

	mu      sync.Mutex
	quirks  Quirks
	objects map[Object]stored
	calls   []Call
	buckets map[string]*rate.Limiter
	jobs    []*Job
}

// Quirks are how an account differs from the usual. The zero value is not at all.
type Quirks struct {
	// Dislikes has a call refused whole if one of its values holds this text. Aborts has
	// such a call taken, and its operation fail.
	Dislikes, Aborts string
	// Denies has a request forbidden if its method and target, with a space between, hold this text.
	Denies string
	// Batch is the most values that a call may have.
	Batch int
	// Throttled has every call answered as past the rate limit, and Unlimited none.
	Throttled, Unlimited bool
	// Takes is how long an operation lasts. Forgets has none of them found.
	Takes   time.Duration
	Forgets bool
	// Lies has each purge reported as done, and remove nothing.
	Lies bool
	// Domains are those of the service, where they are not just w.test.
	Domains []string
	// Features are the settings of the service that are on, by the vendor's own names. With "no " before it, one that is usually on is off.
	Features []string
}

// Has reports whether a feature is on.
func (q Quirks) Has(feature string) bool { return slices.Contains(q.Features, feature) }

// Call is a request to purge, and the status that it got.
type Call struct {
	At     time.Time
	Values []string
	Status int
}

// New returns a CDN with an empty cache.
func New(kind string, api *API) *CDN {
	return &CDN{api: api, kind: kind, objects: map[Object]stored{}, buckets: map[string]*rate.Limiter{}}
}

// Keys returns those of a downstream for it, if it is served at url.
func (c *CDN) Keys(url string) string {
	return "kind: " + c.kind + `, url: "` + url + `", ` + c.api.Keys
}

// Behave replaces the quirks.
func (c *CDN) Behave(q Quirks) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.quirks = q
}

// Calls returns all so far.
func (c *CDN) Calls() []Call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.calls)
}

// ServeHTTP is the API.
func (c *CDN) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.finishJobs()
	x := &Exchange{Request: r, Body: body, Quirks: c.quirks, Reply: w.Header(), cdn: c, w: w}
	if x.Domains == nil {
		x.Domains = []string{"w.test"}
	}
	if c.api.RequestIDHeader != "" {
		x.Reply.Set(c.api.RequestIDHeader, RequestID)
	}
	c.api.Serve(x)
	if x.Values != nil {
		c.calls = append(c.calls, Call{time.Now(), x.Values, x.status})
	}
}

// IsURL refuses what no client would have put in a request.
func IsURL(s string) bool {
	return (strings.HasPrefix(s, "https://") || strings.HasPrefix(s, "http://")) && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}

// IsPath is IsURL for what follows the host.
func IsPath(s string) bool { return strings.HasPrefix(s, "/") && IsURL("https://h"+s) }

// All is false for no values.
func All(values []string, holds func(string) bool) bool {
	return len(values) > 0 && !slices.ContainsFunc(values, func(v string) bool { return !holds(v) })
}

// Matches reports whether a name is the pattern, or starts with what comes before its last "*".
func Matches(pattern, name string) bool {
	prefix, wild := strings.CutSuffix(pattern, "*")
	return name == pattern || wild && strings.HasPrefix(name, prefix)
}
