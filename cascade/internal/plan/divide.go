package plan

import (
	"cmp"
	"math"
	"strings"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A leg that is too large for one request is divided when it is due. Each part is then a leg like
// any other, with a key, a location and an outcome of its own.

// ItemsIn counts the URLs, CCIDs, objects, patterns and regexes of a trigger.
func ItemsIn(t *cdni.Trigger) (n int) {
	for i := range t.Specs {
		n += itemsIn(&t.Specs[i])
	}
	return n
}

func itemsIn(s *cdni.Spec) int { return max(len(s.Values)+len(s.Objects), 1) }

// These sizes are no less than those in any dialect's JSON.

func textBytes(s string) int {
	return len(s) + len(`"",`) + strings.Count(s, `"`) + strings.Count(s, `\`)
}

func specBytes(s *cdni.Spec) int {
	const wrapping = 220
	return wrapping + textBytes(s.Match.Expr) + len(s.Unknown) + len(s.Value)
}

func itemBytes(s *cdni.Spec, j int) int {
	const wrapping = 60
	switch {
	case j < len(s.Values):
		return textBytes(s.Values[j])
	case j < len(s.Objects):
		return wrapping + textBytes(s.Objects[j].Href) + len(s.Objects[j].Unknown)
	}
	return 0
}

func envelopeBytes(t *cdni.Trigger) int {
	const wrapping, perExtension = 100, 200
	n := wrapping + len(t.Unknown) + len(t.Envelope)
	for _, pid := range t.Path {
		n += textBytes(string(pid))
	}
	for _, label := range t.Labels {
		n += textBytes(label)
	}
	for _, e := range t.Extensions {
		n += max(perExtension+len(e.Value)+len(e.Unknown), len(e.Sent))
	}
	return n
}

func bytesIn(t *cdni.Trigger) int {
	n := envelopeBytes(t)
	for i := range t.Specs {
		s := &t.Specs[i]
		n += specBytes(s)
		for j := range itemsIn(s) {
			n += itemBytes(s, j)
		}
	}
	return n
}

// shareOf returns how much of one request to d a trigger fills, by d's limits alone.
func shareOf(t *cdni.Trigger, d *contract.Downstream) (share float64) {
	if d.MaxItems > 0 {
		share = float64(ItemsIn(t)) / float64(d.MaxItems)
	}
	if d.MaxBytes > 0 {
		share = max(share, float64(bytesIn(t))/float64(d.MaxBytes))
	}
	return share
}

// Divide returns the parts of a leg, or nil if it is for one endpoint and fits one request. An item that is too large by itself goes alone.
func (d *Downstream) Divide(l *store.Leg, whole *store.Plan) (parts []Leg) {
	if parts = d.byRegion(l, whole); parts != nil {
		return parts
	}
	mostItems, mostBytes := min(cmp.Or(l.MostItems, math.MaxInt), cmp.Or(d.MaxItems, math.MaxInt)), cmp.Or(d.MaxBytes, math.MaxInt)
	if n := ItemsIn(&whole.Trigger); n <= 1 || n <= mostItems && (d.MaxBytes == 0 || bytesIn(&whole.Trigger) <= d.MaxBytes) {
		return nil
	}
	var part *Leg
	envelope, bytes := envelopeBytes(&whole.Trigger), 0
	for i := range whole.Trigger.Specs {
		s := &whole.Trigger.Specs[i]
		for from := 0; from < itemsIn(s); {
			if part == nil || part.Items == mostItems || bytes+specBytes(s)+itemBytes(s, from) > mostBytes {
				parts, bytes = append(parts, partOf(l, whole)), envelope
				part = &parts[len(parts)-1]
			}
			to := from + 1
			for bytes += specBytes(s) + itemBytes(s, from); to < itemsIn(s) && part.Items+to-from < mostItems && bytes+itemBytes(s, to) <= mostBytes; to++ {
				bytes += itemBytes(s, to)
			}
			spec, origin := slice(*s, whole.Origins[i], from, to)
			part.Plan.Trigger.Specs, part.Plan.Origins = append(part.Plan.Trigger.Specs, spec), append(part.Plan.Origins, origin)
			part.Items, from = part.Items+to-from, to
		}
	}
	for i := range parts {
		parts[i].Verifiable = verifiable(&parts[i].Plan.Trigger)
	}
	parts[0].Widened = l.Widened
	return parts
}

func partOf(l *store.Leg, whole *store.Plan) Leg {
	p := &store.Plan{Trigger: whole.Trigger}
	p.Trigger.Specs = nil
	return Leg{store.Leg{State: cdni.Pending, Route: l.Route, Held: l.Held, Overtaken: l.Overtaken, Live: l.Live, Region: l.Region}, p}
}

// slice returns some of a spec's items, with where they came from.
func slice(s cdni.Spec, origin store.Part, from, to int) (cdni.Spec, store.Part) {
	if to-from == itemsIn(&s) {
		return s, origin
	}
	indexes := make([]int, to-from)
	for i := range indexes {
		indexes[i] = from + i
	}
	return pick(s, origin, indexes)
}

func pick(s cdni.Spec, origin store.Part, indexes []int) (cdni.Spec, store.Part) {
	s.Values, s.Objects, s.Sent = picked(s.Values, indexes), picked(s.Objects, indexes), nil
	if origin.Found = picked(origin.Found, indexes); origin.Values == nil {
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
	for j := range itemsIn(&s) {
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
