package config

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/signing"
	"github.com/tcdn/tcdn/rewrite"
)

// Redirect is about the user agents that tcdn redirects. With no listener of their own, they use the main one.
type Redirect struct {
	Listen string      `key:"listen"`
	TLS    RedirectTLS `key:"tls"`
	// Host is tcdn's own name for user agents, which upstreams are told to send them to.
	Host string `key:"host"`
	// Proxies are believed in what they say of a request's client and scheme.
	Proxies []string `key:"proxies"`
	GeoIP   []string `key:"geoip"`

	// On is set if any downstream takes redirections.
	On       bool
	Networks []netip.Prefix
	Atlas    footprint.Atlas
}

// RedirectTLS is the user agents' HTTPS listener.
type RedirectTLS struct {
	Listen string `key:"listen,required"`
	Cert   string `key:"cert,required"`
	Key    string `key:"key,required"`

	Certificate *tls.Certificate
}

// Redirection says how user agents are sent to a downstream: where its interface says, or Direct to its names.
type Redirection struct {
	URL     string        `key:"url" short:"yes"`
	Direct  bool          `key:"direct"`
	HTTPS   *bool         `key:"https"`
	Timeout time.Duration `key:"timeout"`
}

// On reports whether any are.
func (r Redirection) On() bool { return r.URL != "" || r.Direct }

// Verifying says how an upstream signs URIs. It does not if Keys is empty.
type Verifying struct {
	// Keys is the path or the URL of a JWK set.
	Keys        string   `key:"keys,required" short:"yes"`
	RenewalKeys string   `key:"renewal-keys"`
	Hosts       []string `key:"hosts"`
	Issuers     []string `key:"issuers"`
	Audiences   []string `key:"audiences"`
	Attribute   string   `key:"attribute"`
	Header      string   `key:"jwt-header"`
	CA          string   `key:"ca"`
	// NonceLifetime is how long the nonce of a token with no exp is remembered.
	NonceLifetime time.Duration `key:"nonce-lifetime"`

	// Set is nil for a URL.
	Set, RenewalSet *signing.Keys
	Protects        rewrite.Scope
	TLS             ClientTLS
}

// Signing says how tcdn signs URIs for a downstream. It does not if Keys is empty.
type Signing struct {
	Keys      string `key:"keys,required" short:"yes"`
	KeyID     string `key:"kid"`
	Issuer    string `key:"issuer"`
	Audience  string `key:"audience"`
	Attribute string `key:"attribute"`
	Container string `key:"container" oneof:"hash regex"`
	// InRequest has the token go in the redirection request, for a CDN that signs anew.
	InRequest bool `key:"in-request"`

	Set *signing.Keys
}

func (c *Checker) checkRedirection(key string, d *Downstream) {
	r, at := &d.Redirection, key+".redirection"
	r.Timeout = cmp.Or(r.Timeout, 2*time.Second)
	switch {
	case r.URL != "" && r.Direct:
		c.Fail(at+".direct", "is for a downstream with no redirection interface, and this one has a url")
	case r.URL != "":
		c.CheckLink(c.placeOf(at), r.URL, key, &Downstream{SecuredBy: d.SecuredBy})
	case r.Direct && d.Rewrite == nil && d.FCI.URL == "":
		c.Fail(at+".direct", "needs rewrite rules, or an fci with a redirect target, to give the names that user agents are sent to")
	case c.Given(at) && !r.On():
		c.Fail(at, "needs a url, or direct: true")
	}
	c.Redirect.On = c.Redirect.On || r.On()
	s, at := &d.Signing, key+".signing"
	if s.Keys == "" {
		return
	}
	s.Keys, s.Issuer, s.Attribute = c.Path(at, s.Keys), cmp.Or(s.Issuer, string(c.PID)), c.attribute(at, s.Attribute)
	s.Set = c.keySet(at, "keys", s.Keys)
	if s.Set != nil {
		if _, err := s.Set.Signing(s.KeyID); err != nil {
			c.Fail(at, s.Keys+": "+err.Error())
		}
	}
	if d.Is.RegexTokens {
		s.Container = cmp.Or(s.Container, "regex")
	}
	if s.InRequest && r.URL == "" {
		c.Fail(at+".in-request", "needs redirection.url")
	}
}

func (c *Checker) attribute(key, name string) string {
	if name != "" && !signing.IsAttribute(name) {
		c.Fail(key+".attribute", "must be letters, digits and any of . _ ~ -")
	}
	return cmp.Or(name, signing.Attribute)
}

