package fake

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

// cloudflare has the limits of the free plan.
func (c *CDN) cloudflare(x *exchange) {
	refuse := func(status, code int, message string) {
		x.answer(status, fmt.Sprintf(`{"success":false,"errors":[{"code":%d,"message":%q}],"messages":[],"result":null}`, code, message))
	}
	asked, readable := decode[struct {
		Files, Tags, Hosts, Prefixes []string
		Everything                   bool `json:"purge_everything"`
	}](x)
	switch {
	case x.Header.Get("Authorization") != "Bearer "+Secret:
		refuse(http.StatusForbidden, 10000, "authentication error")
		return
	case x.is(http.MethodGet, "/zones/Z1"):
		x.answer(http.StatusOK, `{"success":true,"errors":[],"result":{"name":"test"}}`)
		return
	case !x.is(http.MethodPost, "/zones/Z1/purge_cache"):
		refuse(http.StatusNotFound, 7003, "could not route")
		return
	}
	if x.values = slices.Concat(asked.Files, asked.Tags, asked.Hosts, asked.Prefixes); asked.Everything {
		x.values = append(x.values, "all")
	}
	only := func(values []string, holds func(string) bool) bool {
		return len(values) == len(x.values) && all(values, holds)
	}
	wellFormed := asked.Everything && len(x.values) == 1 || only(asked.Files, isURL) ||
		only(asked.Tags, func(v string) bool { return len(v) <= 1024 && !strings.ContainsAny(v, " ,") }) ||
		only(asked.Hosts, func(v string) bool { return !strings.ContainsAny(v, "/*") }) ||
		only(asked.Prefixes, func(v string) bool { return !strings.ContainsAny(v, "?#*") && !isURL(v) && strings.Count(v, "/") <= 31 })
	switch {
	case !readable || !wellFormed || c.tooMany(x.values, 100):
		refuse(http.StatusBadRequest, 1012, "the request must have up to 100 of one kind")
	case asked.Files != nil && !c.allows("files", len(x.values), 800, time.Second, 800), asked.Files == nil && !c.allows("broad", 1, 5, time.Minute, 25):
		refuse(http.StatusTooManyRequests, 1134, "rate limit reached")
	case c.dislikes(x.values): // Only the body tells.
		refuse(http.StatusOK, 1016, "unable to purge")
	default:
		c.evictURLs(false, asked.Files)
		c.evict(false, func(o object) bool {
			return asked.Everything || slices.Contains(asked.Hosts, o.Host) ||
				slices.ContainsFunc(asked.Tags, func(tag string) bool { return strings.EqualFold(tag, o.tag()) }) ||
				slices.ContainsFunc(asked.Prefixes, func(prefix string) bool { return strings.HasPrefix(o.Host+o.path(), prefix) })
		})
		x.answer(http.StatusOK, `{"success":true,"errors":[],"messages":[],"result":{"id":"Z1"}}`)
	}
}
