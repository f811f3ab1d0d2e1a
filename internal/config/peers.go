package config

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

const maxConcurrency = 1024

var nameForm = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// checkName is for the name of an entry in a list.
func (c *Checker) checkName(list string, i int, name string) {
	first := c.taken.take(i, claimsOf(list, name))
	switch key := yamlfile.Element(list, i) + ".name"; {
	case !nameForm().MatchString(name):
		c.Fail(key, fmt.Sprintf("%q must be 1 to 64 letters, digits, dots, hyphens or underscores", name))
	case first >= 0:
		c.Fail(key, fmt.Sprintf("%q is used twice; the first is at %s", name, c.Where(yamlfile.Element(list, first)+".name")))
	}
}

// checkKnown is OneOf for the name of an entry in a list that has been checked. It asks for the choices only if it must.
func (c *Checker) checkKnown(key, list, name string, choices func() []string) {
	if c.taken.first(claimsOf(list, name)) < 0 {
		c.OneOf(key, name, choices()...)
	}
}

// Scope reads a list of hosts and prefixes.
func (c *Checker) Scope(key string, entries []string) rewrite.Scope {
	var s rewrite.Scope
	for i, entry := range entries {
		if p, err := rewrite.ParsePrefix(entry); err != nil {
			c.Fail(yamlfile.Element(key, i), fmt.Sprintf("%q: %v", entry, err))
		} else {
			s = append(s, p)
		}
	}
	return s
}

func (c *Checker) checkUpstream(i int) {
	u, key := &c.Upstreams[i], yamlfile.Element("upstreams", i)
	c.checkName("upstreams", i, u.Name)
	c.checkPID(key+".pid", u.PID)
	if u.PID == c.PID {
		c.Fail(key+".pid", "is tcdn's own, so each of its triggers would be taken for a loop")
	}
	u.Rate, u.Backlog = cmp.Or(u.Rate, c.Limits.Rate), cmp.Or(u.Backlog, c.Limits.Backlog)
	u.Owns = c.Scope(key+".hosts", u.Hosts)
	c.checkPurgeFrom(i)
	c.checkZones(key+".zones", u)
	c.checkMetadata(key+".metadata", &u.Metadata)
	c.checkTokens(key+".token", u.Tokens)
	c.checkJWT(i)
	c.checkNotify(key+".notify", &u.Notify)
	c.checkListSource(key+".fetch", &u.Fetch)
	switch hasToken, verifies := c.hasBearer(i), c.Given("tls.client-ca"); {
	case u.CertName != "" && !verifies:
		c.Fail(key+".cert-name", "needs tls.client-ca, against which certificates are verified")
	case !hasToken && verifies:
		u.CertName = cmp.Or(u.CertName, u.Name)
	case !hasToken && !loopbackAddress(c.Listen):
		c.Fail(key+".token", "is missing; an upstream may have no credential only if listen is loopback")
	case !hasToken && c.PublicURL != "":
		c.Fail(key+".token", "is missing, and public-url says that a proxy leads here, so anyone could purge as "+u.Name+"; give it a token or a jwt")
	}
	c.checkStoredUpstream(key, u)
	c.checkToldApart(i)
}

// checkToldApart refuses a credential that an earlier upstream has too.
func (c *Checker) checkToldApart(i int) {
	u, key := &c.Upstreams[i], yamlfile.Element("upstreams", i)
	if j := c.taken.take(i, u.Tokens.claims(upstreamToken)); j >= 0 {
		c.Fail(key+".token", fmt.Sprintf("is also that of %s, so the two cannot be told apart", c.Upstreams[j].Name))
	}
	certName := claimsOf("cert-name", foldCase(u.CertName))
	// Two that share a token have been reported, and once is enough.
	if j := c.taken.firstThat(certName, func(j int) bool { return !u.Tokens.meet(c.Upstreams[j].Tokens) }); j >= 0 {
		c.Fail(key+".cert-name", fmt.Sprintf("is also that of %s, so the two cannot be told apart", c.Upstreams[j].Name))
	}
	c.taken.add(i, certName)
	if u.CertName != "" || c.hasBearer(i) {
		return
	}
	if j := c.taken.take(i, []claim{{sort: "no credential"}}); j >= 0 {
		c.Fail(key+".token", fmt.Sprintf("is missing, and so is that of %s; only one upstream may have no credential", c.Upstreams[j].Name))
	}
}

