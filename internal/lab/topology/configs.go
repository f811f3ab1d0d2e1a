package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/lab/crosscheck"
	"github.com/tcdn/tcdn/internal/lazy"
)

// maxSamples is how many URLs an upstream's trigger has at most.
const maxSamples = 100

// FromConfigs returns a lab file with the shape of some real configs, and a purge from each of their upstreams.
//
// It copies only the keys that decide where a trigger goes. No address, credential, store or folder is among them, so
// the lab has no way to reach one, whatever keys a config gains. Each downstream that is none of the nodes becomes a cache.
func FromConfigs(network *crosscheck.Network) []byte {
	f := &File{About: "The nodes of real configs, with a mock for each upstream and downstream outside them."}
	names := &naming{taken: map[string]bool{}, nodes: map[*crosscheck.Node]string{}}
	for _, n := range network.Nodes {
		names.nodes[n], names.taken[strings.ToLower(string(n.PID))] = names.unique(n.Name), true
	}
	f.addSenders(network, names)
	for _, n := range network.Nodes {
		own := Node{Name: names.nodes[n], Kind: transit, PID: n.PID, MaxHops: n.MaxHops, Diamond: string(n.Diamond), MaskPIDs: n.MaskPIDs}
		var mocks []Node
		own.To, mocks = names.linksOf(n)
		f.Nodes = append(append(f.Nodes, own), mocks...)
	}
	f.allowTime()
	return f.write()
}

// allowTime gives the triggers of a large mesh longer than usual, since one process does the work of all its links.
func (f *File) allowTime() {
	var needed time.Duration
	for _, n := range f.Nodes {
		needed += time.Duration(len(n.To)) * 100 * time.Millisecond
	}
	for i := 0; needed > defaultWithin && i < len(f.Triggers); i++ {
		f.Triggers[i].Within = needed
	}
}

// addSenders adds an upstream for each that no link stands for, and a trigger for each whose content has been followed.
func (f *File) addSenders(network *crosscheck.Network, names *naming) {
	linked, entrances := map[*config.Upstream]bool{}, map[*config.Upstream]*crosscheck.Entrance{}
	for _, n := range network.Nodes {
		for _, l := range n.Links {
			if l.To != nil {
				linked[&l.To.Upstreams[l.As]] = true
			}
		}
	}
	for _, e := range network.Entrances {
		entrances[e.Upstream] = e
	}
	for _, n := range network.Nodes {
		for i := range n.Upstreams {
			u := &n.Upstreams[i]
			e := entrances[u]
			if linked[u] && e == nil {
				continue
			}
			sender := Node{Name: names.unique(u.Name), Kind: upstream, PID: names.unusedPID(u.PID), To: []Link{{Node: names.nodes[n], Owns: u.Hosts}}}
			f.Nodes = append(f.Nodes, sender)
			if e != nil && len(e.Samples) > 0 {
				f.Triggers = append(f.Triggers, purgeOf(e, sender.Name, names.nodes[n]))
			}
		}
	}
}

func purgeOf(e *crosscheck.Entrance, sender, at string) Trigger {
	urls := e.Samples[:min(len(e.Samples), maxSamples)]
	t := Trigger{Name: fmt.Sprintf("A purge from %s at %s", e.Name, at), From: sender, URLs: urls, Expect: Expect{Caches: Caches{Gone: urls}}}
	if len(urls) < len(e.Samples) {
		t.Name += fmt.Sprintf(", of %d of the %d parts of its content", len(urls), len(e.Samples))
	}
	if e.Sender != nil { // That node is skipped, so the caches below it keep their copies.
		t.Path, t.Expect.Gone = []string{string(e.Sender.PID)}, nil
	}
	return t
}

// naming gives each node of the lab a name and a PID that no other has.
type naming struct {
	// taken has both, in lower case.
	taken map[string]bool
	nodes map[*crosscheck.Node]string
}

var notInName = lazy.Regexp(`[^A-Za-z0-9_]+`)

func (names *naming) unique(wanted string) string {
	const longest = 34 // This leaves room for a number.
	stem := cmp.Or(strings.Trim(notInName().ReplaceAllString(wanted, "-"), "-_"), "node")
	stem = stem[:min(len(stem), longest)]
	name := stem
	for n := 2; names.taken[strings.ToLower(name)]; n++ {
		name = fmt.Sprintf("%s-%d", stem, n)
	}
	names.taken[strings.ToLower(name)] = true
	return name
}

// unusedPID returns "" for one that another node has, and the lab then makes one up.
func (names *naming) unusedPID(pid cdni.PID) cdni.PID {
	key := strings.ToLower(string(pid))
	if names.taken[key] {
		return ""
	}
	names.taken[key] = true
	return pid
}

// linksOf returns a node's links, and a cache for each of them that leads to no node.
func (names *naming) linksOf(n *crosscheck.Node) (links []Link, mocks []Node) {
	renamed := map[string]string{}
	for _, l := range n.Links {
		link := Link{Hosts: l.Hosts, Rewrite: l.Rewrite, RegexOn: string(l.RegexOn), Merge: l.Merge, ForwardLoops: l.ForwardLoops}
		if l.Is.CIT {
			link.Dialect, link.Supports = l.Dialect, supportsOf(l.Downstream)
		}
		if l.To == nil {
			link.Node = names.unique(l.Name)
			mocks = append(mocks, Node{Name: link.Node, Kind: cache, PID: names.unusedPID(l.PID)})
		} else {
			link.Node, link.Owns = names.nodes[l.To], l.To.Upstreams[l.As].Hosts
		}
		if slices.ContainsFunc(links, func(earlier Link) bool { return earlier.Node == link.Node }) {
			link.Name = names.unique(l.Name)
		}
		links, renamed[l.Name] = append(links, link), cmp.Or(link.Name, link.Node)
	}
	for i, l := range n.Links {
		for _, name := range l.After {
			links[i].After = append(links[i].After, renamed[name])
		}
	}
	return links, mocks
}

func supportsOf(d *config.Downstream) Supports {
	s := d.Supports
	own := Supports{
		Actions: words(s.Actions), Subjects: words(s.Subjects), Specs: words(s.Specs),
		ObjectTypes: words(s.ObjectTypes), URLTypes: words(s.URLTypes), Extensions: words(s.Extensions),
	}
	if d.Can.Unmixed {
		own.Mixed = new(false)
	}
	return own
}

// words keeps a list that is absent apart from one that is empty.
func words[T ~string](list []T) []string {
	if list == nil {
		return nil
	}
	all := make([]string, len(list))
	for i, word := range list {
		all[i] = string(word)
	}
	return all
}
