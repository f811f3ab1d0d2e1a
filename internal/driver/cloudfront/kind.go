package cloudfront

import (
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

// Kind is that of one CloudFront distribution.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "cloudfront", URL: "https://cloudfront.amazonaws.com", New: newAPI,
	Needs: "distribution access-key-id secret-access-key hosts", Lacks: "token soft-invalidate", PathsOnly: true,
	Quotas: purgeapi.Quotas{
		Batch:    1000,
		Requests: purgeapi.Rate{Count: 1, Per: time.Second, Burst: 5},
	},
})

type keys struct {
	purgeapi.Keys
	Distribution    string        `key:"distribution"`
	AccessKeyID     config.Secret `key:"access-key-id"`
	SecretAccessKey config.Secret `key:"secret-access-key"`
	SessionToken    config.Secret `key:"session-token"`
}

func (k *keys) Place() string { return k.Distribution }

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.CheckID(c, key+".distribution", k.Distribution)
	c.CheckToken(key+".access-key-id", k.AccessKeyID)
	c.CheckToken(key+".session-token", k.SessionToken)
	k.CheckAs(c, key, d, k.AccessKeyID)
}
