// Package cloudflare speaks Cloudflare's purge API.
//
// A URL is purged under both schemes, and for each variant in the config, since those are in the cache key.
// A purge counts as taken only if both the status and the body say so, and a leg then ends as processed.
package cloudflare

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/format/text"
)

// No plan takes more than 100 of anything but files.
var (
	files    = purgeapi.Group{Name: "files", PerValue: purgeapi.Objects}
	tags     = purgeapi.Group{Name: "tags", MaxValues: 100, PerValue: purgeapi.Tags, PerRequest: purgeapi.Broad}
	hosts    = purgeapi.Group{Name: "hosts", MaxValues: 100, PerRequest: purgeapi.Broad}
	prefixes = purgeapi.Group{Name: "prefixes", MaxValues: 100, PerRequest: purgeapi.Broad}
	all      = purgeapi.Group{Name: "purge_everything", MaxValues: 1, PerRequest: purgeapi.Broad}
)

const maxDepth = 31

type api struct {
	*keys
	client *purgeapi.Client
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API { return &api{k, c} }

func (a *api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	switch name := t.Host + t.Rest; {
	case t.Kind == purgeapi.URL: // The scheme is part of its cache key.
		return files, slices.Concat(a.copiesOf("https://"+name), a.copiesOf("http://"+name)), nil
	case t.Kind == purgeapi.Tag:
		return tags, []string{t.Rest}, driver.CheckTag("Cloudflare", t.Rest, 1024, ",")
	case t.Kind == purgeapi.Everything:
		return all, []string{"all"}, nil
	case t.Kind == purgeapi.Prefix && t.Rest == "/":
		return hosts, []string{t.Host}, nil
	// Its docs can be read either way on whether /a selects /ab, but not on what /a/ does.
	case t.Kind != purgeapi.Prefix || !strings.HasSuffix(name, "/"):
		return prefixes, nil, purgeapi.OnlyFolders("Cloudflare")
	case strings.Count(name, "/") > maxDepth:
		return prefixes, nil, driver.Cannot("Cloudflare takes folders up to %d deep", maxDepth)
	default:
		return prefixes, []string{name}, purgeapi.CheckLiteral("Cloudflare", name)
	}
}

func (a *api) Effect(t purgeapi.Target) (e purgeapi.Effect) {
	if t.Kind == purgeapi.URL && a.Varies == nil {
		e.Doubt = "a purge by URL leaves each copy that was fetched with an Origin header, as CORS does for fonts, module scripts and video; " +
			"its operator can list those origins in variants, or write variants: [] if there are none"
	}
	return e
}

// file names the copy that was fetched with some headers.
type file struct {
	URL     string            `json:"url"`
	Headers map[string]string `json:"headers"`
}

// copiesOf returns a URL, and a file in JSON for each of its variants.
func (a *api) copiesOf(url string) []string {
	values := []string{url}
	for _, header := range a.copies {
		f := file{url, map[string]string{}}
		for pair := range slices.Chunk(header, 2) {
			f.Headers[pair[0]] = pair[1]
		}
		values = append(values, string(text.Value(f)))
	}
	return values
}

func bodyOf(c purgeapi.Call) []byte {
	if c.Group == all {
		return text.JSON(map[string]bool{all.Name: true})
	}
	values := make([]jsontext.Value, len(c.Values))
	for i, v := range c.Values {
		values[i] = jsontext.Value(v)
		if c.Group != files || v[0] != '{' {
			values[i] = text.Value(v)
		}
	}
	return text.JSON(map[string][]jsontext.Value{c.Group.Name: values})
}

type fault struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

type envelope struct {
	Success *bool   `json:"success"`
	Errors  []fault `json:"errors"`
	Result  struct {
		Name    string `json:"name"`
		Account struct {
			ID string `json:"id"`
		} `json:"account"`
	} `json:"result"`
}

func read(body []byte) (said envelope) {
	if json.Unmarshal(body, &said) != nil {
		said.Success = nil
	}
	return said
}

func (e *envelope) has(codes ...int) bool {
	return slices.ContainsFunc(e.Errors, func(f fault) bool { return slices.Contains(codes, f.Code) })
}

func (a *api) Authorize(req *http.Request, _ []byte) error {
	req.Header.Set("Authorization", "Bearer "+string(a.client.Token))
	return nil
}

func (*api) Explain(body []byte) (detail, requestID string) {
	var faults []string
	for _, f := range read(body).Errors {
		faults = append(faults, fmt.Sprintf("%s (code %d)", f.Message, f.Code))
	}
	return strings.Join(faults, "; "), ""
}

// do returns an error unless the answer's status and its body both say that all is well.
func (a *api) do(ctx context.Context, method, more string, body []byte) (said envelope, err error) {
	answer, err := a.client.Do(ctx, method, "/zones/"+a.Zone+more, body)
	if answer == nil {
		return said, err
	}
	said = read(answer.Body)
	switch {
	case err != nil:
	case said.Success == nil:
		err = purgeapi.ErrUnreadable
	case !*said.Success:
		err = a.client.Refusal(answer)
	}
	return said, err
}

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	method := "/purge_cache"
	if c.Soft {
		method = "/invalidate_cache"
	}
	said, err := a.do(ctx, http.MethodPost, method, bodyOf(c))
	switch refusal, refused := errors.AsType[*purgeapi.Refusal](err); {
	case err == nil:
		return purgeapi.Acknowledged(0)
	case !refused:
	case said.has(971, 1134):
		return purgeapi.Throttled(refusal)
	case said.has(6003, 6111, 9106, 9109, 10000):
		return driver.Misconfigured(err, "Cloudflare does not take the token")
	case said.has(7000, 7003) || refusal.Status == http.StatusNotFound:
		return driver.Misconfigured(err, "Cloudflare does not know the zone")
	case refusal.Status/100 == 2:
		return cascade.Report{Verdict: cascade.Refused, Code: cdni.EReject, Cause: "Cloudflare reports a failure: " + refusal.Detail, Err: err}
	}
	return purgeapi.Failed(err)
}

func (a *api) Probe(ctx context.Context) (purgeapi.ProbeResult, error) {
	said, err := a.do(ctx, http.MethodGet, "", nil)
	zone := said.Result.Name
	return purgeapi.ProbeResult{Detail: "the token can read the zone " + zone, Domains: []string{zone, "*." + zone}}, err
}

func (a *api) Owner(ctx context.Context) string {
	said, _ := a.do(ctx, http.MethodGet, "", nil) // A token that may only purge is refused.
	return said.Result.Account.ID
}
