package config

import (
	"cmp"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Kind is what a config must know of a driver.
type Kind struct {
	Name string
	// Dialect is empty for a cache or a vendor.
	Dialect cdni.Dialect
	Can     cdni.Capabilities
	Traits
	// Keys returns a new pointer to a struct of the keys that only some kinds have. It is nil if this has none.
	Keys func() Keys
	// Needs are the keys that must be given. Lacks are those of a Downstream, or of
	// its Keys, that do not apply to it. Each is a list with spaces between.
	Needs, Lacks string
}

// Traits are what the rest of tcdn must know of a kind.
type Traits struct {
	// CIT is set for another CDN's trigger interface, and Cache for a fleet of the operator's own caches.
	CIT, Cache bool
	// Batches is set for a cache that takes many items almost as quickly as one.
	Batches bool
	// Vendor is set for a CDN with a purge API of its own. It has an account, and no PID.
	Vendor bool
	// PathsOnly is set if a purge of a path reaches it on every host.
	PathsOnly bool
	// OptionalURL is set if it may need no address.
	OptionalURL bool
	// RegexTokens is set if it cannot check a signed URI by its hash.
	RegexTokens bool
}

// Keys are a driver's own part of a Downstream.
type Keys interface {
	// Check checks them and the links of the downstream at key, and fills in defaults.
	Check(c *Checker, key string, d *Downstream)
}

// Sized are the Keys of a kind whose large legs are sent in parts. A vendor's driver cuts up a leg itself.
type Sized struct {
	Limits struct {
		Batch int           `key:"batch"`
		Bytes yamlfile.Size `key:"bytes"`
	} `key:"limits"`
}

// Check implements Keys.
func (*Sized) Check(*Checker, string, *Downstream) {}

func (s *Sized) sized() *Sized { return s }

// usualBytes is half of what a tcdn takes by default.
const usualBytes = 8 << 20

// RequestLimits returns the most items and bytes in one part of a leg. Zero is any number.
func (d *Downstream) RequestLimits() (items, bytes int) {
	own, ok := d.Own.(interface{ sized() *Sized })
	if !ok {
		return 0, 0
	}
	limits := own.sized().Limits
	if !d.Is.Cache {
		limits.Bytes = cmp.Or(limits.Bytes, usualBytes)
	}
	return limits.Batch, int(min(int64(limits.Bytes), math.MaxInt32))
}

// Placed is for Keys that say where a driver sends, beside url. When Place changes, open legs are sent again.
type Placed interface{ Place() string }

// Place returns all that says where the downstream's requests go.
func (d *Downstream) Place() string {
	place := ""
	if own, ok := d.Own.(Placed); ok {
		place = own.Place()
	}
	return fmt.Sprintf("%q", []string{d.Kind, d.URL, place})
}

// Secrets returns the downstream's token, and each Secret among its own keys.
func (d *Downstream) Secrets() []string {
	secrets := []string{string(d.Token), string(d.OAuth.ClientSecret)}
	if d.Own == nil {
		return secrets
	}
	own := reflect.ValueOf(d.Own).Elem()
	for _, index := range yamlfile.FieldsOf[Secret](own.Type()) {
		secrets = append(secrets, own.FieldByIndex(index).String())
	}
	return secrets
}

func (k Kind) newKeys() Keys {
	if k.Keys == nil {
		return nil
	}
	return k.Keys()
}

// decodeKind reads the keys of a downstream's kind, which it returns if that is known.
func (c *Checker) decodeKind(key string, d *Downstream) (k Kind, known bool) {
	i := slices.IndexFunc(c.kinds, func(k Kind) bool { return k.Name == d.Kind })
	known = i >= 0
	if known {
		k = c.kinds[i]
	}
	misplaced := func(name string) { c.Fail(key+"."+name, "is not for a downstream of kind "+d.Kind) }
	d.Own, d.Is, d.Dialect = k.newKeys(), k.Traits, k.Dialect
	d.Rest.Finish(d.Own, func(name string) bool {
		others := slices.ContainsFunc(c.kinds, func(k Kind) bool { return slices.Contains(yamlfile.Keys(k.newKeys()), name) })
		if others && known {
			misplaced(name)
		}
		return others
	})
	if known && !k.Vendor && c.Given(key+".account") {
		misplaced("account")
	}
	for name := range strings.FieldsSeq(k.Lacks) {
		if c.Given(key + "." + name) {
			misplaced(name)
		}
	}
	return k, known
}

func (c *Checker) checkKind(key string, d *Downstream) {
	c.inheritAccount(key, d)
	k, known := c.decodeKind(key, d)
	if !known {
		var names []string
		for _, k := range c.kinds {
			names = append(names, k.Name)
		}
		c.OneOf(key+".kind", d.Kind, slices.Sorted(slices.Values(names))...)
		return
	}
	advertised := k.CIT && c.Given(key+".fci")
	for name := range strings.FieldsSeq(k.Needs) {
		if !c.Given(key+"."+name) && (name != "url" || !advertised) {
			c.Fail(key+"."+name, "is missing; a downstream of kind "+d.Kind+" needs it")
		}
	}
	c.checkSupports(key, d, k.Can)
	if d.Own != nil {
		d.Own.Check(c, key, d)
	}
	if !k.Cache && (d.URL != "" || !advertised && !k.OptionalURL) {
		c.CheckLink(key+".url", d.URL, key, d)
	}
}

// CheckLink checks a URL of the downstream at key.
func (c *Checker) CheckLink(at, url, key string, d *Downstream) {
	if u := c.checkURL(at, url); u != nil && u.Scheme == "http" {
		if c.Given(key+".tls") && d.Verify.Edges == nil { // It may be for the edges.
			c.Fail(at, "must start with https:// for tls to apply")
		} else if !LoopbackHost(u.Hostname()) && d.SecuredBy == "" && !d.Is.Cache {
			c.Fail(at, "is not loopback, so the link needs TLS; use https://, or say in secured-by how else it is secured")
		}
	}
}
