// Package fake has a fake of each vendor's purge API, and of a webhook's receiver, with an account and a cache behind it.
//
// A fake shares no code with the driver that it tests, so that it cannot share the driver's mistakes,
// and its file names the sources of its facts. A CDN holds its lock for the whole of a request to the
// API, so a fake needs none of its own.
package fake

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/tcdn/tcdn/internal/lab/cache"
)

const (
	// Secret is every credential of a fake. It has the form of a webhook's.
	Secret = "aHVudGVyMi1odW50ZXIyLWh1bnRlcjIh"
	// RequestID is that of every answer.
	RequestID = "R-0042"
)

// apis has each fake, by the kind of downstream that it stands in for.
var apis = map[string]*api{
	"akamai":           &akamai,
	"azure-front-door": &frontDoor,
	"bunny":            &bunny,
	"cloudflare":       &cloudflare,
	"cloudfront":       &cloudFront,
	"fastly":           &fastly,
	"gcore":            &gcore,
	"google-cloud-cdn": &cloudCDN,
	"google-media-cdn": &mediaCDN,
	"webhook":          &webhook,
}

// Exists reports whether a kind of downstream has a fake.
func Exists(kind string) bool { return apis[kind] != nil }

// api is what sets one fake apart.
type api struct {
	// Keys are those that a downstream needs for it, but for its URL.
	Keys  string
	Serve func(*exchange)
	// Key turns a viewer's request into a cache key. It is nil if the key is the whole URL.
	Key func(o cacheKey, h http.Header, q Quirks) cacheKey
	// RequestIDHeader is empty if the answers have none.
	RequestIDHeader string
}

// CDN is one vendor.
type CDN struct {
	// Origin, if it is set before the CDN serves, gives the content that Edge answers with.
	Origin http.Handler

	api  *api
	kind string
	// fetching guards the Content of each object. It is not mu, so that a slow origin holds up no purge.
	fetching sync.Mutex

	mu      sync.Mutex
	quirks  Quirks
	cache   cache.Cache[cacheKey]
	calls   []Call
	buckets map[string]*rate.Limiter
	jobs    []*job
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

// New returns a CDN with an empty cache, for a kind that Exists.
func New(kind string) *CDN {
	return &CDN{api: apis[kind], kind: kind, buckets: map[string]*rate.Limiter{}}
}

// Keys returns the config keys of a downstream for the fake, if it is served at url.
func (c *CDN) Keys(url string) string {
	return "kind: " + c.kind + `, url: "` + url + `", ` + c.api.Keys
}

// Behave replaces the quirks.
func (c *CDN) Behave(q Quirks) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.quirks = q
}

// Calls returns the requests to purge so far, the oldest first.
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
	x := &exchange{Request: r, Body: body, Quirks: c.quirks, Reply: w.Header(), cdn: c, w: w}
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

// isURL refuses what no client would have put in a request.
func isURL(s string) bool {
	return (strings.HasPrefix(s, "https://") || strings.HasPrefix(s, "http://")) && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}

// isPath is isURL for what follows the host.
func isPath(s string) bool { return strings.HasPrefix(s, "/") && isURL("https://h"+s) }

// allOf reports whether there are values, and each passes a test.
func allOf(values []string, holds func(string) bool) bool {
	return len(values) > 0 && !slices.ContainsFunc(values, func(v string) bool { return !holds(v) })
}

// matches reports whether a name is the pattern, or starts with what comes before its last "*".
func matches(pattern, name string) bool {
	prefix, wild := strings.CutSuffix(pattern, "*")
	return name == pattern || wild && strings.HasPrefix(name, prefix)
}
