// Package fastly speaks Fastly's purge API.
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
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
)

var (
	byURL = purgeapi.Group{Name: "url", Most: 1, Each: purgeapi.Objects}
	byKey = purgeapi.Group{Name: "key", Each: purgeapi.Objects}
	all   = purgeapi.Group{Name: "all", Most: 1, Once: purgeapi.Broad}
)

// How long Fastly says that a purge takes to reach every cache.
const purgeTime, purgeAllTime = 150 * time.Millisecond, 20 * time.Second

type api struct {
	config.Downstream
	*keys
	link *exchange.Link
}

func newAPI(d config.Downstream, k *keys, link *exchange.Link) purgeapi.API {
	return &api{d, k, link}
}

func (*api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	switch t.Kind {
	case purgeapi.URL: // The scheme is no part of its cache key.
		return byURL, []string{t.Host + t.Rest}, nil
	case purgeapi.Tag:
		return byKey, []string{t.Rest}, driver.CheckTag("Fastly", t.Rest, 1024, "")
	case purgeapi.Everything:
		return all, []string{"all"}, nil
	}
	return purgeapi.Group{}, nil, driver.Cannot("Fastly purges by URL or by key, and has no patterns")
}

func (f *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	target, body, takes := "/service/"+f.Service+"/purge_all", []byte(nil), purgeAllTime
	switch c.Group {
	case byURL:
		target, takes = "/purge/"+c.Values[0], purgeTime
	case byKey:
		target, body, takes = "/service/"+f.Service+"/purge", text.JSON(map[string][]string{"surrogate_keys": c.Values}), purgeTime
	}
	req := exchange.Request(ctx, http.MethodPost, f.URL, target, body)
	if c.Soft && c.Group != all {
		req.Header.Set("Fastly-Soft-Purge", "1")
	}
	a, err := f.do(req)
	var said map[string]string
	switch {
	case err != nil && a != nil && a.Status == http.StatusNotFound && c.Group != byURL:
		return driver.Misconfigured(err, "Fastly does not know the service")
	case err != nil:
		return driver.Failed(err)
	case json.Unmarshal(a.Body, &said) != nil:
	case c.Group == byKey && !slices.ContainsFunc(c.Values, func(key string) bool { return said[key] == "" }), c.Group != byKey && said["status"] == "ok":
		return purgeapi.Taken(takes)
	}
	return purgeapi.Unreadable()
}

// do returns an error for any answer but a 200.
func (f *api) do(req *http.Request) (*exchange.Answer, error) {
	req.Header.Set("Fastly-Key", string(f.Token))
	req.Header.Set("Accept", "application/json")
	req.Header.Set("Content-Type", "application/json")
	a, err := f.link.Do(req)
	if err != nil || a.Status == http.StatusOK {
		return a, err
	}
	var said struct {
		Message string `json:"msg"`
		Detail  string `json:"detail"`
	}
	_ = json.Unmarshal(a.Body, &said) // The status says enough.
	e := f.link.Refusal(a, said.Message+" "+said.Detail)
	if reset, err := strconv.ParseInt(a.Header.Get("Fastly-RateLimit-Reset"), 10, 64); err == nil && a.Status == http.StatusTooManyRequests && e.RetryAfter == 0 {
		// That is the end of the hour for calls other than purges, which may be let through sooner.
		e.RetryAfter = min(max(time.Until(time.Unix(reset, 0)), 0), time.Minute)
	}
	return a, e
}

func (f *api) Probe(ctx context.Context) (string, error) {
	a, err := f.do(exchange.Request(ctx, http.MethodGet, f.URL, "/tokens/self", nil))
	if err != nil {
		return "", err
	}
	var token struct {
		Scope    string   `json:"scope"`
		Services []string `json:"services"`
	}
	has := func(scope string) bool {
		return slices.ContainsFunc(strings.Fields(token.Scope), func(s string) bool { return s == scope || s == "global" })
	}
	switch {
	case json.Unmarshal(a.Body, &token) != nil:
		return "", errors.New("the answer is not Fastly's")
	case !has("purge_select"):
		return "", errors.New("the token lacks the scope purge_select")
	case f.Widen == cascade.Everything && !has("purge_all"):
		return "", errors.New("the token lacks the scope purge_all, which widen: all needs")
	case len(token.Services) > 0 && !slices.Contains(token.Services, f.Service):
		return "", errors.New("the token is for other services")
	}
	return "the token may purge", nil
}
