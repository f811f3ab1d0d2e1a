package purgeapi

import (
	"context"
	"time"
)

// ownerReader is an API that may tell which account a zone is in.
type ownerReader interface {
	// Owner returns the account's ID, or "" if that cannot be read.
	Owner(context.Context) string
}

// owner is the rates that a downstream was last found to share.
type owner struct {
	*Account
	known bool
	asked time.Time
}

// sharedRates returns those of the account that the config or the vendor names. Downstreams
// whose account neither names share theirs, since they may well be in one.
func (d *Driver) sharedRates(ctx context.Context) *Account {
	api, tells := d.api.(ownerReader)
	if !tells || d.config.Account != "" {
		return d.account
	}
	if o := d.owner.Load(); o != nil && (o.known || time.Since(o.asked) < readingTTL) {
		return o.Account
	}
	o := &owner{Account: d.account, asked: time.Now()}
	if id := api.Owner(ctx); ID.MatchString(id) {
		o.Account, o.known = d.accountNamed(d.account.name+" "+id), true
	}
	d.owner.Store(o)
	return o.Account
}
