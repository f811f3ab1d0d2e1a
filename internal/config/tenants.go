package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// checkTenants makes sure that no upstream can reach another's content. A
// downstream sees only tcdn, so it cannot keep them apart itself.
func (c *Checker) checkTenants() {
	owners := newHostIndex()
	var names []string
	for _, u := range c.Upstreams {
		names = append(names, u.Name)
	}
	for i, u := range c.Upstreams {
		key := yamlfile.Element("upstreams", i)
		for j, name := range u.Shares {
			c.OneOf(yamlfile.Element(key+".shares", j), name, names...)
		}
		for _, j := range owners.near(u.Owns) {
			c.checkOverlap(key, &c.Upstreams[i], &c.Upstreams[j])
		}
		owners.add(u.Owns, i)
		for _, other := range c.Upstreams[:i] {
			if prefix, ok := commonPrefix(u.CCIDs, other.CCIDs); ok && len(u.Owns.Intersect(other.Owns)) == 0 {
				c.Fail(key+".ccids", fmt.Sprintf("%s and %s would both own the CCIDs that start with %q", other.Name, u.Name, prefix))
			}
		}
	}
	// A host name is one zone's in all of a vendor's network, so there every entry of a kind is compared with every other.
	byNames := map[string][]way{}
	for i := range c.Downstreams {
		d := &c.Downstreams[i]
		group := "cache " + d.Cache
		if d.Is.Vendor && !d.Is.PathsOnly {
			group = "vendor " + d.Kind
		}
		c.checkVendorHosts(i)
		byNames[group] = append(byNames[group], c.waysTo(i, owners)...)
	}
	for _, group := range slices.Sorted(maps.Keys(byNames)) {
		ways := byNames[group]
		c.checkTargets(ways, owners)
		if len(ways) > 0 && ways[0].to.Is.PathsOnly {
			c.checkPaths(ways)
		}
	}
}

