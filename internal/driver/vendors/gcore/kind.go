package gcore

import (
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// Kind is that of one CDN resource.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "gcore", New: newAPI, Needs: "token resource hosts", Lacks: "soft-invalidate",
	Facts: purgeapi.Facts{URL: "https://api.gcore.com", RatesApart: true, PathsOnly: true, Prefetches: true, InFlight: 4, Quotas: purgeapi.Quotas{
		// Gcore counts in whole minutes, so a burst would be one request too many.
		Batch:    100,
		Exact:    purgeapi.Rate{Count: 2, Per: time.Minute, Burst: 1},
		Broad:    purgeapi.Rate{Count: 1, Per: time.Minute},
		Prefetch: purgeapi.Rate{Count: 1, Per: time.Minute},
	}},
})

type keys struct {
	purgeapi.Keys
	Resource string `key:"resource"`
}

func (k *keys) Place() string { return k.Resource }

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.Number.Check(c, key+".resource", k.Resource)
	k.CheckAs(c, key, d, d.Token)
}
