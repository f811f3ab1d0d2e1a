package identity

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"os"

	"github.com/go-json-experiment/json"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/google"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Google has the config keys of an identity there. With none, and no token, it is Application Default Credentials.
type Google struct {
	Credentials string `key:"credentials"`
}

// CheckIdentity does not read the file, which may be only on the machine that serves.
func (k *Google) CheckIdentity(c *config.Checker, key string) {
	forbidTogether(c, key, "credentials", "token")
	switch {
	case len(k.Credentials) > 0 && k.Credentials[0] == '{':
		c.Fail(key+".credentials", "must be the path of the JSON file, not what is in it")
	case k.Credentials != "":
		k.Credentials = c.Path(key+".credentials", k.Credentials)
	}
}

// Source returns where tokens for an OAuth scope come from.
func (k *Google) Source(d config.Downstream, with driver.Parts, scope string) *Source[Token] {
	return sourceFor("Google", d, with, []string{string(d.Token), k.Credentials, scope}, func(context.Context) (provider[Token], error) {
		if d.Token != "" {
			return staticToken(d), nil
		}
		// The library keeps this context for each renewal, so it must not end.
		ctx := context.WithValue(context.Background(), oauth2.HTTPClient, &http.Client{Transport: with.Identities, Timeout: d.Timeout})
		found, err := findAtGoogle(ctx, cmp.Or(k.Credentials, os.Getenv("GOOGLE_APPLICATION_CREDENTIALS")), scope)
		if err != nil {
			return nil, err
		}
		var file googleFile
		_ = json.Unmarshal(found.JSON, &file) // A metadata server has no file.
		project := cmp.Or(os.Getenv("GOOGLE_CLOUD_QUOTA_PROJECT"), file.QuotaProject)
		return func(context.Context) (Token, error) {
			t, err := found.TokenSource.Token()
			if err != nil {
				return Token{}, err
			}
			return Token{t.AccessToken, project}, nil
		}, nil
	})
}

type googleFile struct {
	Type         google.CredentialsType `json:"type"`
	QuotaProject string                 `json:"quota_project_id"`
}

// findAtGoogle reads a file itself, since the library takes none that Windows has saved.
func findAtGoogle(ctx context.Context, path, scope string) (*google.Credentials, error) {
	if path == "" {
		return google.FindDefaultCredentials(ctx, scope)
	}
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var file googleFile
	data = text.Decode(data)
	if json.Unmarshal(data, &file) != nil || file.Type == "" {
		return nil, fmt.Errorf(`%s is not a file of credentials, which is JSON with a "type"`, path)
	}
	return google.CredentialsFromJSONWithType(ctx, data, file.Type, scope)
}
