package machine

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A leg that is too large for one request becomes Paged. It then has a cursor, and parts are cut from it
// only as fast as the downstream takes them. Each part is a leg like any other. Finished ones are absorbed,
// and their places used again, so a record stays small however many requests its trigger needs.

const (
	// mostOpenParts bounds those of one leg that are failing, or that the downstream is working on.
	mostOpenParts = 256
	// mostSending bounds those that are queued or being sent for the first time.
	mostSending = 64
)

// head returns the leg that l was first cut from, or else l. It has what all the parts share: Progressed and MostItems.
func head(r *store.Record, l *store.Leg) *store.Leg {
	if l.PartOf == 0 {
		return l
	}
	return &r.Legs[l.PartOf-1]
}

// family is the PartOf of the parts that are cut from a leg.
func family(r *store.Record, leg int) int { return cmp.Or(r.Legs[leg].PartOf, leg+1) }

// mostItems returns how many one request for a leg may have.
func mostItems(r *store.Record, l *store.Leg, d *plan.Downstream) int {
	most := cmp.Or(d.MaxItems, math.MaxInt32)
	if r.Takedown { // Each URL is sent with a pattern.
		most = min(max(most/2, 1), plan.TakedownItems)
	}
	return min(cmp.Or(head(r, l).MostItems, most), most, cmp.Or(d.PageItems, most))
}

// room returns how many parts may be cut from a leg now, and whether that is worth a commit.
func room(r *store.Record, leg int, d *plan.Downstream) (parts int, worthwhile bool) {
	most, h := min(2*d.Concurrency, mostSending), head(r, &r.Legs[leg])
	switch {
	case h.MostItems > 0 && h.Setbacks != nil && h.Progressed <= h.Setbacks.Last: // One part finds out whether they are small enough now.
		most = 1
	case d.PagesInTurn:
		most = 1
	case d.PageItems > 0: // Its driver makes many requests for each.
		most = 2
	}
	open, sending, own := 0, 0, family(r, leg)
	for i := range r.Legs {
		l := &r.Legs[i]
		if l.PartOf != own || l.Paged || l.State.Finished() || i == leg {
			continue
		}
		open++
		// A part that fails may be at fault itself, and so holds up no other. But a page that has got nowhere speaks for the rest.
		if l.Task == store.Send && l.Taken == 0 && (l.Failures == 0 || d.PageItems > 0 && l.Resume == "") || d.PagesInTurn && l.Watched() {
			sending++
		}
	}
	parts = min(most-sending, mostOpenParts-open)
	return parts, parts > 0 && 2*sending <= most
}

// unparkPaged queues the Paged legs that have room for more parts, one of each family at a time.
func (e *edit) unparkPaged() {
	for i := len(e.Legs) - 1; i >= 0; i-- {
		l := &e.Legs[i]
		if !l.Paged || !l.Parked {
			continue
		}
		cutting := false
		for j := range e.Legs {
			o := &e.Legs[j]
			cutting = cutting || o.Paged && o.Task == store.Send && !o.Parked && family(e.Record, j) == family(e.Record, i)
		}
		if d := e.topo.Lane(l.Downstream); d != nil && !cutting {
			if _, worthwhile := room(e.Record, i, d); worthwhile {
				l.Parked, l.Due, e.dirty = false, e.now, true
			}
		}
	}
}

// failingPart returns one that has been turned away, of the parts of a Paged leg, or else an empty leg.
func failingPart(r *store.Record, leg int) *store.Leg {
	for i := 0; r.Legs[leg].Paged && i < len(r.Legs); i++ {
		if l := &r.Legs[i]; l.PartOf == family(r, leg) && l.Failures > 0 {
			return l
		}
	}
	return &noLeg
}

var noLeg store.Leg

// mayDivide reports whether anything is to be put in the place of a leg that is not simply sent.
func (e *edit) mayDivide(l *store.Leg) bool {
	switch {
	case l.Task != store.Send:
	case Stopping(e.Record, l) && l.Unsure: // It cannot be sent as it was, which alone would tell where to cancel it.
		e.lostTrack(l)
	case Stopping(e.Record, l):
		e.stop(l, false)
	default:
		return true
	}
	return false
}

