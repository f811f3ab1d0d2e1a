package purgeapi

import (
	"cmp"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
)

// Vendor is a CDN with a purge API. K is a struct of its config keys, which embeds Keys.
type Vendor[K any] struct {
	Name string
	// Needs and Lacks are as in config.Kind.
	Needs, Lacks string
	Facts
	// New makes no request, and looks for no credentials.
	New func(keys *K, c *Client) API
}

// Facts are what sets one vendor's API apart. docs/reference/vendors.md has their sources.
type Facts struct {
	// URL and Quotas are defaults. The quotas are those of its smallest plan.
	URL    string
	Quotas Quotas
	// RatesApart is set if each service has rates of its own, and does not share its account's.
	RatesApart bool
	// ManyCredentials is set if an account's rates are shared by credentials that do not show whose they are.
	ManyCredentials bool
	// PathsOnly is set if a purge names no host, and IgnoresCase if it reaches a path in either case.
	PathsOnly, IgnoresCase bool
	// Prefetches is set if it can preposition.
	Prefetches bool
	// InFlight is how many operations one leg may have in progress, and Polls how
	// many are asked about in a second. If they are zero, they are 1 and 2.
	InFlight, Polls int
}

// vendorKeys is a pointer to a K.
type vendorKeys[K any] interface {
	*K
	config.Keys
	common() *Keys
}

// KindOf returns the kind of a vendor's downstreams.
func KindOf[K any, P vendorKeys[K]](v Vendor[K]) driver.Kind {
	v.InFlight, v.Polls = cmp.Or(v.InFlight, 1), cmp.Or(v.Polls, 2)
	can := driver.ContentOnly([]cdni.Action{cdni.Invalidate, cdni.Purge}, cdni.URLs, cdni.CCIDs, cdni.Pattern)
	if v.Prefetches {
		can.Actions = append(can.Actions, cdni.Preposition)
	}
	can.Unmixed = true // Each type of spec has a request of its own.
	return driver.Kind{
		Kind: config.Kind{
			Name: v.Name, Can: can, Traits: config.Traits{Vendor: true, PathsOnly: v.PathsOnly}, Needs: v.Needs, Lacks: "regex-on forward-loops " + v.Lacks,
			Keys: func() config.Keys {
				keys := P(new(K))
				keys.common().facts = v.Facts
				return keys
			},
		},
		New: func(d config.Downstream, with driver.Parts) driver.Driver {
			keys, client := d.Own.(P), &Client{Downstream: d, Parts: with}
			accountNamed := func(name string) *Account {
				return driver.Keep(with.Kept, "account "+name, func() *Account { return newAccount(name, with.Ledger, v.Polls) })
			}
			client.api = v.New(keys, client)
			return &Driver{api: client.api, config: settings{&client.Downstream, keys.common()}, account: accountNamed(keys.common().pool), accountNamed: accountNamed}
		},
	}
}

type settings struct {
	// Downstream is the Client's. It is large, and there may be thousands.
	*config.Downstream
	*Keys
}

// hosts returns those for which the downstream is sent purges. One may start with "*".
func (s settings) hosts() (all []string) {
	for _, target := range s.Targets {
		host, _, _ := strings.Cut(target.String(), "/")
		all = append(all, host)
	}
	return all
}
