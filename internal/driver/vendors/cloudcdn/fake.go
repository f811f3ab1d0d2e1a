package cloudcdn

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/internal/driver/fake"
	"github.com/tcdn/tcdn/internal/driver/vendors/google"
)

// standIn has its routes and members from the Discovery document of Compute Engine. Its
// rate, and that a path reaches every query, are from "Cache invalidation overview". The form of an operation
// that has exceeded a rate is that which users report of other operations.
var standIn = fake.API{Keys: "project: p1, url-map: m1, token: " + fake.Secret, Serve: serveFake}

func serveFake(x *fake.Exchange) {
	more, _ := strings.CutPrefix(x.Method+" "+x.URL.Path, x.Method+" /compute/v1/projects/p1/global")
	switch j := x.Job(func(j *fake.Job) bool { return more == fmt.Sprint("/operations/operation-", j.ID) }); {
	case !google.Admits(x):
	case x.Method == http.MethodGet && more == "/urlMaps/m1":
		x.Answer(http.StatusOK, `{"kind":"compute#urlMap","name":"m1","hostRules":[{"pathMatcher":"all","hosts":`+fake.JSON(x.Domains)+`}]}`)
	case x.Method == http.MethodPost && more == "/urlMaps/m1/invalidateCache":
		invalidateFake(x)
	case x.Method == http.MethodGet && j != nil:
		describe(x, j)
	default:
		google.Refuse(x, http.StatusNotFound, "NOT_FOUND", "notFound")
	}
}

// overRate ends the key of an operation that, if it is aborted, has exceeded a rate.
const overRate = " over the rate"

func invalidateFake(x *fake.Exchange) {
	id := x.URL.Query().Get("requestId")
	selects, earlier := google.Selection(x, fake.Object.Path), x.Job(func(j *fake.Job) bool { return id != "" && strings.TrimSuffix(j.Key, overRate) == id })
	switch {
	case selects == nil:
	case id != "" && uuid.Validate(id) != nil:
		google.Refuse(x, http.StatusBadRequest, "INVALID_ARGUMENT", "invalid")
	case earlier != nil:
		describe(x, earlier)
	case !x.Allows("requests", 1, 500, time.Minute, 25):
		google.Refuse(x, http.StatusForbidden, "PERMISSION_DENIED", "rateLimitExceeded")
	case x.Has("RESOURCE_OPERATION_RATE_EXCEEDED"):
		describe(x, x.Begin(id+overRate, selects))
	default:
		describe(x, x.Begin(id, selects))
	}
}

func describe(x *fake.Exchange, j *fake.Job) {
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
