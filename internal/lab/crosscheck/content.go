package crosscheck

import (
	"strings"

	"github.com/tcdn/tcdn/rewrite"
)

// The files name only prefixes, so all URLs that lie between the same prefixes go the same way. One sample URL
// therefore stands for a part of an upstream's content, and a prefix that is met inside that part makes a new part.
const (
	sampleFile = "tcdn-lab-sample"
	sampleHost = "any-host"
)

func sampleOf(p rewrite.Prefix) string {
	return "https://" + strings.Replace(p.Host(), "*", sampleHost, 1) + p.Path() + sampleFile
}

// stop is a part of the content at a node, under the name that it has there.
type stop struct {
	node *Node
	name rewrite.Prefix
	// hops has one for each downstream that serves it.
	hops []hop
	// inside has the prefixes within name that this node, or the next, treats differently.
	inside rewrite.Scope
}

// hop is a link that carries a part of the content.
type hop struct {
	*Link
	// name is that of the content at the far end.
	name rewrite.Prefix
	// owned is set if the next node lets the sender act on it.
	owned bool
}

type stopKey struct {
	node *Node
	name rewrite.Prefix
}

// atlas works out each stop once, however many walks come by it.
type atlas struct {
	stops map[stopKey]*stop
	// served has, for each node, what each of its downstreams serves.
	served map[*Node]*rewrite.Directory
}

func newAtlas(nodes []*Node) *atlas {
	a := &atlas{stops: map[stopKey]*stop{}, served: map[*Node]*rewrite.Directory{}}
	for _, node := range nodes {
		a.served[node] = rewrite.NewDirectory(node.Links, func(l **Link) rewrite.Scope { return (*l).names.Domain() })
	}
	return a
}

func (a *atlas) stopAt(node *Node, name rewrite.Prefix) *stop {
	if s := a.stops[stopKey{node, name}]; s != nil {
		return s
	}
	s, part := &stop{node: node, name: name}, rewrite.Scope{name}
	a.stops[stopKey{node, name}] = s
	sample, err := rewrite.ParseURL(sampleOf(name))
	if err != nil { // No trigger could name such a URL either.
		return s
	}
	for _, i := range a.served[node].Near(rewrite.NewIndex(part)) {
		l := node.Links[i]
		s.divide(name, l.names.Domain())
		for _, rule := range l.Rules { // One rule may lie inside another, which a single scope would hide.
			s.divide(name, rewrite.Scope{rule.From()})
		}
		if there, served := l.names.URL(sample); served {
			s.addHop(l, there)
		}
	}
	return s
}

// addHop takes the name of the sample at the downstream.
func (s *stop) addHop(l *Link, there string) {
	h := hop{Link: l, name: s.name, owned: true}
	if there != sampleOf(s.name) {
		h.name, _ = rewrite.ParsePrefix(strings.TrimSuffix(there, sampleFile)) // A rule has made it of two prefixes.
	}
	if l.To != nil {
		owns := l.To.Upstreams[l.As].Owns
		h.owned = owns.Covers(rewrite.Scope{h.name})
		s.divide(h.name, owns)
	}
	s.hops = append(s.hops, h)
}

// divide notes where a scope cuts into the stop's content, which has the name given in that scope's terms.
func (s *stop) divide(name rewrite.Prefix, by rewrite.Scope) {
	for _, inner := range by.Intersect(rewrite.Scope{name}) {
		if inner != name {
			s.inside = append(s.inside, rename(inner, name, s.name))
		}
	}
}

// rename returns the name that a prefix inside from has, when from is called to.
func rename(inner, from, to rewrite.Prefix) rewrite.Prefix {
	if from == to {
		return inner
	}
	renamed, _ := rewrite.ParsePrefix(to.Host() + to.Path() + inner.Path()[len(from.Path()):]) // It is made of two prefixes.
	return renamed
}
