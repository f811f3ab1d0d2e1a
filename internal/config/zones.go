package config

import (
	"fmt"
	"maps"
	"slices"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// checkZones also spells each host as a URL's key does.
func (c *Checker) checkZones(key string, u *Upstream) {
	if c.Given(key) && len(u.Zones) == 0 {
		c.Fail(key, "is empty; give it an ID and its hosts, such as {SU1Z0isxPaozGVKXdv0eY: [www.example.com]}, or remove it")
	}
	for _, id := range slices.Sorted(maps.Keys(u.Zones)) {
		at, hosts := key+"."+id, u.Zones[id]
		if !nameForm().MatchString(id) {
			c.Fail(at, "is no ID, which is 1 to 64 letters, digits, dots, hyphens or underscores")
		}
		if len(hosts) == 0 {
			c.Fail(at, "needs at least one host")
		}
		for i, host := range hosts {
			p, err := rewrite.ParsePrefix(host)
			switch {
			case err != nil || p.ManyHosts() || p.Path() != "/":
				c.Fail(yamlfile.Element(at, i), fmt.Sprintf(`%q must be one host, with no "*" or path, since a vendor's path is purged on each`, host))
			case !u.HasHost(p.Host()):
				c.Fail(yamlfile.Element(at, i), fmt.Sprintf("%q is not one of this upstream's hosts", host))
			case slices.Contains(hosts[:i], p.Host()):
				c.Fail(yamlfile.Element(at, i), "is listed twice")
			default:
				hosts[i] = p.Host()
			}
		}
	}
}
