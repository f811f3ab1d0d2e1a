package config

import (
	"fmt"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// checkCoverage holds what downstreams serve against what upstreams own. A name that matches
// nothing is most likely a typo, and the purges that it was meant for would be complete without that downstream.
func (c *Checker) checkCoverage() {
	var owned, served rewrite.Scope
	for _, u := range c.Upstreams {
		if len(u.Owns) != len(u.Hosts) || len(u.Owns) == 0 { // That has been reported, and may be the cause of all else.
			return
		}
		owned = append(owned, u.Owns...)
	}
	servesAll, anyOwner := len(c.Downstreams) == 0, rewrite.NewIndex(owned)
	for i, d := range c.Downstreams {
		key, serves := yamlfile.Element("downstreams", i), rewrite.NewIndex(d.Serves)
		for j := 0; len(d.Serves) == len(d.Hosts) && j < len(d.Serves); j++ {
			c.checkOwned(yamlfile.Element(key+".hosts", j), d.Serves[j], anyOwner, d.Name+" would be sent no purge for it")
		}
		for j := 0; len(d.Rules) == len(d.Rewrite) && j < len(d.Rules); j++ {
			at, from := yamlfile.Element(key+".rewrite", j)+".from", d.Rules[j].From()
			c.checkOwned(at, from, anyOwner, "the rule would never apply")
			if d.Serves != nil && !meets(serves, from) {
				c.Fail(at, fmt.Sprintf("%s is not in this downstream's hosts, so its purges would not be sent there; add it to hosts, or remove the rule", from))
			}
		}
		served, servesAll = append(served, d.Serves...), servesAll || d.Serves == nil
	}
	if servesAll || c.Broken() {
		return
	}
	anyServer := rewrite.NewIndex(served)
	for i, u := range c.Upstreams {
		for j, p := range u.Owns {
			if !meets(anyServer, p) {
				c.Warn(yamlfile.Element(yamlfile.Element("upstreams", i)+".hosts", j), fmt.Sprintf("no downstream serves %s, so triggers for it will fail with emeta", p))
			}
		}
	}
}

func meets(x rewrite.Index, p rewrite.Prefix) bool {
	return x.Meets(rewrite.NewIndex(rewrite.Scope{p}))
}

func (c *Checker) checkOwned(key string, p rewrite.Prefix, owned rewrite.Index, consequence string) {
	if len(c.Upstreams) == 0 || meets(owned, p) {
		return
	}
	var names []string
	for _, u := range c.Upstreams {
		for _, q := range u.Owns {
			names = append(names, q.String())
		}
	}
	remedy := "correct it, remove it, or add it to an upstream's hosts"
	if meant := yamlfile.Nearest(p.String(), names); meant != "" {
		remedy = fmt.Sprintf("did you mean %q? If not, remove it, or add it to an upstream's hosts", meant)
	}
	c.Fail(key, fmt.Sprintf("no upstream owns %s, so %s; %s", p, consequence, remedy))
}
