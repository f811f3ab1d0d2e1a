package plan

import (
	"cmp"
	"math"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A leg that is too large for one request is cut into parts when it is due. A part is a range
// of the leg's plan, and has a key, a location and an outcome of its own.

// Piece is the items of one part.
type Piece struct {
	Items      int
	LargeBytes uint32
	Verifiable bool
}

// Cut returns the first so many parts of a plan. None has more than some items, or more than
// the downstream's MaxBytes, but that an item which is too large by itself goes alone. A takedown's URL counts with its pattern.
func (d *Downstream) Cut(p *store.Plan, mostItems, mostParts int, takedown bool) (pieces []Piece) {
	var next Piece
	bare, mostBytes := p.Trigger.BareSize(), cmp.Or(d.MaxBytes, math.MaxInt)
	size := bare
	for i := range p.Trigger.Specs {
		s := &p.Trigger.Specs[i]
		// opening is what the spec adds to a part that has none of it yet.
		for j, opening := 0, s.BareSize(); j < s.Len(); j, opening = j+1, 0 {
			itemSize := s.ItemSize(j)
			if takedown {
				itemSize = 2*itemSize + patternBytes
			}
			if next.Items == mostItems || next.Items > 0 && size+opening+itemSize > mostBytes {
				pieces = append(pieces, next)
				if len(pieces) == mostParts {
					return pieces
				}
				next, size, opening = Piece{}, bare, s.BareSize()
			}
			size += opening + itemSize
			next = Piece{next.Items + 1, LargeBytes(size), next.Verifiable || readable(p.Trigger.Action, s)}
		}
	}
	return append(pieces, next)
}

func pick(s cdni.Spec, origin store.Part, indexes []int) (cdni.Spec, store.Part) {
	s.Values, s.Objects, s.Sent = picked(s.Values, indexes), picked(s.Objects, indexes), nil
	origin.Found = picked(origin.Found, indexes)
	if origin.Values == nil {
		origin.Values = indexes
	} else {
		origin.Values = picked(origin.Values, indexes)
	}
	return s, origin
}

// portion is the upstream's items that one part was made from. A new plan of the part has no others.
type portion map[place]bool

// place is an item, and for a URL in a list its index there, or else wholeSpec.
type place struct {
	item
	found int
}

// portionOf takes the lists that were kept as they were read. Any other may have changed since, so all of it is the part's.
func portionOf(origins []store.Part, kept map[item][]string) portion {
	p := portion{}
	for _, origin := range origins {
		for j, it := range itemsOf(origin) {
			if _, same := kept[it]; same && j < len(origin.Found) {
				p[place{it, origin.Found[j]}], p[place{it, someFound}] = true, true
			} else {
				p[place{it, wholeSpec}] = true
			}
		}
	}
	return p
}

// someFound marks a list of which a portion has some URLs.
const someFound = -2

// narrow leaves what is the portion's of a spec that is about to be sent.
func (p portion) narrow(s cdni.Spec, origin store.Part) (cdni.Spec, store.Part) {
	if p[place{item{origin.Spec, wholeSpec}, wholeSpec}] || len(s.Values)+len(s.Objects) == 0 {
		return s, origin
	}
	var own []int
	for j := range s.Len() {
		it, found := item{origin.Spec, j}, someFound
		if origin.Values != nil {
			it.value = origin.Values[j]
		}
		if origin.Found != nil {
			found = origin.Found[j]
		}
		if p[place{it, wholeSpec}] || p[place{it, found}] {
			own = append(own, j)
		}
	}
	return pick(s, origin, own)
}
