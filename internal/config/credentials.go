package config

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// Tokens are all taken alike, so that one can replace another with no gap.
type Tokens []Secret

func (t Tokens) meet(others Tokens) bool {
	return slices.ContainsFunc(t, func(token Secret) bool { return token != "" && slices.Contains(others, token) })
}

// upstreamToken is the sort of claim that an upstream's tokens are.
const upstreamToken = "upstream token"

func (t Tokens) claims(sort string) []claim { return claimsOf(sort, t...) }

func (c *Checker) checkTokens(key string, tokens Tokens) {
	if c.Given(key) && len(tokens) == 0 {
		c.Fail(key, "is empty; give it a value, or remove it")
	}
	for _, token := range tokens {
		c.CheckToken(key, token)
	}
}

// hasBearer reports whether an upstream is known by what it sends in Authorization.
func (c *Checker) hasBearer(i int) bool {
	key := yamlfile.Element("upstreams", i)
	return c.Given(key+".token") || c.Given(key+".jwt")
}

// JWT says which signed tokens are an upstream's. None are if Keys is empty.
type JWT struct {
	// Keys is the path or the URL of a JWK set.
	Keys      string   `key:"keys,required" short:"yes"`
	Issuers   []string `key:"issuers"`
	Audiences []string `key:"audiences"`
	// Subjects is nil for any.
	Subjects []string `key:"subjects"`
	CA       string   `key:"ca"`

	// Set is nil for a URL.
	Set *signing.Keys
	TLS ClientTLS
}

func (c *Checker) checkJWT(i int) {
	u, key := &c.Upstreams[i], yamlfile.Element("upstreams", i)+".jwt"
	j := &u.JWT
	if j.Keys == "" {
		return
	}
	j.Set, j.TLS.RootCAs = c.keySource(key, &j.Keys), c.pool(key+".ca", j.CA)
	for name, list := range map[string][]string{"issuers": j.Issuers, "audiences": j.Audiences, "subjects": j.Subjects} {
		if list != nil && len(list) == 0 {
			c.Fail(key+"."+name, "needs at least one entry")
		}
	}
	if j.Issuers == nil {
		j.Issuers = []string{string(u.PID)}
	}
	if j.Audiences == nil {
		j.Audiences = []string{string(c.PID)}
	}
	// One that lists no subjects has them all, and so clashes with every other of its issuer.
	all, open := claimsOf("issuer", j.Issuers...), claimsOf("issuer of any subject", j.Issuers...)
	own, rivals := open, all
	if j.Subjects != nil {
		own = nil
		for _, issuer := range j.Issuers {
			own = append(own, claimsOf("subject of "+issuer, j.Subjects...)...)
		}
		rivals = slices.Concat(own, open)
	}
	if other := c.taken.first(rivals); other >= 0 {
		c.Fail(key, fmt.Sprintf("has an issuer in common with %s, so the two cannot be told apart; give each its own subjects", c.Upstreams[other].Name))
	}
	c.taken.add(i, slices.Concat(own, all))
}

// OAuth is how tcdn gets its token for a downstream (RFC 6749, section 4.4). It is off if TokenURL is empty.
type OAuth struct {
	TokenURL     string   `key:"token-url,required"`
	ClientID     string   `key:"client-id,required"`
	ClientSecret Secret   `key:"client-secret,required"`
	Scopes       []string `key:"scopes"`
	Audience     string   `key:"audience"`
}

func (c *Checker) checkOAuth(key string, d *Downstream) {
	switch {
	case !c.Given(key + ".oauth"):
	case d.Is.Cache || d.Is.Vendor:
		c.Fail(key+".oauth", "is not for a downstream of kind "+d.Kind)
	case c.Given(key + ".token"):
		c.Fail(key+".oauth", "cannot be given beside token; keep one of them")
	case d.OAuth.TokenURL != "":
		c.CheckLink(key+".oauth.token-url", d.OAuth.TokenURL, key+".oauth", &Downstream{SecuredBy: d.SecuredBy})
	}
}

// Notify says where an upstream is told that a trigger has finished. It is not if URL is empty.
type Notify struct {
	URL string `key:"url,required"`
	// Secrets each sign every callback.
	Secrets   []Secret      `key:"secret,required"`
	TLS       ClientTLS     `key:"tls"`
	SecuredBy string        `key:"secured-by"`
	Timeout   time.Duration `key:"timeout"`
}

func (c *Checker) checkNotify(key string, n *Notify) {
	if n.URL != "" {
		c.CheckLink(key+".url", n.URL, key, &Downstream{SecuredBy: n.SecuredBy})
	}
	for _, secret := range n.Secrets {
		c.CheckSigningSecret(key+".secret", secret)
	}
	c.loadClientTLS(key+".tls", &n.TLS)
	n.Timeout = cmp.Or(n.Timeout, defaultTimeout)
}

// CheckSigningSecret wants a key as Standard Webhooks has them.
func (c *Checker) CheckSigningSecret(key string, secret Secret) {
	if bytes, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(string(secret), "whsec_")); secret != "" && (err != nil || len(bytes) < 24) {
		c.Fail(key, "must be at least 24 bytes in base64, with or without whsec_ in front; openssl rand -base64 32 makes one")
	}
}
