// Package google has what Cloud CDN and Media CDN have in common: identities, errors, and the rule of an invalidation.
//
// What a rule leaves out is not asked of an object, so every rule has a path or tags, and a path has its host unless it is for everything.
package google

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/identity"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Keys are those that both have.
type Keys struct {
	purgeapi.Keys
	identity.Google
	Project string `key:"project"`
}

// CheckProject is for a kind's own Check to call.
func (k *Keys) CheckProject(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.Name.Check(c, key+".project", k.Project)
	k.CheckIdentity(c, key)
	k.CheckAs(c, key, d, config.Secret(k.Project)) // Quotas are a project's.
}

// API is the part of a purgeapi.API that both have.
type API struct {
	Client *purgeapi.Client
	source *identity.Source[identity.Token]
}

// New takes the last word of an OAuth scope.
func New(k *Keys, c *purgeapi.Client, scope string) API {
	source := k.Source(c.Downstream, c.Parts, "https://www.googleapis.com/auth/"+scope)
	c.Identity = source
	return API{c, source}
}

// Authorize implements purgeapi.API.
func (a API) Authorize(req *http.Request, _ []byte) error { return identity.Authorize(req, a.source) }

type problem struct {
	Error struct {
		Message string `json:"message"`
		Status  string `json:"status"`
		Errors  []struct {
			Reason string `json:"reason"`
		} `json:"errors"`
		Details []struct {
			RequestID string `json:"requestId"`
		} `json:"details"`
	} `json:"error"`
}

// Explain implements purgeapi.API. The detail starts with Google's name for the error.
func (API) Explain(body []byte) (detail, requestID string) {
	var said problem
	_ = json.Unmarshal(body, &said) // The status says enough.
	name := said.Error.Status
	if len(said.Error.Errors) > 0 {
		name = said.Error.Errors[0].Reason
	}
	for _, d := range said.Error.Details {
		requestID = cmp.Or(requestID, d.RequestID)
	}
	return strings.Trim(name+": "+said.Error.Message, ": "), requestID
}

// Compute Engine says these with a 403 or a 400.
var (
	overQuota = lazy.Regexp(`^(rateLimitExceeded|userRateLimitExceeded|quotaExceeded|RESOURCE_EXHAUSTED|RESOURCE_OPERATION_RATE_EXCEEDED|RATE_LIMIT_EXCEEDED)\b`)
	notReady  = lazy.Regexp(`^(resourceNotReady|FAILED_PRECONDITION|ABORTED)\b`)
)

// OverQuota reports whether an error starts with the name of a limit that passes.
func OverQuota(detail string) bool { return overQuota().MatchString(detail) }

// Failed is purgeapi.Failed with Google's own errors.
func Failed(err error) cascade.Report {
	switch refusal, refused := errors.AsType[*purgeapi.Refusal](err); {
	case refused && OverQuota(refusal.Detail):
		return purgeapi.Throttled(refusal)
	case refused && notReady().MatchString(refusal.Detail):
		return driver.Misconfigured(err, "Google says that the service is not ready")
	}
	return purgeapi.Failed(err)
}

var byTag = purgeapi.Group{Name: "tags", MaxValues: 10, PerValue: purgeapi.Tags}

// Name is that of purgeapi.API.
func Name(cdn string, t purgeapi.Target) (purgeapi.Group, []string, error) {
	if t.Kind == purgeapi.Tag {
		// A tag is an HTTP token. With no "=" it cannot be one of those that every object has, such as status=200.
		return byTag, []string{t.Rest}, driver.CheckTag(cdn, t.Rest, 120, `"()*,/:;<=>?@[\]{}`)
	}
	values, err := purgeapi.PathOrFolder(cdn, t)
	return purgeapi.Group{Name: "path", Host: t.Host, MaxValues: 1}, values, err
}

// Rule returns the body of an invalidation. Only that of everything has a path and no host.
func Rule(c purgeapi.Call) []byte {
	rule := struct {
		Host string   `json:"host,omitempty"`
		Path string   `json:"path,omitempty"`
		Tags []string `json:"cacheTags,omitempty"`
	}{Host: c.Group.Host, Path: c.Values[0]}
	if c.Group == byTag {
		rule.Path, rule.Tags = "", c.Values
	}
	return text.JSON(rule)
}

// HostRules are how a URL map or a service lists its hosts.
type HostRules []struct {
	Hosts []string `json:"hosts"`
}

// All returns them in one list.
func (rules HostRules) All() (hosts []string) {
	for _, r := range rules {
		hosts = append(hosts, r.Hosts...)
	}
	return hosts
}

// Probe asks whether the identity has a permission. listed has what was read of the service itself.
func (a API) Probe(ctx context.Context, target, permission string, listed purgeapi.ProbeResult) (purgeapi.ProbeResult, error) {
	if err := listed.DomainsErr; err != nil && purgeapi.StatusOf(err) != http.StatusForbidden {
		return listed, err
	}
	type permissions struct {
		Names []string `json:"permissions"`
	}
	has, err := purgeapi.Ask[permissions](ctx, a.Client, http.MethodPost, target, text.JSON(permissions{[]string{permission}}))
	listed.Detail = "the identity has " + permission
	switch {
	case err != nil:
		listed.Detail = "Google takes the identity"
		listed.Warn("it could not be asked whether it has %s: %v", permission, err)
	case !slices.Contains(has.Names, permission):
		return listed, errors.New("the identity lacks " + permission)
	}
	return listed, nil
}
