package fake

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/dropin"
)

// fastly has its routes and members from Fastly's API clients, which are made from its OpenAPI
// file, and its batch from the purging guide. Its hourly limit is from a third party's summary.
var fastly = api{Keys: "service: S1, token: " + Secret, Serve: serveFastly, Key: schemeless, RequestIDHeader: "X-Request-Id"}

func refuseAsFastly(x *exchange, status int, message string) {
	x.Answer(status, fmt.Sprintf(`{"msg":%q}`, message))
}

func serveFastly(x *exchange) {
	url, isURL := strings.CutPrefix(x.RequestURI, "/purge/")
	keys, err := dropin.FastlyKeys(x.Header, x.Body)
	switch soft := x.Header.Get("Fastly-Soft-Purge") == "1"; {
	case x.Header.Get("Fastly-Key") != Secret:
		refuseAsFastly(x, http.StatusUnauthorized, "credentials are missing or invalid")
	case x.Denied():
		refuseAsFastly(x, http.StatusForbidden, "you are not authorized to perform this action")
	case x.Is(http.MethodGet, "/tokens/self"):
		x.Answer(http.StatusOK, `{"scope":"purge_select purge_all global:read","services":["S1"]}`)
	case x.Is(http.MethodGet, "/service/S1/details"): // The first domain has a version, and the others have none.
		x.Answer(http.StatusOK, `{"id":"S1","active_version":{"number":1,"domains":`+jsonArray(x.Domains[:1], `{"name":$}`)+`}}`)
	case x.Method == http.MethodGet && x.URL.Path == "/domain-management/v1/domains" && x.URL.Query().Get("service_id") == "S1":
		x.Answer(http.StatusOK, `{"data":`+jsonArray(x.Domains[1:], `{"fqdn":$}`)+`,"meta":{"limit":100}}`)
	case x.Method == http.MethodPost && isURL:
		purgeFastly(x, []string{url}, soft, x.Named("https://", url), `{"status":"ok","id":"1-1"}`)
	case x.Is(http.MethodPost, "/service/S1/purge") && err == nil && x.HasJSON():
		ids := map[string]string{}
		for _, key := range keys {
			ids[key] = "1-1"
		}
		purgeFastly(x, keys, soft, func(o cacheKey) bool { return ids[o.Tag()] != "" }, toJSON(ids))
	case x.Is(http.MethodPost, "/service/S1/purge_all"):
		purgeFastly(x, []string{"all"}, false, func(cacheKey) bool { return true }, `{"status":"ok"}`)
	default:
		refuseAsFastly(x, http.StatusNotFound, "record not found")
	}
}

func purgeFastly(x *exchange, values []string, soft bool, selects func(cacheKey) bool, answer string) {
	x.Values = values
	switch {
	case x.TooMany(256) || x.Disliked() || !allOf(values, func(v string) bool { return isPath("/" + v) }):
		refuseAsFastly(x, http.StatusBadRequest, "bad request")
	case !x.Allows("purges", len(values), 100_000, time.Hour, 1000):
		x.Reply.Set("Fastly-RateLimit-Reset", fmt.Sprint(time.Now().Truncate(time.Hour).Add(time.Hour).Unix()))
		refuseAsFastly(x, http.StatusTooManyRequests, "too many requests")
	default:
		x.Evict(soft, selects)
		x.Answer(http.StatusOK, answer)
	}
}
