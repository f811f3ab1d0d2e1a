package topology

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/rewrite"
)

const defaultWithin = 30 * time.Second

func (c checker) checkTrigger(key string, t *Trigger) {
	var upstreams []string
	for _, n := range c.Nodes {
		if n.Kind == upstream {
			upstreams = append(upstreams, n.Name)
		}
	}
	switch {
	case len(upstreams) == 0:
		c.Fail("nodes", "none is of kind upstream, so nobody can send a trigger")
	case t.From == "" && len(upstreams) > 1:
		c.Fail(key+".from", "is missing, and there are several upstreams")
	default:
		c.OneOf(key+".from", t.From, upstreams...)
		t.From = cmp.Or(t.From, upstreams[0])
	}
	c.OneOf(key+".action", string(t.Action), string(cdni.Purge), string(cdni.Invalidate), string(cdni.Preposition))
	t.Action, t.Within = cmp.Or(t.Action, cdni.Purge), cmp.Or(t.Within, defaultWithin)
	c.checkPlaylists(key, t)
	if items := inspect.ItemsOf(t.specs("")...); len(items) == 0 {
		c.Fail(key, "selects nothing; give urls, patterns, regexes, ccids, playlists or metadata")
	} else {
		t.Name = cmp.Or(t.Name, fmt.Sprint(t.Action, " ", items[0]))
	}
	c.checkPIDs(key+".cdn-path", t.Path)
	c.checkPolicies(key, t)
	c.checkChanges(key, t)
	c.checkVisits(key, t)

	e, key := &t.Expect, key+".expect"
	e.State = cmp.Or(c.state(key+".state", e.State), cdni.Complete)
	c.checkCaches(key, e.Caches)
	var errs []ExpectedError
	for i, x := range e.Errors {
		names := []string{x.At}
		if x.At != "" && !isPID(x.At) {
			names = c.known(yamlfile.Element(key+".errors", i)+".at", x.At)
		}
		for _, name := range names {
			errs = append(errs, ExpectedError{x.Code, name, x.Times})
		}
	}
	if errs != nil {
		e.Errors = errs
	}
	for i := range e.At {
		c.checkNodeExpect(yamlfile.Element(key+".at", i), &e.At[i])
	}
}

func (c checker) checkNodeExpect(key string, x *NodeExpect) {
	x.State = c.state(key+".state", x.State)
	c.checkPIDs(key+".cdn-path", x.Path)
	c.checkCaches(key, x.Caches)
	if x.Triggers == nil && x.MaxTriggers == nil && x.State == "" && x.Path == nil && x.Receives == nil && x.Labels == nil && x.Extensions == nil && x.Advertises == nil && x.Lacks == nil && x.wanted() == nil {
		c.Fail(key, "expects nothing; give triggers, max-triggers, state, cdn-path, receives, labels, extensions, advertises, lacks, gone, stale or cached")
	}
	x.nodes = c.known(key+".node", x.Node)
	for _, name := range x.nodes {
		if x.wanted() != nil && c.byName[name].Kind != cache {
			c.Fail(key, name+" is no cache, so nothing is gone, stale or cached there")
		}
		if n := c.byName[name]; (x.Advertises != nil || x.Lacks != nil) && (n.Kind != transit || !c.advertises(n, nil)) {
			c.Fail(key, name+" is no tcdn with a cache below it that advertises")
		}
	}
}

func (c checker) state(key string, written cdni.State) cdni.State {
	state, ok := cdni.ParseState(string(written))
	if !ok {
		var choices []string
		for _, s := range cdni.States() {
			choices = append(choices, string(s))
		}
		c.OneOf(key, string(written), choices...)
	}
	return state
}

// isPID tells a PID, which may be of a CDN outside the lab, from a node's name.
func isPID(s string) bool { return strings.Contains(s, ":") && cdni.PID(s).Check() == nil }

func (c checker) checkPIDs(key string, path []string) {
	for i, name := range path {
		if at := yamlfile.Element(key, i); !isPID(name) && len(c.known(at, name)) > 1 {
			c.Fail(at, "a path takes no range")
		}
	}
}

func (c checker) checkCaches(key string, caches Caches) {
	seen := map[string]string{}
	for _, w := range caches.wanted() {
		u, err := rewrite.ParseURL(w.url)
		if err != nil {
			c.Fail(key+"."+w.fate, fmt.Sprintf("%q: %v", w.url, err))
		} else if other := seen[u.Key()]; other != "" {
			c.Fail(key+"."+w.fate, fmt.Sprintf("%s is listed as %s already", w.url, other))
		}
		seen[u.Key()] = w.fate
	}
}

// specs takes the origin of the sender's metadata.
func (t *Trigger) specs(origin string) (specs []cdni.Spec) {
	for _, path := range t.Metadata {
		s := cdni.Spec{Subject: cdni.Metadata, Type: cdni.URLs, Values: []string{origin + path}}
		if strings.Contains(path, "*") {
			s.Type, s.Values, s.Match.Expr = cdni.Pattern, nil, origin+path
		}
		specs = append(specs, s)
	}
	if len(t.URLs) > 0 {
		specs = append(specs, cdni.Spec{Subject: cdni.Content, Type: cdni.URLs, Values: t.URLs})
	}
	for _, expr := range t.Patterns {
		specs = append(specs, cdni.Spec{Subject: cdni.Content, Type: cdni.Pattern, Match: cdni.Match{Expr: expr}})
	}
	for _, expr := range t.Regexes {
		specs = append(specs, cdni.Spec{Subject: cdni.Content, Type: cdni.Regex, Match: cdni.Match{Expr: expr}})
	}
	if len(t.CCIDs) > 0 {
		specs = append(specs, cdni.Spec{Subject: cdni.Content, Type: cdni.CCIDs, Values: t.CCIDs})
	}
	var lists []cdni.Object
	for _, p := range t.Playlists {
		lists = append(lists, cdni.Object{Href: p.URL, Type: cdni.ObjectType(p.Type)})
	}
	if lists != nil {
		specs = append(specs, cdni.Spec{Subject: cdni.Content, Type: cdni.ObjectList, Objects: lists})
	}
	return specs
}
