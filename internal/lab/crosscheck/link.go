package crosscheck

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// roots has the paths at which a tcdn takes each dialect, the usual one first.
var roots = map[cdni.Dialect][]string{
	cdni.V1:      firstEdition,
	cdni.Ext:     firstEdition,
	cdni.V2:      {"/v2/triggers", "/OC/CI/V2/triggers", "/OC/CMI/name/default/triggers"},
	cdni.SVTA:    {"/OC/CMI/name/default/triggers", "/v2/triggers", "/OC/CI/V2/triggers"},
	cdni.Draft14: {"/OC/CI/V2_14/triggers", "/OC/CMI/name/default/triggers"},
}

var firstEdition = []string{"/v1/triggers", "/OC/CMI/triggers", "/OC/CI/triggers"}

// door is an address of a node that a downstream's URL may lead to.
type door struct {
	address
	node   *Node
	config *config.Config
	// key is the one that gives the address.
	key string
}

var everything, _ = rewrite.ParseScope("*")

func (n *Network) link() {
	var doors []door
	for _, node := range n.Nodes {
		for _, c := range node.replicas {
			doors = append(doors,
				door{parseAddress(c.PublicURL), node, c, "public-url"},
				door{parseListener(c.Listen), node, c, "listen"},
				door{parseListener(c.Admin.Listen), node, c, "admin.listen"})
		}
	}
	for _, node := range n.Nodes {
		followed := map[string]bool{}
		for _, d := range node.Downstreams {
			for _, name := range d.After {
				followed[name] = true
			}
		}
		for i := range node.Downstreams {
			d := &node.Downstreams[i]
			l := &Link{Downstream: d, From: node, key: yamlfile.Element("downstreams", i), names: rewrite.New(everything, d.Serves, d.Rules)}
			l.tiered, node.Links = d.After != nil || followed[d.Name], append(node.Links, l)
			if !slices.Contains(d.Can.Actions, cdni.Purge) {
				n.warn(node, l.key+".supports", "leaves out purge, so each purge of content that %s serves fails", d.Name)
			}
			if found, ok := l.find(doors); ok {
				l.To = found.node
				n.checkLink(l, found)
			}
		}
	}
}

// address is where the link leads. A downstream that advertises its endpoints is known by where it advertises.
func (l *Link) address() address { return parseAddress(cmp.Or(l.URL, l.FCI.URL)) }

// find returns the door that fits a link better than that of any other node.
func (l *Link) find(doors []door) (best door, ok bool) {
	to, most := l.address(), 0
	for _, d := range doors {
		switch fit := l.fit(to, d); {
		case fit > most:
			best, most, ok = d, fit, true
		case fit == most && d.node != best.node:
			ok = false
		}
	}
	return best, ok
}

// fit is zero if a link does not lead to a door, and otherwise higher the more there is to say that it does. An address
// alone may not decide, since nodes on different machines can each listen on the same port of loopback or of every address.
func (l *Link) fit(to address, d door) int {
	if to.port == "" || to.port != d.port {
		return 0
	}
	const forToken, forPID, forAddress, forPublicURL = 1, 2, 4, 8
	evidence := 0
	if samePID(l.PID, d.node.PID) {
		evidence += forPID
	}
	if i := l.holderOfToken(d.node); i >= 0 && samePID(d.node.Upstreams[i].PID, l.From.PID) {
		evidence += forToken
	}
	if !l.Is.CIT && (evidence == 0 || !strings.HasSuffix(to.path, "/triggers")) {
		return 0 // A cache on one machine may have the port that a node has on another.
	}
	_, inside := to.under(d.address)
	switch reaches := to.reaches(d.address); {
	case reaches && inside && d.key == "public-url":
		return forPublicURL + evidence
	case reaches && inside:
		return forAddress + evidence
	case reaches || d.host == "" && d.key == "listen":
		return evidence
	}
	return 0
}

func (n *Network) checkLink(l *Link, d door) {
	from, to := l.From, l.To
	switch {
	case to == from:
		n.fail(from, l.key+".url", "leads to this node itself, by its %s", d.key)
	case d.key == "admin.listen":
		n.fail(from, l.key+".url", "leads to admin.listen at %s, which takes no triggers; use that node's listen or public-url", to.source.Where(d.key))
	case !l.Is.CIT:
		n.fail(from, l.key+".kind", "is %s, but its url leads to the tcdn of %s, which takes CI/T; use cit-v2", l.Kind, to.File)
	default:
		if !samePID(l.PID, to.PID) {
			n.fail(from, l.key+".pid", "is %s, but its url leads to %s, whose PID is %s; loops are found by it, so the two must agree", l.PID, to.source.Where("pid"), to.PID)
		}
		if l.URL != "" {
			n.checkURL(l, d)
		}
		n.checkCredential(l)
	}
}

func (n *Network) checkURL(l *Link, d door) {
	to, key, file := l.address(), l.key+".url", d.config.File
	path, inside := to.under(d.address)
	hasTLS, direct := d.config.TLS.Certificate != nil, d.key == "listen"
	switch public := parseAddress(d.config.PublicURL); {
	case !direct && to.scheme != d.scheme:
		n.fail(l.From, key, "is %s, but public-url at %s is %s", to.scheme, d.node.source.Where(d.key), d.scheme)
	case direct && hasTLS && to.scheme == "http":
		n.fail(l.From, key, "is http, but %s listens with TLS; use https", file)
	case direct && !hasTLS && to.scheme == "https" && to.reaches(d.address): // Before a listener on every address, a proxy may have the same port.
		n.fail(l.From, key, "is https, but %s listens with no TLS; use http, or give that node tls", file)
	case !inside || !slices.Contains(roots[l.Dialect], path):
		n.fail(l.From, key, "%s takes no triggers of kind %s at this path; it takes them at %s", file, l.Kind, d.path+roots[l.Dialect][0])
	case direct && d.config.PublicURL != "" && !to.reaches(public):
		n.warn(l.From, key, "leads to the listener of %s, which names its triggers under its public-url; they would be polled there without the token, so use that URL", file)
	}
}

// listUnlinked names each downstream that is none of the nodes, so that it does not pass for checked.
func (n *Network) listUnlinked() {
	for _, node := range n.Nodes {
		for _, l := range node.Links {
			if l.To != nil {
				continue
			}
			what := l.Kind
			if l.Is.CIT && l.address().host != "" {
				what += " at " + l.address().host
			}
			n.note("not linked: %s: %s (%s) is taken for an edge, and is not checked", node.source.Where(l.key), l.Name, what)
			if twin := n.withPID(l.PID); twin != nil && l.Is.CIT {
				n.Doubtful = true
				n.warn(node, l.key+".url", "this downstream has the PID of %s, but neither that node's listen nor its public-url, so the link is not checked; "+
					"correct the url, or give that node this address as its public-url", twin.File)
			}
		}
	}
}
