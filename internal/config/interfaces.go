package config

import (
	"cmp"
	"fmt"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// Metadata says where an upstream's is. It has none if URL is empty.
type Metadata struct {
	URL       string    `key:"url,required" short:"yes"`
	Token     Secret    `key:"token"`
	TLS       ClientTLS `key:"tls"`
	SecuredBy string    `key:"secured-by"`
	// Hosts are the others that its links may lead to.
	Hosts []string `key:"hosts"`
	// MaxAge is the lifetime of a document that gives none.
	MaxAge  time.Duration `key:"max-age"`
	Timeout time.Duration `key:"timeout"`

	// Scope is all of those hosts, and that of URL.
	Scope rewrite.Scope
}

// FCI says where a downstream advertises. It does not if URL is empty.
type FCI struct {
	// URL may be the path of a file.
	URL     string        `key:"url,required" short:"yes"`
	Refresh time.Duration `key:"refresh"`
	// Origins are further ones that get the downstream's credentials.
	Origins []string `key:"origins"`
	// Endpoints is "any" if one of its trigger endpoints reaches all of its caches, whatever their footprints.
	Endpoints string `key:"endpoints" oneof:"each any"`

	File string
}

// placeOf returns the key of a URL that may stand alone.
func (c *Checker) placeOf(key string) string {
	if c.Given(key + ".url") {
		return key + ".url"
	}
	return key
}

func (c *Checker) checkMetadata(key string, m *Metadata) {
	if m.URL == "" {
		return
	}
	c.CheckToken(key+".token", m.Token)
	c.loadClientTLS(key+".tls", &m.TLS)
	c.CheckLink(c.placeOf(key), m.URL, key, &Downstream{SecuredBy: m.SecuredBy})
	u, err := rewrite.ParseURL(m.URL)
	if err != nil {
		c.Fail(c.placeOf(key), err.Error())
		return
	}
	host, _, _ := strings.Cut(u.Key(), "/")
	m.Scope, _ = rewrite.ParseScope(host) // It is that of a URL.
	for i, p := range c.Scope(key+".hosts", m.Hosts) {
		if p.ManyHosts() || p.Path() != "/" {
			c.Fail(yamlfile.Element(key+".hosts", i), `must be one host, with no "*" or path`)
		} else if !slices.Contains(m.Scope, p) {
			m.Scope = append(m.Scope, p)
		}
	}
	m.MaxAge, m.Timeout = cmp.Or(m.MaxAge, time.Minute), cmp.Or(m.Timeout, defaultTimeout)
}

func (c *Checker) checkFCI(key string, d *Downstream) {
	f, at := &d.FCI, c.placeOf(key+".fci")
	f.Refresh = cmp.Or(f.Refresh, 10*time.Second)
	switch {
	case f.URL == "":
	case strings.Contains(f.URL, "://"):
		c.CheckLink(at, f.URL, key, &Downstream{SecuredBy: d.SecuredBy})
	default:
		f.File = c.Path(at, f.URL)
		if _, err := c.ReadFile(f.File); err != nil {
			c.Fail(at, "is no URL, and as a file: "+err.Error())
		}
	}
	for i, origin := range f.Origins {
		c.CheckLink(yamlfile.Element(key+".fci.origins", i), origin, key, &Downstream{SecuredBy: d.SecuredBy})
	}
	c.Advertise = c.Advertise || f.URL != "" && !c.Given("advertise")
}

// checkInbound wants each token to tell one caller, and tcdn to know its own URL.
func (c *Checker) checkInbound() {
	mirrors, readers := slices.IndexFunc(c.Upstreams, func(u Upstream) bool { return u.Metadata.URL != "" }), false
	for i, d := range c.Downstreams {
		key := yamlfile.Element("downstreams", i) + ".inbound-token"
		c.checkTokens(key, d.InboundTokens)
		if d.InboundTokens == nil {
			continue
		}
		if j := c.taken.take(i, d.InboundTokens.claims("inbound-token")); j >= 0 {
			c.Fail(key, fmt.Sprintf("is also that of %s, so the two cannot be told apart", c.Downstreams[j].Name))
		}
		if j := c.taken.firstThat(d.InboundTokens.claims(upstreamToken), func(j int) bool { return c.Upstreams[j].PID != d.PID }); j >= 0 {
			c.Fail(key, fmt.Sprintf("is also the token of the upstream %s, whose triggers the downstream could then send", c.Upstreams[j].Name))
		}
		readers = true
		if mirrors < 0 {
			c.Warn(key, "has no effect, since no upstream has metadata")
		}
	}
	if mirrors < 0 {
		return
	}
	key := yamlfile.Element("upstreams", mirrors) + ".metadata"
	if !readers {
		c.Warn(key, "is served to nobody, since no downstream has an inbound-token")
	}
	if _, err := rewrite.ParsePrefix(c.PublicURL); c.PublicURL != "" && err != nil {
		c.Fail("public-url", err.Error())
	} else if _, _, err := net.SplitHostPort(c.Listen); err == nil && c.PublicURL == "" && !loopbackAddress(c.Listen) {
		c.Fail(key, "needs public-url, since triggers must name the URLs under which downstreams read it")
	}
}
