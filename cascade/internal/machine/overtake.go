package machine

import (
	"bytes"
	"errors"
	"math"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// A preposition must not land after a later purge or invalidation of the same content, whichever upstreams
// they came by. The purge waits for one that is under way, and takes its URLs out of one that is failing, or less urgent.

// cover lets purges find a preposition by its URLs, once all of those are known.
func cover(r *store.Record, c *store.Content, t *cdni.Trigger, derived []string) {
	reading := slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Downstream == plan.ListLane && !l.State.Finished() })
	if r.Action == cdni.Preposition && r.Edits == 0 && len(r.Legs) > 0 && !reading {
		r.Covered, c.Cover = true, plan.ContentOf(t, derived).Keys()
	}
}

// Obstacle is a leg of an earlier preposition, with content that a purge covers.
type Obstacle struct {
	store.LegID
	// seen is how it stood then, and item the place in its plan of the last that is covered.
	seen standing
	item int
	// without is the leg without that content, if it may be overtaken.
	without *plan.Replacement
	// from is where its items began, when that was made.
	from int
}

// mostObstacles bounds those that one commit removes.
const mostObstacles = 128

// obstacles returns the legs in the way of a purge's: those that it may overtake, and one other, since
// it looks again when that has moved. It is the latest, which is likely to be the last to end.
func (j *Job) obstacles(purge Member) (all []Obstacle, _ error) {
	owner, asked := purge.Record.Upstream, since(purge.Record)
	owners := []string{owner}
	err := j.View(func(tx Reader) error {
		if up := j.Topo.Tenant(owner); up != nil && up.Overlaps {
			owners = tx.Prepositioners()
		}
		owners = slices.DeleteFunc(owners, func(id string) bool { return !j.Topo.Share(owner, id) || !tx.Prepositioning(id, asked) })
		return nil
	})
	if err != nil || len(owners) == 0 {
		return nil, err
	}
	content, err := j.contentOf(purge.Record)
	if err != nil {
		return nil, err
	}
	var ids []uuid.UUID
	overlap := j.Topo.Overlap(content, purge.Record, purge.State())
	err = j.View(func(tx Reader) error {
		for _, id := range owners {
			ids = append(ids, tx.Prepositions(id, asked, overlap)...)
		}
		return nil
	})
	if err != nil || ids == nil {
		return nil, err
	}
	purged := j.Topo.PurgedAt(content, purge.Record, purge.State())
	for _, id := range slices.Backward(ids) {
		fill, err := readIn(j.View, func(tx Reader) (*store.Record, error) { return tx.Peek(id) })
		for i := 0; err == nil && i < len(fill.Legs) && len(all) < mostObstacles; i++ {
			all, err = j.addObstacle(all, purge, purged, fill, i)
		}
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return nil, err
		}
	}
	return all, nil
}

func (j *Job) addObstacle(all []Obstacle, purge Member, purged plan.Purged, fill *store.Record, leg int) ([]Obstacle, error) {
	l, lane := &fill.Legs[leg], purge.State().Downstream
	// A leg that has joined another sends nothing, and that other is found in its own right.
	if l.State.Finished() || l.Joined != nil || !precedes(fill, l, purge.Record) || l.Downstream != plan.ListLane && l.Downstream != lane {
		return all, nil
	}
	// Otherwise what it will send, or would send if its downstream lost it, is not known yet.
	known := l.Downstream == lane && !j.Topo.Outdated(fill, l)
	overtakes := known && mayOvertake(purge.Record, fill, leg)
	if !overtakes && slices.ContainsFunc(all, func(o Obstacle) bool { return o.without == nil }) {
		return all, nil
	}
	o := Obstacle{LegID: store.LegID{Trigger: fill.ID, Leg: leg}, seen: standingOf(fill, leg), item: math.MaxInt32}
	if !known {
		return append(all, o), nil
	}
	j.Reserve(l.LargeBytes)
	sends, err := j.planOf(fill, leg)
	if err != nil {
		return all, err
	}
	place, covered := purged.Last(sends)
	if !covered {
		return all, nil
	}
	o.item = l.From + place
	if overtakes {
		o.without, o.from = new(j.Topo.Without(purged, purge.Trigger, l, sends)), l.From
	}
	return append(all, o), nil
}

// Obstructed removes those of a purge's obstacles that it can, and has it wait for another.
type Obstructed struct{ By []Obstacle }

func (b Obstructed) apply(s *step, e *edit, leg int) error {
	l := &e.Legs[leg]
	if l.Task != store.Send {
		return nil
	}
	if Stopping(e.Record, l) && !l.Unsure {
		e.stop(l, false)
		return nil
	}
	for _, o := range b.By {
		fill, err := s.edit(o.Trigger)
		switch {
		case errors.Is(err, store.ErrNotFound):
		case err != nil:
			return err
		case standingOf(fill.Record, o.Leg) != o.seen || o.without != nil && fill.Legs[o.Leg].From != o.from: // It is due, and so looks again.
		case o.without == nil:
			e.waitFor(l, fill, o.Leg, o.item)
		case fill.beingSent(o.Leg):
			e.waitFor(l, fill, o.Leg, endOfJob)
		default:
			fill.replace(o.Leg, *o.without)
		}
	}
	return nil
}

// precedes is false for the leg of a preposition that its upstream has put later than a purge, by a time
// window, a prerequisite or a modification. A leg from before a modification still dates from when it was ready.
func precedes(fill *store.Record, l *store.Leg, purge *store.Record) bool {
	a, b := since(fill), since(purge)
	if l.Ready != 0 && max(l.Ready, fill.Window.Start) < b {
		return true
	}
	return len(fill.Prerequisites) == 0 && (a < b || a == b && bytes.Compare(fill.ID[:], purge.ID[:]) < 0)
}

// unsent reports whether the downstream is known not to have a leg that is still wanted.
func unsent(l *store.Leg) bool { return l.Task == store.Send && !l.Unsure && !l.Retired }

// turnedAway reports whether the last try of a leg has failed, or that of one of its parts.
func turnedAway(r *store.Record, leg int) bool {
	return r.Legs[leg].Failures > 0 || failingPart(r, leg).Failures > 0
}

// mayOvertake reports whether a leg is unsent, and has been turned away or is less urgent than a purge.
func mayOvertake(purge, fill *store.Record, leg int) bool {
	l := &fill.Legs[leg]
	return unsent(l) && (turnedAway(fill, leg) || purge.Priority > fill.Priority && l.State == cdni.Pending)
}
