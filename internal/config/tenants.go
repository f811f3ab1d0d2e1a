package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// checkTenants makes sure that no upstream can reach another's content. A
// downstream sees only tcdn, so it cannot keep them apart itself.
func (c *Checker) checkTenants() {
	for i, u := range c.Upstreams {
		key := yamlfile.Element("upstreams", i)
		for j, p := range u.Owns {
			served := slices.ContainsFunc(c.Downstreams, func(d Downstream) bool {
				return !rewrite.New(rewrite.Scope{p}, d.Serves, nil).Empty()
			})
			if !served && len(c.Downstreams) > 0 && len(u.Owns) == len(u.Hosts) {
				c.Warn(yamlfile.Element(key+".hosts", j), fmt.Sprintf("no downstream serves %s, so triggers for it will fail with emeta", p))
			}
		}
		for _, other := range c.Upstreams[:i] {
			common := u.Owns.Intersect(other.Owns)
			if len(common) > 0 {
				c.Warn(key+".hosts", fmt.Sprintf("%s and %s both own %s: a diamond, in which each can purge it", other.Name, u.Name, common[0]))
			}
			if prefix, ok := commonPrefix(u.CCIDs, other.CCIDs); ok && len(common) == 0 {
				c.Fail(key+".ccids", fmt.Sprintf("%s and %s would both own the CCIDs that start with %q", other.Name, u.Name, prefix))
			}
		}
	}
	for i := range c.Downstreams {
		c.checkTargets(i)
		c.checkVendorHosts(i)
	}
}

// commonPrefix ignores case, as some caches do in their tags.
func commonPrefix(a, b []string) (string, bool) {
	for _, x := range a {
		for _, y := range b {
			if n := min(len(x), len(y)); n > 0 && strings.EqualFold(x[:n], y[:n]) {
				return max(x, y), true
			}
		}
	}
	return "", false
}

// checkPaths is for a downstream that purges a path on every host that it has.
func (c *Checker) checkPaths(key string, maps []*rewrite.Map) {
	for i, own := range maps {
		for j, other := range maps {
			for _, a := range own.Targets() {
				for _, b := range other.Targets() {
					hostA, pathA, _ := strings.Cut(a.String(), "/")
					hostB, pathB, _ := strings.Cut(b.String(), "/")
					switch {
					case hostA == hostB || !strings.HasPrefix(pathA, pathB) && !strings.HasPrefix(pathB, pathA):
					case !own.Targets().Covers(rewrite.Scope{b}):
						c.Fail(key+".hosts", fmt.Sprintf("this CDN purges a path on every host, so %s could purge %s of %s; give each a distribution or a folder of its own",
							c.Upstreams[i].Name, b, c.Upstreams[j].Name))
					case i == j && hostA < hostB:
						c.Warn(key+".hosts", fmt.Sprintf("this CDN purges a path on every host, so a trigger for %s acts on %s too", a, b))
					}
				}
			}
		}
	}
}

func (c *Checker) checkTargets(i int) {
	d, key := c.Downstreams[i], yamlfile.Element("downstreams", i)
	if len(d.Rules) != len(d.Rewrite) {
		return
	}
	at := func(conflict rewrite.Conflict, otherwise string) string {
		if conflict.Rule < 0 {
			return otherwise
		}
		return yamlfile.Element(key+".rewrite", conflict.Rule)
	}
	maps := make([]*rewrite.Map, len(c.Upstreams))
	for j, u := range c.Upstreams {
		maps[j] = rewrite.New(u.Owns, d.Serves, d.Rules)
		c.Downstreams[i].Targets = append(c.Downstreams[i].Targets, maps[j].Targets()...)
	}
	if d.Is.PathsOnly {
		c.checkPaths(key, maps)
	}
	warned := map[rewrite.Conflict]bool{}
	for j, u := range c.Upstreams {
		for _, conflict := range maps[j].Collapses() {
			if !warned[conflict] {
				warned[conflict] = true
				c.Warn(at(conflict, key), fmt.Sprintf("%s and %s both become %s, so a trigger for one acts on the other",
					conflict.Sources[0], conflict.Sources[1], conflict.Target))
			}
		}
		for k, other := range c.Upstreams {
			if k == j {
				continue
			}
			for _, conflict := range maps[j].Trespasses(maps[k]) {
				c.Fail(at(conflict, yamlfile.Element("upstreams", max(j, k))+".hosts"), fmt.Sprintf(
					"%s of %s and %s of %s meet at %s on %s, if case is ignored, so one tenant could purge the other; give each a target of its own",
					conflict.Sources[0], u.Name, conflict.Sources[1], other.Name, conflict.Target, d.Name))
			}
		}
	}
	for j, rule := range d.Rules {
		reach := rewrite.New(rewrite.Scope{rule.From()}, d.Serves, nil)
		owned := slices.ContainsFunc(c.Upstreams, func(u Upstream) bool { return len(u.Owns.Intersect(rewrite.Scope{rule.From()})) > 0 })
		if reach.Empty() || !owned {
			c.Warn(yamlfile.Element(key+".rewrite", j), fmt.Sprintf("never applies: %s is not both owned by an upstream and in this downstream's hosts", rule.From()))
		}
	}
}
