package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Admin is the listener for operators. It is off if Listen is empty.
type Admin struct {
	Listen string      `key:"listen,required"`
	TLS    ListenerTLS `key:"tls"`
	// Token is that of an admin with no name.
	Token Tokens `key:"token"`
	// Operators has that admin too, once the file has been checked. With none, the listener is open to all on loopback.
	Operators []Operator `key:"tokens"`
}

// Operator is a person or a program that may use the admin listener.
type Operator struct {
	Name   string `key:"name,required"`
	Tokens Tokens `key:"token,required"`
	Role   Role   `key:"role,required" oneof:"viewer operator admin"`
}

// Role is how much a caller may do.
type Role string

// The roles. Each may do all that those before it may.
const (
	// AsTenant is for an upstream's own credential, and sees that upstream's triggers alone.
	AsTenant   Role = "tenant"
	AsViewer   Role = "viewer"
	AsOperator Role = "operator"
	AsAdmin    Role = "admin"
)

// Has reports whether a role may do what another may. An unknown one may do nothing.
func (r Role) Has(least Role) bool {
	all := []Role{AsTenant, AsViewer, AsOperator, AsAdmin}
	return slices.Contains(all, least) && slices.Index(all, r) >= slices.Index(all, least)
}

// unnamedAdmin is what the audit record calls the holder of admin.token. No other can have that name.
const unnamedAdmin = "(admin.token)"

func (c *Checker) checkAdmin() {
	a := &c.Admin
	if a.Listen == "" || !c.checkAddress("admin.listen", a.Listen) {
		return
	}
	if a.Listen == c.Listen && !strings.HasSuffix(c.Listen, ":0") {
		c.Fail("admin.listen", "is the same as listen; give it a port of its own")
	}
	if !loopbackAddress(a.Listen) && !c.Given("admin.token") && !c.Given("admin.tokens") {
		c.Fail("admin.listen", "is not loopback, so it needs admin.token or admin.tokens")
	}
	if c.Given("admin.tokens") && len(a.Operators) == 0 {
		c.Fail("admin.tokens", "needs at least one entry")
	}
	a.TLS.Certificate = c.keyPair("admin.tls", a.TLS.Cert, a.TLS.Key)
	c.checkTokens("admin.token", a.Token)
	for i, o := range a.Operators {
		key := yamlfile.Element("admin.tokens", i) + ".token"
		c.checkName("admin.tokens", i, o.Name)
		c.checkTokens(key, o.Tokens)
		if earlier := c.taken.take(i, o.Tokens.claims("operator token")); a.Token.meet(o.Tokens) || earlier >= 0 {
			c.Fail(key, "is also that of another operator, so the two cannot be told apart")
		}
		if j := c.taken.first(o.Tokens.claims(upstreamToken)); j >= 0 {
			c.Fail(key, fmt.Sprintf("is also the token of the upstream %s, which could then see every tenant's triggers", c.Upstreams[j].Name))
		}
	}
	if a.Token != nil {
		a.Operators = append(a.Operators, Operator{unnamedAdmin, a.Token, AsAdmin})
	}
}
