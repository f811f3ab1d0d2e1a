package cascade

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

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

// ReasonOf returns why Resend has passed over a leg, or "" for an error of the store.
func ReasonOf(err error) string {
	for _, known := range []error{ErrConflict, ErrBacklog, ErrNotFound, ErrUnknownUpstream, machine.ErrWindowOver, machine.ErrPurged, machine.ErrOwnerless} {
		if errors.Is(err, known) {
			return strings.TrimPrefix(err.Error(), ErrConflict.Error()+": ")
		}
	}
	return ""
}

// byIDs returns a replay as package machine takes it.
func (p Replay) byIDs(topo *plan.Topology) machine.Replay {
	if p.Downstream != plan.ListLane {
		p.Downstream = topo.DownstreamID(p.Downstream)
	}
	if p.Upstream != "" {
		p.Upstream = topo.UpstreamID(p.Upstream)
	}
	return machine.Replay(p)
}

// Select lists the legs that a replay would send again.
func (c *Cascade) Select(ctx context.Context, asked Replay) (*Selection, error) {
	topo, from := c.topology(), index(failing)
	p := asked.byIDs(topo)
	switch {
	case topo.Lane(p.Downstream) == nil || p.Backfill && p.Downstream == plan.ListLane:
		return nil, ErrUnknownDownstream
	case p.Upstream != "" && topo.Tenant(p.Upstream) == nil:
		return nil, ErrUnknownUpstream
	case p.Backfill:
		from = inStates(cdni.States()...)
	}
	s, fills := &Selection{Skipped: map[string]int{}}, map[string][]machine.Fill{}
	err := c.scan(ctx, p.Upstream, from, func(tx *store.Tx, r *store.Record) error {
		for _, i := range p.Candidates(r) {
			leg := store.LegID{Trigger: r.ID, Leg: i}
			switch err := p.Check(topo, tx, r, i, now()); {
			case errors.Is(err, machine.ErrUnconcerned):
			case err != nil && ReasonOf(err) == "":
				return err
			case err != nil:
				s.Skipped[ReasonOf(err)]++
			case r.Action != cdni.Preposition:
				s.Legs = append(s.Legs, leg)
			default:
				fill, err := machine.FillOf(tx, r, i)
				if err != nil {
					return err
				}
				fills[r.Upstream] = append(fills[r.Upstream], fill)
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

// keepUnpurged adds to s those of an upstream's prepositions that would bring back nothing which it has purged since.
func (c *Cascade) keepUnpurged(ctx context.Context, upstream string, fills []machine.Fill, s *Selection) error {
	all := len(fills)
	err := c.scan(ctx, upstream, inStates(cdni.States()...), func(tx *store.Tx, r *store.Record) (err error) {
		fills, err = machine.Unpurged(tx, fills, r)
		return err
	})
	if len(fills) < all {
		s.Skipped[machine.ErrPurged.Error()] += all - len(fills)
	}
	for _, f := range fills {
		s.Legs = append(s.Legs, f.LegID)
	}
	return err
}

// Resend creates the trigger for one leg of a Selection, as Retry does. What another
// call has sent since, at any replica, is refused. ReasonOf explains a refusal.
func (c *Cascade) Resend(p Replay, leg store.LegID) (uuid.UUID, error) {
	res, err := c.repeat(p.byIDs(c.topology()).Repeats(leg))
	if err != nil {
		return uuid.Nil, err
	}
	return res.ID, nil
}

// Unretried calls each for every leg that has failed and could be retried, but has not been, until
// it returns false. The newest triggers come first. downstream is as in a Replay.
func (c *Cascade) Unretried(ctx context.Context, each func(r *store.Record, leg int, downstream string) bool) error {
	topo := c.topology()
	return c.scan(ctx, "", failing, func(tx *store.Tx, r *store.Record) error {
		for i := range r.Legs {
			at, failed := machine.FailedAt(r, i)
			if failed && topo.Lane(at) != nil && new(machine.Replay).Check(topo, tx, r, i, now()) == nil && !each(topo.Named(r), i, topo.DownstreamName(at)) {
				return errEnough
			}
		}
		return nil
	})
}
