package config

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// kind is what a config must know of a driver.
type kind struct {
	dialect cdni.Dialect
	can     cdni.Capabilities
	// needs and takes are its keys, of those that not every kind has.
	needs, takes string
	// url and quotas are defaults.
	url    string
	quotas Quotas
}

func citKind(d cdni.Dialect) kind {
	return kind{dialect: d, can: d.Capabilities(), needs: "url", takes: "token regex-on merge forward-loops"}
}

func contentOnly(actions []cdni.Action, specs ...cdni.SpecType) cdni.Capabilities {
	return cdni.Capabilities{Actions: actions, Subjects: []cdni.Subject{cdni.Content}, ContentSpecs: specs, URLTypes: []cdni.URLType{cdni.Published}}
}

func cacheKind(takes string, specs ...cdni.SpecType) kind {
	return kind{can: contentOnly(cdni.V2.Capabilities().Actions, specs...), takes: "nodes discover " + takes}
}

// vendorKind is sent each type of spec by itself, as its API wants them.
func vendorKind(url, needs, takes string, quotas Quotas) kind {
	can := contentOnly([]cdni.Action{cdni.Invalidate, cdni.Purge}, cdni.URLs, cdni.CCIDs, cdni.Pattern)
	can.Unmixed = true
	return kind{can: can, needs: needs, takes: "url merge assume-case account limits " + takes, url: url, quotas: quotas}
}

func webhookKind() kind {
	v2 := cdni.V2.Capabilities()
	can := contentOnly(v2.Actions, cdni.URLs, cdni.CCIDs, cdni.Pattern, cdni.Regex)
	can.Subjects, can.MetadataSpecs = v2.Subjects, v2.MetadataSpecs
	return kind{dialect: cdni.V2, can: can, needs: "url secret", takes: "token regex-on merge"}
}

// kinds are the downstreams that there is a driver for. The quotas are those of
// each vendor's smallest plan; docs/drivers.md has their sources.
var kinds = map[string]kind{
	"cit-v1": citKind(cdni.V1), "cit-v2": citKind(cdni.V2), "cit-ext": citKind(cdni.Ext), "cit-svta": citKind(cdni.SVTA),
	"varnish":       cacheKind("token", cdni.URLs, cdni.CCIDs, cdni.Pattern, cdni.Regex),
	"nginx":         cacheKind("slices", cdni.URLs),
	"trafficserver": cacheKind("token slices", cdni.URLs),
	"fastly": vendorKind("https://api.fastly.com", "token service", "widen soft-invalidate", Quotas{
		Batch: 256, Objects: Rate{100_000, time.Hour, 256}, Broad: Rate{1000, time.Hour, 10},
	}),
	"cloudflare": vendorKind("https://api.cloudflare.com/client/v4", "token zone", "widen", Quotas{
		Batch: 100, Requests: Rate{1200, 5 * time.Minute, 50}, Objects: Rate{800, time.Second, 800}, Broad: Rate{5, time.Minute, 25},
	}),
	"cloudfront": vendorKind("https://cloudfront.amazonaws.com", "distribution access-key-id secret-access-key hosts", "widen session-token", Quotas{
		Batch: 1000, Requests: Rate{1, time.Second, 5},
	}),
	"akamai": vendorKind("", "url client-token client-secret access-token", "network soft-invalidate", Quotas{
		Batch: 5000, Bytes: 50_000, Requests: Rate{50, time.Second, 100}, Objects: Rate{200, time.Second, 10_000}, Tags: Rate{500, time.Minute, 5000},
	}),
	"webhook": webhookKind(),
}

func (k kind) has(key string) bool { return slices.Contains(strings.Fields(k.needs+" "+k.takes), key) }

var idForm = regexp.MustCompile(`^[A-Za-z0-9]*$`)

func (c *checker) checkKind(key string, d *Downstream) {
	names := slices.Sorted(maps.Keys(kinds))
	k, known := kinds[d.Kind]
	if c.OneOf(key+".kind", d.Kind, names...); !known {
		return
	}
	for _, name := range names {
		for other := range strings.FieldsSeq(kinds[name].needs + " " + kinds[name].takes) {
			if other != "hosts" && c.Given(key+"."+other) && !k.has(other) {
				c.Fail(key+"."+other, "is not for a downstream of kind "+d.Kind)
			}
		}
	}
	for needed := range strings.FieldsSeq(k.needs) {
		if advertised := needed == "url" && k.needs == "url" && c.Given(key+".fci"); !c.Given(key+"."+needed) && !advertised {
			c.Fail(key+"."+needed, "is missing; a downstream of kind "+d.Kind+" needs it")
		}
	}
	d.Dialect, d.URL = k.dialect, cmp.Or(d.URL, k.url)
	c.checkSupports(key, d, k.can)
	switch {
	case d.URL == "" && c.Given(key+".fci") && !k.has("nodes"):
	case k.has("nodes"):
		c.checkNodes(key, d)
	case k.has("limits"):
		c.checkVendor(key, d, k)
		fallthrough
	default:
		c.checkLink(key+".url", d.URL, key, d)
	}
	if secret, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(string(d.Secret), "whsec_")); d.Secret != "" && (err != nil || len(secret) < 24) {
		c.Fail(key+".secret", "must be at least 24 bytes in base64, with or without whsec_ in front; openssl rand -base64 32 makes one")
	}
}

