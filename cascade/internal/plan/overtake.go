package plan

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Content is what a trigger names, in its upstream's names. What a CCID or an unread list stands for is not known.
type Content struct {
	// urls are hashes, in order.
	urls    []uint64
	matches []func(rewrite.URL) bool
}

// hashOf needs no secret: URLs are compared within one upstream, and equal hashes only make a purge wait or overtake.
func hashOf(u rewrite.URL) uint64 {
	sum := sha256.Sum256([]byte(u.Key()))
	return binary.BigEndian.Uint64(sum[:])
}

// ContentOf takes a trigger and the URLs that were found in its lists.
func ContentOf(t *cdni.Trigger, derived []string) (c Content) {
	urls := slices.Clip(derived)
	for _, s := range t.Specs {
		switch s.Type {
		case cdni.URLs, cdni.ObjectList:
			urls = append(urls, s.Items()...)
		case cdni.Pattern:
			if p, err := rewrite.ParsePattern(s.Match); err == nil {
				c.matches = append(c.matches, p.Matches)
			}
		case cdni.Regex:
			if r, err := rewrite.ParseRegex(s.Match); err == nil {
				c.matches = append(c.matches, r.Matches)
			}
		}
	}
	for _, text := range urls {
		if u, err := rewrite.ParseURL(text); err == nil {
			c.urls = append(c.urls, hashOf(u))
		}
	}
	slices.Sort(c.urls)
	return c
}

func (c Content) has(u rewrite.URL) bool {
	_, found := slices.BinarySearch(c.urls, hashOf(u))
	return found || slices.ContainsFunc(c.matches, func(matches func(rewrite.URL) bool) bool { return matches(u) })
}

// MayMeet reports whether c may have one of the URLs of a preposition.
func (c Content) MayMeet(fill Content) bool {
	few, many := c.urls, fill.urls
	if len(few) > len(many) {
		few, many = many, few
	}
	return c.matches != nil || slices.ContainsFunc(few, func(hash uint64) bool {
		_, found := slices.BinarySearch(many, hash)
		return found
	})
}

// Covers reports whether c has a URL that a leg of a preposition sends.
func (t *Topology) Covers(c Content, fill *store.Record, leg int, plan *store.Plan) bool {
	r := t.routeOf(fill, &fill.Legs[leg])
	return slices.ContainsFunc(plan.Trigger.Specs, func(spec cdni.Spec) bool {
		return slices.ContainsFunc(spec.Items(), func(there string) bool {
			u, ok := r.origin(there)
			return ok && c.has(u)
		})
	})
}

// Without returns the legs that take the place of one that Covers has found: one that has
// failed, for the URLs that the trigger by has purged, and one for any others.
func (t *Topology) Without(purged Content, by uuid.UUID, fill *store.Record, i int, plan *store.Plan) Replacement {
	old := &fill.Legs[i]
	r := t.routeOf(fill, old)
	var f faults
	rest := &store.Plan{Trigger: plan.Trigger}
	rest.Trigger.Specs = nil
	for i, spec := range plan.Trigger.Specs {
		origin := plan.Origins[i]
		var kept []int
		for j, there := range spec.Items() {
			source := item{origin.Spec, j}
			if origin.Values != nil {
				source.value = origin.Values[j]
			}
			u, ok := r.origin(there)
			if !ok || !purged.has(u) {
				kept = append(kept, j)
				continue
			}
			fault := store.Fault{Code: cdni.EReject, CDN: t.PID, Description: "the later trigger " + by.String() + " has purged or invalidated this, before it could be sent on"}
			if origin.Derived {
				fault.Objects = []string{u.String()}
			}
			f.add(fault, source)
		}
		if kept != nil {
			spec, origin = pick(spec, origin, kept)
			rest.Trigger.Specs, rest.Origins = append(rest.Trigger.Specs, spec), append(rest.Origins, origin)
		}
	}
	leg := store.Leg{Downstream: old.Downstream, PID: old.PID, State: cdni.Failed, Faults: f.done()}
	p := Replacement{Legs: []Leg{{Leg: leg}}}
	if rest.Origins != nil {
		leg.State, leg.Faults, leg.Route, leg.Held, leg.Overtaken = cdni.Pending, nil, old.Route, old.Held, true
		leg.Items, leg.Region = min(old.Items, ItemsIn(&rest.Trigger)), old.Region
		p.Legs = append(p.Legs, Leg{leg, rest})
	}
	return p
}

// origin returns a URL of the downstream's in the upstream's names.
func (r *route) origin(there string) (u rewrite.URL, ok bool) {
	back := blame{back: r}
	u, err := rewrite.ParseURL(back.url(there))
	return u, err == nil
}
