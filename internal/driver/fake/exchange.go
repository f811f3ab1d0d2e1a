package fake

import (
	"bytes"
	"crypto/hmac"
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

// Exchange is a request to the API, and the means to answer it.
type Exchange struct {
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
func (x *Exchange) Is(method, target string) bool {
	return x.Method == method && x.RequestURI == target
}

// Answer ends the exchange. It labels the body, since some vendors' own clients parse only what says that it is JSON.
func (x *Exchange) Answer(status int, body string) {
	if json.Valid([]byte(body)) {
		x.Reply.Set("Content-Type", "application/json")
	} else if strings.HasPrefix(body, "<") {
		x.Reply.Set("Content-Type", "text/xml")
	}
	x.status = status
	x.w.WriteHeader(status)
	_, _ = io.WriteString(x.w, body) // The caller has gone.
}

// Decode takes only JSON that says that it is, and no member that T lacks.
func Decode[T any](x *Exchange) (v T, ok bool) {
	d := json.NewDecoder(bytes.NewReader(x.Body))
	d.DisallowUnknownFields()
	err := d.Decode(&v)
	return v, err == nil && x.HasJSON()
}

// HasJSON reports whether the request says that its body is that.
func (x *Exchange) HasJSON() bool { return x.Header.Get("Content-Type") == "application/json" }

// JSON returns a value as that.
func JSON[T any](v T) string {
	data, _ := json.Marshal(v) // The stand-ins have only plain values.
	return string(data)
}

// Each returns a JSON array with form, in which "$" is each name in turn as a JSON string.
func Each(names []string, form string) string {
	all := make([]string, len(names))
	for i, name := range names {
		all[i] = strings.ReplaceAll(form, "$", JSON(name))
	}
	return "[" + strings.Join(all, ",") + "]"
}

// MAC is HMAC with SHA-256.
func MAC(key []byte, message string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(message))
	return h.Sum(nil)
}

// IsSigned reports whether the request has a fresh signature by the fake's key of an ID. read is one of package dropin's.
func (x *Exchange) IsSigned(read func(http.Header) (*dropin.Signature, error), keyID string) bool {
	s, err := read(x.Header)
	signed := dropin.Signed{Method: x.Method, URL: "http://" + x.Host + x.RequestURI, Header: x.Header, Digest: sha256.Sum256(x.Body), Size: len(x.Body)}
	return err == nil && s.KeyID == keyID && s.CheckAge(time.Now()) == nil && s.Matches(signed, Secret)
}

// Denied reports whether the credential lacks the right to this request.
func (x *Exchange) Denied() bool {
	return x.Denies != "" && strings.Contains(x.Method+" "+x.RequestURI, x.Denies)
}

// Allows takes n tokens from a bucket that gains count in each period.
func (x *Exchange) Allows(bucket string, n, count int, period time.Duration, burst int) bool {
	buckets := x.cdn.buckets
	if buckets[bucket] == nil {
		buckets[bucket] = rate.NewLimiter(rate.Limit(float64(count)/period.Seconds()), burst)
	}
	return !x.Throttled && (x.Unlimited || buckets[bucket].AllowN(time.Now(), n))
}

// TooMany reports whether the Values are more than the vendor's limit, or the account's.
func (x *Exchange) TooMany(most int) bool {
	return len(x.Values) > most || x.Batch > 0 && len(x.Values) > x.Batch
}

// Disliked reports whether the account refuses one of the Values.
func (x *Exchange) Disliked() bool { return x.holds(x.Dislikes) }

func (x *Exchange) holds(text string) bool {
	return text != "" && slices.ContainsFunc(x.Values, func(v string) bool { return strings.Contains(v, text) })
}

// Key returns the cache key of a URL that is asked for with some headers.
func (x *Exchange) Key(url string, h http.Header) Object { return x.cdn.key(url, h) }

// Evict removes objects, or only marks them stale.
func (x *Exchange) Evict(soft bool, selects func(Object) bool) { x.cdn.evict(soft, selects) }

// Named selects the objects at some URLs, as they are asked for with no headers. Each URL starts with base.
func (x *Exchange) Named(base string, urls ...string) func(Object) bool {
	named := map[Object]bool{}
	for _, url := range urls {
		named[x.Key(base+url, nil)] = true
	}
	return func(o Object) bool { return named[o] }
}

// Fetch has an object cached.
func (x *Exchange) Fetch(url string) { x.cdn.objects[x.Key(url, nil)] = stored{at: time.Now()} }

// Begin starts an operation on the Values.
func (x *Exchange) Begin(key string, selects func(Object) bool) *Job {
	j := &Job{ID: len(x.cdn.jobs), Created: time.Now(), Key: key, Values: x.Values, Aborted: x.holds(x.Aborts), due: time.Now().Add(x.Takes), selects: selects}
	x.cdn.jobs = append(x.cdn.jobs, j)
	return j
}

// Jobs returns every operation that can be found, the oldest first.
func (x *Exchange) Jobs() []*Job {
	if x.Forgets {
		return nil
	}
	return x.cdn.jobs
}

// Job returns the first operation that is wanted, or nil.
func (x *Exchange) Job(wanted func(*Job) bool) *Job {
	if i := slices.IndexFunc(x.Jobs(), wanted); i >= 0 {
		return x.Jobs()[i]
	}
	return nil
}