// checkLink checks a URL of the downstream at key.
func (c *checker) checkLink(at, url, key string, d *Downstream) {
	if u := c.checkURL(at, url); u != nil && u.Scheme == "http" {
		if c.Given(key+".tls") && d.Verify.Edges == nil { // It may be for the edges.
			c.Fail(at, "must start with https:// for tls to apply")
		} else if !LoopbackHost(u.Hostname()) && d.SecuredBy == "" && !d.IsCache() {
			c.Fail(at, "is not loopback, so the link needs TLS; use https://, or say in secured-by how else it is secured")
		}
	}
}

// checkNodes asks for no TLS: a link to one's own cache is no CDNI link, and Varnish has none.
func (c *checker) checkNodes(key string, d *Downstream) {
	if (len(d.Nodes) == 0) == (d.Discover == "") {
		c.Fail(key+".nodes", "a cache needs either nodes, a list of URLs, or discover, a URL whose name has their addresses")
	}
	for i, node := range d.Nodes {
		c.checkLink(yamlfile.Element(key+".nodes", i), node, key, d)
	}
	c.checkOrigins(key+".nodes", d.Nodes)
	if d.Discover != "" {
		c.checkLink(key+".discover", d.Discover, key, d)
		c.checkOrigin(key+".discover", &d.Discover)
	}
	d.RegexOn = cascade.OnURL
	d.Slices.Scope = c.scope(key+".slices.under", d.Slices.Under)
}

func (c *checker) checkVendor(key string, d *Downstream, k kind) {
	c.OneOf(key+".widen", string(d.Widen), string(cascade.ByPrefix), string(cascade.Everything))
	if d.Kind == "fastly" && d.Widen == cascade.ByPrefix {
		c.Warn(key+".widen", "has no effect: Fastly cannot purge by prefix, only all")
	}
	c.OneOf(key+".network", d.Network, "production", "staging")
	for name, id := range map[string]string{"service": d.Service, "zone": d.Zone, "distribution": d.Distribution} {
		if !idForm.MatchString(id) {
			c.Fail(key+"."+name, "must be its ID, which has only letters and digits, and not its name")
		}
	}
	for name, secret := range map[string]Secret{"access-key-id": d.AccessKeyID, "session-token": d.SessionToken, "client-token": d.ClientToken, "access-token": d.AccessToken} {
		c.checkToken(key+"."+name, secret)
	}
	if d.URL = strings.TrimRight(d.URL, "/"); strings.Contains(d.URL, "?") {
		c.Fail(key+".url", "takes no query")
	}
	d.Network, d.Merge = cmp.Or(d.Network, "production"), d.Merge || !c.Given(key+".merge")
	// Few requests at once leave more legs waiting, to be merged.
	d.Concurrency, d.Poll = cmp.Or(d.Concurrency, 4), cmp.Or(d.Poll, 5*time.Second)
	d.Account = d.Kind + " " + cmp.Or(d.Account, fmt.Sprintf("%x", sha256.Sum256([]byte(Secret(d.URL)+d.Token+d.AccessKeyID+d.ClientToken))))

	q, usual := &d.Limits, k.quotas
	q.Batch, q.Bytes = cmp.Or(q.Batch, usual.Batch), cmp.Or(q.Bytes, usual.Bytes)
	for r, otherwise := range map[*Rate]Rate{&q.Requests: usual.Requests, &q.Broad: usual.Broad, &q.Objects: usual.Objects, &q.Tags: usual.Tags} {
		*r = cmp.Or(*r, otherwise)
		r.Per, r.Burst = cmp.Or(r.Per, time.Second), cmp.Or(r.Burst, r.Count)
	}
	if q.Batch < 2 || q.Objects.Burst == 1 {
		c.Fail(key+".limits", "must let one request name two objects, since a URL may have to be purged under both schemes")
	}
}

// checkAccounts wants one rate for each thing that downstreams have to share.
func (c *checker) checkAccounts() {
	rates := func(q Quotas) [4]Rate { return [...]Rate{q.Requests, q.Broad, q.Objects, q.Tags} }
	for i, d := range c.Downstreams {
		if j := slices.IndexFunc(c.Downstreams, func(o Downstream) bool { return o.Account == d.Account }); rates(c.Downstreams[j].Limits) != rates(d.Limits) {
			c.Fail(yamlfile.Element("downstreams", i)+".limits", "has other rates than "+c.Downstreams[j].Name+", whose account it shares; make them the same, or give each an account")
		}
	}
}
