package purgeapi

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

// Keys are those that every vendor has.
type Keys struct {
	Widen          rewrite.Breadth `key:"widen" oneof:"path prefix all"`
	AssumeCase     bool            `key:"assume-case"`
	SoftInvalidate bool            `key:"soft-invalidate"`
	Settle         time.Duration   `key:"settle"`
	Limits         Quotas          `key:"limits"`

	facts Facts
	// account is the same for downstreams that are known to share their rates, and pool for those that are taken to.
	account, pool string
}

// Quotas are a vendor's limits. A zero is none.
type Quotas struct {
	// Batch and Bytes bound one request.
	Batch int           `key:"batch"`
	Bytes yamlfile.Size `key:"bytes"`
	// Requests counts every request. Exact counts those that are by URL, and Broad those that are not.
	Requests Rate `key:"requests"`
	Exact    Rate `key:"exact"`
	Broad    Rate `key:"broad"`
	Prefetch Rate `key:"prefetch"`
	// Objects, Tags and Codes count what the requests name.
	Objects Rate `key:"objects"`
	Tags    Rate `key:"tags"`
	Codes   Rate `key:"codes"`
}

// Rate is a token bucket.
type Rate struct {
	Count int           `key:"count,required"`
	Per   time.Duration `key:"per"`
	Burst int           `key:"burst"`
}

func (q *Quotas) rates() [bucketCount]*Rate {
	return [...]*Rate{unlimited: {}, Requests: &q.Requests, Broad: &q.Broad, Objects: &q.Objects, Tags: &q.Tags, Exact: &q.Exact, Prefetches: &q.Prefetch, Codes: &q.Codes}
}

func (k *Keys) common() *Keys { return k }

// Shape implements driver.Shaped.
func (k *Keys) Shape() (rewrite.Breadth, string) {
	return k.Widen, fmt.Sprint(k.AssumeCase, k.Limits.Batch, k.Limits.Bytes)
}

// CheckAs checks the common keys and fills in their defaults. A vendor's own Check calls it.
// credential tells its accounts apart, where the config does not.
func (k *Keys) CheckAs(c *config.Checker, key string, d *config.Downstream, credential config.Secret) {
	d.URL = strings.TrimRight(cmp.Or(d.URL, k.facts.URL), "/")
	if strings.Contains(d.URL, "?") {
		c.Fail(key+".url", "takes no query")
	}
	if k.Settle > MaxSettling {
		c.Fail(key+".settle", "must be at most 15m")
	}
	d.Merge = d.Merge || !c.Given(key+".merge")
	// Few requests at once leave more legs waiting, to be merged.
	d.Concurrency, d.Poll = cmp.Or(d.Concurrency, 4), cmp.Or(d.Poll, 5*time.Second)
	k.account = d.Kind + " " + cmp.Or(d.Account, fmt.Sprintf("%x", sha256.Sum256([]byte(d.URL+string(credential)))))
	if k.facts.RatesApart {
		k.account = d.Place()
	}

	q, usual := &k.Limits, k.facts.Quotas
	q.Batch, q.Bytes = cmp.Or(q.Batch, usual.Batch), cmp.Or(q.Bytes, usual.Bytes)
	for i, r := range q.rates() {
		*r = cmp.Or(*r, *usual.rates()[i])
		r.Per, r.Burst = cmp.Or(r.Per, time.Second), cmp.Or(r.Burst, r.Count)
	}
	k.checkAccount(c, key, d)
	k.pool = k.account
	if k.facts.ManyCredentials && d.Account == "" { // Other rates are the sign of another account or plan.
		k.pool = fmt.Sprintf("%s %.8x", d.Kind, sha256.Sum256(fmt.Append(nil, q.onlyRates())))
	}
}

func (q *Quotas) onlyRates() Quotas {
	rates := *q
	rates.Batch, rates.Bytes = 0, 0
	return rates
}

// checkAccount wants the rates of the first downstream with the same account, since they have to share them.
func (k *Keys) checkAccount(c *config.Checker, key string, d *config.Downstream) {
	first := c.FirstWith("account "+k.account, d)
	if other, ok := first.Own.(interface{ common() *Keys }); ok && other.common().Limits.onlyRates() != k.Limits.onlyRates() {
		c.Fail(key+".limits", "has other rates than "+first.Name+", whose account it shares; make them the same, or give each an account")
	}
}

// Form is that of a vendor's name for a zone or the like, which becomes part of a URL.
type Form struct {
	form func() *regexp.Regexp
	must string
}

// The forms.
var (
	ID     = Form{lazy.Regexp(`^[A-Za-z0-9]+$`), "must be its ID, which has only letters and digits, and not its name"}
	Number = Form{lazy.Regexp(`^[0-9]{1,18}$`), "must be its ID, which is a number, and not its name"}
	Name   = Form{lazy.Regexp(`^\.*[\pL\pN_()-][\pL\pN_().:-]*$`), "must be its name alone, with no slash or space, and not its whole path or URL"}
)

// MatchString reports whether a value is of the form.
func (f Form) MatchString(value string) bool { return f.form().MatchString(value) }

// Check fails a value that is given and is not of the form.
func (f Form) Check(c *config.Checker, key, value string) {
	if value != "" && !f.MatchString(value) {
		c.Fail(key, f.must)
	}
}

// WarnOnlyAll is for a vendor that has no purge between a URL and everything.
func (k *Keys) WarnOnlyAll(c *config.Checker, key, vendor string) {
	if k.Widen == rewrite.ByPath || k.Widen == rewrite.ByPrefix {
		c.Warn(key+".widen", fmt.Sprintf("has no effect: %s cannot purge by %s, only all", vendor, k.Widen))
	}
}