// Regional puts a leg for each region of the downstream in the place of one.
type Regional struct{ Legs []plan.Leg }

func (x Regional) apply(_ *step, e *edit, leg int) error {
	if l := &e.Legs[leg]; e.mayDivide(l) {
		l.Parted = true
		e.replace(leg, plan.Replacement{Legs: x.Legs})
	}
	return nil
}

// Cut takes some parts from the front of a leg, which has so many Items.
type Cut struct {
	Items  int
	Pieces []plan.Piece
}

func (x Cut) apply(_ *step, e *edit, leg int) error {
	l := e.Legs[leg]
	if !e.mayDivide(&e.Legs[leg]) {
		return nil
	}
	part := store.Leg{
		Downstream: l.Downstream, PID: l.PID, After: l.After, State: cdni.Pending, Task: store.Send, Due: l.Due, Ready: l.Ready,
		Route: l.Route, Held: l.Held, Overtaken: l.Overtaken, Live: l.Live, Region: l.Region, Widened: l.Widened, Work: l.Work,
		PlanOf: cmp.Or(l.PlanOf, leg+1), PartOf: family(e.Record, leg), From: l.From,
	}
	left := x.Items
	for _, piece := range x.Pieces {
		part.Items, part.LargeBytes, part.Verifiable = piece.Items, piece.LargeBytes, piece.Verifiable
		if i := e.freePlace(part.PartOf, e.topo.Lane(l.Downstream)); i >= 0 {
			e.Legs[i] = part
		} else {
			e.Legs = append(e.Legs, part)
		}
		part.From, part.Widened, left = part.From+piece.Items, nil, left-piece.Items
	}
	rest := &e.Legs[leg]
	e.queue(rest, store.Send)
	rest.Paged, rest.Parked, rest.From, rest.Items = true, true, part.From, left
	rest.Merge, rest.Widened, rest.Unsure = store.Merge{}, nil, false
	if left == 0 {
		rest.State, rest.Retired, rest.Parted, rest.Faults = cdni.Cancelled, true, true, nil
		e.endTask(rest)
	} else if len(e.Legs) > 3*maxLegs {
		e.fail(rest, "its parts have ended in too many different ways to keep track of")
	}
	e.show()
	return nil
}

// halve has a leg that its downstream finds too large sent in smaller parts, and the rest of its family with it.
func (e *edit) halve(l *store.Leg, items int) {
	h := head(e.Record, l)
	h.MostItems = min(cmp.Or(h.MostItems, items), (items+1)/2)
	l.Merge, l.Unsure = store.Merge{}, false
	e.setBack(h, fmt.Sprintf("%d items are too many for one request", items))
	e.queue(l, store.Send)
}

// ItemsDone returns how many items have finished in the parts at a downstream, and how many there are. With no parts, both are zero.
func ItemsDone(r *store.Record, downstream string) (done, all int) {
	for i := range r.Legs {
		if l := &r.Legs[i]; l.Items > 0 && !l.Retired && l.Downstream == downstream {
			all += l.Items + l.Absorbed
			if l.State.Finished() {
				done += l.Items + l.Absorbed
			}
		}
	}
	return done, all
}

// FailedTogether returns the legs that one retry is for. Parts that have failed at one downstream are
// retried as one, since a retry reads each list again, and would otherwise send all of it for each part.
func FailedTogether(r *store.Record, leg int) (legs []int) {
	l := &r.Legs[leg]
	if l.Items == 0 {
		return []int{leg}
	}
	for i := range r.Legs {
		o := &r.Legs[i]
		if o.Items > 0 && o.State == cdni.Failed && !o.Retired && o.Downstream == l.Downstream && sameRetry(l, o) {
			legs = append(legs, i)
		}
	}
	return slices.Clip(legs)
}

func sameRetry(a, b *store.Leg) bool {
	return a.Retry == b.Retry || a.Retry != nil && b.Retry != nil && *a.Retry == *b.Retry
}
