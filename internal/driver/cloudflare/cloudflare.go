// Package cloudflare speaks Cloudflare's purge API.
package cloudflare

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
)

// No plan takes more than 100 of anything but files.
var (
	files    = purgeapi.Group{Name: "files", Each: purgeapi.Objects}
	tags     = purgeapi.Group{Name: "tags", Most: 100, Each: purgeapi.Tags, Once: purgeapi.Broad}
	hosts    = purgeapi.Group{Name: "hosts", Most: 100, Once: purgeapi.Broad}
	prefixes = purgeapi.Group{Name: "prefixes", Most: 100, Once: purgeapi.Broad}
	all      = purgeapi.Group{Name: "purge_everything", Most: 1, Once: purgeapi.Broad}
)

const maxDepth = 31

type api struct {
	config.Downstream
	*keys
	link *exchange.Link
}

func newAPI(d config.Downstream, k *keys, link *exchange.Link) purgeapi.API {
	return &api{d, k, link}
}

func (*api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	name := t.Host + t.Rest
	switch {
	case t.Kind == purgeapi.URL: // The scheme is part of its cache key.
		return files, []string{"https://" + name, "http://" + name}, nil
	case t.Kind == purgeapi.Tag:
		return tags, []string{t.Rest}, driver.CheckTag("Cloudflare", t.Rest, 1024, ",")
	case t.Kind == purgeapi.Everything:
		return all, []string{"all"}, nil
	case t.Kind == purgeapi.Prefix && t.Rest == "/":
		return hosts, []string{t.Host}, nil
	// Its docs can be read either way on whether /a selects /ab, but not on what /a/ does.
	case t.Kind == purgeapi.Prefix && strings.HasSuffix(name, "/") && strings.Count(name, "/") <= maxDepth && !strings.Contains(name, "*"):
		return prefixes, []string{name}, nil
	}
	return purgeapi.Group{}, nil, driver.Cannot("Cloudflare's only patterns are whole folders, up to %d deep", maxDepth)
}

type fault struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

type envelope struct {
	Success *bool   `json:"success"`
	Errors  []fault `json:"errors"`
	Result  struct {
		Name string `json:"name"`
	} `json:"result"`
}

func (e *envelope) has(codes ...int) bool {
	return slices.ContainsFunc(e.Errors, func(f fault) bool { return slices.Contains(codes, f.Code) })
}

// do returns an error unless the answer's status and its body both say that all is well.
func (c *api) do(req *http.Request) (said envelope, err error) {
	req.Header.Set("Authorization", "Bearer "+string(c.Token))
	req.Header.Set("Content-Type", "application/json")
	a, err := c.link.Do(req)
	if err != nil {
		return said, err
	}
	if json.Unmarshal(a.Body, &said) == nil && a.Status == http.StatusOK && said.Success != nil && *said.Success {
		return said, nil
	}
	var detail []string
	for _, f := range said.Errors {
		detail = append(detail, fmt.Sprintf("%s (code %d)", f.Message, f.Code))
	}
	return said, c.link.Refusal(a, strings.Join(detail, "; "))
}

func (c *api) Purge(ctx context.Context, call purgeapi.Call) cascade.Report {
	body := text.JSON(map[string][]string{call.Group.Name: call.Values})
	if call.Group == all {
		body = text.JSON(map[string]bool{all.Name: true})
	}
	said, err := c.do(exchange.Request(ctx, http.MethodPost, c.URL, "/zones/"+c.Zone+"/purge_cache", body))
	e, answered := errors.AsType[*cdni.HTTPError](err)
	switch {
	case err == nil:
		return purgeapi.Taken(0)
	case !answered:
	case said.has(971, 1134): // Too many requests, whatever the status.
		e.Status = http.StatusTooManyRequests
	case said.has(6003, 6111, 9106, 9109, 10000):
		return driver.Misconfigured(err, "Cloudflare does not take the token")
	case said.has(7000, 7003) || e.Status == http.StatusNotFound:
		return driver.Misconfigured(err, "Cloudflare does not know the zone")
	case e.Status == http.StatusOK && said.Success == nil:
		return purgeapi.Unreadable()
	case e.Status == http.StatusOK:
		return cascade.Report{Verdict: cascade.Refused, Code: cdni.EReject, Cause: "Cloudflare reports a failure: " + e.Detail, Err: err}
	}
	return driver.Failed(err)
}

// Probe also looks for hosts outside the zone, whose purges would do nothing.
func (c *api) Probe(ctx context.Context) (string, error) {
	said, err := c.do(exchange.Request(ctx, http.MethodGet, c.URL, "/zones/"+c.Zone, nil))
	if err != nil {
		return "", err
	}
	zone, detail := said.Result.Name, ""
	for _, target := range c.Targets {
		if host, _, _ := strings.Cut(target.String(), "/"); host != zone && !strings.HasSuffix(host, "."+zone) {
			detail = fmt.Sprintf("; %s is outside it, so unless that is a custom hostname, leave it out with hosts", host)
		}
	}
	return "the token can read the zone " + zone + detail, nil
}
