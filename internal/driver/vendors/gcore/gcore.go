// Package gcore speaks Gcore's CDN API.
//
// The answer to a purge has no ID, so its end is looked for in the account's history, and a leg is never more than
// processed. An empty list of paths means everything to Gcore, and is sent only for a purge of everything.
package gcore

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
)

var (
	byURL     = purgeapi.Group{Name: "urls", PerRequest: purgeapi.Exact}
	byPattern = purgeapi.Group{Name: "paths", MaxValues: 10, PerRequest: purgeapi.Broad}
	all       = purgeapi.Group{Name: "all", MaxValues: 1, PerRequest: purgeapi.Broad}
	prefetch  = purgeapi.Group{Name: "prefetch", PerRequest: purgeapi.Prefetches}
)

// plain has the characters that can mean only themselves in a pattern. Gcore does not say what any other means.
var plain = lazy.Regexp(`^[A-Za-z0-9/._~%@=,:-]*$`)

type api struct {
	*keys
	client *purgeapi.Client
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API { return &api{k, c} }

func (*api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	switch err := purgeapi.CheckLiteral("Gcore", t.Rest); {
	case t.Kind == purgeapi.Tag:
		return byURL, nil, driver.Cannot("Gcore has no tags")
	case t.Kind == purgeapi.Everything:
		return all, []string{"all"}, nil
	case t.Kind == purgeapi.URL:
		return byURL, []string{t.Rest}, err
	case t.Kind == purgeapi.Prefetch:
		return prefetch, []string{t.Rest}, err
	case t.Kind == purgeapi.AnyQuery: // With or without a "*", a pattern reaches all that starts with it.
		return byPattern, nil, driver.Cannot("Gcore's only patterns are prefixes")
	case err == nil && !plain().MatchString(t.Rest):
		return byPattern, nil, driver.Cannot("a prefix at Gcore can hold only letters, digits and / . _ ~ %% @ = , : -")
	default:
		return byPattern, []string{t.Rest + "*"}, err
	}
}

func (a *api) Authorize(req *http.Request, _ []byte) error {
	req.Header.Set("Authorization", "apikey "+string(a.client.Token))
	return nil
}

func (*api) Explain(body []byte) (detail, requestID string) {
	var said struct {
		Message   string         `json:"message"`
		Errors    jsontext.Value `json:"errors"`
		RequestID string         `json:"request_id"`
	}
	_ = json.Unmarshal(body, &said) // The status says enough.
	return said.Message + " " + string(said.Errors), said.RequestID
}

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	method, member := "/purge", c.Group.Name
	switch c.Group {
	case prefetch:
		method, member = "/prefetch", "paths"
	case all: // Unlike the pattern /*, an empty list works with any cache key.
		member, c.Values = "paths", []string{}
	}
	began := time.Now()
	answer, err := a.client.Post(ctx, "/cdn/resources/"+a.Resource+method, text.JSON(map[string][]string{member: c.Values}))
	switch {
	case err != nil:
		return purgeapi.Failed(err)
	case c.Group == prefetch: // It has no status.
		return purgeapi.Acknowledged(0)
	}
	return purgeapi.InProgress(ticket{clockOf(answer).Add(-time.Since(began)), digestOf(c.Values)}.String())
}

func (a *api) Probe(ctx context.Context) (purgeapi.ProbeResult, error) {
	r, err := a.resource(ctx)
	p := purgeapi.ProbeResult{Detail: "the token can read the resource", Domains: append(r.Others, r.Name)}
	if err != nil {
		return p, err
	}
	limits, err := purgeapi.Get[struct {
		URLs int    `json:"purge_max_urls_limit"`
		Rate string `json:"purge_by_urls_request_limit"`
	}](ctx, a.client, "/cdn/clients/me/limits")
	if err == nil && limits.URLs > 0 {
		p.Detail += fmt.Sprintf(", whose account may purge %d URLs at a rate of %.20s", limits.URLs, limits.Rate)
	}
	if 0 < limits.URLs && limits.URLs < a.Limits.Batch {
		p.Warn("limits.batch is %d, and more than the account may send", a.Limits.Batch)
	}
	return p, nil
}
