package cascade

import (
	"context"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Object lists are read, and Mirrors acted on, in a lane of their own, under a name
// that no downstream can have. Their leg is thus queued, held, cancelled and resumed like any other.
const (
	listLane = ""
	// listConcurrency is each upstream's own.
	listConcurrency = 8
)

// Expander reads the object lists of one trigger.
type Expander interface {
	// Expand returns a Listing for each list. It fetches nothing, and returns no
	// URL, that is outside owns.
	Expand(ctx context.Context, owns rewrite.Scope, lists []cdni.Object) []Listing
}

// Listing is what was found in a list, and in those that it leads to.
type Listing struct {
	URLs []string
	// Errors fail the list, though its URLs go on; an eperm fails the whole trigger.
	Errors []cdni.Error
}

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

// expansion is a trigger planned with the contents of its lists.
type expansion struct {
	// screened is nil if the trigger fails whole.
	screened *screened
	legs     []plannedLeg
	faults   []store.Fault
	contents
}

// contents is what has been found in a trigger's object lists.
type contents struct {
	derived []string
	lists   []store.List
}

// expand reads a trigger's lists, and replaces the leg given with the real ones.
func (c *Cascade) expand(ctx context.Context, m member) {
	id, r := m.LegID, m.record
	var t *cdni.Trigger
	err := c.store.View(func(tx *store.Tx) (err error) {
		t, err = tx.Trigger(id.Trigger)
		return err
	})
	if err != nil {
		c.unreadable(ctx, id, err)
		return
	}
	topo := c.topo.Load()
	x := topo.expansion(ctx, topo.ownerOf(r), r.Only, t, false)
	if ctx.Err() != nil {
		return // It stays queued for the next start.
	}
	c.commitUntilDone(ctx, scopeOfLegs([]member{m}), func(cm *commit) error {
		if !cm.endSend(m) {
			return nil
		}
		e, err := cm.edit(id.Trigger)
		if err != nil {
			return err
		}
		l := &e.Legs[id.Leg]
		if l.Task != store.Send {
			return nil
		}
		l.State, l.Ready = cdni.Complete, 0
		e.endTask(l)
		e.show()
		content := cm.NewContent(e.ID)
		content.SetDerived(x.derived)
		content.SetPlan(id.Leg, &store.Plan{Lists: x.lists})
		e.Faults = x.faults
		addLegs(e.Record, content, x.legs)
		cm.PutContent(content)
		return nil
	})
}

func (t *topology) expansion(ctx context.Context, upstream, only string, trigger *cdni.Trigger, dry bool) (x expansion) {
	var f faults
	up := t.tenants[upstream]
	if up == nil || t.Lists == nil && up.Mirror == nil {
		f.refuse(t.PID, cdni.ESpec, noLists)
		return expansion{faults: f.done()}
	}
	s, refusals := t.screen(up, trigger, loopguard.Arrived(trigger.Path, up.PID))
	if refusals != nil {
		return expansion{faults: refusals}
	}
	s.only = only
	var forbidden bool
	needed := func(at item) bool { return s.mustRead(s.Specs[at.spec], s.Specs[at.spec].Objects[at.value]) }
	if x.contents, forbidden = t.readLists(ctx, s, needed, nil, &f); forbidden {
		return expansion{faults: f.done()}
	}
	s.expanded, x.screened = true, s
	t.mirror(ctx, s, dry, &f)
	x.legs, x.faults = t.plan(s)
	x.faults = append(f.done(), x.faults...)
	return x
}

// readLists gives s the contents of the lists that are needed, and fetches those that
// have not been read before. forbidden is set if one leads to another's content.
func (t *topology) readLists(ctx context.Context, s *screened, needed func(item) bool, read map[item][]string, f *faults) (c contents, forbidden bool) {
	var unread []cdni.Object
	var places []item
	for i, spec := range s.Specs {
		s.specs[i].found = make([][]rewrite.URL, len(spec.Objects))
		for j, o := range spec.Objects {
			if !needed(item{i, j}) {
				c.derived = append(c.derived, o.Href)
				continue
			}
			places = append(places, item{i, j})
			if _, known := read[item{i, j}]; !known {
				unread = append(unread, o)
			}
		}
	}
	fetched := slices.Repeat([]Listing{{Errors: []cdni.Error{{Code: cdni.ESpec, Description: noLists}}}}, len(unread))
	if t.Lists != nil && unread != nil {
		fetched = t.Lists.Expand(ctx, s.up.Owns, unread)
	}
	for _, at := range places {
		urls, known := read[at]
		if !known {
			for _, e := range fetched[0].Errors {
				f.add(store.Fault{Code: e.Code, Description: e.Description, CDN: t.PID, Objects: e.Objects}, at)
				forbidden = forbidden || e.Code == cdni.EPerm
			}
			urls, fetched = fetched[0].URLs, fetched[1:]
		}
		for _, text := range urls {
			u, err := s.parseURL(s.Specs[at.spec], text)
			if err != nil {
				f.refuseFor(t.PID, err, at)
				forbidden = true
			}
			s.specs[at.spec].found[at.value] = append(s.specs[at.spec].found[at.value], u)
		}
		c.derived, c.lists = append(c.derived, urls...), append(c.lists, store.List{Spec: at.spec, Object: at.value, URLs: len(urls)})
	}
	return c, forbidden
}

// listsRead returns the URLs of each list that has been read for a trigger as it now is.
func listsRead(tx *store.Tx, r *store.Record) (map[item][]string, error) {
	i := slices.IndexFunc(r.Legs, func(l store.Leg) bool { return l.Downstream == listLane && !l.Retired })
	if i < 0 {
		return nil, nil
	}
	plan, err := tx.Plan(store.LegID{Trigger: r.ID, Leg: i})
	if err != nil {
		return nil, err
	}
	urls, err := tx.Derived(r.ID)
	read := map[item][]string{}
	for _, list := range slices.Backward(plan.Lists) {
		if start := len(urls) - list.URLs; start >= 0 {
			urls, read[item{list.Spec, list.Object}] = urls[:start], urls[start:]
		}
	}
	return read, err
}
