package cloudflare

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/driver/fake"
	"github.com/tcdn/tcdn/internal/format/dropin"
)

// standIn has the limits of the free plan. They, and the headers in its key, are from Cloudflare's cache documentation
// ("Cache keys", "Purge cache"). invalidate_cache is from its API reference. The error codes are those that users report.
var standIn = fake.API{
	Keys: "zone: Z1, token: " + fake.Secret, Serve: serveFake, RequestIDHeader: "Cf-Ray",
	Key: func(o fake.Object, h http.Header, q fake.Quirks) fake.Object {
		o.Variant = h.Get("Origin")
		if q.Has("cache_by_device_type") {
			o.Variant += " " + h.Get("Cf-Device-Type")
		}
		return o
	},
}

func refuse(x *fake.Exchange, status, code int, message string) {
	x.Answer(status, fmt.Sprintf(`{"success":false,"errors":[{"code":%d,"message":%q}],"messages":[],"result":null}`, code, message))
}

func serveFake(x *fake.Exchange) {
	switch {
	case x.Header.Get("Authorization") != "Bearer "+fake.Secret || x.Denied():
		refuse(x, http.StatusForbidden, 10000, "authentication error")
	case x.Is(http.MethodGet, "/zones/Z1"):
		account := map[bool]string{false: "A1", true: "A2"}[x.Has("another account")]
		x.Answer(http.StatusOK, `{"success":true,"errors":[],"result":{"account":{"id":"`+account+`"},"name":`+fake.JSON(x.Domains[0])+`}}`)
	case x.Is(http.MethodPost, "/zones/Z1/purge_cache"), x.Is(http.MethodPost, "/zones/Z1/invalidate_cache"):
		purgeFake(x, strings.Contains(x.RequestURI, "invalidate"))
	default:
		refuse(x, http.StatusNotFound, 7003, "could not route")
	}
}

func purgeFake(x *fake.Exchange, soft bool) {
	asked, err := dropin.ReadCloudflarePurge(x.Body)
	var urls []string
	named := map[fake.Object]bool{}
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
		return len(values) == len(x.Values) && fake.All(values, holds)
	}
	wellFormed := asked.Everything && len(x.Values) == 1 || only(urls, fake.IsURL) ||
		only(asked.Tags, func(v string) bool { return len(v) <= 1024 && !strings.ContainsAny(v, " ,") }) ||
		only(asked.Hosts, func(v string) bool { return v != "" }) || only(asked.Prefixes, func(v string) bool { return strings.Count(v, "/") <= 31 })
	switch {
	case err != nil || !x.HasJSON() || !wellFormed || x.TooMany(100):
		refuse(x, http.StatusBadRequest, 1012, "the request must have up to 100 of one kind")
	case urls != nil && !x.Allows("files", len(x.Values), 800, time.Second, 800), urls == nil && !x.Allows("broad", 1, 5, time.Minute, 25):
		refuse(x, http.StatusTooManyRequests, 1134, "rate limit reached")
	case x.Disliked(): // Only the body tells.
		refuse(x, http.StatusOK, 1016, "unable to purge")
	default:
		x.Evict(soft, func(o fake.Object) bool {
			return named[o] || asked.Everything || slices.Contains(asked.Hosts, o.Host) ||
				slices.ContainsFunc(asked.Tags, func(tag string) bool { return strings.EqualFold(tag, o.Tag()) }) ||
				slices.ContainsFunc(asked.Prefixes, func(prefix string) bool { return strings.HasPrefix(o.Host+o.Path(), prefix) })
		})
		x.Answer(http.StatusOK, `{"success":true,"errors":[],"messages":[],"result":{"id":"Z1"}}`)
	}
}
