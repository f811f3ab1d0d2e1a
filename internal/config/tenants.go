package config

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// Owners returns the directory of what the upstreams own, in their order. It is made anew at each call.
func (c *Config) Owners() *rewrite.Directory {
	return rewrite.NewDirectory(c.Upstreams, func(u *Upstream) rewrite.Scope { return u.Owns })
}

// checkTenants makes sure that no upstream can reach another's content. A
// downstream sees only tcdn, so it cannot keep them apart itself.
func (c *Checker) checkTenants() {
	owners := c.Owners()
	var names []string
	shares := map[share]bool{}
	for _, u := range c.Upstreams {
		names = append(names, u.Name)
	}
	for i, u := range c.Upstreams {
		for j, name := range u.Shares {
			c.checkKnown(yamlfile.Element(yamlfile.Element("upstreams", i)+".shares", j), "upstreams", name, func() []string { return names })
			shares[share{i, name}] = true
		}
		for _, j := range owners.Near(owners.At(i)) {
			if j < i && !shares[share{i, names[j]}] && !shares[share{j, u.Name}] {
				c.checkOverlap(i, j, owners)
			}
		}
		c.checkCCIDs(i, owners)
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

// share is an upstream's index, and a name that it has in shares.
type share struct {
	upstream int
	with     string
}

// checkOverlap is for two upstreams of which neither names the other. They may own the same content only where both write it alike.
func (c *Checker) checkOverlap(later, earlier int, owners *rewrite.Directory) {
	u, other, key := &c.Upstreams[later], &c.Upstreams[earlier], yamlfile.Element("upstreams", later)
	pairs := owners.At(later).Pairs(owners.At(earlier))
	var alike rewrite.Scope
	for i, j := range pairs {
		if u.Owns[i] == other.Owns[j] && u.Stored == other.Stored { // Between customers, it may as well be a claim on another's site.
			alike = append(alike, u.Owns[i])
		}
	}
	meant := rewrite.NewIndex(alike)
	for i, j := range pairs {
		if p, q := u.Owns[i], other.Owns[j]; !meant.Covers(rewrite.Scope{p}.Intersect(rewrite.Scope{q})) {
			c.Fail(yamlfile.Element(key+".hosts", i), fmt.Sprintf(
				"%s overlaps %s of %s, so one could purge the other's content; list narrower hosts, or allow it with shares: [%[3]s]", p, q, other.Name))
		}
	}
	if len(alike) > 0 {
		c.Warn(key+".hosts", fmt.Sprintf("%s and %s both own %s: a diamond, in which each can purge it; if that is meant, add shares: [%[1]s]", other.Name, u.Name, alike[0]))
	}
}

// checkCCIDs lets two upstreams own the same CCIDs only if they have content in common too.
func (c *Checker) checkCCIDs(i int, owners *rewrite.Directory) {
	u := &c.Upstreams[i]
	var own, rivals []claim
	for _, prefix := range u.CCIDs {
		mine, theirs := prefixClaims("ccid", foldCase(prefix))
		own, rivals = append(own, mine...), append(rivals, theirs...)
	}
	clashes := func(j int) bool {
		_, common := commonPrefix(u.CCIDs, c.Upstreams[j].CCIDs)
		return common && !owners.At(i).Meets(owners.At(j))
	}
	if j := c.taken.firstThat(rivals, clashes); j >= 0 {
		prefix, _ := commonPrefix(u.CCIDs, c.Upstreams[j].CCIDs)
		c.Fail(yamlfile.Element("upstreams", i)+".ccids", fmt.Sprintf("%s and %s would both own the CCIDs that start with %q", c.Upstreams[j].Name, u.Name, prefix))
	}
	c.taken.add(i, own)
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
	if !d.Is.Vendor || d.Hosts != nil || c.Given(key) {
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
	// targets is the Map's, worked out once.
	targets rewrite.Scope
}

// waysTo also fills in the downstream's Targets.
func (c *Checker) waysTo(i int, owners *rewrite.Directory) (ways []way) {
	d := &c.Downstreams[i]
	if len(d.Rules) != len(d.Rewrite) {
		return nil
	}
	key := yamlfile.Element("downstreams", i)
	for j, m := range owners.Maps(d.Serves, d.Rules) {
		w := way{m, j, d, key, m.Targets()}
		ways, d.Targets = append(ways, w), append(d.Targets, w.targets...)
	}
	return ways
}

// checkPaths is for the ways to one CDN that purges a path on every host that it has.
func (c *Checker) checkPaths(ways []way) {
	paths := rewrite.NewDirectory(ways, (*way).paths)
	targets, owned := map[int]rewrite.Scope{}, map[int]rewrite.Index{}
	for _, w := range ways {
		targets[w.from] = append(targets[w.from], w.targets...)
	}
	for upstream, all := range targets {
		owned[upstream] = rewrite.NewIndex(all)
	}
	for n, own := range ways {
		for _, m := range paths.Near(paths.At(n)) {
			other := ways[m]
			if own.from != other.from && c.Failed(own.key+".hosts") { // There is no more to say, and there may be thousands.
				continue
			}
			for i, j := range paths.At(n).Pairs(paths.At(m)) {
				switch a, b := own.targets[i], other.targets[j]; {
				case a.Host() == b.Host() || !strings.HasPrefix(a.Path(), b.Path()) && !strings.HasPrefix(b.Path(), a.Path()):
				case !owned[own.from].Covers(rewrite.Scope{b}):
					c.Fail(own.key+".hosts", fmt.Sprintf("this CDN purges a path on every host, so %s could purge %s of %s; give each a distribution or a folder of its own",
						c.Upstreams[own.from].Name, b, c.Upstreams[other.from].Name))
				case own.from == other.from && a.Host() < b.Host():
					c.Warn(own.key+".hosts", fmt.Sprintf("this CDN purges a path on every host, so a trigger for %s acts on %s too", a, b))
				}
			}
		}
	}
}

// paths returns the way's targets, each on every host.
func (w *way) paths() (all rewrite.Scope) {
	for _, p := range w.targets {
		all = append(all, p.OnEveryHost())
	}
	return all
}

// checkTargets compares the names that upstreams have in one cache with one another, and with what the other upstreams own.
func (c *Checker) checkTargets(ways []way, owners *rewrite.Directory) {
	targets := rewrite.NewDirectory(ways, func(w *way) rewrite.Scope { return w.targets })
	for n, w := range ways {
		for _, conflict := range w.Collapses() {
			c.Warn(w.placeOf(conflict, w.key), fmt.Sprintf("%s and %s both become %s, so a trigger for one acts on the other",
				conflict.Sources[0], conflict.Sources[1], conflict.Target))
		}
		for _, i := range targets.Near(targets.At(n)) {
			c.checkTrespass(w, ways[i])
		}
		for _, i := range owners.Near(targets.At(n)) {
			c.checkTrespass(w, way{Map: owners.Unserved(i), from: i, to: w.to, key: w.key})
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
