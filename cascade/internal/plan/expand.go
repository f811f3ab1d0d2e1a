package plan

import (
	"cmp"
	"context"
	"slices"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// mustRead reports whether any downstream needs the contents of a list.
func (s *screened) mustRead(spec cdni.Spec, o cdni.Object) bool {
	return o.IsList() && (len(s.up.routes) == 0 ||
		slices.ContainsFunc(s.up.routes, func(r route) bool { return s.reaches(r) && !s.fit(r).byReference(spec, o) }))
}

func (s *screened) mustExpand() bool {
	return slices.ContainsFunc(s.Specs, func(spec cdni.Spec) bool {
		return s.inMirror(spec) || slices.ContainsFunc(spec.Objects, func(o cdni.Object) bool { return s.mustRead(spec, o) })
	})
}

const noLists = "object lists cannot be read for this upstream CDN"

// Sources is how a plan gets what it needs from outside: from an upstream's Lists and its Mirror.
type Sources struct {
	// Leaving is called before each request, since that may wait for a peer. It returns the request's context.
	Leaving func() context.Context
	// Read is nil unless this is a dry run, which leaves the Mirror as it is. It takes what each list has, by its URL.
	Read map[string]indirect.Listing
}

// Expansion is a trigger planned with the contents of its lists.
type Expansion struct {
	Legs   []Leg
	Faults []store.Fault
	// Unread has the faults of the lists that could not be read whole. Those may be read at another try.
	Unread []store.Fault
	Found
}

// Found is what has been found in a trigger's object lists.
type Found struct {
	Derived []string
	Lists   []store.List
	// Live is that of the first indirect.Listing that has one.
	Live string
}

// Expand plans a trigger whose one leg is in the ListLane.
func (t *Topology) Expand(from Sources, upstream, only string, trigger *cdni.Trigger) (x Expansion) {
	up := t.tenants[upstream]
	if up == nil {
		return Expansion{Faults: t.withoutLists()}
	}
	s, refusals := t.screen(up, trigger)
	if refusals != nil {
		return Expansion{Faults: refusals}
	}
	s.only = only
	var unread, unmirrored []store.Fault
	x.Found, unread, unmirrored = t.expand(from, s)
	if !s.expanded {
		return Expansion{Faults: unread}
	}
	x.Legs, x.Faults = t.plan(s)
	x.Faults = append(unmirrored, x.Faults...)
	for _, fault := range unread {
		if fault.Code == cdni.EPerm { // It is another's, and so is refused at every try.
			x.Faults = append(x.Faults, fault)
		} else {
			x.Unread = append(x.Unread, fault)
		}
	}
	return x
}

func (t *Topology) withoutLists() []store.Fault {
	return []store.Fault{{Code: cdni.ESpec, Description: noLists, CDN: t.PID}}
}

// expand reads a trigger's lists, acts on the Mirror, and returns the faults of each. Unless s is then expanded, the first fail it whole.
func (t *Topology) expand(from Sources, s *screened) (_ Found, unread, unmirrored []store.Fault) {
	if s.up.Lists == nil && s.up.Mirror == nil {
		return Found{}, t.withoutLists(), nil
	}
	var ofLists, ofMirror faults
	needed := func(at item) bool { return s.mustRead(s.Specs[at.spec], s.Specs[at.spec].Objects[at.value]) }
	found, forbidden := t.readLists(from, s, needed, nil, &ofLists)
	s.expanded = !forbidden
	if s.expanded {
		t.mirror(from, s, &ofMirror)
	}
	return found, ofLists.done(), ofMirror.done()
}

// readLists gives s the contents of the lists that are needed, and fetches those that
// have not been read before. forbidden is set if one has brought a URL that is not, or is no longer, the upstream's.
func (t *Topology) readLists(from Sources, s *screened, needed func(item) bool, read map[item][]string, f *faults) (c Found, forbidden bool) {
	var unread []cdni.Object
	var places []item
	for i, spec := range s.Specs {
		s.specs[i].found = make([][]rewrite.URL, len(spec.Objects))
		for j, o := range spec.Objects {
			if !needed(item{i, j}) {
				c.Derived = append(c.Derived, o.Href)
				continue
			}
			places = append(places, item{i, j})
			if _, known := read[item{i, j}]; !known {
				unread = append(unread, o)
			}
		}
	}
	fetched := slices.Repeat([]indirect.Listing{{Errors: []cdni.Error{{Code: cdni.ESpec, Description: noLists}}}}, len(unread))
	if s.up.Lists != nil && unread != nil {
		fetched = s.up.Lists.Expand(from.Leaving(), s.up.Owns, unread)
		for i := 0; from.Read != nil && i < len(unread); i++ {
			from.Read[unread[i].Href] = fetched[i]
		}
	}
	for _, at := range places {
		urls, known := read[at]
		if !known {
			for _, e := range fetched[0].Errors {
				f.add(store.Fault{Code: e.Code, Description: e.Description, CDN: t.PID, Objects: e.Objects}, at)
			}
			c.Live = cmp.Or(c.Live, fetched[0].Live)
			urls, fetched = fetched[0].URLs, fetched[1:]
		}
		s.specs[at.spec].found[at.value] = slices.Grow([]rewrite.URL(nil), len(urls))
		for _, text := range urls {
			u, err := s.parseURL(s.Specs[at.spec], text)
			if err != nil {
				f.refuseFor(t.PID, err, at)
				forbidden = true
			}
			s.specs[at.spec].found[at.value] = append(s.specs[at.spec].found[at.value], u)
			s.foundBytes += len(text)
		}
		c.Derived, c.Lists = append(c.Derived, urls...), append(c.Lists, store.List{Spec: at.spec, Object: at.value, URLs: len(urls)})
	}
	return c, forbidden
}

// listsRead returns the URLs of each list that has been read.
func (f Found) listsRead() map[item][]string {
	urls, read := f.Derived, map[item][]string{}
	for _, list := range slices.Backward(f.Lists) {
		if start := len(urls) - list.URLs; start >= 0 {
			urls, read[item{list.Spec, list.Object}] = urls[:start], urls[start:]
		}
	}
	return read
}
