package frontdoor

import (
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/identity"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Kind is that of one endpoint of a Standard or Premium profile. Its rate of requests is tcdn's own cautious choice, not the vendor's figure.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "azure-front-door", New: newAPI,
	Needs: "subscription resource-group profile endpoint", Lacks: "soft-invalidate assume-case",
	Facts: purgeapi.Facts{URL: publicCloud, IgnoresCase: true, Quotas: purgeapi.Quotas{
		Batch:    100,
		Requests: purgeapi.Rate{Count: 1, Per: time.Second, Burst: 5},
	}},
})

const publicCloud = "https://management.azure.com"

type keys struct {
	purgeapi.Keys
	identity.Azure
	Subscription  string `key:"subscription"`
	ResourceGroup string `key:"resource-group"`
	Profile       string `key:"profile"`
	Endpoint      string `key:"endpoint"`
}

func (k *keys) Place() string { return k.endpointPath() }

func (k *keys) profilePath() string {
	return text.Escape("/subscriptions/"+k.Subscription+"/resourceGroups/"+k.ResourceGroup+"/providers/Microsoft.Cdn/profiles/"+k.Profile, "")
}

func (k *keys) endpointPath() string {
	return k.profilePath() + "/afdEndpoints/" + text.Escape(k.Endpoint, "")
}

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.Name.Check(c, key+".subscription", k.Subscription)
	purgeapi.Name.Check(c, key+".resource-group", k.ResourceGroup)
	purgeapi.Name.Check(c, key+".profile", k.Profile)
	purgeapi.Name.Check(c, key+".endpoint", k.Endpoint)
	if strings.Contains(k.Endpoint, ".") {
		c.Fail(key+".endpoint", "must be the endpoint's name, not its host name")
	}
	k.CheckIdentity(c, key)
	k.CheckAs(c, key, d, config.Secret(k.Subscription))
}
