package machine

import (
	"errors"
	"slices"
	"strconv"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// A leg is not sent if a trigger with the same mark has a leg with the same Work. It joins that one, and is one of its Joiners
// for as long as it wants the work. So each link of a mesh carries a trigger once, however many paths lead to it.
//
// A leg that has joined waits for the outcome, which follow.go passes on. Where that could close a cycle of waits, it ends at
// once as processed, as in the echo algorithm, and relies.go lets the CDN above both ways call it complete.

// mostTwins is how many of one upstream's triggers with a mark are looked at. An upstream that has sent so many is repeating itself.
const mostTwins = 16

// join ties the new legs of a trigger to those that have come by other ways.
func (s *step) join(e *edit) error {
	if len(e.Prerequisites) > 0 { // It must be carried out after those, here and below.
		e.Mark = nil
	}
	if !e.Joinable || e.Mark == nil {
		return nil
	}
	twins, err := s.facts.Twins(e.Mark[:], mostTwins)
	if err != nil {
		return err
	}
	twins = slices.DeleteFunc(twins, func(twin *store.Record) bool { return twin.ID == e.ID })
	if s.mustBeCarriedOut(e, twins) {
		e.Mark = nil
		return nil
	}
	for i := range e.Legs {
		l := &e.Legs[i]
		at := slices.IndexFunc(twins, func(twin *store.Record) bool { return twin.CancelPath == nil && legsFor(twin, l.Work) != nil })
		if at < 0 {
			continue
		}
		first, err := s.edit(twins[at].ID)
		if err != nil {
			return err
		}
		s.joinLeg(e, l, first)
	}
	return nil
}

// mustBeCarriedOut reports whether a trigger may ask for more than its twins have done, though it has their mark. It is then given a
// mark of its own. That is so if its upstream repeats it, and for a purge if the content may have come back since a twin purged it.
func (s *step) mustBeCarriedOut(e *edit, twins []*store.Record) bool {
	own := 0
	for _, twin := range twins {
		var alike, ended bool
		for i := range twin.Legs {
			if o := &twin.Legs[i]; o.Work != "" && slices.ContainsFunc(e.Legs, func(l store.Leg) bool { return l.Work == o.Work }) {
				alike, ended = true, ended || o.State.Finished() && !o.Retired
			}
		}
		if twin.Upstream == e.Upstream {
			own++
		}
		// A foreign CDN may be an edge's parent, which passes a purge on only after its own, so that the edge cannot refill from it.
		refilled := ended && e.Foreign && e.Action != cdni.Preposition
		if own == mostTwins || refilled || alike && (twin.Upstream == e.Upstream || s.mayBeUndone(twin, e.Record)) {
			return true
		}
	}
	return false
}

// mayBeUndone reports whether the upstream of a purge has had a preposition begin or end after an earlier copy of that purge came.
func (s *step) mayBeUndone(earlier, purge *store.Record) bool {
	return purge.Action != cdni.Preposition && s.facts.LastPreposition(purge.Upstream) >= earlier.Created
}

// legsFor returns the numbers of the legs that do some work. There are none if a new config has changed what a purge does.
func legsFor(r *store.Record, work string) (legs []int) {
	for i := range r.Legs {
		switch l := &r.Legs[i]; {
		case work == "" || l.Work != work || l.Joined != nil || l.Parted:
		case !l.Retired:
			legs = append(legs, i)
		case r.Action != cdni.Preposition:
			return nil
		}
	}
	return legs
}

func (s *step) joinLeg(e *edit, l *store.Leg, first *edit) {
	legs := legsFor(first.Record, l.Work)
	ended := !slices.ContainsFunc(legs, func(i int) bool { return !first.Legs[i].State.Finished() })
	// Only a transit CDN, or a tier that comes after one, can be waiting for this trigger in turn.
	mayLoop := slices.ContainsFunc(append(slices.Clip(l.After), l.Downstream), func(id string) bool {
		d := s.topo.Lane(id)
		return d == nil || d.Identity != nil
	})
	waits := ended || !mayLoop || loopguard.MayWait(e.Via, first.Via, s.topo.Name)
	l.Joined, l.Ready, l.Merge = &store.Join{Trigger: first.ID, Waits: waits}, s.now, store.Merge{}
	if !ended {
		first.Joiners, first.dirty = append(first.Joiners, store.Join{Trigger: e.ID, Waits: waits, Work: l.Work}), true
	}
	if waits {
		s.follow(e, l, first)
		return
	}
	l.State, l.Joins = cdni.Complete, cdni.Joins{ReliesOn: []string{wordFor(first.ID)}}
}

// wordFor returns what stands for a trigger's work in a cdni.Joins. It does not give the ID away.
func wordFor(id uuid.UUID) string { return loopguard.Derive(id, "work").String()[19:] }

// endHolds stops the legs of a cancelled trigger that nobody wants any longer.
//
// A joiner that does not wait may be held by this very leg in turn, round a ring, and then no cancel would
// ever end. Such a ring shows as work that the leg relies on, and the joiner then holds it no longer.
func (s *step) endHolds(e *edit) {
	if e.CancelPath == nil || e.before == nil || len(e.before.Joiners) == 0 {
		return
	}
	e.Joiners = slices.DeleteFunc(e.Joiners, func(j store.Join) bool {
		return !j.Waits && slices.ContainsFunc(legsFor(e.Record, j.Work), func(i int) bool { return e.Legs[i].Joins.ReliesOn != nil })
	})
	for i := range e.Legs {
		if l := &e.Legs[i]; e.before.WantedElsewhere(l) && !e.WantedElsewhere(l) {
			s.stopLeg(e, i)
			e.dirty = true
		}
	}
}

// leave takes a trigger's legs that have been told to stop out of the Joiners of others, and returns those others.
func (s *step) leave(e *edit) (left []*edit, _ error) {
	for i := 0; e.before != nil && i < len(e.before.Legs); i++ {
		was, l := &e.before.Legs[i], &e.Legs[i]
		if l.Joined == nil || !Stopping(e.Record, l) || Stopping(e.before, was) {
			continue
		}
		first, err := s.edit(l.Joined.Trigger)
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, err
		}
		if at := slices.IndexFunc(first.Joiners, func(j store.Join) bool { return j.Trigger == e.ID && j.Work == was.Work }); at >= 0 {
			first.Joiners, first.dirty, left = slices.Delete(first.Joiners, at, at+1), true, append(left, first)
		}
	}
	return left, nil
}

