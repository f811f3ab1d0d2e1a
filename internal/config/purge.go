package config

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/rewrite"
)

func (c *Checker) checkPurgeListener() {
	c.Purge.TLS.Certificate = c.keyPair("purge.tls", c.Purge.TLS.Cert, c.Purge.TLS.Key)
	switch p := c.Purge; {
	case p.Listen == "" || !c.checkAddress("purge.listen", p.Listen):
	case (p.Listen == c.Listen || p.Listen == c.Admin.Listen) && !strings.HasSuffix(p.Listen, ":0"):
		c.Fail("purge.listen", "is the same as another listener's; give it a port of its own")
	case !loopbackAddress(p.Listen) && p.SecuredBy == "" && !c.Given("purge.tls"):
		c.Fail("purge.listen", "is not loopback, and has no TLS; add purge.tls, or say in purge.secured-by how else it is secured")
	}
}

func (c *Checker) checkPurgeFrom(i int) {
	u, key := &c.Upstreams[i], yamlfile.Element("upstreams", i)+".purge-from"
	if u.PurgeFrom != nil && c.Purge.Listen == "" {
		c.Warn(key, "has no effect without purge.listen")
	}
	if u.PurgeHost != "" && (strings.ContainsAny(u.PurgeHost, "/*") || !u.HasHost(u.PurgeHost)) {
		c.Fail(yamlfile.Element("upstreams", i)+".purge-host", fmt.Sprintf("%q is not one of this upstream's hosts", u.PurgeHost))
	}
	for j, written := range u.PurgeFrom {
		network, ok := c.network(yamlfile.Element(key, j), written)
		if !ok {
			continue
		}
		own, rivals := prefixClaims("network", bitsOf(network))
		if other := c.taken.firstThat(rivals, func(other int) bool { return other != i }); other >= 0 {
			c.Fail(yamlfile.Element(key, j), "overlaps that of "+c.Upstreams[other].Name+", so the two cannot be told apart")
		}
		c.taken.add(i, own)
		u.Networks = append(u.Networks, network)
	}
}

// bitsOf spells a network so that two overlap if one's text starts with the other's.
func bitsOf(network netip.Prefix) string {
	var bits []byte
	for _, b := range network.Addr().AsSlice() {
		bits = fmt.Appendf(bits, "%08b", b)
	}
	return fmt.Sprintf("%d:%s", len(bits), bits[:network.Bits()])
}

// HasHost reports whether the upstream owns anything on a host.
func (u *Upstream) HasHost(host string) bool {
	p, err := rewrite.ParsePrefix("https://" + host)
	return err == nil && len(u.Owns.Intersect(rewrite.Scope{p})) > 0
}

// OnlyHost returns the host that has all of the upstream's content, or "" if there are several.
func (u *Upstream) OnlyHost() (only string) {
	for _, p := range u.Owns {
		host, _, _ := strings.Cut(p.String(), "/")
		if p.ManyHosts() || only != "" && host != only {
			return ""
		}
		only = host
	}
	return only
}

func (c *Checker) network(key, written string) (netip.Prefix, bool) {
	network, err := footprint.ParseNetwork(written)
	if err != nil {
		c.Fail(key, fmt.Sprintf("%q is not an address, or a network such as 10.1.0.0/16", written))
	}
	return network, err == nil
}
