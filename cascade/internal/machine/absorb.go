package machine

import (
	"cmp"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// freePlace returns the number of a finished part that a new one of its family may replace, or -1.
// As many as a downstream takes at once stay as they are, for an operator to see.
func (e *edit) freePlace(family int, to *plan.Downstream) int {
	var idle []int
	for i := range e.Legs {
		// One that has ended in this commit has yet to be reported as it is.
		l := &e.Legs[i]
		if l.PartOf == family && l.Ended != 0 && l.Ended < e.now && l.Task == store.None && l.Awaited == nil && !e.beingSent(i) {
			idle = append(idle, i)
		}
	}
	for n := len(idle) - 1; to != nil && n >= min(to.Concurrency, mostSending); n-- {
		l := &e.Legs[idle[n]]
		if l.Retired && !overran(l) {
			return idle[n]
		}
		if l.Retired || l.Absorbed > 0 {
			continue
		}
		if like := slices.IndexFunc(idle[:n], func(i int) bool { return endedAlike(&e.Legs[i], l) }); like >= 0 {
			e.absorb(idle[like], l)
			return idle[n]
		}
	}
	return -1
}

// endedAlike reports whether a can speak for b: it has b's state, and an error of each code and CDN that b has.
func endedAlike(a, b *store.Leg) bool {
	return !a.Retired && a.State == b.State && a.Joins.ElseComplete == b.Joins.ElseComplete && a.Place == b.Place && sameRetry(a, b) && !slices.ContainsFunc(b.Faults, func(f store.Fault) bool { return faultLike(a, f) < 0 })
}

// faultLike returns the index of the leg's fault that says the same as f, or else of one with its code and CDN, or -1.
func faultLike(l *store.Leg, f store.Fault) int {
	alike := func(g store.Fault) bool { return g.Code == f.Code && g.CDN == f.CDN }
	if i := slices.IndexFunc(l.Faults, func(g store.Fault) bool { return alike(g) && g.Description == f.Description }); i >= 0 {
		return i
	}
	return slices.IndexFunc(l.Faults, alike)
}

// absorb has a leg stand for a part that has ended alike, too.
func (e *edit) absorb(leg int, part *store.Leg) {
	l := &e.Legs[leg]
	l.Absorbed, l.Verified, l.Counts = l.Absorbed+part.Items, l.Verified.Plus(part.Verified), plus(l.Counts, part.Counts)
	l.Expected, l.Abandoned = max(l.Expected, part.Expected), l.Abandoned || part.Abandoned
	l.Caveat, l.Live, l.Joins = cmp.Or(l.Caveat, part.Caveat), cmp.Or(l.Live, part.Live), l.Joins.Plus(part.Joins)
	for _, w := range part.Widened {
		l.Widened = plan.WidenedBy(l.Widened, w)
	}
	if part.Faults == nil {
		return
	}
	failed := store.Failures{Leg: leg, Number: l.Archived, From: part.From, Items: part.Items}
	for _, f := range part.Faults {
		failed.Faults, failed.Like = append(failed.Faults, store.Fault{Parts: f.Parts, Objects: f.Objects}), append(failed.Like, faultLike(l, f))
	}
	l.Archived++
	e.newContent().Failures = append(e.newContent().Failures, failed)
}
