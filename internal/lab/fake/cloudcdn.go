package fake

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/google/uuid"
)

// cloudCDN has its routes and members from the Discovery document of Compute Engine. Its
// rate, and that a path reaches every query, are from "Cache invalidation overview". The form of an operation
// that has exceeded a rate is that which users report of other operations.
var cloudCDN = api{Keys: "project: p1, url-map: m1, token: " + Secret, Serve: serveCloudCDN}

func serveCloudCDN(x *exchange) {
	more, _ := strings.CutPrefix(x.Method+" "+x.URL.Path, x.Method+" /compute/v1/projects/p1/global")
	switch j := x.Job(func(j *job) bool { return more == fmt.Sprint("/operations/operation-", j.ID) }); {
	case !googleAdmits(x):
	case x.Method == http.MethodGet && more == "/urlMaps/m1":
		x.Answer(http.StatusOK, `{"kind":"compute#urlMap","name":"m1","hostRules":[{"pathMatcher":"all","hosts":`+toJSON(x.Domains)+`}]}`)
	case x.Method == http.MethodPost && more == "/urlMaps/m1/invalidateCache":
		invalidateCloudCDN(x)
	case x.Method == http.MethodGet && j != nil:
		describeCloudCDNJob(x, j)
	default:
		refuseAsGoogle(x, http.StatusNotFound, "NOT_FOUND", "notFound")
	}
}

// overRate ends the key of an operation that, if it is aborted, has exceeded a rate.
const overRate = " over the rate"

func invalidateCloudCDN(x *exchange) {
	id := x.URL.Query().Get("requestId")
	selects, earlier := googleSelection(x, cacheKey.Path), x.Job(func(j *job) bool { return id != "" && strings.TrimSuffix(j.Key, overRate) == id })
	switch {
	case selects == nil:
	case id != "" && uuid.Validate(id) != nil:
		refuseAsGoogle(x, http.StatusBadRequest, "INVALID_ARGUMENT", "invalid")
	case earlier != nil:
		describeCloudCDNJob(x, earlier)
	case !x.Allows("requests", 1, 500, time.Minute, 25):
		refuseAsGoogle(x, http.StatusForbidden, "PERMISSION_DENIED", "rateLimitExceeded")
	case x.Has("RESOURCE_OPERATION_RATE_EXCEEDED"):
		describeCloudCDNJob(x, x.Begin(id+overRate, selects))
	default:
		describeCloudCDNJob(x, x.Begin(id, selects))
	}
}

func describeCloudCDNJob(x *exchange, j *job) {
	state := `"RUNNING"`
	switch {
	case j.Done && j.Aborted && strings.HasSuffix(j.Key, overRate):
		state = `"DONE","httpErrorStatusCode":403,"error":{"errors":[{"code":"RESOURCE_OPERATION_RATE_EXCEEDED","message":"see the code"}]}`
	case j.Done && j.Aborted:
		state = `"DONE","httpErrorStatusCode":400,"error":{"errors":[{"code":"INVALID_USAGE","message":"see the code"}]}`
	case j.Done:
		state = `"DONE"`
	}
	x.Answer(http.StatusOK, fmt.Sprintf(`{"kind":"compute#operation","name":"operation-%d","operationType":"invalidateCache","status":%s}`, j.ID, state))
}
