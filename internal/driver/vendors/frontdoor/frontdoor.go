// Package frontdoor purges at Azure Front Door, through the Resource Manager API.
//
// Every request names its one domain, since a purge with none reaches only the endpoint's own name. An operation
// is polled to its end, and a leg then ends as processed. The token goes to no origin but the one in the config.
package frontdoor

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/identity"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
)

const (
	version = "?api-version=2023-05-01"
	// busyPause is how long to stay away while the endpoint takes no further purge.
	busyPause = 15 * time.Second
	// longestQuiet bounds the pause between polls that Azure can ask for.
	longestQuiet = 10 * time.Minute
)

type api struct {
	*keys
	client *purgeapi.Client
	source *identity.Source[identity.Token]
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API {
	audience := publicCloud
	if strings.HasPrefix(c.URL, "https://management.") { // It is another of Azure's clouds, and not a proxy.
		audience = exchange.Origin(c.URL)
	}
	source := k.Source(c.Downstream, c.Parts, audience)
	c.Identity = source
	return &api{k, c, source}
}

func (*api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	// A request purges each of its paths on each of its domains, so it has one domain.
	g := purgeapi.Group{Name: "paths", Host: t.Host}
	switch {
	case t.Kind == purgeapi.Tag:
		return g, nil, driver.Cannot("Front Door has no tags")
	case strings.Contains(t.Host, ":"):
		return g, nil, driver.Cannot("Front Door cannot purge a host that has a port")
	}
	values, err := purgeapi.PathOrFolder("Front Door", t)
	return g, values, err
}

func (a *api) Authorize(req *http.Request, _ []byte) error { return identity.Authorize(req, a.source) }

// document has the members of an operation, and of an error.
type document struct {
	Name   string `json:"name"`
	Status string `json:"status"`
	Error  struct {
		Code    string `json:"code"`
		Message string `json:"message"`
	} `json:"error"`
}

func read(body []byte) (said document) {
	_ = json.Unmarshal(body, &said) // What cannot be read says nothing.
	return said
}

func (*api) Explain(body []byte) (detail, requestID string) {
	said := read(body)
	return strings.Trim(said.Error.Code+": "+said.Error.Message, ": "), ""
}

var (
	// busy has phrases with spaces, which no path that a message quotes can have.
	busy = lazy.Regexp(`(?i)\b(in progress|previous purge|another purge|concurrent purge|try again)\b`)
	// aboutConfig has the codes of a 400 that every purge would get.
	aboutConfig = lazy.Regexp(`^(Invalid(Subscription|ApiVersion|Resource(Type|Namespace))|NoRegisteredProvider|MissingSubscription)`)
)

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	body := map[string][]string{"contentPaths": c.Values, "domains": {c.Group.Host}}
	answer, err := a.client.Post(ctx, a.endpointPath()+"/purge"+version, text.JSON(body))
	switch status := purgeapi.StatusOf(err); {
	case status == http.StatusConflict || status == http.StatusBadRequest && busy().MatchString(read(answer.Body).Error.Message):
		until := time.Now().Truncate(busyPause).Add(max(busyPause, min(exchange.RetryAfter(answer.Header), longestQuiet)))
		return cascade.Report{Verdict: cascade.Unfinished, Until: until, Cause: "Front Door takes no purge just now: " + read(answer.Body).Error.Code, Err: err}
	case status == http.StatusBadRequest && aboutConfig().MatchString(read(answer.Body).Error.Code):
		return driver.Misconfigured(err, "Azure does not know the subscription or the profile")
	case err != nil:
		return purgeapi.Failed(err)
	}
	for _, header := range [...]string{"Azure-AsyncOperation", "Location"} {
		if link := answer.Header.Get(header); link != "" {
			return a.follow(answer, header, link)
		}
	}
	if answer.Status == http.StatusAccepted {
		return purgeapi.AcknowledgedWithDoubt(0, "Front Door has named no operation to follow")
	}
	return purgeapi.Acknowledged(0)
}

// byStatus starts a location whose status, and not its body, tells whether the operation has ended.
const byStatus = "result "

// follow keeps only the path and query of a link, so that the token can go to no other origin.
func (a *api) follow(answer *exchange.Answer, header, link string) cascade.Report {
	u, err := answer.URL.Parse(link)
	if err != nil || exchange.Origin(u.String()) != exchange.Origin(a.client.URL) && exchange.Origin(u.String()) != publicCloud {
		return purgeapi.AcknowledgedWithDoubt(0, "Front Door's operation is at another origin, and was not followed")
	}
	base, _ := url.Parse(a.client.URL) // The config has checked it.
	location := strings.TrimPrefix(u.RequestURI(), base.EscapedPath())
	if header == "Location" {
		location = byStatus + location
	}
	return atWork(answer, location)
}

func atWork(answer *exchange.Answer, location string) cascade.Report {
	r := purgeapi.InProgress(location)
	r.Until = time.Now().Add(min(exchange.RetryAfter(answer.Header), longestQuiet))
	return r
}

func (a *api) Poll(ctx context.Context, location string) cascade.Report {
	target, isResult := strings.CutPrefix(location, byStatus)
	if !strings.HasPrefix(target, "/") { // The downstream was of another kind.
		return cascade.Report{Verdict: cascade.Gone}
	}
	answer, err := a.client.Do(ctx, http.MethodGet, target, nil)
	if purgeapi.StatusOf(err) == http.StatusForbidden {
		return driver.Misconfigured(err, "HTTP 403 Forbidden: to follow a purge, the identity needs a role on the resource group")
	} else if err != nil {
		return purgeapi.PollFailed(err)
	}
	switch said := read(answer.Body); {
	case strings.EqualFold(said.Status, "Failed") || strings.EqualFold(said.Status, "Canceled"):
		refusal := a.client.Refusal(answer)
		return purgeapi.Aborted(fmt.Sprintf("the purge has ended as %s at Front Door: %s (operation %.60s, request ID %s)",
			said.Status, cmp.Or(refusal.Detail, "no reason given"), cmp.Or(said.Name, "unnamed"), cmp.Or(refusal.RequestID, "none")))
	// Azure does not say that every edge has then dropped its copy.
	case strings.EqualFold(said.Status, "Succeeded"), isResult && said.Status == "" && answer.Status != http.StatusAccepted:
		return purgeapi.Acknowledged(0)
	case said.Status == "" && answer.Status != http.StatusAccepted:
		return purgeapi.Failed(purgeapi.ErrUnreadable)
	}
	return atWork(answer, location)
}