// markFor returns the mark of a request to a transit CDN.
func markFor(members []Member, own string) loopguard.Mark {
	longest := slices.MaxFunc(members, func(a, b Member) int { return len(a.Record.Via) - len(b.Record.Via) })
	via := append(slices.Clip(longest.Record.Via), own)
	if len(members) == 1 {
		return loopguard.Mark{ID: markID(longest.Record, longest.State()), Via: via}
	}
	// It joins only a request that has merged the same triggers.
	ids := make([]string, len(members))
	for i, m := range members {
		ids[i] = markID(m.Record, m.State()).String()
	}
	slices.Sort(ids)
	return loopguard.Mark{ID: loopguard.Derive(uuid.Nil, ids...), Via: via}
}

// markID gives a leg a mark of its own wherever an earlier copy of the trigger will not do in its place.
func markID(r *store.Record, l *store.Leg) uuid.UUID {
	id := r.MarkID()
	var later []string
	for i := range r.Legs {
		if follows(&r.Legs[i], l) && !slices.Contains(later, r.Legs[i].Downstream) {
			later = append(later, r.Legs[i].Downstream)
		}
	}
	if l.After != nil || later != nil { // Ways may join only if they have the same place among the tiers.
		id = loopguard.Derive(id, slices.Concat([]string{r.ID.String()}, l.After, []string{"before"}, later)...)
	}
	if l.Repeated || l.PurgedAgain > 0 {
		id = loopguard.Derive(id, r.ID.String(), l.Downstream, strconv.FormatBool(l.Repeated), strconv.Itoa(l.PurgedAgain))
	}
	if l.PartOf != 0 { // So that no mark has thousands of triggers to compare.
		id = loopguard.Derive(id, strconv.Itoa(l.From), strconv.Itoa(l.Items))
	}
	return id
}
