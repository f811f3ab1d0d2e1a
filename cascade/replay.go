package cascade

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/cascade/internal/courier"
	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Replay selects, among the triggers that are still kept, those to send to a downstream again.
type Replay struct {
	// Downstream is empty for the legs that could not read their object lists.
	Downstream string
	// Upstream is empty for all.
	Upstream string
	// Since and Until are of a leg's failure or, for a backfill, of a trigger's creation. A zero leaves that side open.
	Since, Until time.Time
	// Wanted is nil for every failed leg.
	Wanted func(*store.Leg) bool
	// Backfill selects whole triggers, whatever became of them. Again takes those that have been backfilled before, too.
	Backfill, Again bool
}

// Selection is what a Replay has found.
type Selection struct {
	// Legs are for Resend, in this order. Prepositions are first, so that few purges can come in between.
	Legs []store.LegID
	// Skipped counts the others by the reason.
	Skipped map[string]int
}

var (
	errWindowOver = errors.New("its time window has ended")
	errPurged     = errors.New("it is a preposition, and a later purge may cover it")
	errOwnerless  = errors.New("its upstream is no longer configured")
)

// ReasonOf returns why Resend has passed over a leg, or "" for an error of the store.
func ReasonOf(err error) string {
	for _, known := range []error{ErrConflict, ErrBacklog, ErrNotFound, ErrUnknownUpstream, errWindowOver, errPurged, errOwnerless} {
		if errors.Is(err, known) {
			return strings.TrimPrefix(err.Error(), ErrConflict.Error()+": ")
		}
	}
	return ""
}

func (p *Replay) repeats(leg store.LegID) machine.Repeats {
	if p.Backfill {
		return machine.Repeats{LegID: leg, Backfill: p.Downstream, Once: !p.Again}
	}
	return machine.Repeats{LegID: leg, Once: true}
}

func (p *Replay) during(at store.Time) bool {
	return at >= store.At(p.Since) && (p.Until.IsZero() || at < store.At(p.Until))
}

// failedAt returns the downstream of a leg that has failed. For the lists of a retry, that is where the retry was going.
func failedAt(topo *plan.Topology, r *store.Record, leg int) (downstream string, failed bool) {
	if l := &r.Legs[leg]; l.State == cdni.Failed && !l.Retired {
		return cmp.Or(topo.LaneOf(r, l), r.Only), true
	}
	return "", false
}

// candidates returns the legs of a trigger that a Replay is about. For a backfill, the first stands for the whole.
func (p *Replay) candidates(topo *plan.Topology, r *store.Record) (legs []int) {
	if p.Backfill {
		// One with no legs was refused, unless only for want of a downstream.
		refused := len(r.Legs) == 0 && slices.ContainsFunc(r.Faults, func(f store.Fault) bool { return f.Code != cdni.EMeta })
		if r.RetryOf == nil && !refused && p.during(r.Created) {
			legs = append(legs, 0)
		}
		return legs
	}
	taken := map[int]bool{}
	for i := range r.Legs {
		if at, failed := failedAt(topo, r, i); failed && !taken[i] && at == p.Downstream && p.during(r.Legs[i].Ended) && (p.Wanted == nil || p.Wanted(&r.Legs[i])) {
			legs = append(legs, i)
			for _, part := range machine.FailedTogether(r, i) {
				taken[part] = true
			}
		}
	}
	return legs
}

// errUnconcerned is for a trigger that has nothing for the downstream. It is not worth a count.
var errUnconcerned = errors.New("it is not for that downstream")

// check returns why a candidate is not to be sent, if it is not.
func (p *Replay) check(topo *plan.Topology, tx *store.Tx, r *store.Record, leg store.LegID) error {
	up := topo.TenantOf(r)
	if up == nil {
		return errOwnerless
	}
	if p.Backfill {
		t, err := tx.Trigger(r.ID)
		if err != nil {
			return err
		}
		if !up.Concerns(p.Downstream, topo.Plan(up, t, p.Downstream)) {
			return errUnconcerned
		}
	}
	if r.Window.End != 0 && r.Window.End <= alarm.Now() {
		return errWindowOver
	}
	what := p.repeats(leg)
	return what.Check(tx, r)
}

