package frontdoor

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/driver/fake"
	"github.com/tcdn/tcdn/internal/lazy"
)

// standIn has its routes and members from Azure's REST API specifications (Microsoft.Cdn, AFDEndpoint), and its operations from
// "Track asynchronous Azure operations". That a purge ignores case and query is from "Purge cache in Azure Front Door", and its 100
// URLs are from the service limits. That an endpoint takes one purge at a time is a cautious guess, and so is the form of that refusal.
// That a purge with no domains reaches only the endpoint's own name is from pull request 124776 of MicrosoftDocs/azure-docs.
var standIn = fake.API{
	Keys:  "subscription: s1, resource-group: g1, profile: p1, endpoint: e1, token: " + fake.Secret,
	Serve: serveFake, Key: fake.Schemeless, RequestIDHeader: "X-Ms-Request-Id",
}

const (
	fakeHost     = "e1-abc.z01.azurefd.net"
	fakeGroup    = "/subscriptions/s1/resourceGroups/g1/providers/Microsoft.Cdn"
	fakeEndpoint = fakeGroup + "/profiles/p1/afdEndpoints/e1"
)

var pathForm = lazy.Regexp(`^(/[^?#*]*|(/[^?#*]*)?/\*)$`)

func refuse(x *fake.Exchange, status int, code string) {
	x.Answer(status, `{"error":{"code":"`+code+`","message":"see the code"}}`)
}

func serveFake(x *fake.Exchange) {
	route := x.Method + " " + x.URL.Path
	switch j := x.Job(func(j *fake.Job) bool { return route == "GET "+operationPath(j) }); {
	case x.Header.Get("Authorization") != "Bearer "+fake.Secret:
		refuse(x, http.StatusUnauthorized, "InvalidAuthenticationToken")
	case x.Denied():
		refuse(x, http.StatusForbidden, "AuthorizationFailed")
	case x.URL.Query().Get("api-version") == "":
		refuse(x, http.StatusBadRequest, "MissingApiVersionParameter")
	case route == "GET "+fakeEndpoint:
		x.Answer(http.StatusOK, `{"name":"e1","properties":{"hostName":"`+fakeHost+`"}}`)
	case route == "GET "+fakeGroup+"/profiles/p1/customDomains":
		x.Answer(http.StatusOK, `{"value":`+fake.Each(x.Domains, `{"properties":{"hostName":$}}`)+`}`)
	case route == "GET "+fakeEndpoint+"/providers/Microsoft.Authorization/permissions":
		x.Answer(http.StatusOK, `{"value":[{"actions":["Microsoft.Cdn/*"],"notActions":`+fake.JSON(withheld(x))+`}]}`)
	case route == "POST "+fakeEndpoint+"/purge":
		purgeFake(x)
	case j != nil:
		describe(x, j)
	default:
		refuse(x, http.StatusNotFound, "ResourceNotFound")
	}
}

func withheld(x *fake.Exchange) []string {
	if x.Denies == "" {
		return []string{}
	}
	return []string{"*" + x.Denies + "*"}
}

func operationPath(j *fake.Job) string { return fmt.Sprint(fakeGroup, "/operationresults/", j.ID) }

func purgeFake(x *fake.Exchange) {
	asked, readable := fake.Decode[struct{ ContentPaths, Domains []string }](x)
	x.Values = asked.ContentPaths
	switch {
	case !readable || x.Disliked() || x.TooMany(100/max(len(asked.Domains), 1)) || !fake.All(x.Values, func(p string) bool { return fake.IsPath(p) && pathForm().MatchString(p) }):
		refuse(x, http.StatusBadRequest, "BadRequest")
	case x.Throttled:
		refuse(x, http.StatusTooManyRequests, "TooManyRequests")
	case !x.Unlimited && x.Job(func(j *fake.Job) bool { return !j.Done }) != nil:
		refuse(x, http.StatusConflict, "Conflict")
	default:
		j := x.Begin("", func(o fake.Object) bool {
			return (len(asked.Domains) == 0 && o.Host == fakeHost || slices.Contains(asked.Domains, o.Host)) &&
				slices.ContainsFunc(asked.ContentPaths, func(p string) bool { return fake.Matches(strings.ToLower(p), strings.ToLower(o.Path())) })
		})
		link := "http://" + x.Host + operationPath(j) + "?api-version=2023-05-01"
		x.Reply.Set("Location", link+"&result=1")
		if !x.Has("only Location") {
			x.Reply.Set("Azure-AsyncOperation", link)
		}
		askForQuiet(x)
		x.Answer(http.StatusAccepted, "")
	}
}

// askForQuiet asks for ten polls in an operation, and no more.
func askForQuiet(x *fake.Exchange) { x.Reply.Set("Retry-After", fmt.Sprint(int(x.Takes.Seconds()/10))) }

func describe(x *fake.Exchange, j *fake.Job) {
	askForQuiet(x)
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
