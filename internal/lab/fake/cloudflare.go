package fake

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/dropin"
)

// cloudflare has the limits of the free plan. They, and the headers in its key, are from Cloudflare's cache documentation
// ("Cache keys", "Purge cache"). invalidate_cache is from its API reference. The error codes are those that users report.
var cloudflare = api{
	Keys: "zone: Z1, token: " + Secret, Serve: serveCloudflare, RequestIDHeader: "Cf-Ray",
	Key: func(o cacheKey, h http.Header, q Quirks) cacheKey {
		o.Variant = h.Get("Origin")
		if q.Has("cache_by_device_type") {
			o.Variant += " " + h.Get("Cf-Device-Type")
		}
		return o
	},
}

func refuseAsCloudflare(x *exchange, status, code int, message string) {
	x.Answer(status, fmt.Sprintf(`{"success":false,"errors":[{"code":%d,"message":%q}],"messages":[],"result":null}`, code, message))
}

func serveCloudflare(x *exchange) {
	switch {
	case x.Header.Get("Authorization") != "Bearer "+Secret || x.Denied():
		refuseAsCloudflare(x, http.StatusForbidden, 10000, "authentication error")
	case x.Is(http.MethodGet, "/zones/Z1"):
		account := map[bool]string{false: "A1", true: "A2"}[x.Has("another account")]
		x.Answer(http.StatusOK, `{"success":true,"errors":[],"result":{"account":{"id":"`+account+`"},"name":`+toJSON(x.Domains[0])+`}}`)
	case x.Is(http.MethodPost, "/zones/Z1/purge_cache"), x.Is(http.MethodPost, "/zones/Z1/invalidate_cache"):
		purgeCloudflare(x, strings.Contains(x.RequestURI, "invalidate"))
	default:
		refuseAsCloudflare(x, http.StatusNotFound, 7003, "could not route")
	}
}

func purgeCloudflare(x *exchange, soft bool) {
	asked, err := dropin.ReadCloudflarePurge(x.Body)
	var urls []string
	named := map[cacheKey]bool{}
	for _, f := range asked.Files {
		header := http.Header{}
		for name, value := range f.Headers {
			header.Set(name, value)
		}
		urls, named[x.Key(f.URL, header)] = append(urls, f.URL), true
	}
	x.Values = slices.Concat(urls, asked.Tags, asked.Hosts, asked.Prefixes)
	if asked.Everything {
		x.Values = append(x.Values, "all")
	}
	only := func(values []string, holds func(string) bool) bool {
		return len(values) == len(x.Values) && allOf(values, holds)
	}
	wellFormed := asked.Everything && len(x.Values) == 1 || only(urls, isURL) ||
		only(asked.Tags, func(v string) bool { return len(v) <= 1024 && !strings.ContainsAny(v, " ,") }) ||
		only(asked.Hosts, func(v string) bool { return v != "" }) || only(asked.Prefixes, func(v string) bool { return strings.Count(v, "/") <= 31 })
	switch {
	case err != nil || !x.HasJSON() || !wellFormed || x.TooMany(100):
		refuseAsCloudflare(x, http.StatusBadRequest, 1012, "the request must have up to 100 of one kind")
	case urls != nil && !x.Allows("files", len(x.Values), 800, time.Second, 800), urls == nil && !x.Allows("broad", 1, 5, time.Minute, 25):
		refuseAsCloudflare(x, http.StatusTooManyRequests, 1134, "rate limit reached")
	case x.Disliked(): // Only the body tells.
		refuseAsCloudflare(x, http.StatusOK, 1016, "unable to purge")
	default:
		x.Evict(soft, func(o cacheKey) bool {
			return named[o] || asked.Everything || slices.Contains(asked.Hosts, o.Host) ||
				slices.ContainsFunc(asked.Tags, func(tag string) bool { return strings.EqualFold(tag, o.Tag()) }) ||
				slices.ContainsFunc(asked.Prefixes, func(prefix string) bool { return strings.HasPrefix(o.Host+o.Path(), prefix) })
		})
		x.Answer(http.StatusOK, `{"success":true,"errors":[],"messages":[],"result":{"id":"Z1"}}`)
	}
}