// Select changes nothing, and so is a dry run too.
func (c *Cascade) Select(ctx context.Context, p Replay) (*Selection, error) {
	topo, from := c.topo.Load(), index(failing)
	switch {
	case topo.Lane(p.Downstream) == nil || p.Backfill && p.Downstream == plan.ListLane:
		return nil, ErrUnknownDownstream
	case p.Upstream != "" && topo.Tenant(p.Upstream) == nil:
		return nil, ErrUnknownUpstream
	case p.Backfill:
		from = inStates(cdni.States()...)
	}
	s, fills := &Selection{Skipped: map[string]int{}}, map[string][]fill{}
	err := c.scan(ctx, p.Upstream, from, func(tx *store.Tx, r *store.Record) error {
		for _, i := range p.candidates(topo, r) {
			leg := store.LegID{Trigger: r.ID, Leg: i}
			switch err := p.check(topo, tx, r, leg); {
			case errors.Is(err, errUnconcerned):
			case err != nil && ReasonOf(err) == "":
				return err
			case err != nil:
				s.Skipped[ReasonOf(err)]++
			case r.Action != cdni.Preposition:
				s.Legs = append(s.Legs, leg)
			default:
				content, err := courier.ContentOf(tx, r.ID)
				if err != nil {
					return err
				}
				fills[r.Upstream] = append(fills[r.Upstream], fill{leg, firstAsked(tx, r), content})
			}
		}
		return nil
	})
	for upstream, all := range fills {
		if err == nil {
			err = c.keepUnpurged(ctx, upstream, all, s)
		}
	}
	slices.Reverse(s.Legs)
	return s, err
}

// fill is a preposition that a Replay would send.
type fill struct {
	store.LegID
	asked   store.Time
	content plan.Content
}

// firstAsked returns when the upstream asked for what a trigger does. For a retry, that is before it was created.
func firstAsked(tx *store.Tx, r *store.Record) store.Time {
	for r.RetryOf != nil {
		earlier, err := tx.Peek(*r.RetryOf)
		if err != nil {
			return 0
		}
		r = earlier
	}
	return r.Created
}

// keepUnpurged adds to s those of an upstream's prepositions that would bring back nothing which it has purged since.
func (c *Cascade) keepUnpurged(ctx context.Context, upstream string, fills []fill, s *Selection) error {
	all := len(fills)
	err := c.scan(ctx, upstream, inStates(cdni.States()...), func(tx *store.Tx, r *store.Record) error {
		later := func(f fill) bool { return max(r.Created, r.Edited) >= f.asked }
		if r.Action == cdni.Preposition || r.RetryOf != nil || !slices.ContainsFunc(fills, later) {
			return nil
		}
		purged, err := courier.ContentOf(tx, r.ID)
		fills = slices.DeleteFunc(fills, func(f fill) bool { return later(f) && purged.MayMeet(f.content) })
		return err
	})
	if len(fills) < all {
		s.Skipped[errPurged.Error()] += all - len(fills)
	}
	for _, f := range fills {
		s.Legs = append(s.Legs, f.LegID)
	}
	return err
}

// Resend creates the trigger for one leg of a Selection, as Retry does. What another
// call has sent since, at any replica, is refused. ReasonOf explains a refusal.
func (c *Cascade) Resend(p Replay, leg store.LegID) (uuid.UUID, error) {
	res, err := c.repeat(p.repeats(leg))
	if err != nil {
		return uuid.Nil, err
	}
	return res.ID, nil
}

// Unretried calls each for every leg that has failed and could be retried, but has not been, until
// it returns false. The newest triggers come first. downstream is as in a Replay.
func (c *Cascade) Unretried(ctx context.Context, each func(r *store.Record, leg int, downstream string) bool) error {
	topo := c.topo.Load()
	return c.scan(ctx, "", failing, func(tx *store.Tx, r *store.Record) error {
		for i := range r.Legs {
			at, failed := failedAt(topo, r, i)
			if failed && topo.Lane(at) != nil && new(Replay).check(topo, tx, r, store.LegID{Trigger: r.ID, Leg: i}) == nil && !each(r, i, at) {
				return errEnough
			}
		}
		return nil
	})
}
