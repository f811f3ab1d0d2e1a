package config

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Account has the keys that several downstreams at one vendor have in common.
type Account struct {
	Name string `key:"name,required"`
	// Rest is decoded anew for each downstream that names the account.
	Rest yamlfile.Rest
}

// inheritAccount gives a downstream the keys of its account that it lacks. In a
// file with no accounts, the name only says which downstreams share their rates.
func (c *Checker) inheritAccount(key string, d *Downstream) {
	if d.Account == "" || len(c.Accounts) == 0 {
		return
	}
	var names []string
	for _, a := range c.Accounts {
		if names = append(names, a.Name); a.Name == d.Account {
			d.Rest.Inherit(a.Rest, d)
			return
		}
	}
	c.OneOf(key+".account", d.Account, names...)
	c.Excuse(key) // What it lacks may well be in the account that was meant.
}

func (c *Checker) checkAccounts() {
	for i, a := range c.Accounts {
		key := yamlfile.Element("accounts", i)
		if a.Name == "" {
			c.Fail(key+".name", "is missing")
			continue
		}
		c.checkName("accounts", i, a.Name, slices.IndexFunc(c.Accounts[:i], func(o Account) bool { return o.Name == a.Name }))
		for _, name := range []string{"pid", "account"} {
			if a.Rest.Has(name) {
				c.Fail(key, "cannot have "+name+", which is each downstream's own")
			}
		}
		if !slices.ContainsFunc(c.Downstreams, func(d Downstream) bool { return d.Account == a.Name }) {
			c.Warn(key+".name", "no downstream has account: "+a.Name+", so its keys are not used, or checked")
		}
	}
}

// vendorPID makes one under tcdn's own, for errors to carry. It does not follow from the
// downstream's name, so that open legs find their downstream again after a rename.
func vendorPID(own cdni.PID, d *Downstream) cdni.PID {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s %q", d.Place(), slices.Sorted(slices.Values(d.Hosts))))
	return cdni.PID(fmt.Sprintf("%s.%s-%x", own, d.Kind, sum[:3]))
}
