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
// rate, and that a path reaches every query, are from "Cache invalidation overview".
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

func invalidateFake(x *fake.Exchange) {
	id := x.URL.Query().Get("requestId")
	selects, earlier := google.Selection(x, fake.Object.Path), x.Job(func(j *fake.Job) bool { return id != "" && j.Key == id })
	switch {
	case selects == nil:
	case id != "" && uuid.Validate(id) != nil:
		google.Refuse(x, http.StatusBadRequest, "INVALID_ARGUMENT", "invalid")
	case earlier != nil:
		describe(x, earlier)
	case !x.Allows("requests", 1, 500, time.Minute, 25):
		google.Refuse(x, http.StatusForbidden, "PERMISSION_DENIED", "rateLimitExceeded")
	default:
		describe(x, x.Begin(id, selects))
	}
}

func describe(x *fake.Exchange, j *fake.Job) {
	state := `"RUNNING"`
	if j.Done && j.Aborted {
		state = `"DONE","httpErrorStatusCode":400,"error":{"errors":[{"code":"INVALID_USAGE","message":"see the code"}]}`
	} else if j.Done {
		state = `"DONE"`
	}
	x.Answer(http.StatusOK, fmt.Sprintf(`{"kind":"compute#operation","name":"operation-%d","operationType":"invalidateCache","status":%s}`, j.ID, state))
}
