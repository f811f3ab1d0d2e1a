package config

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// A stored customer passes the checks of an included file, and these too. It may have been filled in by
// the customer itself, in a portal, so it must not reach another's content or the operator's credentials.

// CheckCustomerName says what is wrong with one.
func CheckCustomerName(name string) error {
	if !nameForm().MatchString(name) {
		return fmt.Errorf("the name %.80q must be 1 to 64 letters, digits, dots, hyphens or underscores", name)
	}
	return nil
}

func (c *Checker) checkStoredUpstream(key string, u *Upstream) {
	u.Stored = c.Attached(key)
	if u.Stored == "" {
		return
	}
	c.stored[u.Stored] = append(c.stored[u.Stored], u)
	if !c.Given(key+".token") && !c.Given(key+".jwt") && !c.Given(key+".cert-name") {
		c.Fail(key+".token", "is missing; a stored customer needs a token, a jwt or a cert-name")
	}
	if u.Tokens.meet(c.Admin.Token) {
		c.Fail(key+".token", "is also admin.token, so this customer would be an admin")
	}
	if i := slices.IndexFunc(u.Owns, func(p rewrite.Prefix) bool { return strings.HasSuffix(p.Host(), ".") }); i >= 0 {
		c.Fail(key+".hosts", fmt.Sprintf("%s ends in a dot, which many caches drop, so it may be another's content; write it without", u.Owns[i].Host()))
	}
}

// serveOwner has a stored customer's downstream serve that customer, where a file's would serve all. It returns what the customer owns.
func (c *Checker) serveOwner(key string, d *Downstream) (owned rewrite.Scope) {
	for _, u := range c.stored[c.Attached(key)] {
		owned = append(owned, u.Owns...)
		if !c.Given(key + ".hosts") {
			d.Hosts = append(d.Hosts, u.Hosts...)
		}
	}
	return owned
}

func (c *Checker) checkStoredDownstream(key string, d *Downstream, owned rewrite.Scope) {
	customer := c.Attached(key)
	if customer == "" {
		return
	}
	index := rewrite.NewIndex(owned)
	if i := slices.IndexFunc(d.Serves, func(p rewrite.Prefix) bool { return !index.Covers(rewrite.Scope{p}) }); i >= 0 {
		c.Fail(key, fmt.Sprintf("serves %s, which is not all this customer's, so it could be sent the purges of others; list only hosts that its upstreams own", d.Serves[i]))
	} else if d.Hosts == nil {
		c.Fail(key, "would be sent every customer's purges, since this customer has no upstream; a downstream for all belongs in the files")
	}
	for _, name := range d.After { // The other could then not be removed.
		if i := c.taken.first(claimsOf("downstreams", name)); i >= 0 && !slices.Contains([]string{"", customer}, c.Attached(yamlfile.Element("downstreams", i))) {
			c.Fail(key+".after", fmt.Sprintf("names %s, which is another customer's", name))
		}
	}
	lender := c.lenderTo(key, d)
	for _, name := range []string{"url", "tls", "secured-by"} {
		if lender != "" && c.Given(key+"."+name) && c.Attached(key+"."+name) != "" {
			c.Fail(key+"."+name, "could send "+lender+" to another address; remove it, or give this downstream credentials of its own and no account from the files")
		}
	}
}

// lenderTo names the credential that a stored vendor has from the operator, if it may have one.
func (c *Checker) lenderTo(key string, d *Downstream) string {
	i := c.taken.first(claimsOf("account", d.Account))
	switch {
	case i >= 0 && c.Attached(yamlfile.Element("accounts", i)) == "":
		if d.Kind != cmp.Or(c.Accounts[i].Rest.Text("kind"), c.FirstWith("account "+d.Account, d).Kind) {
			c.Fail(key+".kind", "is not that of the account "+d.Account+", whose credential would then go to another vendor")
		}
		return "the credential of the account " + d.Account
	case d.Is.Vendor && (!slices.ContainsFunc(d.Secrets(), func(s string) bool { return s != "" }) || c.Given(key+".role-arn") && !c.Given(key+".secret-access-key")):
		return "this machine's own cloud identity"
	}
	return ""
}
