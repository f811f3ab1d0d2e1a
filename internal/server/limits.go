package server

import (
	"fmt"
	"net/http"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// Each label is a key in an index, which every writer waits for.
const maxLabels, maxExtensions = 100, 100

// admit refuses a trigger, or a change to one, that is too large or comes too
// fast. A cancel is never refused so: it is how an upstream gets out of trouble.
func (c *call) admit(specs []cdni.Spec, extensions []cdni.Extension, labels []string) error {
	items, regexes, longest := 0, 0, 0
	for _, s := range specs {
		items += max(len(s.Values)+len(s.Objects), 1)
		if s.Type == cdni.Regex {
			regexes, longest = regexes+1, max(longest, len(s.Match.Expr))
		}
	}
	for _, limit := range [...]struct {
		what       string
		has, limit int
	}{
		{"URLs and other items", items, c.settings.Limits.Items}, {"regexes", regexes, c.settings.Limits.Regexes},
		{"bytes in one regex", longest, rewrite.MaxRegex}, {"labels", len(labels), maxLabels}, {"extensions", len(extensions), maxExtensions},
	} {
		if limit.has > limit.limit {
			return refuse(http.StatusRequestEntityTooLarge, fmt.Sprintf("the trigger has %d %s, and the limit is %d", limit.has, limit.what, limit.limit))
		}
	}
	if !c.settings.rates[c.upstream].Allow() {
		return refuse(http.StatusTooManyRequests, fmt.Sprintf("the upstream CDN may send %d triggers a second", c.upstream.Rate))
	}
	return nil
}

var errQuota = refuse(http.StatusServiceUnavailable, "the trigger store is at its quota, limits.store; nothing was changed, so try again later, or delete finished triggers")

// checkQuota is for what would make the store grow. Delivery goes on past the quota, since it is how triggers come to expire.
func (c *call) checkQuota() error {
	if c.settings.Limits.Store == 0 {
		return nil
	}
	// If the size cannot be learnt, the commit will tell whether the store works.
	if size, _ := c.server.Store.Size(); size >= int64(c.settings.Limits.Store) {
		return errQuota
	}
	return nil
}
