// Package webhook posts each trigger to a URL, signed as Standard Webhooks says.
//
// The message's ID is the order's key, so a receiver can tell a retry from a new trigger. A 2xx is
// complete only if its body is empty or says so in a form that is understood.
package webhook

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"slices"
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
	"github.com/tcdn/tcdn/internal/format/text"
)

// Kind is that of a receiver.
var Kind = driver.Kind{
	Kind: config.Kind{Name: "webhook", Dialect: cdni.V2, Can: capabilities(), Keys: func() config.Keys { return &keys{} }, Needs: "url secret", Lacks: "forward-loops"},
	New: func(d config.Downstream, with driver.Parts) driver.Driver {
		return &hook{config: d, keys: d.Own.(*keys), link: with.Link}
	},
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
	return cascade.Report{Status: statusOf(a)}
}

const notUnderstood = "its answer is neither empty nor JSON with success or state, so it may come from another page than the webhook"

// statusOf takes a 2xx. Many a site answers 200 at any path, so that alone shows nothing.
func statusOf(a *exchange.Answer) *cdni.Status {
	var said struct {
		State   jsontext.Value `json:"state"`
		Success *bool          `json:"success"`
		Error   jsontext.Value `json:"error"`
		Errors  jsontext.Value `json:"errors"`
	}
	body := bytes.TrimSpace(text.Decode(a.Body))
	understood := json.Unmarshal(body, &said) == nil
	switch {
	case a.Cut:
		return &cdni.Status{State: cdni.Processed, Reason: "its answer was too large to read"}
	case understood && said.Success != nil && (!*said.Success || said.State == nil && isSomething(said.Errors)), understood && isSomething(said.Error):
		return &cdni.Status{State: cdni.Failed}
	case understood && said.State != nil:
		told, _ := cdni.V2.DecodeStatus(body) // A state that is none confirms nothing.
		return cmp.Or(told, &cdni.Status{State: cdni.Processed, Reason: notUnderstood})
	case len(body) > 0 && (!understood || said.Success == nil):
		return &cdni.Status{State: cdni.Processed, Reason: notUnderstood}
	case a.Status == http.StatusOK || a.Status == http.StatusNoContent:
		return &cdni.Status{State: cdni.Complete}
	}
	return &cdni.Status{State: cdni.Processed}
}

// isSomething is false for the ways in which JSON says that there is no error.
func isSomething(v jsontext.Value) bool {
	return !slices.Contains([]string{"", "null", "false", "0", `""`, "[]", "{}"}, strings.Join(strings.Fields(string(v)), ""))
}

func (h *hook) Probe(ctx context.Context) []driver.Finding {
	a, err := h.post(ctx, "probe-"+rand.Text(), []byte(`{"action":"probe","specs":[]}`))
	switch {
	case err != nil:
	case statusOf(a).Reason == notUnderstood:
		err = errors.New(notUnderstood)
	case statusOf(a).State == cdni.Failed:
		err = errors.New("it answers the probe with an error")
	}
	return []driver.Finding{{Detail: "it takes a signed probe", Err: err}}
}
