package bunny

import (
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// Kind is that of one pull zone.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "bunny", New: newAPI, Needs: "token zone", Lacks: "soft-invalidate",
	Facts: purgeapi.Facts{URL: "https://api.bunny.net", Quotas: purgeapi.Quotas{
		Batch: 1,
		Exact: purgeapi.Rate{Count: 5, Per: time.Second, Burst: 120},
		Broad: purgeapi.Rate{Count: 30, Per: time.Minute, Burst: 20},
	}},
})

type keys struct {
	purgeapi.Keys
	Zone string `key:"zone"`
}

func (k *keys) Place() string { return k.Zone }

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.Number.Check(c, key+".zone", k.Zone)
	k.CheckAs(c, key, d, d.Token)
}
