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

// Sources are what a plan may need from outside. The caller binds them to its context.
type Sources struct {
	// Lists is as the indirect.Expander that it is given.
	Lists func(x indirect.Expander, owns rewrite.Scope, lists []cdni.Object) []indirect.Listing
	// Names and Act are as those of the indirect.Mirror that they are given. Act is nil in a dry run.
	Names func(m indirect.Mirror, downstream string, action cdni.Action, items []indirect.Selector) []indirect.Names
	Act   func(m indirect.Mirror, action cdni.Action, items []indirect.Selector) []error
}

// SourcesOf returns those that read lists and act on mirrors until ctx ends. leaving is called before each, since it may wait for a peer.
func SourcesOf(ctx context.Context, leaving func()) Sources {
	return Sources{
		Lists: func(x indirect.Expander, owns rewrite.Scope, lists []cdni.Object) []indirect.Listing {
			leaving()
			return x.Expand(ctx, owns, lists)
		},
		Names: func(m indirect.Mirror, downstream string, action cdni.Action, items []indirect.Selector) []indirect.Names {
			leaving()
			return m.Names(ctx, downstream, action, items)
		},
		Act: func(m indirect.Mirror, action cdni.Action, items []indirect.Selector) []error {
			leaving()
			return m.Act(ctx, action, items)
		},
	}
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
func (t *Topology) Expand(from Sources, upstream, only string, trigger *cdni.Trigger) Expansion {
	up := t.tenants[upstream]
	if up == nil {
		return t.withoutLists()
	}
	s, refusals := t.screen(up, trigger)
	if refusals != nil {
		return Expansion{Faults: refusals}
	}
	s.only = only
	return t.expand(from, s)
}

func (t *Topology) withoutLists() Expansion {
	return Expansion{Faults: []store.Fault{{Code: cdni.ESpec, Description: noLists, CDN: t.PID}}}
}

func (t *Topology) expand(from Sources, s *screened) (x Expansion) {
	if s.up.Lists == nil && s.up.Mirror == nil {
		return t.withoutLists()
	}
	var f faults
	var forbidden bool
	needed := func(at item) bool { return s.mustRead(s.Specs[at.spec], s.Specs[at.spec].Objects[at.value]) }
	if x.Found, forbidden = t.readLists(from, s, needed, nil, &f); forbidden {
		return Expansion{Faults: f.done()}
	}
	s.expanded = true
	var unmirrored faults
	t.mirror(from, s, &unmirrored)
	x.Legs, x.Faults = t.plan(s)
	x.Faults = append(unmirrored.done(), x.Faults...)
	for _, fault := range f.done() {
		if fault.Code == cdni.EPerm { // It is another's, and so is refused at every try.
			x.Faults = append(x.Faults, fault)
		} else {
			x.Unread = append(x.Unread, fault)
		}
	}
	return x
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
		fetched = from.Lists(s.up.Lists, s.up.Owns, unread)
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
