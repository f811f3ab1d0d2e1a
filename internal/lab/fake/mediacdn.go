package fake

import (
	"net/http"
)

// mediaCDN has its routes from the reference of edgeCacheServices. Google publishes no rate that could be read, and does
// not say whether a path reaches its queries. So here a path does not, and there is a rate only if the account is throttled.
var mediaCDN = api{Keys: "project: p1, service: s1, token: " + Secret, Serve: serveMediaCDN, Key: schemeless}

func serveMediaCDN(x *exchange) {
	const service = "/v1/projects/p1/locations/global/edgeCacheServices/s1"
	switch {
	case !googleAdmits(x):
	case x.Is(http.MethodGet, service):
		x.Answer(http.StatusOK, `{"routing":{"hostRules":[{"pathMatcher":"all","hosts":`+toJSON(x.Domains)+`}]}}`)
	case x.Is(http.MethodPost, service+":invalidateCache"):
		invalidateMediaCDN(x)
	default:
		refuseAsGoogle(x, http.StatusNotFound, "NOT_FOUND", "")
	}
}

func invalidateMediaCDN(x *exchange) {
	switch selects := googleSelection(x, func(o cacheKey) string { return o.Rest }); {
	case selects == nil:
	case x.Throttled:
		refuseAsGoogle(x, http.StatusTooManyRequests, "RESOURCE_EXHAUSTED", "")
	default:
		x.Begin("", selects)
		x.Answer(http.StatusOK, "{}")
	}
}
