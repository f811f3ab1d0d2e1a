package remote

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"net/url"

	"github.com/go-json-experiment/json"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// Explain asks a running tcdn for a dry run. c's Root is its admin listener.
func Explain(ctx context.Context, c *cdni.Client, upstream string, t *cdni.Trigger) (*inspect.Explanation, error) {
	body, err := cdni.V2.EncodeTrigger(t)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, 4*requestTime)
	defer cancel()
	// It is asked first, since some other server might take the POST for a real trigger.
	_, description, err := c.Read(ctx, http.MethodGet, "/api/openapi.yaml")
	if statusOf(err) == http.StatusNotFound || err == nil && !bytes.Contains(description, []byte("/api/explain:")) {
		return nil, fmt.Errorf("%s is not the admin listener of a tcdn, and CI/T has no dry run; give that listener as --server, or use --config", c.Root)
	}
	if err != nil {
		return nil, explained(c.Root, err)
	}
	at := originOf(c.Root) + "/api/explain"
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, at+"?"+url.Values{"upstream": {upstream}}.Encode(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if c.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.Token)
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := c.Transport.RoundTrip(req)
	if err != nil {
		return nil, explained(at, err)
	}
	defer func() { _ = resp.Body.Close() }()
	var answer struct {
		inspect.Explanation
		Detail string `json:"detail"`
	}
	if err = json.UnmarshalRead(resp.Body, &answer); resp.StatusCode != http.StatusOK {
		err = &cdni.HTTPError{Status: resp.StatusCode, Detail: answer.Detail}
	}
	return &answer.Explanation, explained(at, err)
}
