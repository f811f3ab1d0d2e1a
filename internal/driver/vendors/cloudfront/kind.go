package cloudfront

import (
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/identity"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// Kind is that of one CloudFront distribution. Its rate of requests is tcdn's own cautious choice, not the vendor's figure.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "cloudfront", New: newAPI, Needs: "distribution hosts", Lacks: "token soft-invalidate",
	Facts: purgeapi.Facts{URL: "https://cloudfront.amazonaws.com", PathsOnly: true, InFlight: 15, Polls: 5, Quotas: purgeapi.Quotas{
		Batch:    150,
		Requests: purgeapi.Rate{Count: 1, Per: time.Second, Burst: 5},
		Objects:  purgeapi.Rate{Count: 150, Per: time.Second},
		Broad:    purgeapi.Rate{Count: 1, Per: time.Second},
	}},
})

type keys struct {
	purgeapi.Keys
	identity.AWS
	Distribution string `key:"distribution"`
}

func (k *keys) Place() string { return k.Distribution }

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.ID.Check(c, key+".distribution", k.Distribution)
	k.CheckAs(c, key, d, k.CheckIdentity(c, key))
}
