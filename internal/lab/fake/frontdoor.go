package fake

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

// frontDoor has its routes and members from Azure's REST API specifications (Microsoft.Cdn, AFDEndpoint), and its operations from
// "Track asynchronous Azure operations". That a purge ignores case and query is from "Purge cache in Azure Front Door", and its 100
// URLs are from the service limits. That an endpoint takes one purge at a time is a cautious guess, and so is the form of that refusal.
// That a purge with no domains reaches only the endpoint's own name is from pull request 124776 of MicrosoftDocs/azure-docs.
var frontDoor = api{
	Keys:  "subscription: s1, resource-group: g1, profile: p1, endpoint: e1, token: " + Secret,
	Serve: serveFrontDoor, Key: schemeless, RequestIDHeader: "X-Ms-Request-Id",
}

const (
	frontDoorHost     = "e1-abc.z01.azurefd.net"
	frontDoorGroup    = "/subscriptions/s1/resourceGroups/g1/providers/Microsoft.Cdn"
	frontDoorEndpoint = frontDoorGroup + "/profiles/p1/afdEndpoints/e1"
)

var frontDoorPathForm = lazy.Regexp(`^(/[^?#*]*|(/[^?#*]*)?/\*)$`)

func refuseAsFrontDoor(x *exchange, status int, code string) {
	x.Answer(status, `{"error":{"code":"`+code+`","message":"see the code"}}`)
}

func serveFrontDoor(x *exchange) {
	route := x.Method + " " + x.URL.Path
	switch j := x.Job(func(j *job) bool { return route == "GET "+operationPath(j) }); {
	case x.Header.Get("Authorization") != "Bearer "+Secret:
		refuseAsFrontDoor(x, http.StatusUnauthorized, "InvalidAuthenticationToken")
	case x.Denied():
		refuseAsFrontDoor(x, http.StatusForbidden, "AuthorizationFailed")
	case x.URL.Query().Get("api-version") == "":
		refuseAsFrontDoor(x, http.StatusBadRequest, "MissingApiVersionParameter")
	case route == "GET "+frontDoorEndpoint:
		x.Answer(http.StatusOK, `{"name":"e1","properties":{"hostName":"`+frontDoorHost+`"}}`)
	case route == "GET "+frontDoorGroup+"/profiles/p1/customDomains":
		x.Answer(http.StatusOK, `{"value":`+jsonArray(x.Domains, `{"properties":{"hostName":$}}`)+`}`)
	case route == "GET "+frontDoorEndpoint+"/providers/Microsoft.Authorization/permissions":
		x.Answer(http.StatusOK, `{"value":[{"actions":["Microsoft.Cdn/*"],"notActions":`+toJSON(withheldActions(x))+`}]}`)
	case route == "POST "+frontDoorEndpoint+"/purge":
		purgeFrontDoor(x)
	case j != nil:
		describeFrontDoorJob(x, j)
	default:
		refuseAsFrontDoor(x, http.StatusNotFound, "ResourceNotFound")
	}
}

func withheldActions(x *exchange) []string {
	if x.Denies == "" {
		return []string{}
	}
	return []string{"*" + x.Denies + "*"}
}

func operationPath(j *job) string { return fmt.Sprint(frontDoorGroup, "/operationresults/", j.ID) }

func purgeFrontDoor(x *exchange) {
	asked, readable := decode[struct{ ContentPaths, Domains []string }](x)
	x.Values = asked.ContentPaths
	switch {
	case !readable || x.Disliked() || x.TooMany(100/max(len(asked.Domains), 1)) || !allOf(x.Values, func(p string) bool { return isPath(p) && frontDoorPathForm().MatchString(p) }):
		refuseAsFrontDoor(x, http.StatusBadRequest, "BadRequest")
	case x.Throttled:
		refuseAsFrontDoor(x, http.StatusTooManyRequests, "TooManyRequests")
	case !x.Unlimited && x.Job(func(j *job) bool { return !j.Done }) != nil:
		refuseAsFrontDoor(x, http.StatusConflict, "Conflict")
	default:
		j := x.Begin("", func(o cacheKey) bool {
			return (len(asked.Domains) == 0 && o.Host == frontDoorHost || slices.Contains(asked.Domains, o.Host)) &&
				slices.ContainsFunc(asked.ContentPaths, func(p string) bool { return matches(strings.ToLower(p), strings.ToLower(o.Path())) })
		})
		link := "http://" + x.Host + operationPath(j) + "?api-version=2023-05-01"
		x.Reply.Set("Location", link+"&result=1")
		if !x.Has("only Location") {
			x.Reply.Set("Azure-AsyncOperation", link)
		}
		setPollInterval(x)
		x.Answer(http.StatusAccepted, "")
	}
}

// setPollInterval asks for ten polls in an operation, and no more.
func setPollInterval(x *exchange) { x.Reply.Set("Retry-After", fmt.Sprint(int(x.Takes.Seconds()/10))) }

func describeFrontDoorJob(x *exchange, j *job) {
	setPollInterval(x)
	switch result := x.URL.Query().Has("result"); {
	case result && j.Done:
		x.Answer(http.StatusOK, "")
	case result:
		x.Answer(http.StatusAccepted, "")
	case !j.Done:
		x.Answer(http.StatusOK, `{"status":"InProgress","error":{"code":"None","message":null}}`)
	case j.Aborted:
		x.Answer(http.StatusOK, `{"status":"Failed","error":{"code":"BadRequest","message":"see the code"}}`)
	default:
		x.Answer(http.StatusOK, `{"status":"Succeeded","error":{"code":"None","message":null}}`)
	}
}
