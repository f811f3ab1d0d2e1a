package akamai

import (
	"cmp"
	"fmt"
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/rewrite"
)

// Kind is that of one Fast Purge client.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "akamai", New: newAPI,
	Needs: "url client-token client-secret access-token", Lacks: "token",
	Facts: purgeapi.Facts{ManyCredentials: true, Quotas: purgeapi.Quotas{
		Batch: 5000, Bytes: 50_000,
		Requests: purgeapi.Rate{Count: 50, Per: time.Second, Burst: 100},
		Objects:  purgeapi.Rate{Count: 200, Per: time.Second, Burst: 10_000},
		Tags:     purgeapi.Rate{Count: 500, Per: time.Minute, Burst: 5000},
		Codes:    purgeapi.Rate{Count: 30, Per: time.Minute, Burst: 300},
	}},
})

type keys struct {
	purgeapi.Keys
	Network      string        `key:"network" oneof:"production staging"`
	CPCodes      []int         `key:"cp-codes"`
	ClientToken  config.Secret `key:"client-token"`
	ClientSecret config.Secret `key:"client-secret"`
	AccessToken  config.Secret `key:"access-token"`
}

func (k *keys) Place() string { return k.Network }

// Caches implements config.Housed. A tag reaches all of an account, and nothing in an API client shows whose it is. So
// clients count as one account's unless the config names their accounts.
func (k *keys) Caches(d *config.Downstream) []string {
	return []string{k.Network + " account " + d.Account, k.Network + " client " + string(k.ClientToken)}
}

// Partitions implements config.Partitioned.
func (k *keys) Partitions() (codes []string) {
	for _, code := range k.CPCodes {
		codes = append(codes, fmt.Sprint(k.Network, " code ", code))
	}
	return codes
}

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	k.Network = cmp.Or(k.Network, "production")
	c.CheckToken(key+".client-token", k.ClientToken)
	c.CheckToken(key+".access-token", k.AccessToken)
	k.CheckAs(c, key, d, k.ClientToken)
	k.WarnOnlyAll(c, key, "Akamai")
	switch all := k.Widen == rewrite.Everything; {
	case all && len(k.CPCodes) == 0:
		c.Fail(key+".widen", "needs cp-codes, which list what Akamai is to purge")
	case !all && len(k.CPCodes) > 0:
		c.Warn(key+".cp-codes", "has no effect without widen: all")
	}
}
