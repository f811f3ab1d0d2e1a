package topology

import (
	"fmt"
	"maps"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/rewrite"
)

// The fates of an object, by what a cache says of it.
var fates = map[string]string{"MISS": "gone", "STALE": "stale", "HIT": "cached"}

// want is a fate for an object, by its upstream's URL.
type want struct{ url, fate string }

func (c Caches) wanted() (all []want) {
	for i, urls := range [][]string{c.Gone, c.Stale, c.Cached} {
		for _, url := range urls {
			all = append(all, want{url, []string{"gone", "stale", "cached"}[i]})
		}
	}
	return all
}

// copies has, for an upstream's URL, its names in each cache that it reaches.
type copies map[string]map[string][]rewrite.URL

// stock fills the caches with every object that one of some triggers has an expectation of, so that none is
// gone merely because it was never there. It leaves out those of a preposition, for the same reason.
func (l *Lab) stock(group []*Trigger) (all []copies) {
	held := map[string][]rewrite.URL{}
	for _, t := range group {
		own := l.copiesOf(t)
		for _, byCache := range own {
			for name, urls := range byCache {
				if t.Action != cdni.Preposition {
					held[name] = append(held[name], urls...)
				}
			}
		}
		all = append(all, own)
	}
	for name, r := range l.running {
		if r.edge != nil {
			r.edge.Stock(held[name]...)
		}
	}
	return all
}

func (l *Lab) copiesOf(t *Trigger) copies {
	wants, all := t.Expect.wanted(), copies{}
	for _, x := range t.Expect.At {
		wants = append(wants, x.wanted()...)
	}
	for _, w := range wants {
		u, _ := rewrite.ParseURL(w.url) // It has been checked.
		all[w.url] = map[string][]rewrite.URL{}
		l.spread(l.byName[t.From], u, nil, all[w.url])
		maps.DeleteFunc(all[w.url], func(name string, _ []rewrite.URL) bool { return l.byName[name].Kind != cache })
	}
	return all
}

var everywhere, _ = rewrite.ParseScope("*")

// spread follows an object down every link that delivers it, under its name there.
func (f *File) spread(n *Node, u rewrite.URL, trail []string, names map[string][]rewrite.URL) {
	if slices.Contains(trail, n.Name) || slices.Contains(names[n.Name], u) {
		return
	}
	names[n.Name] = append(names[n.Name], u)
	for _, l := range n.To {
		var serves rewrite.Scope
		var rules []rewrite.Rule
		if l.Hosts != nil {
			serves, _ = rewrite.ParseScope(l.Hosts...) // The links have been checked.
		}
		for _, r := range l.Rewrite {
			rule, _ := rewrite.ParseRule(r.From, r.To)
			rules = append(rules, rule)
		}
		there, _ := rewrite.New(everywhere, serves, rules).URL(u)
		if next, err := rewrite.ParseURL(there); err == nil {
			f.spread(f.byName[l.Node], next, append(slices.Clip(trail), n.Name), names)
		}
	}
}

func (l *Lab) judgeCaches(e Expect, objects copies) (checks []Check) {
	for _, w := range e.wanted() {
		caches := slices.DeleteFunc(slices.Sorted(maps.Keys(objects[w.url])), func(name string) bool {
			return slices.ContainsFunc(e.At, func(x NodeExpect) bool {
				return slices.Contains(x.nodes, name) && slices.ContainsFunc(x.wanted(), func(own want) bool { return own.url == w.url })
			})
		})
		where := text.And(caches)
		if len(caches) > 3 || len(caches) == 0 {
			where = text.Count(len(caches), "cache")
		}
		checks = append(checks, l.look(w, where, caches, objects))
	}
	for _, x := range e.At {
		for _, w := range x.wanted() {
			checks = append(checks, l.look(w, x.Node, x.nodes, objects))
		}
	}
	return checks
}

func (l *Lab) look(w want, where string, caches []string, objects copies) Check {
	var wrong []string
	looked := false
	for _, name := range caches {
		for _, u := range objects[w.url][name] {
			looked = true
			if fate := fates[l.running[name].edge.Look(u)]; fate != w.fate {
				wrong = append(wrong, fmt.Sprintf("it is %s at %s, as %s", fate, name, u))
			}
		}
	}
	what := fmt.Sprintf("%s is %s at %s", w.url, w.fate, where)
	if !looked {
		return verdict(what, "no link delivers it there, so there is nothing to look at")
	}
	return verdict(what, wrong...)
}