// foldCase gives one spelling to all that strings.EqualFold takes for equal.
func foldCase(s string) string { return strings.ToLower(strings.ToUpper(s)) }

func (c *Checker) checkDownstream(i int) {
	d, key := &c.Downstreams[i], yamlfile.Element("downstreams", i)
	owned := c.serveOwner(key, d)
	c.checkKind(key, d)
	c.checkName("downstreams", i, d.Name)
	c.checkOwnPID(key, d)
	c.checkVerify(key+".verify", d)
	c.checkFCI(key, d)
	c.checkRedirection(key, d)
	c.CheckToken(key+".token", d.Token)
	c.checkOAuth(key, d)
	c.loadClientTLS(key+".tls", &d.TLS)
	d.Serves = c.Scope(key+".hosts", d.Hosts)
	if d.Hosts != nil && len(d.Hosts) == 0 {
		c.Fail(key+".hosts", "is empty; remove it to serve every host")
	}
	c.checkStoredDownstream(key, d, owned)
	ruled := map[rewrite.Prefix]bool{}
	for j, written := range d.Rewrite {
		at := yamlfile.Element(key+".rewrite", j)
		rule, err := rewrite.ParseRule(written.From, written.To)
		switch {
		case written.From == "" || written.To == "":
		case err != nil:
			c.Fail(at, err.Error())
		case ruled[rule.From()]:
			c.Fail(at, fmt.Sprintf("an earlier rule is from %s too", rule.From()))
		default:
			d.Rules, ruled[rule.From()] = append(d.Rules, rule), true
		}
	}
	d.Timeout = cmp.Or(d.Timeout, defaultTimeout)
	if d.Concurrency > maxConcurrency {
		c.Fail(key+".concurrency", fmt.Sprintf("must be at most %d", maxConcurrency))
	}
	if d.ForwardLoops && d.Dialect != "" && d.Dialect.Edition() == 1 {
		c.Fail(key+".forward-loops", "is only for v2 peers; v1 forbids sending a trigger to a CDN in its cdn-path")
	}
}

func (c *Checker) checkOwnPID(key string, d *Downstream) {
	switch {
	case c.Given(key + ".pid"):
		c.checkPID(key+".pid", d.PID)
		if d.PID == c.PID {
			c.Fail(key+".pid", "is tcdn's own; each CDN has a PID of its own")
		}
	case d.Is.Vendor:
		d.PID = vendorPID(c.PID, d)
	case d.Can.Actions != nil: // Otherwise its kind is unknown, and may be a vendor.
		c.Fail(key+".pid", "is missing")
	}
}

// checkOrder refuses an after that names nobody, or leads back to itself.
func (c *Checker) checkOrder() {
	after := map[string][]string{}
	for _, d := range c.Downstreams {
		after[d.Name] = d.After
	}
	inCycle := map[string]bool{}
	for i, d := range c.Downstreams {
		key := yamlfile.Element("downstreams", i) + ".after"
		for j, name := range d.After {
			c.checkKnown(yamlfile.Element(key, j), "downstreams", name, func() []string { return slices.Sorted(maps.Keys(after)) })
		}
		if cycle := wayBack(after, []string{d.Name}, map[string]bool{}); cycle != nil && !inCycle[d.Name] {
			c.Fail(key, "makes a cycle, in which no leg could ever start: "+strings.Join(cycle, " after "))
			for _, name := range cycle {
				inCycle[name] = true
			}
		}
	}
}

// wayBack extends a trail until it returns to its start, or returns nil.
func wayBack(after map[string][]string, trail []string, seen map[string]bool) []string {
	for _, next := range after[trail[len(trail)-1]] {
		if next == trail[0] {
			return append(trail, next)
		}
		if !seen[next] {
			seen[next] = true
			if cycle := wayBack(after, append(slices.Clip(trail), next), seen); cycle != nil {
				return cycle
			}
		}
	}
	return nil
}
