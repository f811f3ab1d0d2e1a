// Package fastly speaks Fastly's purge API.
//
// Fastly only acknowledges a purge, so a leg ends as processed. It has no patterns: a whole host is purged
// only with the whole service, and so only if the service has no other host or the operator allows that.
package fastly

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/rewrite"
)

var (
	byURL = purgeapi.Group{Name: "url", MaxValues: 1, PerValue: purgeapi.Objects}
	byKey = purgeapi.Group{Name: "key", PerValue: purgeapi.Objects}
	all   = purgeapi.Group{Name: "all", MaxValues: 1, PerRequest: purgeapi.Broad}
	// This is never sent. It becomes a purge of all, if the service has no other hosts.
	byHost = purgeapi.Group{Name: "hosts", PerRequest: purgeapi.Broad, Conditional: true}
)

// How long Fastly says that a purge takes to reach every cache.
const purgeTime, purgeAllTime = 150 * time.Millisecond, 2 * time.Minute

type api struct {
	*keys
	client *purgeapi.Client
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API { return &api{k, c} }

func (a *api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	switch {
	case t.Kind == purgeapi.URL: // The scheme is no part of its cache key.
		return byURL, []string{t.Host + t.Rest}, nil
	case t.Kind == purgeapi.Tag:
		return byKey, []string{t.Rest}, driver.CheckTag("Fastly", t.Rest, 1024, "")
	case t.Kind == purgeapi.Everything:
		return all, []string{"all"}, nil
	case t.Kind == purgeapi.Prefix && t.Rest == "/" && a.Widen != rewrite.Everything:
		return byHost, []string{t.Host}, nil
	}
	return purgeapi.Group{}, nil, driver.Cannot("Fastly purges by URL or by key, and has no patterns")
}

func (a *api) Authorize(req *http.Request, _ []byte) error {
	req.Header.Set("Fastly-Key", string(a.client.Token))
	return nil
}

func (*api) Explain(body []byte) (detail, requestID string) {
	var said struct {
		Message string `json:"msg"`
		Detail  string `json:"detail"`
	}
	_ = json.Unmarshal(body, &said) // The status says enough.
	return said.Message + " " + said.Detail, ""
}

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	target, body, takes, soft := "/service/"+a.Service+"/purge_all", []byte(nil), purgeAllTime, ""
	switch c.Group {
	case byURL:
		target, takes = "/purge/"+c.Values[0], purgeTime
	case byKey:
		target, body, takes = "/service/"+a.Service+"/purge", text.JSON(map[string][]string{"surrogate_keys": c.Values}), purgeTime
	}
	if c.Soft && takes == purgeTime { // A purge of all cannot be soft.
		soft = "1"
	}
	answer, err := a.client.Do(ctx, http.MethodPost, target, body, "Fastly-Soft-Purge", soft)
	var said map[string]string
	switch status := purgeapi.StatusOf(err); {
	case status == http.StatusNotFound && c.Group == byURL: // No service has that host.
		return driver.Failed(err)
	case status == http.StatusNotFound:
		return driver.Misconfigured(err, "Fastly does not know the service")
	case status == http.StatusTooManyRequests:
		return throttled(answer, err)
	case err != nil:
		return purgeapi.Failed(err)
	case json.Unmarshal(answer.Body, &said) != nil:
	case c.Group == byKey && !slices.ContainsFunc(c.Values, func(key string) bool { return said[key] == "" }), c.Group != byKey && said["status"] == "ok":
		return purgeapi.Acknowledged(takes)
	}
	return purgeapi.Failed(purgeapi.ErrUnreadable)
}

func throttled(answer *exchange.Answer, err error) cascade.Report {
	r := purgeapi.Failed(err)
	if reset, err := strconv.ParseInt(answer.Header.Get("Fastly-RateLimit-Reset"), 10, 64); err == nil && exchange.RetryAfter(answer.Header) == 0 {
		// That is the end of the hour for calls other than purges, which may be let through sooner.
		r.Pause = max(r.Pause, min(time.Until(time.Unix(reset, 0)), time.Minute))
	}
	return r
}

func (a *api) Probe(ctx context.Context) (p purgeapi.ProbeResult, _ error) {
	token, err := purgeapi.Get[struct {
		Scope    string   `json:"scope"`
		Services []string `json:"services"`
	}](ctx, a.client, "/tokens/self")
	has := func(scope string) bool {
		return slices.ContainsFunc(strings.Fields(token.Scope), func(s string) bool { return s == scope || s == "global" })
	}
	switch {
	case err != nil:
		return p, err
	case !has("purge_select"):
		return p, errors.New("the token lacks the scope purge_select")
	case a.Widen == rewrite.Everything && !has("purge_all"):
		return p, errors.New("the token lacks the scope purge_all, which widen: all needs")
	case len(token.Services) > 0 && !slices.Contains(token.Services, a.Service):
		return p, errors.New("the token is for other services")
	}
	p.Detail = "the token may purge"
	p.Domains, p.DomainsErr = a.domains(ctx)
	return p, nil
}
