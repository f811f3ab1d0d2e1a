package fastly

import (
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// Kind is that of one Fastly service. The rate of purges of everything is tcdn's own cautious choice, not the vendor's figure.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "fastly", New: newAPI, Needs: "token service",
	Facts: purgeapi.Facts{URL: "https://api.fastly.com", Quotas: purgeapi.Quotas{
		Batch:   256,
		Objects: purgeapi.Rate{Count: 100_000, Per: time.Hour, Burst: 256},
		Broad:   purgeapi.Rate{Count: 1000, Per: time.Hour, Burst: 10},
	}},
})

type keys struct {
	purgeapi.Keys
	Service string `key:"service"`
}

func (k *keys) Place() string { return k.Service }

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.ID.Check(c, key+".service", k.Service)
	k.CheckAs(c, key, d, d.Token)
	k.WarnOnlyAll(c, key, "Fastly")
}
