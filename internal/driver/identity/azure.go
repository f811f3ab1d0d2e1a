package identity

import (
	"context"
	"net/http"
	"os"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/cloud"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
)

// Azure has the config keys of an identity there. With none, and no token, the SDK's default chain finds one.
type Azure struct {
	TenantID     string        `key:"tenant-id"`
	ClientID     string        `key:"client-id"`
	ClientSecret config.Secret `key:"client-secret"`
}

// CheckIdentity wants a tenant and a client together. With no secret, they are a workload identity.
func (k *Azure) CheckIdentity(c *config.Checker, key string) {
	forbidTogether(c, key, "token", "tenant-id", "client-id", "client-secret")
	requireTogether(c, key, "tenant-id", "client-id")
	if k.ClientSecret != "" && !c.Given(key+".tenant-id") && !c.Given(key+".client-id") {
		c.Fail(key+".client-secret", "needs tenant-id and client-id")
	}
}

// Source returns where tokens for the Resource Manager at an origin come from.
func (k *Azure) Source(d config.Downstream, with driver.Parts, audience string) *Source[Token] {
	settings := []string{string(d.Token), k.TenantID, k.ClientID, string(k.ClientSecret), audience}
	return sourceFor("Azure", d, with, settings, func(context.Context) (provider[Token], error) {
		if d.Token != "" {
			return staticToken(d), nil
		}
		found, err := k.find(azcore.ClientOptions{Cloud: cloudOf(audience), Transport: &http.Client{Transport: with.Identities}})
		return cachedToken(found, audience+"/.default"), err
	})
}

// cloudOf returns the cloud whose authority issues tokens for an audience. With the zero value, the library takes
// the authority that the environment names, or else the public cloud's.
func cloudOf(audience string) cloud.Configuration {
	if os.Getenv("AZURE_AUTHORITY_HOST") != "" {
		return cloud.Configuration{}
	}
	return map[string]cloud.Configuration{
		"https://management.usgovcloudapi.net": cloud.AzureGovernment,
		"https://management.chinacloudapi.cn":  cloud.AzureChina,
	}[audience]
}

// cachedToken asks for a token only when the last is about to expire, since the library starts a command line for each
// that it is asked for. It needs no lock: a Source makes one call at a time.
func cachedToken(credential azcore.TokenCredential, scope string) provider[Token] {
	const margin = 2 * time.Minute
	var last azcore.AccessToken
	return func(ctx context.Context) (Token, error) {
		if time.Until(last.ExpiresOn) < margin || !last.RefreshOn.IsZero() && time.Now().After(last.RefreshOn) {
			next, err := credential.GetToken(ctx, policy.TokenRequestOptions{Scopes: []string{scope}})
			if err != nil {
				return Token{}, err
			}
			last = next
		}
		return Token{Value: last.Token}, nil
	}
}

// find turns instance discovery off. It would ask the public cloud about an authority that the operator has chosen.
func (k *Azure) find(o azcore.ClientOptions) (azcore.TokenCredential, error) {
	switch {
	case k.ClientSecret != "":
		return azidentity.NewClientSecretCredential(k.TenantID, k.ClientID, string(k.ClientSecret),
			&azidentity.ClientSecretCredentialOptions{ClientOptions: o, DisableInstanceDiscovery: true})
	case k.ClientID != "":
		return azidentity.NewWorkloadIdentityCredential(
			&azidentity.WorkloadIdentityCredentialOptions{ClientOptions: o, DisableInstanceDiscovery: true, TenantID: k.TenantID, ClientID: k.ClientID})
	}
	return azidentity.NewDefaultAzureCredential(&azidentity.DefaultAzureCredentialOptions{ClientOptions: o, DisableInstanceDiscovery: true})
}