// checkOverlap lets two upstreams own the same content only where that is plainly meant: both write it alike, or one names the other.
func (c *Checker) checkOverlap(key string, u, other *Upstream) {
	if slices.Contains(u.Shares, other.Name) || slices.Contains(other.Shares, u.Name) {
		return
	}
	alike := slices.DeleteFunc(slices.Clone(u.Owns), func(p rewrite.Prefix) bool { return !slices.Contains(other.Owns, p) })
	for i, p := range u.Owns {
		for _, q := range other.Owns {
			if !alike.Covers(rewrite.Scope{p}.Intersect(rewrite.Scope{q})) {
				c.Fail(yamlfile.Element(key+".hosts", i), fmt.Sprintf(
					"%s overlaps %s of %s, so one could purge the other's content; list narrower hosts, or allow it with shares: [%[3]s]", p, q, other.Name))
			}
		}
	}
	if len(alike) > 0 {
		c.Warn(key+".hosts", fmt.Sprintf("%s and %s both own %s: a diamond, in which each can purge it; if that is meant, add shares: [%[1]s]", other.Name, u.Name, alike[0]))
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

// checkVendorHosts looks for a zone that would be told every tenant's URLs, and pay for purging them.
func (c *Checker) checkVendorHosts(i int) {
	d, key := c.Downstreams[i], yamlfile.Element("downstreams", i)+".hosts"
	if !d.Is.Vendor || c.Given(key) {
		return
	}
	for _, u := range c.Upstreams {
		if first := c.Upstreams[0]; !first.Owns.Covers(u.Owns) || !u.Owns.Covers(first.Owns) {
			c.Fail(key, fmt.Sprintf(`is missing, so %s would be sent every tenant's URLs, those of %s and of %s alike; list the hosts that it serves, or write hosts: ["*"]`,
				d.Name, first.Name, u.Name))
			return
		}
	}
}

// way leads from an upstream to a downstream that serves some of its content.
type way struct {
	*rewrite.Map
	// from is the upstream's index, and key the downstream's.
	from int
	to   *Downstream
	key  string
}

// waysTo also fills in the downstream's Targets.
func (c *Checker) waysTo(i int, owners hostIndex) (ways []way) {
	d := &c.Downstreams[i]
	if len(d.Rules) != len(d.Rewrite) {
		return nil
	}
	serves := d.Serves
	if serves == nil {
		serves, _ = rewrite.ParseScope("*") // It is one.
	}
	for _, j := range owners.near(serves) {
		if m := rewrite.New(c.Upstreams[j].Owns, serves, d.Rules); !m.Empty() {
			ways, d.Targets = append(ways, way{m, j, d, yamlfile.Element("downstreams", i)}), append(d.Targets, m.Targets()...)
		}
	}
	return ways
}

// checkPaths is for the ways to one CDN that purges a path on every host that it has.
func (c *Checker) checkPaths(ways []way) {
	for _, own := range ways {
		var all rewrite.Scope
		for _, w := range ways {
			if w.from == own.from {
				all = append(all, w.Targets()...)
			}
		}
		for _, other := range ways {
			for _, a := range own.Targets() {
				for _, b := range other.Targets() {
					hostA, pathA, _ := strings.Cut(a.String(), "/")
					hostB, pathB, _ := strings.Cut(b.String(), "/")
					switch {
					case hostA == hostB || !strings.HasPrefix(pathA, pathB) && !strings.HasPrefix(pathB, pathA):
					case !all.Covers(rewrite.Scope{b}):
						c.Fail(own.key+".hosts", fmt.Sprintf("this CDN purges a path on every host, so %s could purge %s of %s; give each a distribution or a folder of its own",
							c.Upstreams[own.from].Name, b, c.Upstreams[other.from].Name))
					case own.from == other.from && hostA < hostB:
						c.Warn(own.key+".hosts", fmt.Sprintf("this CDN purges a path on every host, so a trigger for %s acts on %s too", a, b))
					}
				}
			}
		}
	}
}

// checkTargets compares the names that upstreams have in one cache with one another, and with what the other upstreams own.
func (c *Checker) checkTargets(ways []way, owners hostIndex) {
	targets := newHostIndex()
	for i, w := range ways {
		targets.add(w.Targets(), i)
	}
	for _, w := range ways {
		for _, conflict := range w.Collapses() {
			c.Warn(w.placeOf(conflict, w.key), fmt.Sprintf("%s and %s both become %s, so a trigger for one acts on the other",
				conflict.Sources[0], conflict.Sources[1], conflict.Target))
		}
		for _, i := range targets.near(w.Targets()) {
			c.checkTrespass(w, ways[i])
		}
		for _, i := range owners.near(w.Targets()) {
			c.checkTrespass(w, way{rewrite.New(c.Upstreams[i].Owns, rewrite.Scope{}, nil), i, w.to, w.key})
		}
	}
}

func (w way) placeOf(conflict rewrite.Conflict, otherwise string) string {
	if conflict.Rule < 0 {
		return otherwise
	}
	return yamlfile.Element(w.key+".rewrite", conflict.Rule)
}

func (c *Checker) checkTrespass(w, other way) {
	if w.from == other.from {
		return
	}
	for _, conflict := range w.Trespasses(other.Map) {
		at, place := w.placeOf(conflict, yamlfile.Element("upstreams", max(w.from, other.from))+".hosts"), w.to.Name
		if w.to != other.to {
			at, place = w.key, fmt.Sprintf("%s and %s, which lead to one cache", w.to.Name, other.to.Name)
		}
		c.Fail(at, fmt.Sprintf("%s of %s and %s of %s meet at %s on %s, if case is ignored, so one tenant could purge the other; give each a target of its own",
			conflict.Sources[0], c.Upstreams[w.from].Name, conflict.Sources[1], c.Upstreams[other.from].Name, conflict.Target, place))
	}
}