func (c *Checker) keySet(key, member, path string) *signing.Keys {
	if c.Given(key + "." + member) {
		key += "." + member
	}
	if strings.ContainsAny(path, `{"`) {
		c.Fail(key, "must be the path of a JWK set, not its contents")
		return nil
	}
	data, err := c.ReadFile(path)
	if err != nil {
		c.Fail(key, err.Error())
		return nil
	}
	keys, err := signing.ParseKeys(data)
	if err != nil {
		c.Fail(key, path+": "+err.Error())
	}
	return keys
}

// keySource checks the file or URL of a JWK set that verifies. It returns nil for a URL.
func (c *Checker) keySource(key string, where *string) *signing.Keys {
	if !strings.Contains(*where, "://") {
		*where = c.Path(key, *where)
		return c.keySet(key, "keys", *where)
	}
	if at := c.checkURL(key, *where); at != nil && at.Scheme == "http" && !LoopbackHost(at.Hostname()) {
		c.Fail(key, "must be an https URL, since whoever can change the keys can sign")
	}
	return nil
}

// checkVerifying is told whether any downstream has both redirection and signing.
func (c *Checker) checkVerifying(i int, redirectable bool) {
	u, key := &c.Upstreams[i], yamlfile.Element("upstreams", i)+".signing"
	v := &u.Signing
	if v.Keys == "" {
		return
	}
	v.Set, v.NonceLifetime = c.keySource(key, &v.Keys), cmp.Or(v.NonceLifetime, 30*24*time.Hour)
	if v.RenewalKeys != "" {
		v.RenewalKeys = c.Path(key, v.RenewalKeys)
		v.RenewalSet = c.keySet(key, "renewal-keys", v.RenewalKeys)
		if v.RenewalSet != nil {
			if _, err := v.RenewalSet.Signing(""); err != nil {
				c.Fail(key+".renewal-keys", err.Error())
			}
		}
		if c.taken.take(i, claimsOf("renewal-keys", v.RenewalKeys)) >= 0 {
			c.Fail(key+".renewal-keys", "are also another upstream's, so tokens renewed for one would be valid for the other; give each its own")
		}
	}
	v.Protects = c.Scope(key+".hosts", v.Hosts)
	if v.Hosts == nil {
		v.Protects = u.Owns
	} else if len(v.Hosts) == 0 || !u.Owns.Covers(v.Protects) {
		c.Fail(key+".hosts", "must be some of the upstream's own hosts")
	}
	v.Attribute, v.TLS.RootCAs = c.attribute(key, v.Attribute), c.pool(key+".ca", v.CA)
	if v.Audiences == nil {
		v.Audiences = []string{string(c.PID)}
	}
	if !redirectable {
		c.Warn(key, "its content can be redirected nowhere, since no downstream has both redirection and signing")
	}
}

func (c *Checker) checkRedirect() {
	r := &c.Redirect
	if c.Given("redirect") && !r.On {
		c.Warn("redirect", "has no effect, since no downstream has redirection")
	}
	if p, err := rewrite.ParsePrefix(r.Host); r.Host != "" && (err != nil || p.ManyHosts() || strings.Contains(r.Host, "/")) {
		c.Fail("redirect.host", "must be one host name, with an optional port, such as router.example.net")
	} else if r.Host != "" && slices.ContainsFunc(c.Upstreams, func(u Upstream) bool { return len(u.Owns.Intersect(rewrite.Scope{p})) > 0 }) {
		c.Fail("redirect.host", "is among an upstream's hosts, and must be a name of tcdn's own")
	}
	taken := []string{c.Listen, c.Admin.Listen, c.Purge.Listen}
	for i, address := range []string{r.Listen, r.TLS.Listen} {
		key := []string{"redirect.listen", "redirect.tls.listen"}[i]
		if address != "" && c.checkAddress(key, address) && slices.Contains(taken, address) && !strings.HasSuffix(address, ":0") {
			c.Fail(key, "is the same as another listener's; give it a port of its own")
		}
		taken = append(taken, address)
	}
	r.TLS.Certificate = c.keyPair("redirect.tls", r.TLS.Cert, r.TLS.Key)
	for i, written := range r.Proxies {
		if network, ok := c.network(yamlfile.Element("redirect.proxies", i), written); ok {
			r.Networks = append(r.Networks, network)
		}
	}
	for i, path := range r.GeoIP {
		data, err := c.ReadFile(c.Path("redirect", path))
		if err == nil {
			err = r.Atlas.Add(data)
		}
		if err != nil {
			c.Fail(yamlfile.Element("redirect.geoip", i), fmt.Sprint("is not a MaxMind DB file that can be read: ", err))
		}
	}
}
