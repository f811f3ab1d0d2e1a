package plan

import (
	"iter"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Content is what a trigger names, in its upstream's names. What a CCID or an unread list stands for is not known.
type Content struct {
	urls    []rewrite.URL
	matches []func(rewrite.URL) bool
	// starts are as in a store.Overlap.
	starts []string
	// unknown is set if it has a CCID, or a list that tcdn has not read.
	unknown bool
}

// ContentOf takes a trigger and the URLs that were found in its lists.
func ContentOf(t *cdni.Trigger, derived []string) (c Content) {
	urls := slices.Clip(derived)
	for _, s := range t.Specs {
		switch s.Type {
		case cdni.URLs, cdni.ObjectList:
			urls = append(urls, s.Items()...)
			c.unknown = c.unknown || derived == nil && slices.ContainsFunc(s.Objects, cdni.Object.IsList)
		case cdni.CCIDs:
			c.unknown = true
		case cdni.Pattern:
			if p, err := rewrite.ParsePattern(s.Match); err == nil {
				c.matches, c.starts = append(c.matches, p.Matches), append(c.starts, startsOf(p)...)
			}
		case cdni.Regex:
			if r, err := rewrite.ParseRegex(s.Match); err == nil {
				c.matches, c.starts = append(c.matches, r.Matches), append(c.starts, "")
			}
		}
	}
	for _, text := range urls {
		if u, err := rewrite.ParseURL(text); err == nil {
			c.urls = append(c.urls, u)
		}
	}
	if t.IsTakedown() {
		c.addQueries()
	}
	slices.Sort(c.starts)
	c.starts = slices.Compact(c.starts)
	return c
}

// startsOf returns the plain characters that each form of a pattern begins with.
func startsOf(p *rewrite.Pattern) (starts []string) {
	for _, form := range p.Forms() {
		end := slices.IndexFunc(form, func(token string) bool { return len(token) > 1 || token == rewrite.AnyRun || token == rewrite.AnyOne })
		if end >= 0 {
			form = form[:end]
		}
		starts = append(starts, strings.Join(form, ""))
	}
	return starts
}

// Keys returns those of the URLs that it names. It is never nil.
func (c Content) Keys() []string {
	keys := make([]string, len(c.urls))
	for i, u := range c.urls {
		keys[i] = u.Key()
	}
	return keys
}

func (c Content) selects(u rewrite.URL) bool {
	return slices.ContainsFunc(c.matches, func(matches func(rewrite.URL) bool) bool { return matches(u) })
}

// Overlap returns what the store finds the prepositions by that a purge's leg may have to wait for.
func (t *Topology) Overlap(c Content, r *store.Record, l *store.Leg) store.Overlap {
	o, selects := store.Overlap{URLs: c.Keys(), Starts: c.starts}, c.selects
	if way := t.routeOf(r, l); way != nil && way.aliased {
		purged := t.PurgedAt(c, r, l)
		for there := range purged.there {
			for alias := range way.origins("https://" + there) {
				o.URLs = append(o.URLs, alias.Key())
			}
		}
		if c.matches != nil {
			o.Starts = []string{""}
		}
		selects = func(u rewrite.URL) bool {
			there, _ := way.URL(u)
			return purged.has(there)
		}
	}
	o.Matches = func(key string) bool {
		u, err := rewrite.ParseURL("https://" + key)
		return err != nil || selects(u)
	}
	return o
}

// Share reports whether two upstreams are one, or own some of the same content. If they are two, the first must be in the config.
func (t *Topology) Share(upstream, other string) bool {
	return other == upstream || t.Tenant(other) != nil && t.Tenant(upstream).owned.Meets(t.Tenant(other).owned)
}

// Digest is Content in little memory.
type Digest struct {
	// hashes are in order. They need no secret: they are compared within one upstream, and a collision only keeps a preposition from being sent again.
	hashes  []uint64
	selects bool
}

// Digest returns c's.
func (c Content) Digest() Digest {
	d := Digest{selects: c.matches != nil || c.unknown}
	for _, key := range c.Keys() {
		d.hashes = append(d.hashes, digestOf(key))
	}
	slices.Sort(d.hashes)
	return d
}

// MayMeet reports whether a purge may have one of the URLs of a preposition.
func (purged Digest) MayMeet(fill Digest) bool {
	few, many := purged.hashes, fill.hashes
	if len(few) > len(many) {
		few, many = many, few
	}
	return purged.selects || fill.selects || slices.ContainsFunc(few, func(hash uint64) bool {
		_, found := slices.BinarySearch(many, hash)
		return found
	})
}

// Purged is a purge's Content at one downstream.
type Purged struct {
	Content
	route *route
	// there has the keys of its URLs, under the downstream's names.
	there map[string]bool
}

// PurgedAt returns some content as the downstream of a leg has it.
func (t *Topology) PurgedAt(c Content, r *store.Record, l *store.Leg) Purged {
	p := Purged{c, t.routeOf(r, l), map[string]bool{}}
	if p.route == nil {
		return p
	}
	names, _ := p.route.mapURLs(c.urls)
	for _, name := range names {
		if u, err := rewrite.ParseURL(name); err == nil {
			p.there[u.Key()] = true
		}
	}
	return p
}

// has takes a URL of the downstream's.
func (p Purged) has(there string) bool {
	if u, err := rewrite.ParseURL(there); err == nil && p.there[u.Key()] {
		return true
	}
	if p.matches == nil {
		return false
	}
	for u := range p.route.origins(there) {
		if p.selects(u) {
			return true
		}
	}
	return false
}

// Last returns the place of the last item in a preposition's plan that is purged, if any is.
func (p Purged) Last(plan *store.Plan) (place int, some bool) {
	place = plan.Trigger.Len()
	for _, spec := range slices.Backward(plan.Trigger.Specs) {
		for _, there := range slices.Backward(spec.Items()) {
			place--
			if p.has(there) {
				return place, true
			}
		}
	}
	return 0, false
}

// Without returns the legs that take the place of a preposition's: one that has
// failed, for the URLs that the trigger by has purged, and one for any others.
func (t *Topology) Without(purged Purged, by uuid.UUID, old *store.Leg, plan *store.Plan) Replacement {
	var f faults
	back := blame{back: purged.route}
	kept := make([][]int, len(plan.Origins))
	var urls []string
	for sent, source := range sources(plan) {
		if sent.value == 0 {
			urls = plan.Trigger.Specs[sent.spec].Items()
		}
		if !purged.has(urls[sent.value]) {
			kept[sent.spec] = append(kept[sent.spec], sent.value)
			continue
		}
		fault := store.Fault{Code: cdni.EReject, CDN: t.PID, Description: "the later trigger " + by.String() + " has purged or invalidated this, before it could be sent on"}
		if own := back.url(urls[sent.value]); own != "" && plan.Origins[sent.spec].Derived {
			fault.Objects = []string{own}
		}
		f.add(fault, source)
	}
	rest := &store.Plan{Trigger: plan.Trigger}
	rest.Trigger.Specs = nil
	for i, indexes := range kept {
		if indexes != nil {
			spec, origin := pick(plan.Trigger.Specs[i], plan.Origins[i], indexes)
			rest.Trigger.Specs, rest.Origins = append(rest.Trigger.Specs, spec), append(rest.Origins, origin)
		}
	}
	leg := store.Leg{Downstream: old.Downstream, PID: old.PID, State: cdni.Failed, Faults: f.done()}
	p := Replacement{Legs: []Leg{{Leg: leg}}}
	if rest.Origins != nil {
		leg.State, leg.Faults, leg.Route, leg.Held, leg.Overtaken = cdni.Pending, nil, old.Route, old.Held, true
		leg.Items, leg.Region = min(old.Items, rest.Trigger.Len()), old.Region
		p.Legs = append(p.Legs, legOf(leg, rest))
	}
	return p
}

// origins yields the upstream's names for a URL of the downstream's. r may be nil.
func (r *route) origins(there string) iter.Seq[rewrite.URL] {
	u, err := rewrite.ParseURL(there)
	if err != nil || r == nil {
		return slices.Values([]rewrite.URL{})
	}
	return r.Sources(u)
}
