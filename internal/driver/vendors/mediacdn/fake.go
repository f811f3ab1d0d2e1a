package mediacdn

import (
	"net/http"

	"github.com/tcdn/tcdn/internal/driver/fake"
	"github.com/tcdn/tcdn/internal/driver/vendors/google"
)

// standIn has its routes from the reference of edgeCacheServices. Google publishes no rate that could be read, and does
// not say whether a path reaches its queries. So here a path does not, and there is a rate only if the account is throttled.
var standIn = fake.API{Keys: "project: p1, service: s1, token: " + fake.Secret, Serve: serveFake, Key: fake.Schemeless}

func serveFake(x *fake.Exchange) {
	const service = "/v1/projects/p1/locations/global/edgeCacheServices/s1"
	switch {
	case !google.Admits(x):
	case x.Is(http.MethodGet, service):
		x.Answer(http.StatusOK, `{"routing":{"hostRules":[{"pathMatcher":"all","hosts":`+fake.JSON(x.Domains)+`}]}}`)
	case x.Is(http.MethodPost, service+":invalidateCache"):
		invalidateFake(x)
	default:
		google.Refuse(x, http.StatusNotFound, "NOT_FOUND", "")
	}
}

func invalidateFake(x *fake.Exchange) {
	switch selects := google.Selection(x, func(o fake.Object) string { return o.Rest }); {
	case selects == nil:
	case x.Throttled:
		google.Refuse(x, http.StatusTooManyRequests, "RESOURCE_EXHAUSTED", "")
	default:
		x.Begin("", selects)
		x.Answer(http.StatusOK, "{}")
	}
}
