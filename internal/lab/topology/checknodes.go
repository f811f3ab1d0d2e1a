package topology

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

// maxNodes keeps a slip in a range from using up the machine's ports.
const maxNodes = 1000

var (
	nameForm  = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$`)
	rangeForm = lazy.Regexp(`^(.*?)(\d{1,6})\.\.(\d{1,6})$`)
)

// spellOut returns the names that one such as edge-1..3 stands for.
func (c checker) spellOut(key, name string) (names []string) {
	m := rangeForm().FindStringSubmatch(name)
	if m == nil {
		return []string{name}
	}
	first, _ := strconv.Atoi(m[2]) // Both are digits.
	last, _ := strconv.Atoi(m[3])
	if last < first || last-first >= maxNodes {
		c.Fail(key, fmt.Sprintf("the range in %q must count upwards, through at most %d names", name, maxNodes))
		return nil
	}
	for n := first; n <= last; n++ {
		names = append(names, fmt.Sprintf("%s%0*d", m[1], len(m[2]), n))
	}
	return names
}

// known spells a name out, and leaves out those of no node.
func (c checker) known(key, name string) []string {
	return slices.DeleteFunc(c.spellOut(key, name), func(one string) bool {
		if c.byName[one] == nil {
			c.Fail(key, fmt.Sprintf("there is no node %q; %s", one, yamlfile.Suggest(one, slices.Sorted(maps.Keys(c.byName)))))
		}
		return c.byName[one] == nil
	})
}

func (c checker) checkNodes() {
	var nodes []Node
	for i, n := range c.Nodes {
		n.key = yamlfile.Element("nodes", i)
		c.checkNode(&n)
		for _, name := range c.spellOut(n.key+".name", n.Name) {
			one := n
			one.Name, one.PID = name, cmp.Or(n.PID, cdni.PID("AS64500:"+name))
			nodes = append(nodes, one)
		}
		if len(nodes) > maxNodes {
			c.Fail(n.key, fmt.Sprintf("a lab has at most %d nodes", maxNodes))
			nodes = nodes[:maxNodes]
		}
	}
	c.Nodes, c.byName = nodes, map[string]*Node{}
	for i := range nodes {
		n := &nodes[i]
		switch {
		case !nameForm().MatchString(n.Name):
			c.Fail(n.key+".name", fmt.Sprintf("%q must be 1 to 40 letters, digits, hyphens or underscores, or a range such as edge-1..8", n.Name))
		case c.byName[n.Name] != nil:
			c.Fail(n.key+".name", fmt.Sprintf("%q is used twice", n.Name))
		case slices.ContainsFunc(nodes[:i], func(o Node) bool { return strings.EqualFold(string(o.PID), string(n.PID)) }):
			c.Fail(n.key+".pid", fmt.Sprintf("%s is that of another node too", n.PID))
		}
		c.byName[n.Name] = n
	}
	for i := range nodes {
		c.checkLinks(&nodes[i])
	}
	for i := 0; i < len(nodes) && !c.Broken(); i++ {
		c.checkSenders(&nodes[i])
	}
	c.settleDialects()
}

// settleDialects gives a cache with no dialect that of its links, and each link with none that of the node that it leads to.
func (c checker) settleDialects() {
	for _, n := range c.Nodes {
		for _, l := range n.To {
			if to := c.byName[l.Node]; to.Kind == cache && l.Dialect != "" && !c.Given(to.key+".dialect") {
				to.Dialect = l.Dialect
			}
		}
	}
	for _, n := range c.Nodes {
		for i := range n.To {
			l, to := &n.To[i], c.byName[n.To[i].Node]
			l.Dialect = cmp.Or(l.Dialect, to.Dialect)
			if to.Kind == cache && l.Dialect != to.Dialect {
				c.Fail(l.key, fmt.Sprintf("is %s, but %s is sent %s too, and a cache speaks one dialect; put a tcdn node before it", l.Dialect, to.Name, to.Dialect))
			}
		}
	}
}

// keysOf has the keys that only some kinds of node take.
var keysOf = map[string][]string{
	"dialect": {transit, cache, external}, "faults": {transit, cache, external}, "to": {upstream, transit, external}, "listen": {transit, cache},
	"max-hops": {transit}, "diamond": {transit}, "mask-pids": {transit},
	"metadata": {upstream}, "signs": {upstream}, "files": {upstream}, "supports": {transit, cache, external}, "advertises": {cache},
	"url": {external}, "token": {external}, "ca": {external}, "secured-by": {external},
	"faults.takes": {cache}, "faults.reports-processed": {cache}, "faults.ignores-cdn-path": {transit, cache},
	"faults.restarts": {transit}, "faults.drops-cdn-path": {transit, external}, "faults.drops-mark": {transit, external},
}

func (c checker) checkNode(n *Node) {
	if n.Kind == "" && c.Given(n.key+".url") {
		n.Kind = external
	}
	c.OneOf(n.key+".kind", n.Kind, upstream, transit, cache, external)
	if !slices.Contains([]string{upstream, transit, cache, external}, n.Kind) {
		c.Fail(n.key+".kind", "is missing; it is upstream, tcdn or cache, or else give url for a server of your own")
		return
	}
	for _, key := range slices.Sorted(maps.Keys(keysOf)) {
		if c.Given(n.key+"."+key) && !slices.Contains(keysOf[key], n.Kind) {
			c.Fail(n.key+"."+key, fmt.Sprintf("is for a node of kind %s, and this one is %s", strings.Join(keysOf[key], " or "), n.Kind))
		}
	}
	c.OneOf(n.key+".dialect", string(n.Dialect), remote.Dialects...)
	n.Dialect = cmp.Or(n.Dialect, cdni.V2)
	if err := n.PID.Check(); err != nil && (n.PID != "" || n.Kind == external) {
		c.Fail(n.key+".pid", err.Error())
	}
	if len(n.To) == 0 && (n.Kind == upstream || n.Kind == transit) {
		c.Fail(n.key+".to", "is missing; name the nodes that it sends triggers to")
	}
	if host, _, err := net.SplitHostPort(n.Listen); n.Listen != "" && (err != nil || !config.LoopbackHost(host)) {
		c.Fail(n.key+".listen", "must be a loopback address and port, such as 127.0.0.1:9001")
	}
	if f := n.Faults; f.Status != 0 && (f.Status < 400 || f.Status > 599) || f.Times != 0 && f.Status == 0 {
		c.Fail(n.key+".faults.status", "must be an HTTP status from 400 to 599")
	}
	c.checkDocuments(n)
	c.checkFiles(n)
	if n.CA != "" {
		n.CA = c.Path("", n.CA)
	}
	if n.Kind == external {
		if _, err := n.link().Client(); err != nil {
			c.Fail(n.key+".url", strings.NewReplacer("--allow-http if", "say in secured-by how", "--", "").Replace(err.Error()))
		}
	}
}

// link is how an external node is reached.
func (n *Node) link() remote.Link {
	return remote.Link{URL: n.URL, Token: string(n.Token), CA: n.CA, AllowHTTP: n.SecuredBy != ""}
}

func (c checker) checkLinks(n *Node) {
	var links []Link
	for i, l := range n.To {
		l.key = yamlfile.Element(n.key+".to", i)
		for _, key := range []string{"name", "hosts", "rewrite", "after", "regex-on", "merge", "forward-loops", "timeout", "give-up-after", "breaker", "supports"} {
			if c.Given(l.key+"."+key) && (n.Kind == upstream || n.Kind == external) {
				c.Fail(l.key+"."+key, "is for a link from a tcdn node")
			}
		}
		c.OneOf(l.key+".dialect", string(l.Dialect), remote.Dialects...)
		var after []string
		for j, name := range l.After {
			if n.linkNamed(name).Node != "" {
				after = append(after, name)
			} else {
				after = append(after, c.known(yamlfile.Element(l.key+".after", j), name)...)
			}
		}
		for _, name := range c.known(l.key, l.Node) {
			one := l
			one.Node, one.Name, one.After, one.as = name, cmp.Or(l.Name, name), after, n.Name
			switch to := c.byName[name]; {
			case to.Kind == upstream:
				c.Fail(l.key, name+" is an upstream, which takes no triggers; a loop is made of tcdn nodes")
			case to == n:
				c.Fail(l.key, name+" is this node itself")
			case slices.ContainsFunc(links, func(o Link) bool { return o.Name == one.Name }):
				c.Fail(l.key, one.Name+" is named twice; for a second link from a tcdn to one node, give it a name")
			case l.Owns != nil && (to.Kind == cache || to.Kind == external):
				c.Fail(l.key+".owns", "is for a link to a tcdn node")
			}
			if slices.ContainsFunc(links, func(o Link) bool { return o.Node == name }) {
				one.as = fmt.Sprintf("%s.%d", n.Name, len(links))
			}
			one.supportsKey = l.key + ".supports"
			if !c.Given(one.supportsKey) {
				one.Supports, one.supportsKey = c.byName[name].Supports, c.byName[name].key+".supports"
			}
			links = append(links, one)
		}
	}
	n.To = links
}

func (c checker) checkSenders(n *Node) {
	senders, _ := c.senders(n)
	if senders == nil && n.Kind != upstream {
		c.Fail(n.key, fmt.Sprintf(`no node sends to %s; name it in another's "to"`, n.Name))
	}
	if i := slices.IndexFunc(senders, func(s *Node) bool { return s.Kind == external }); i >= 0 && n.Kind != external && n.Listen == "" {
		c.Fail(n.key+".listen", fmt.Sprintf("is missing; %s is a server of your own, so it needs a fixed address to send to", senders[i].Name))
	}
}
