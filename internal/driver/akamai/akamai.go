// Package akamai speaks Akamai's Fast Purge API, version 3.
package akamai

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/akamai/AkamaiOPEN-edgegrid-golang/v13/pkg/edgegrid"
	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
)

var (
	byURL = purgeapi.Group{Name: "url", Each: purgeapi.Objects}
	byTag = purgeapi.Group{Name: "tag", Each: purgeapi.Tags, Once: purgeapi.Broad}
)

// throttlePause is what Akamai asks for after a 429.
const throttlePause = 5 * time.Second

type api struct {
	config.Downstream
	*keys
	link   *exchange.Link
	signer edgegrid.Config
}

func newAPI(d config.Downstream, k *keys, link *exchange.Link) purgeapi.API {
	return &api{d, k, link, edgegrid.Config{
		ClientToken: string(k.ClientToken), ClientSecret: string(k.ClientSecret), AccessToken: string(k.AccessToken), MaxBody: edgegrid.MaxBodySize,
	}}
}

func (*api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	switch name := t.Host + t.Rest; t.Kind {
	case purgeapi.URL: // Whether the scheme is part of the cache key is up to the property.
		return byURL, []string{"https://" + name, "http://" + name}, nil
	case purgeapi.Tag:
		return byTag, []string{t.Rest}, driver.CheckTag("Akamai", t.Rest, 128, `"()*,/:;<=>?@[\]{}`)
	}
	return purgeapi.Group{}, nil, driver.Cannot("Akamai's Fast Purge goes by URL or by tag, and has no patterns")
}

// document has the members of an acknowledgement, and of a problem.
type document struct {
	PurgeID string  `json:"purgeId"`
	Seconds float64 `json:"estimatedSeconds"`
	Title   string  `json:"title"`
	Detail  string  `json:"detail"`
}

func (k *api) post(ctx context.Context, target string, body []byte) (said document, err error) {
	req := exchange.Request(ctx, http.MethodPost, k.URL, "/ccu/v3/"+target, body)
	req.Header.Set("Content-Type", "application/json")
	k.signer.SignRequest(req)
	a, err := k.link.Do(req)
	if err != nil {
		return said, err
	}
	if unread := json.Unmarshal(a.Body, &said); unread == nil && a.Status/100 == 2 {
		return said, nil
	}
	e := k.link.Refusal(a, strings.Trim(said.Title+": "+said.Detail, ": "))
	if a.Status == http.StatusTooManyRequests {
		e.RetryAfter = max(e.RetryAfter, throttlePause)
	}
	return said, e
}

func (k *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	method := "delete"
	if c.Soft {
		method = "invalidate"
	}
	switch said, err := k.post(ctx, method+"/"+c.Group.Name+"/"+k.Network, text.JSON(map[string][]string{"objects": c.Values})); {
	case err == nil && said.PurgeID == "":
		return purgeapi.Unreadable()
	case err == nil:
		return purgeapi.Taken(time.Duration(min(said.Seconds, 3600) * float64(time.Second)))
	case strings.EqualFold(said.Title, "unauthorized arl"): // This 403 is about one URL, not the client.
		return cascade.Report{Verdict: cascade.Refused, Code: cdni.EPerm, Cause: "the URL is not on a property that tcdn may purge at Akamai", Err: err}
	case strings.HasPrefix(err.Error(), "HTTP 404"), strings.Contains(strings.ToLower(said.Detail), "timestamp"), strings.Contains(strings.ToLower(said.Detail), "client token"):
		return driver.Misconfigured(err, "Akamai does not take the URL, the client or tcdn's clock")
	default:
		return driver.Failed(err)
	}
}

func (k *api) Probe(ctx context.Context) (string, error) {
	_, err := k.post(ctx, "rate-limit-status/url", nil)
	return "the client can read its purge limits", err
}
