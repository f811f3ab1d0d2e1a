package identity

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
)

// commandLine issues a token for an hour each time that it is asked, as az does.
type commandLine struct{ runs int }

func (c *commandLine) GetToken(context.Context, policy.TokenRequestOptions) (azcore.AccessToken, error) {
	c.runs++
	return azcore.AccessToken{Token: "dummy", ExpiresOn: time.Now().Add(time.Hour)}, nil
}

func TestAnAzureTokenIsKeptUntilItIsAboutToExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		az := &commandLine{}
		get := cachedToken(az, "scope")
		for _, step := range []struct {
			after time.Duration
			runs  int
		}{{0, 1}, {0, 1}, {50 * time.Minute, 1}, {9 * time.Minute, 2}, {time.Minute, 2}} {
			time.Sleep(step.after)
			if token, err := get(t.Context()); err != nil || token.Value != "dummy" || az.runs != step.runs {
				t.Fatalf("%+v: %d runs, %v", step, az.runs, err)
			}
		}
	})
}

func TestEachOfAzuresCloudsHasItsOwnAuthority(t *testing.T) {
	t.Setenv("AZURE_AUTHORITY_HOST", "")
	for audience, want := range map[string]string{
		"https://management.azure.com":         "", // The library's default is the public cloud.
		"https://management.usgovcloudapi.net": "https://login.microsoftonline.us/",
		"https://management.chinacloudapi.cn":  "https://login.chinacloudapi.cn/",
	} {
		if got := cloudOf(audience).ActiveDirectoryAuthorityHost; got != want {
			t.Errorf("%s: got %q, want %q", audience, got, want)
		}
	}
	t.Setenv("AZURE_AUTHORITY_HOST", "https://127.0.0.1:1")
	if got := cloudOf("https://management.chinacloudapi.cn").ActiveDirectoryAuthorityHost; got != "" {
		t.Errorf("%s takes the place of the operator's own authority", got)
	}
}
