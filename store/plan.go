package store

import (
	"bytes"
	"cmp"
	"hash/crc32"
	"iter"
	"math"
	"slices"
	"weak"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// Plan is what a leg sends.
type Plan struct {
	Trigger cdni.Trigger `cbor:"1,keyasint"`
	// Origins has, for each spec sent, the part that it was made from.
	Origins []Part `cbor:"2,keyasint,omitempty"`
	// Lists is set for a leg that has read object lists. Their URLs end the trigger's Derived ones, in this order.
	Lists []List `cbor:"3,keyasint,omitempty"`
}

// List is an object list that has been read, by its place in the trigger.
type List struct {
	Spec   int `cbor:"1,keyasint,omitempty"`
	Object int `cbor:"2,keyasint,omitempty"`
	URLs   int `cbor:"3,keyasint,omitempty"`
}

// pageItems is how many items each page of a large plan has, so that the page of any item is known without a search.
const pageItems = 256

// head is a small plan, or a large one without its specs and origins.
type head struct {
	Plan
	// Items is zero for a small one. Sum is a checksum of the pages, so that equal heads have equal pages.
	Items int    `cbor:"4,keyasint,omitempty"`
	Sum   uint32 `cbor:"5,keyasint,omitempty"`
}

// piece is some neighbouring items of one spec.
type piece struct {
	Spec   cdni.Spec `cbor:"1,keyasint"`
	Origin Part      `cbor:"2,keyasint"`
	// Skip is how many of the spec's items come before them, and Of how many it has in all.
	Skip int `cbor:"3,keyasint,omitempty"`
	Of   int `cbor:"4,keyasint"`
}

func span[T any](all []T, from, to int) []T {
	if len(all) == 0 {
		return nil
	}
	return all[from:to:to]
}

func (p piece) cut(from, to int) piece {
	p.Spec.Values, p.Spec.Objects = span(p.Spec.Values, from, to), span(p.Spec.Objects, from, to)
	p.Origin.Values, p.Origin.Found, p.Skip = span(p.Origin.Values, from, to), span(p.Origin.Found, from, to), p.Skip+from
	return p
}

// pages yields a plan's pieces in groups. items says how many each has, by its number.
func (p *Plan) pages(items func(number int) int) iter.Seq[[]piece] {
	return func(yield func([]piece) bool) {
		var page []piece
		number, room := 0, 0
		for i, s := range p.Trigger.Specs {
			whole := piece{Spec: s, Origin: p.Origins[i], Of: s.Len()}
			for from := 0; from < whole.Of; {
				if room == 0 {
					number, room = number+1, items(number)
				}
				n := min(room, whole.Of-from)
				page, from, room = append(page, whole.cut(from, from+n)), from+n, room-n
				if room == 0 {
					if !yield(page) {
						return
					}
					page = nil
				}
			}
		}
		if page != nil {
			yield(page)
		}
	}
}

// assemble returns a plan like p that has those of some pieces' items which are in a range.
func (p Plan) assemble(pieces []piece, from, to int) *Plan {
	var joined []piece
	for _, next := range pieces {
		n := next.Spec.Len()
		if from < n && to > 0 {
			next = next.cut(max(from, 0), min(to, n))
			if len(joined) == 0 || next.Skip == 0 {
				joined = append(joined, next)
			} else {
				last := &joined[len(joined)-1]
				room := min(last.Of-next.Skip, to)
				last.Spec.Values, last.Spec.Objects = extend(last.Spec.Values, next.Spec.Values, room), extend(last.Spec.Objects, next.Spec.Objects, room)
				last.Origin.Values, last.Origin.Found = extend(last.Origin.Values, next.Origin.Values, room), extend(last.Origin.Found, next.Origin.Found, room)
			}
		}
		from, to = from-n, to-n
	}
	p.Trigger.Specs, p.Origins = make([]cdni.Spec, len(joined)), make([]Part, len(joined))
	for i, j := range joined {
		// An origin with no values stands for a whole spec, item by item.
		for n := 0; j.Spec.Len() < j.Of && len(j.Origin.Values) < j.Spec.Len(); n++ {
			j.Origin.Values = append(j.Origin.Values, j.Skip+n)
		}
		p.Trigger.Specs[i], p.Origins[i] = j.Spec, j.Origin
	}
	return &p
}

// extend appends to a slice that will take so many more in all.
func extend[T any](all, more []T, room int) []T {
	if len(more) == 0 {
		return all
	}
	return append(slices.Grow(all, room), more...)
}

// Slice returns a plan with some of the items of p, counted through all its specs.
func (p *Plan) Slice(from, to int) *Plan {
	for pieces := range p.pages(func(int) int { return to }) {
		return p.assemble(pieces, from, to)
	}
	return p
}

// Parts yields all of p in plans of so many items each, by their numbers.
func (p *Plan) Parts(items func(number int) int) iter.Seq[*Plan] {
	return func(yield func(*Plan) bool) {
		for pieces := range p.pages(items) {
			if !yield(p.assemble(pieces, 0, math.MaxInt)) {
				return
			}
		}
	}
}

func pageKey(leg LegID, page int) key {
	return append(contentKey(leg.Trigger, firstPlan+leg.Leg), 'p').number(int64(page))
}

func (c *Content) addPlan(cache *caches, leg LegID, p *Plan) {
	h := head{Plan: *p}
	if n := p.Trigger.Len(); n > pageItems {
		h.Items, h.Trigger.Specs, h.Origins = n, nil, nil
		number := 0
		for page := range p.pages(func(int) int { return pageItems }) {
			h.Sum, number = crc32.Update(h.Sum, crc32.IEEETable, addPart(c, pageKey(leg, number), &page)), number+1
		}
	}
	if data := addPart(c, contentKey(leg.Trigger, firstPlan+leg.Leg), &h); h.Items > 0 {
		cache.large.keep(leg, data, new(weak.Make(p)))
	}
}

// Plan returns what a leg sends, which must not be changed, or ErrNotFound if it has failed before it had a plan.
func (tx *Tx) Plan(r *Record, leg int) (*Plan, error) {
	if l := &r.Legs[leg]; l.Items > 0 {
		return tx.PlanItems(r, leg, l.From, l.From+l.Items)
	}
	return tx.PlanItems(r, leg, 0, math.MaxInt)
}

// PlanItems returns a range of the items in the plan that a leg's own are taken from. It reads only the pages that have them.
func (tx *Tx) PlanItems(r *Record, leg, from, to int) (*Plan, error) {
	owner := LegID{r.ID, cmp.Or(r.Legs[leg].PlanOf, leg+1) - 1}
	p, err := tx.smallPlan(r, owner.Leg)
	if p == nil && err == nil {
		var whole bool
		p, whole, err = tx.ownPlan(owner, from, to)
		if !whole {
			return p, err
		}
	}
	if err != nil || from == 0 && to >= p.Trigger.Len() {
		return p, err
	}
	return p.Slice(from, to), nil
}

// SmallPlan is Plan for one that is stored with its trigger, and so costs no read of its own. For any other it returns nil.
func (tx *Tx) SmallPlan(r *Record, leg int) *Plan {
	if leg == CallbackLeg || r.Legs[leg].Items > 0 || r.Legs[leg].Paged {
		return nil
	}
	p, _ := tx.smallPlan(r, cmp.Or(r.Legs[leg].PlanOf, leg+1)-1) // Plan has any error again.
	return p
}

// smallPlan returns nil unless a leg's plan is stored with its trigger.
func (tx *Tx) smallPlan(r *Record, leg int) (*Plan, error) {
	if r.LargeBytes > 0 && r.Edits == 0 { // It has always been too large to have any.
		return nil, nil
	}
	data, err := tx.tables.Get(engine.Content, contentKey(r.ID, triggerPart))
	if !startsWith(data, cborArray) {
		return nil, err
	}
	plans, err := tx.cache.plans.decode(LegID{Trigger: r.ID}, data, func(*smallPlans) {})
	if err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(*plans, func(p LegPlan) bool { return p.Leg == leg }); i >= 0 {
		return (*plans)[i].Plan, nil
	}
	return nil, nil
}

// ownPlan returns a range of one that has an entry of its own or, if it is all at hand, the whole.
func (tx *Tx) ownPlan(leg LegID, from, to int) (_ *Plan, whole bool, _ error) {
	data, err := tx.tables.Get(engine.Content, contentKey(leg.Trigger, firstPlan+leg.Leg))
	if err != nil {
		return nil, false, err
	}
	h, _, err := decode[head](leg.Trigger, data)
	if err != nil {
		return nil, false, err
	}
	if h.Items == 0 {
		return &h.Plan, true, nil
	}
	to = min(to, h.Items)
	whole = from == 0 && to == h.Items
	// A part does not use the whole, which it would keep in memory for as long as its request lasts.
	if shared := tx.cache.large.find(leg, data); shared != nil && whole {
		if p := shared.Value(); p != nil {
			return p, true, nil
		}
	}
	var keys [][]byte
	for page := from / pageItems; page*pageItems < to; page++ {
		keys = append(keys, pageKey(leg, page))
	}
	tx.tables.Load(engine.Content, keys)
	var pieces []piece
	for _, k := range keys {
		page, err := readPart[[]piece](tx, leg.Trigger, k)
		if err != nil {
			return nil, false, err
		}
		pieces = append(pieces, *page...)
	}
	skipped := from - from%pageItems
	p := h.assemble(pieces, from-skipped, to-skipped)
	if whole {
		tx.cache.large.keep(leg, bytes.Clone(data), new(weak.Make(p)))
	}
	return p, whole, nil
}
