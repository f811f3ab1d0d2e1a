package fake

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/dropin"
	"golang.org/x/time/rate"
)

// exchange is a request to the API, and the means to answer it.
type exchange struct {
	*http.Request
	Body []byte
	Quirks
	// Values are to be set for a request to purge, whatever its answer.
	Values []string
	// Reply has the headers of the answer.
	Reply http.Header

	cdn    *CDN
	w      http.ResponseWriter
	status int
}

// Is compares the method, and the path and query.
func (x *exchange) Is(method, target string) bool {
	return x.Method == method && x.RequestURI == target
}

// Answer ends the exchange. It labels the body, since some vendors' own clients parse only what says that it is JSON.
func (x *exchange) Answer(status int, body string) {
	if json.Valid([]byte(body)) {
		x.Reply.Set("Content-Type", "application/json")
	} else if strings.HasPrefix(body, "<") {
		x.Reply.Set("Content-Type", "text/xml")
	}
	x.status = status
	x.w.WriteHeader(status)
	_, _ = io.WriteString(x.w, body) // The caller has gone.
}

// decode takes only JSON that says that it is, and no member that T lacks.
func decode[T any](x *exchange) (v T, ok bool) {
	d := json.NewDecoder(bytes.NewReader(x.Body))
	d.DisallowUnknownFields()
	err := d.Decode(&v)
	return v, err == nil && x.HasJSON()
}

// HasJSON reports whether the request says that its body is JSON.
func (x *exchange) HasJSON() bool { return x.Header.Get("Content-Type") == "application/json" }

// toJSON returns the JSON text of a value.
func toJSON[T any](v T) string {
	data, _ := json.Marshal(v) // The fakes have only plain values.
	return string(data)
}

// jsonArray returns a JSON array with form, in which "$" is each name in turn as a JSON string.
func jsonArray(names []string, form string) string {
	all := make([]string, len(names))
	for i, name := range names {
		all[i] = strings.ReplaceAll(form, "$", toJSON(name))
	}
	return "[" + strings.Join(all, ",") + "]"
}

// IsSigned reports whether the request has a fresh signature by the fake's key of an ID. read is one of package dropin's.
func (x *exchange) IsSigned(read func(http.Header) (*dropin.Signature, error), keyID string) bool {
	s, err := read(x.Header)
	signed := dropin.Signed{Method: x.Method, URL: "http://" + x.Host + x.RequestURI, Header: x.Header, Digest: sha256.Sum256(x.Body), Size: len(x.Body)}
	return err == nil && s.KeyID == keyID && s.CheckAge(time.Now()) == nil && s.Matches(signed, Secret)
}

// Denied reports whether the credential lacks the right to this request.
func (x *exchange) Denied() bool {
	return x.Denies != "" && strings.Contains(x.Method+" "+x.RequestURI, x.Denies)
}

// Allows takes n tokens from a bucket that gains count in each period.
func (x *exchange) Allows(bucket string, n, count int, period time.Duration, burst int) bool {
	buckets := x.cdn.buckets
	if buckets[bucket] == nil {
		buckets[bucket] = rate.NewLimiter(rate.Limit(float64(count)/period.Seconds()), burst)
	}
	return !x.Throttled && (x.Unlimited || buckets[bucket].AllowN(time.Now(), n))
}

// TooMany reports whether the Values are more than the vendor's limit, or the account's.
func (x *exchange) TooMany(most int) bool {
	return len(x.Values) > most || x.Batch > 0 && len(x.Values) > x.Batch
}

// Disliked reports whether the account refuses one of the Values.
func (x *exchange) Disliked() bool { return x.holds(x.Dislikes) }

func (x *exchange) holds(text string) bool {
	return text != "" && slices.ContainsFunc(x.Values, func(v string) bool { return strings.Contains(v, text) })
}

// Key returns the cache key of a URL that is asked for with some headers.
func (x *exchange) Key(url string, h http.Header) cacheKey { return x.cdn.key(url, h) }

// Evict removes objects, or only marks them stale.
func (x *exchange) Evict(soft bool, selects func(cacheKey) bool) { x.cdn.evict(soft, selects) }

// Named selects the objects at some URLs, as they are asked for with no headers. Each URL starts with base.
func (x *exchange) Named(base string, urls ...string) func(cacheKey) bool {
	named := map[cacheKey]bool{}
	for _, url := range urls {
		named[x.Key(base+url, nil)] = true
	}
	return func(o cacheKey) bool { return named[o] }
}

// Fetch has an object cached.
func (x *exchange) Fetch(url string) { x.cdn.cache.Put(x.Key(url, nil), url, nil) }

// Begin starts an operation on the Values.
func (x *exchange) Begin(key string, selects func(cacheKey) bool) *job {
	j := &job{ID: len(x.cdn.jobs), Created: time.Now(), Key: key, Values: x.Values, Aborted: x.holds(x.Aborts), due: time.Now().Add(x.Takes), selects: selects}
	x.cdn.jobs = append(x.cdn.jobs, j)
	return j
}

// Jobs returns every operation that can be found, the oldest first.
func (x *exchange) Jobs() []*job {
	if x.Forgets {
		return nil
	}
	return x.cdn.jobs
}

// Job returns the first operation that is wanted, or nil.
func (x *exchange) Job(wanted func(*job) bool) *job {
	if i := slices.IndexFunc(x.Jobs(), wanted); i >= 0 {
		return x.Jobs()[i]
	}
	return nil
}
