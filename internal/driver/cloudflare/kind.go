package cloudflare

import (
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// Kind is that of one Cloudflare zone.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "cloudflare", URL: "https://api.cloudflare.com/client/v4", New: newAPI,
	Needs: "token zone", Lacks: "soft-invalidate",
	Quotas: purgeapi.Quotas{
		Batch:    100,
		Requests: purgeapi.Rate{Count: 1200, Per: 5 * time.Minute, Burst: 50},
		Objects:  purgeapi.Rate{Count: 800, Per: time.Second, Burst: 800},
		Broad:    purgeapi.Rate{Count: 5, Per: time.Minute, Burst: 25},
	},
})

type keys struct {
	purgeapi.Keys
	Zone string `key:"zone"`
}

func (k *keys) Place() string { return k.Zone }

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.CheckID(c, key+".zone", k.Zone)
	k.CheckAs(c, key, d, d.Token)
}
