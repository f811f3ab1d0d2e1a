package cloudcdn

import (
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/driver/vendors/google"
)

// Kind is that of the Cloud CDN behind one URL map. Ten tags a request is tcdn's own cautious choice, not the vendor's figure.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "google-cloud-cdn", New: newAPI, Needs: "project url-map", Lacks: "soft-invalidate",
	Facts: purgeapi.Facts{URL: "https://compute.googleapis.com", InFlight: 100, Polls: 15, Quotas: purgeapi.Quotas{
		Batch:    10,
		Requests: purgeapi.Rate{Count: 480, Per: time.Minute, Burst: 20}, // No minute then has more than 500.
	}},
})

type keys struct {
	google.Keys
	URLMap string `key:"url-map"`
}

func (k *keys) Place() string { return k.Project + "/" + k.URLMap }

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.Name.Check(c, key+".url-map", k.URLMap)
	k.CheckProject(c, key, d)
}
