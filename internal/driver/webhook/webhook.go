// Package webhook posts each trigger to a URL, signed as Standard Webhooks says.
package webhook

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
)

// Kind is that of a receiver.
var Kind = driver.Kind{
	Kind: config.Kind{Name: "webhook", Dialect: cdni.V2, Can: capabilities(), Keys: func() config.Keys { return &keys{} }, Needs: "url secret", Lacks: "forward-loops"},
	New: func(d config.Downstream, with driver.Parts) driver.Driver {
		return &hook{config: d, keys: d.Own.(*keys), link: with.Link}
	},
	Fake: &standIn,
}

func capabilities() cdni.Capabilities {
	v2 := cdni.V2.Capabilities()
	can := driver.ContentOnly(v2.Actions, cdni.URLs, cdni.CCIDs, cdni.Pattern, cdni.Regex)
	can.Subjects, can.MetadataSpecs = v2.Subjects, v2.MetadataSpecs
	return can
}

type keys struct {
	config.Sized
	Secret config.Secret `key:"secret"`
}

func (k *keys) Check(c *config.Checker, key string, _ *config.Downstream) {
	c.CheckSigningSecret(key+".secret", k.Secret)
}

type hook struct {
	driver.NoResources
	*keys
	config config.Downstream
	link   *exchange.Link
}

// signed returns a POST with a signature by each secret.
func signed(ctx context.Context, url, id string, body []byte, secrets ...config.Secret) (*http.Request, error) {
	now, signatures := time.Now(), make([]string, len(secrets))
	for i, secret := range secrets {
		signer, err := standard.NewWebhook(string(secret))
		if err == nil {
			signatures[i], err = signer.Sign(id, now, body)
		}
		if err != nil {
			return nil, err
		}
	}
	req := exchange.Request(ctx, http.MethodPost, url, "", body)
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set(standard.HeaderWebhookID, id)
	req.Header.Set(standard.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	req.Header.Set(standard.HeaderWebhookSignature, strings.Join(signatures, " "))
	return req, nil
}

// post returns an error for any answer but a 2xx.
func (h *hook) post(ctx context.Context, id string, body []byte) (*exchange.Answer, error) {
	req, err := signed(ctx, h.config.URL, id, body, h.Secret)
	if err != nil {
		return nil, err
	}
	if h.config.Token != "" {
		req.Header.Set("Authorization", "Bearer "+string(h.config.Token))
	}
	a, err := h.link.Do(req)
	if err == nil && a.Status/100 != 2 {
		return a, h.link.Refusal(a, string(a.Body))
	}
	return a, err
}

func (h *hook) Send(ctx context.Context, o cascade.Order) cascade.Report {
	body, err := cdni.V2.EncodeTrigger(o.Trigger)
	if err != nil {
		return driver.Failed(err)
	}
	a, err := h.post(ctx, o.Key, body)
	switch {
	case driver.IsMissing(err):
		return driver.Misconfigured(err, "there is no webhook at its URL")
	case err != nil:
		return driver.Failed(err)
	}
	status := &cdni.Status{State: cdni.Processed}
	var said struct {
		State   jsontext.Value `json:"state"`
		Success *bool          `json:"success"`
	}
	switch _ = json.Unmarshal(a.Body, &said); { // Any other body says nothing.
	case a.Cut:
		status.Reason = "its answer was too large to read"
	case said.State != nil:
		told, _ := cdni.V2.DecodeStatus(a.Body) // A state that is none confirms nothing.
		status = cmp.Or(told, status)
	case said.Success != nil && !*said.Success:
		status.State = cdni.Failed
	case a.Status == http.StatusOK || a.Status == http.StatusNoContent:
		status.State = cdni.Complete
	}
	return cascade.Report{Status: status}
}

func (h *hook) Probe(ctx context.Context) []driver.Finding {
	_, err := h.post(ctx, "probe-"+rand.Text(), []byte(`{"action":"probe","specs":[]}`))
	return []driver.Finding{{Detail: "it takes a signed probe", Err: err}}
}
