// Package fake has a stand-in for each vendor's API, with a cache behind it. They
// share no code with the drivers, and check limits and signatures for themselves.
package fake

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Secret is every credential of a fake. It has the form of a webhook's.
const Secret = "aHVudGVyMi1odW50ZXIyLWh1bnRlcjIh"

// vendor is what sets one fake apart.
type vendor struct {
	// keys are those that a downstream needs for it, but for its URL.
	keys  string
	serve func(*CDN, *exchange)
	// schemeless and hostless say what its cache key lacks.
	schemeless, hostless bool
}

var vendors = map[string]vendor{
	"fastly":     {keys: "service: S1, token: " + Secret, serve: (*CDN).fastly, schemeless: true},
	"cloudflare": {keys: "zone: Z1, token: " + Secret, serve: (*CDN).cloudflare},
	"cloudfront": {keys: "distribution: D1, access-key-id: AKID, secret-access-key: " + Secret, serve: (*CDN).cloudfront, schemeless: true, hostless: true},
	"akamai":     {keys: "client-token: CT, access-token: AT, client-secret: " + Secret, serve: (*CDN).akamai},
	"webhook":    {keys: "regex-on: url, secret: " + Secret, serve: (*CDN).webhook},
}

// Kinds returns the kinds of downstream that there is a fake of.
func Kinds() []string { return slices.Sorted(maps.Keys(vendors)) }

// CDN is one vendor. An object's tag is the name of its folder.
type CDN struct {
	vendor
	kind string

	mu      sync.Mutex
	quirks  Quirks
	objects map[object]string
	calls   []Call
	buckets map[string]*rate.Limiter
	jobs    []*invalidation
}

// Quirks are how an account differs from the usual. The zero value is not at all.
type Quirks struct {
	// Dislikes has a call refused whole if one of its values holds this text.
	Dislikes string
	// Batch is the most values that a call may have.
	Batch int
	// Throttled has every call answered as past the rate limit.
	Throttled bool
	// Takes is how long CloudFront needs for an invalidation.
	Takes time.Duration
}

// object is a cache key. Rest is the path and query, as they were asked for.
type object struct{ Scheme, Host, Rest string }

func (o object) path() string {
	p, _, _ := strings.Cut(o.Rest, "?")
	return p
}

func (o object) tag() string { return path.Base(path.Dir(o.path())) }

// Call is a request to purge, and the status that it got.
type Call struct {
	At     time.Time
	Values []string
	Status int
}

// New returns a CDN with an empty cache.
func New(kind string) *CDN {
	return &CDN{vendor: vendors[kind], kind: kind, objects: map[object]string{}, buckets: map[string]*rate.Limiter{}}
}

// Keys returns those of a downstream for it, if it is served at url.
func (c *CDN) Keys(url string) string { return "kind: " + c.kind + `, url: "` + url + `", ` + c.keys }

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

// Get is a viewer's request. It returns HIT, STALE or MISS, and leaves the object fresh.
func (c *CDN) Get(url string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.finishInvalidations()
	o := c.key(url)
	was, held := c.objects[o]
	if c.objects[o] = "HIT"; !held {
		return "MISS"
	}
	return was
}

func (c *CDN) key(url string) (o object) {
	o.Scheme, url, _ = strings.Cut(url, "://")
	o.Host, o.Rest, _ = strings.Cut(url, "/")
	if o.Rest = "/" + o.Rest; c.schemeless {
		o.Scheme = ""
	}
	if c.hostless {
		o.Host = ""
	}
	return o
}

func (c *CDN) evict(soft bool, selects func(object) bool) {
	for o := range c.objects {
		if selects(o) {
			if c.objects[o] = "STALE"; !soft {
				delete(c.objects, o)
			}
		}
	}
}

func (c *CDN) evictURLs(soft bool, urls []string) {
	named := map[object]bool{}
	for _, url := range urls {
		named[c.key(url)] = true
	}
	c.evict(soft, func(o object) bool { return named[o] })
}

// allows takes n tokens from a bucket that gains count in each period.
func (c *CDN) allows(name string, n, count int, period time.Duration, burst int) bool {
	if c.buckets[name] == nil {
		c.buckets[name] = rate.NewLimiter(rate.Limit(float64(count)/period.Seconds()), burst)
	}
	return !c.quirks.Throttled && c.buckets[name].AllowN(time.Now(), n)
}

func (c *CDN) tooMany(values []string, most int) bool {
	return len(values) > most || c.quirks.Batch > 0 && len(values) > c.quirks.Batch
}

func (c *CDN) dislikes(values []string) bool {
	return c.quirks.Dislikes != "" && slices.ContainsFunc(values, func(v string) bool { return strings.Contains(v, c.quirks.Dislikes) })
}

// exchange is a request and its answer.
type exchange struct {
	*http.Request
	body []byte
	// values are set for a request to purge.
	values []string
	w      http.ResponseWriter
	status int
}

func (x *exchange) is(method, target string) bool {
	return x.Method == method && x.RequestURI == target
}

func (x *exchange) answer(status int, body string) {
	x.status = status
	x.w.WriteHeader(status)
	_, _ = io.WriteString(x.w, body) // The caller has gone.
}

// decode takes no member that T lacks.
func decode[T any](x *exchange) (v T, ok bool) {
	d := json.NewDecoder(strings.NewReader(string(x.body)))
	d.DisallowUnknownFields()
	err := d.Decode(&v)
	return v, err == nil && x.Header.Get("Content-Type") == "application/json"
}

func (c *CDN) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	x := &exchange{Request: r, body: body, w: w}
	if c.serve(c, x); x.values != nil {
		c.calls = append(c.calls, Call{time.Now(), x.values, x.status})
	}
}

func mac(key []byte, message string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(message))
	return h.Sum(nil)
}

// isURL refuses what no client would have put in a request.
func isURL(s string) bool {
	return (strings.HasPrefix(s, "https://") || strings.HasPrefix(s, "http://")) && !strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' })
}

func all(values []string, holds func(string) bool) bool {
	return len(values) > 0 && !slices.ContainsFunc(values, func(v string) bool { return !holds(v) })
}
