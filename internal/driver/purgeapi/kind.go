package purgeapi

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Vendor is a CDN with a purge API. K is a struct of its config keys, which embeds Keys.
type Vendor[K any] struct {
	Name string
	// URL and Quotas are defaults. The quotas are those of its smallest plan; docs/drivers.md has their sources.
	URL    string
	Quotas Quotas
	// Needs, Lacks and PathsOnly are as in config.Kind.
	Needs, Lacks string
	PathsOnly    bool
	New          func(d config.Downstream, keys *K, link *exchange.Link) API
}

// vendorKeys is a pointer to a K.
type vendorKeys[K any] interface {
	*K
	config.Keys
	common() *Keys
}

// KindOf returns the kind of a vendor's downstreams.
func KindOf[K any, P vendorKeys[K]](v Vendor[K]) driver.Kind {
	can := driver.ContentOnly([]cdni.Action{cdni.Invalidate, cdni.Purge}, cdni.URLs, cdni.CCIDs, cdni.Pattern)
	can.Unmixed = true // Each type of spec has a request of its own.
	return driver.Kind{
		Kind: config.Kind{
			Name: v.Name, Can: can, Traits: config.Traits{PathsOnly: v.PathsOnly}, Needs: v.Needs, Lacks: "regex-on forward-loops " + v.Lacks,
			Keys: func() config.Keys {
				keys := P(new(K))
				keys.common().usualURL, keys.common().usual = v.URL, v.Quotas
				return keys
			},
		},
		New: func(d config.Downstream, with driver.Parts) driver.Driver {
			keys := d.Own.(P)
			name := keys.common().Account
			account := driver.Keep(with.Kept, "account "+name, func() *Account { return newAccount(name, with.Ledger) })
			return &Driver{api: v.New(d, keys, with.Link), config: settings{d, keys.common()}, account: account}
		},
	}
}

// Keys are those that every vendor has.
type Keys struct {
	Widen          cascade.Breadth `key:"widen"`
	AssumeCase     bool            `key:"assume-case"`
	SoftInvalidate bool            `key:"soft-invalidate"`
	Account        string          `key:"account"`
	Limits         Quotas          `key:"limits"`

	usualURL string
	usual    Quotas
}

// Quotas are a vendor's limits. A zero is none.
type Quotas struct {
	// Batch and Bytes bound one request.
	Batch int           `key:"batch"`
	Bytes yamlfile.Size `key:"bytes"`
	// Requests counts every request to purge, and Broad those that are not by URL.
	Requests Rate `key:"requests"`
	Broad    Rate `key:"broad"`
	// Objects and Tags count what the requests name.
	Objects Rate `key:"objects"`
	Tags    Rate `key:"tags"`
}

// Rate is a token bucket.
type Rate struct {
	Count int           `key:"count,required"`
	Per   time.Duration `key:"per"`
	Burst int           `key:"burst"`
}

type settings struct {
	config.Downstream
	*Keys
}

func (k *Keys) common() *Keys { return k }

// Shape implements driver.Shaped.
func (k *Keys) Shape() (cascade.Breadth, string) {
	return k.Widen, fmt.Sprint(k.AssumeCase, k.Limits.Batch, k.Limits.Bytes)
}

// CheckAs is for a vendor's own Check to call. credential tells its accounts apart, where the config does not.
func (k *Keys) CheckAs(c *config.Checker, key string, d *config.Downstream, credential config.Secret) {
	c.OneOf(key+".widen", string(k.Widen), string(cascade.ByPrefix), string(cascade.Everything))
	if d.URL = strings.TrimRight(cmp.Or(d.URL, k.usualURL), "/"); strings.Contains(d.URL, "?") {
		c.Fail(key+".url", "takes no query")
	}
	d.Merge = d.Merge || !c.Given(key+".merge")
	// Few requests at once leave more legs waiting, to be merged.
	d.Concurrency, d.Poll = cmp.Or(d.Concurrency, 4), cmp.Or(d.Poll, 5*time.Second)
	k.Account = d.Kind + " " + cmp.Or(k.Account, fmt.Sprintf("%x", sha256.Sum256([]byte(d.URL+string(credential)))))

	q, usual := &k.Limits, k.usual
	q.Batch, q.Bytes = cmp.Or(q.Batch, usual.Batch), cmp.Or(q.Bytes, usual.Bytes)
	for r, otherwise := range map[*Rate]Rate{&q.Requests: usual.Requests, &q.Broad: usual.Broad, &q.Objects: usual.Objects, &q.Tags: usual.Tags} {
		*r = cmp.Or(*r, otherwise)
		r.Per, r.Burst = cmp.Or(r.Per, time.Second), cmp.Or(r.Burst, r.Count)
	}
	if q.Batch < 2 || q.Objects.Burst == 1 {
		c.Fail(key+".limits", "must let one request name two objects, since a URL may have to be purged under both schemes")
	}
	k.checkAccount(c, key)
}

// checkAccount wants the rates of the first downstream with the same account, since they have to share them.
func (k *Keys) checkAccount(c *config.Checker, key string) {
	rates := func(q Quotas) [4]Rate { return [...]Rate{q.Requests, q.Broad, q.Objects, q.Tags} }
	for _, d := range c.Downstreams {
		if other, ok := d.Own.(interface{ common() *Keys }); ok && other.common().Account == k.Account {
			if rates(other.common().Limits) != rates(k.Limits) {
				c.Fail(key+".limits", "has other rates than "+d.Name+", whose account it shares; make them the same, or give each an account")
			}
			return
		}
	}
}

var idForm = regexp.MustCompile(`^[A-Za-z0-9]*$`)

// CheckID wants the ID of a zone or the like, which becomes part of a URL.
func CheckID(c *config.Checker, key, id string) {
	if !idForm.MatchString(id) {
		c.Fail(key, "must be its ID, which has only letters and digits, and not its name")
	}
}
