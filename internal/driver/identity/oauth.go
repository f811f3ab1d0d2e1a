package identity

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
)

// WithOAuth returns a transport that gives each request a token, which it gets by a downstream's client credentials.
func WithOAuth(next http.RoundTripper, d config.Downstream, with driver.Parts) http.RoundTripper {
	o := d.OAuth
	client := clientcredentials.Config{ClientID: o.ClientID, ClientSecret: string(o.ClientSecret), TokenURL: o.TokenURL, Scopes: o.Scopes}
	if o.Audience != "" {
		client.EndpointParams = url.Values{"audience": {o.Audience}}
	}
	settings := append([]string{o.TokenURL, o.ClientID, string(o.ClientSecret), o.Audience, d.TLS.Cert}, o.Scopes...)
	return bearer{next, sourceFor("OAuth", d, with, settings, func(context.Context) (provider[*oauth2.Token], error) {
		// A redirect would take the secret elsewhere. The library keeps this context for each renewal, so it must not end.
		via := &http.Client{Transport: with.Identities, Timeout: d.Timeout, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
		tokens := client.TokenSource(context.WithValue(context.Background(), oauth2.HTTPClient, via))
		return func(context.Context) (*oauth2.Token, error) {
			t, err := tokens.Token()
			if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
				return nil, fmt.Errorf("its token server answered HTTP %d %.40s", refusal.Response.StatusCode, refusal.ErrorCode)
			} else if err != nil { // The cause may be shown to an upstream, so it has no address.
				return nil, fmt.Errorf("its token server gave none: %w", exchange.Cause(err))
			}
			return t, nil
		}, nil
	})}
}

type bearer struct {
	next   http.RoundTripper
	source *Source[*oauth2.Token]
}

func (b bearer) RoundTrip(req *http.Request) (*http.Response, error) {
	t, err := b.source.Get(req.Context())
	if e, ok := errors.AsType[*driver.CredentialError](err); ok {
		err = exchange.NoCredential(e.Error())
	}
	if err != nil {
		return nil, err
	}
	req = req.Clone(req.Context())
	req.Header.Set("Authorization", "Bearer "+t.AccessToken)
	resp, err := b.next.RoundTrip(req)
	if err != nil || resp.StatusCode < http.StatusBadRequest {
		return resp, err
	}
	if resp.StatusCode == http.StatusUnauthorized {
		b.source.Invalidate()
	}
	// Some servers repeat the request in a refusal, which an upstream may then be shown.
	defer func(body io.Closer) { _ = body.Close() }(resp.Body)
	body, err := io.ReadAll(io.LimitReader(resp.Body, 1<<20))
	if err != nil {
		return nil, err
	}
	body = bytes.ReplaceAll(body, []byte(t.AccessToken), []byte("[token]"))
	resp.Body, resp.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	return resp, nil
}
