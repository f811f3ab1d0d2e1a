// Package akamai speaks Akamai's Fast Purge API, version 3.
//
// Akamai only acknowledges a purge, with an estimate of its time, so a leg ends as processed. It has no
// patterns: the only purge wider than a URL or a tag is of the CP codes in the config.
package akamai

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/akamai/AkamaiOPEN-edgegrid-golang/v13/pkg/edgegrid"
	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
)

var (
	byURL  = purgeapi.Group{Name: "url", PerValue: purgeapi.Objects}
	byTag  = purgeapi.Group{Name: "tag", PerValue: purgeapi.Tags, PerRequest: purgeapi.Broad}
	byCode = purgeapi.Group{Name: "cpcode", PerValue: purgeapi.Codes, PerRequest: purgeapi.Broad}
)

// throttlePause is what Akamai asks for after a 429.
const throttlePause = 5 * time.Second

type api struct {
	*keys
	client *purgeapi.Client
	signer edgegrid.Config
}

func newAPI(k *keys, c *purgeapi.Client) purgeapi.API {
	return &api{k, c, edgegrid.Config{
		ClientToken: string(k.ClientToken), ClientSecret: string(k.ClientSecret), AccessToken: string(k.AccessToken), MaxBody: edgegrid.MaxBodySize,
	}}
}

func (a *api) Name(t purgeapi.Target) (g purgeapi.Group, values []string, err error) {
	switch {
	case t.Kind == purgeapi.URL: // It purges both schemes.
		return byURL, []string{"https://" + t.Host + t.Rest}, nil
	case t.Kind == purgeapi.Tag:
		return byTag, []string{t.Rest}, driver.CheckTag("Akamai", t.Rest, 128, `"()*,:;<=>?@[\]{}`)
	case t.Kind == purgeapi.Everything && len(a.CPCodes) > 0:
		for _, code := range a.CPCodes {
			values = append(values, strconv.Itoa(code))
		}
		return byCode, values, nil
	}
	return g, nil, driver.Cannot("Akamai's Fast Purge has no patterns; purge by URL or by tag, or have its operator set cp-codes and widen: all to purge everything")
}

// document has the members of an acknowledgement, and of a problem.
type document struct {
	PurgeID   string  `json:"purgeId"`
	Seconds   float64 `json:"estimatedSeconds"`
	Title     string  `json:"title"`
	Detail    string  `json:"detail"`
	SupportID string  `json:"supportId"`
	RequestID string  `json:"requestId"`
}

func read(body []byte) (said document) {
	_ = json.Unmarshal(body, &said) // What cannot be read says nothing.
	return said
}

func (a *api) Authorize(req *http.Request, _ []byte) error {
	a.signer.SignRequest(req)
	return nil
}

func (*api) Explain(body []byte) (detail, requestID string) {
	said := read(body)
	return strings.Trim(said.Title+": "+said.Detail, ": "), cmp.Or(said.SupportID, said.RequestID)
}

// aboutClient is the whole detail of a refusal of the signature. Any other detail may quote an object, with any words in it.
var aboutClient = lazy.Regexp(`(?i)^invalid (timestamp|(authorization )?(client|access) token)\.?$`)

func (a *api) Purge(ctx context.Context, c purgeapi.Call) cascade.Report {
	method, body := "delete", text.JSON(map[string][]string{"objects": c.Values})
	if c.Soft {
		method = "invalidate"
	}
	if c.Group == byCode { // They are numbers.
		body = []byte(`{"objects":[` + strings.Join(c.Values, ",") + "]}")
	}
	answer, err := a.client.Do(ctx, http.MethodPost, "/ccu/v3/"+method+"/"+c.Group.Name+"/"+a.Network, body)
	if answer == nil {
		return purgeapi.Failed(err)
	}
	switch said := read(answer.Body); {
	case err == nil && said.PurgeID == "":
		return purgeapi.Failed(purgeapi.ErrUnreadable)
	case err == nil:
		return purgeapi.Acknowledged(time.Duration(min(said.Seconds, 3600) * float64(time.Second)))
	case strings.EqualFold(said.Title, "unauthorized arl"): // This 403 is about one URL, not the client.
		return cascade.Report{Verdict: cascade.Refused, Code: cdni.EPerm, Cause: "the URL is not on a property that tcdn may purge at Akamai", Err: err}
	case aboutClient().MatchString(said.Detail) && !slices.ContainsFunc(c.Values, func(v string) bool { return said.SupportID != "" && strings.Contains(said.Detail, v) }):
		return driver.Misconfigured(err, "Akamai refuses the client's credentials, or tcdn's clock is wrong")
	}
	r := purgeapi.Failed(err)
	if answer.Status == http.StatusTooManyRequests {
		r.Pause = max(r.Pause, throttlePause)
	}
	return r
}

func (a *api) Probe(ctx context.Context) (purgeapi.ProbeResult, error) {
	_, err := purgeapi.Ask[document](ctx, a.client, http.MethodPost, "/ccu/v3/rate-limit-status/url", nil)
	return purgeapi.ProbeResult{Detail: "the client can read its purge limits"}, err
}
