package mediacdn

import (
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/driver/vendors/google"
)

// Kind is that of one Media CDN service. Its rate of requests is tcdn's own cautious choice, not the vendor's figure.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "google-media-cdn", New: newAPI, Needs: "project service", Lacks: "soft-invalidate",
	Facts: purgeapi.Facts{URL: "https://networkservices.googleapis.com", RatesApart: true, Quotas: purgeapi.Quotas{
		Batch:    10,
		Requests: purgeapi.Rate{Count: 10, Per: time.Minute},
	}},
})

type keys struct {
	google.Keys
	Service string `key:"service"`
}

func (k *keys) Place() string { return k.Project + "/" + k.Service }

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.Name.Check(c, key+".service", k.Service)
	k.CheckProject(c, key, d)
}
