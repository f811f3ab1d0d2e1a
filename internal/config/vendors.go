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

// inheritAccount gives a downstream the keys of its account that it lacks. A stored customer's accounts
// are its own. Where there is no account to be had, the name only says which downstreams share their rates.
func (c *Checker) inheritAccount(key string, d *Downstream) {
	if d.Account == "" {
		return
	}
	usable := func(i int) bool {
		return slices.Contains([]string{"", c.Attached(key)}, c.Attached(yamlfile.Element("accounts", i)))
	}
	i := c.taken.first(claimsOf("account", d.Account))
	if i >= 0 && usable(i) {
		d.Rest.Inherit(c.Accounts[i].Rest, d)
		c.FirstWith("account "+d.Account, d)
		return
	} else if i >= 0 {
		c.Fail(key+".account", "is that of "+c.Attached(yamlfile.Element("accounts", i))+"; an account that several customers use belongs in the files")
	}
	var names []string
	for i, a := range c.Accounts {
		if usable(i) {
			names = append(names, a.Name)
		}
	}
	if names != nil {
		c.OneOf(key+".account", d.Account, names...)
	}
	if c.Failed(key + ".account") {
		c.Excuse(key) // What it lacks may well be in the account that was meant.
	}
}

func (c *Checker) checkAccounts() {
	used := map[string]bool{}
	for _, d := range c.Downstreams {
		used[d.Account] = true
	}
	for i, a := range c.Accounts {
		c.Accounts[i].Rest = yamlfile.Rest{} // It would keep the whole parsed file in memory for as long as the config is in force.
		key := yamlfile.Element("accounts", i)
		if a.Name == "" {
			c.Fail(key+".name", "is missing")
			continue
		}
		c.checkName("accounts", i, a.Name)
		for _, name := range []string{"pid", "account"} {
			if a.Rest.Has(name) {
				c.Fail(key, "cannot have "+name+", which is each downstream's own")
			}
		}
		if !used[a.Name] && c.Attached(key) != "" { // Its keys could not be checked, and a misspelled secret would be shown.
			c.Fail(key+".name", "no downstream has account: "+a.Name+"; use it, or remove it")
		} else if !used[a.Name] && !c.AllowNoPeers {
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
