package cloudflare

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Kind is that of one Cloudflare zone.
var Kind = purgeapi.KindOf(purgeapi.Vendor[keys]{
	Name: "cloudflare", New: newAPI, Needs: "token zone",
	Facts: purgeapi.Facts{URL: "https://api.cloudflare.com/client/v4", ManyCredentials: true, Quotas: purgeapi.Quotas{
		Batch:    100,
		Requests: purgeapi.Rate{Count: 1200, Per: 5 * time.Minute, Burst: 50},
		Objects:  purgeapi.Rate{Count: 800, Per: time.Second, Burst: 800},
		Broad:    purgeapi.Rate{Count: 5, Per: time.Minute, Burst: 25},
	}},
})

type keys struct {
	purgeapi.Keys
	Zone   string    `key:"zone"`
	Varies []variant `key:"variants"`

	// copies has names and values by turns, for each copy but the one that was asked for with none of those headers.
	copies [][]string
}

// variant is a request header that is in the cache key.
type variant struct {
	Header string   `key:"header,required"`
	Values []string `key:"values,required"`
}

// maxCopies bounds what one URL costs.
const maxCopies = 100

func (k *keys) Place() string { return k.Zone }

// Variants implements driver.Varied.
func (k *keys) Variants() (all [][]string, listed bool) { return k.copies, k.Varies != nil }

func (k *keys) Check(c *config.Checker, key string, d *config.Downstream) {
	purgeapi.ID.Check(c, key+".zone", k.Zone)
	k.CheckAs(c, key, d, d.Token)
	all := [][]string{nil} // A viewer may send any of the headers, or not.
	for i, v := range k.Varies {
		at := yamlfile.Element(key+".variants", i)
		v.check(c, at)
		if slices.ContainsFunc(k.Varies[:i], func(o variant) bool { return strings.EqualFold(o.Header, v.Header) }) {
			c.Fail(at+".header", "is listed twice; give it all its values in one entry")
		}
		if len(all)*(len(v.Values)+1) > maxCopies {
			c.Fail(key+".variants", fmt.Sprintf("makes more than %d copies of each URL; purge such a zone by tag or by folder", maxCopies))
			return
		}
		for _, others := range slices.Clone(all) {
			for _, value := range v.Values {
				all = append(all, append(slices.Clip(others), v.Header, value))
			}
		}
	}
	k.copies = all[1:]
}

// originForm is how a browser writes one. With a capital, a path or the default port, a value would match no copy.
var originForm = lazy.Regexp(`^(null|[a-z][a-z0-9+.-]*://[a-z0-9._:\[\]-]+)$`)

func (v variant) check(c *config.Checker, key string) {
	if v.Header != "" && !httpguts.ValidHeaderFieldName(v.Header) {
		c.Fail(key+".header", "must be the name of a header alone, such as Origin")
	}
	for i, value := range v.Values {
		switch at := yamlfile.Element(key+".values", i); {
		case !httpguts.ValidHeaderFieldValue(value):
			c.Fail(at, "holds a character that an HTTP header cannot carry")
		case strings.EqualFold(v.Header, "Origin") && (!originForm().MatchString(value) || value != "null" && exchange.Origin(value) != value):
			c.Fail(at, fmt.Sprintf("%q is not an origin as a browser sends it, such as https://app.example.org: in lower case, with no path, wildcard or default port", value))
		}
	}
}
