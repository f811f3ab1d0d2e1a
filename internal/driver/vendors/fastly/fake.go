package fastly

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/driver/fake"
	"github.com/tcdn/tcdn/internal/format/dropin"
)

// standIn has its routes and members from Fastly's API clients, which are made from its OpenAPI
// file, and its batch from the purging guide. Its hourly limit is from a third party's summary.
var standIn = fake.API{Keys: "service: S1, token: " + fake.Secret, Serve: serveFake, Key: fake.Schemeless, RequestIDHeader: "X-Request-Id"}

func refuse(x *fake.Exchange, status int, message string) {
	x.Answer(status, fmt.Sprintf(`{"msg":%q}`, message))
}

func serveFake(x *fake.Exchange) {
	url, isURL := strings.CutPrefix(x.RequestURI, "/purge/")
	keys, err := dropin.FastlyKeys(x.Header, x.Body)
	switch soft := x.Header.Get("Fastly-Soft-Purge") == "1"; {
	case x.Header.Get("Fastly-Key") != fake.Secret:
		refuse(x, http.StatusUnauthorized, "credentials are missing or invalid")
	case x.Denied():
		refuse(x, http.StatusForbidden, "you are not authorized to perform this action")
	case x.Is(http.MethodGet, "/tokens/self"):
		x.Answer(http.StatusOK, `{"scope":"purge_select purge_all global:read","services":["S1"]}`)
	case x.Is(http.MethodGet, "/service/S1/details"): // The first domain has a version, and the others have none.
		x.Answer(http.StatusOK, `{"id":"S1","active_version":{"number":1,"domains":`+fake.Each(x.Domains[:1], `{"name":$}`)+`}}`)
	case x.Method == http.MethodGet && x.URL.Path == "/domain-management/v1/domains" && x.URL.Query().Get("service_id") == "S1":
		x.Answer(http.StatusOK, `{"data":`+fake.Each(x.Domains[1:], `{"fqdn":$}`)+`,"meta":{"limit":100}}`)
	case x.Method == http.MethodPost && isURL:
		purgeFake(x, []string{url}, soft, x.Named("https://", url), `{"status":"ok","id":"1-1"}`)
	case x.Is(http.MethodPost, "/service/S1/purge") && err == nil && x.HasJSON():
		ids := map[string]string{}
		for _, key := range keys {
			ids[key] = "1-1"
		}
		purgeFake(x, keys, soft, func(o fake.Object) bool { return ids[o.Tag()] != "" }, fake.JSON(ids))
	case x.Is(http.MethodPost, "/service/S1/purge_all"):
		purgeFake(x, []string{"all"}, false, func(fake.Object) bool { return true }, `{"status":"ok"}`)
	default:
		refuse(x, http.StatusNotFound, "record not found")
	}
}

func purgeFake(x *fake.Exchange, values []string, soft bool, selects func(fake.Object) bool, answer string) {
	x.Values = values
	switch {
	case x.TooMany(256) || x.Disliked() || !fake.All(values, func(v string) bool { return fake.IsPath("/" + v) }):
		refuse(x, http.StatusBadRequest, "bad request")
	case !x.Allows("purges", len(values), 100_000, time.Hour, 1000):
		x.Reply.Set("Fastly-RateLimit-Reset", fmt.Sprint(time.Now().Truncate(time.Hour).Add(time.Hour).Unix()))
		refuse(x, http.StatusTooManyRequests, "too many requests")
	default:
		x.Evict(soft, selects)
		x.Answer(http.StatusOK, answer)
	}
}
