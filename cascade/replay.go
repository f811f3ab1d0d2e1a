package cascade

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Replay selects what to send to a downstream again: its unsettled failures or, for a backfill, whole triggers and receipts.
type Replay struct {
	// Downstream is Lists for the legs that could not read their object lists.
	Downstream string
	// Upstream is empty for all.
	Upstream string
	// Since and Until are of a leg's failure or, for a backfill, of a trigger's creation. A zero leaves that side open.
	Since, Until time.Time
	// Wanted is given the errors of a failure. It is nil for all.
	Wanted   func([]store.Fault) bool
	Backfill bool
	// Again also takes what earlier replays have backfilled.
	Again bool
	// ID, if it is not zero, is for Replayed to find the new triggers by.
	ID uuid.UUID

	givenUp bool
}

// Selection is what a Replay has found, and how far Resend has come with it.
type Selection struct {
	// Selected counts what is to be sent, and Created the new triggers.
	Selected, Created int
	// Examples are the first few of the triggers to be repeated.
	Examples []uuid.UUID
	// Skipped counts the others by the reason.
	Skipped map[string]int
	// Underway has the open retries that have taken over debts at the downstream, if it is no backfill.
	Underway []uuid.UUID
	// LeftOwed counts those of them that are debts, and that no other retry has taken.
	LeftOwed int
	// Horizon is set if a backfill was asked of a time before it. Triggers of that time are missing.
	Horizon time.Time

	// fills go first, so that few purges can come in between. They are by upstream.
	fills map[string]*unpurged
	rest  []machine.Repeats
}

// unpurged are prepositions of one upstream that none of its purges covers, up to the trigger checked.
type unpurged struct {
	fills   []machine.Fill
	checked uuid.UUID
}

// ReasonOf returns why something is not sent again, or "" for an error of the store.
func ReasonOf(err error) string {
	for _, known := range []error{ErrConflict, ErrBacklog, ErrNotFound, ErrUnknownUpstream} {
		if errors.Is(err, known) {
			return strings.TrimPrefix(err.Error(), ErrConflict.Error()+": ")
		}
	}
	return ""
}

// byIDs returns a replay as package machine takes it.
func (p Replay) byIDs(topo *plan.Topology) *machine.Replay {
	m := &machine.Replay{Since: p.Since, Until: p.Until, Wanted: p.Wanted, Backfill: p.Backfill, Again: p.Again, ID: p.ID, GivenUp: p.givenUp}
	if p.Downstream != Lists {
		m.Downstream = topo.DownstreamID(p.Downstream)
	}
	if p.Upstream != "" {
		m.Upstream = topo.UpstreamID(p.Upstream)
	}
	return m
}

// Select lists what a replay would send again.
func (c *Cascade) Select(ctx context.Context, asked Replay) (*Selection, error) {
	topo, from := c.topology(), c.failedAt(asked.Downstream)
	p := asked.byIDs(topo)
	switch {
	case topo.Lane(p.Downstream) == nil || p.Backfill && p.Downstream == plan.ListLane:
		return nil, ErrUnknownDownstream
	case p.Upstream != "" && topo.Tenant(p.Upstream) == nil:
		return nil, ErrUnknownUpstream
	case p.Backfill: // It has no Until, since what has been backfilled shows in later triggers.
		from = past(store.Span{Upstream: p.Upstream, Since: store.At(p.Since)})
	}
	s := newSelection()
	err := c.scan(ctx, from, func(tx *store.Tx, r *store.Record) error {
		for what, refusal := range p.Candidates(topo, tx, r, store.Now()) {
			if err := s.add(tx, r, what, refusal); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil && p.Backfill && !p.Since.IsZero() {
		s.Horizon, err = c.horizonAfter(p.Since)
	}
	if err == nil && !p.Backfill && !p.GivenUp {
		err = c.findUnderway(ctx, p, s)
	}
	for upstream := range s.fills {
		if err == nil {
			err = c.dropPurged(ctx, s, upstream)
		}
	}
	s.count()
	if err == nil && p.Wanted != nil && s.Selected+len(s.Skipped) == 0 { // A mistyped cause must not pass for a retry with nothing to do.
		s.LeftOwed, err = store.Read(c.store, func(tx *store.Tx) (int, error) { return tx.Tallies()[p.Downstream].Owed, nil })
		if s.LeftOwed > 0 {
			s.Skipped["it has another cause"] = s.LeftOwed
		}
	}
	return s, err
}

func (c *Cascade) findUnderway(ctx context.Context, p *machine.Replay, s *Selection) error {
	from := listed(func(tx *store.Tx, below uuid.UUID) iter.Seq[store.Entry] {
		upstreams := []string{p.Upstream}
		if tx.Tallies()[p.Downstream].Repaying == 0 {
			upstreams = nil
		} else if p.Upstream == "" {
			upstreams = tx.Upstreams()
		}
		return tx.Newest(upstreams, []cdni.State{cdni.Pending, cdni.Active}, below)
	})
	return c.scan(ctx, from, func(_ *store.Tx, r *store.Record) error {
		if r.Repaying(p.Downstream) && (r.Replay == nil || *r.Replay != p.ID) {
			s.Underway = append(s.Underway, r.ID)
			s.Skipped["it is being sent again already"]++
		}
		return nil
	})
}

func newSelection() *Selection {
	return &Selection{Skipped: map[string]int{}, fills: map[string]*unpurged{}}
}

// add returns an error that is no reason to pass over one trigger alone.
func (s *Selection) add(tx *store.Tx, r *store.Record, what machine.Repeats, refusal error) error {
	var fill machine.Fill
	if refusal == nil && r.Action == cdni.Preposition {
		fill, refusal = machine.FillOf(tx, r, what, tx.Horizon())
	}
	switch {
	case refusal != nil:
		return s.skip(refusal, what.Owed)
	case r.Action != cdni.Preposition:
		s.rest = append(s.rest, what)
	case s.fills[r.Upstream] == nil:
		s.fills[r.Upstream] = &unpurged{fills: []machine.Fill{fill}}
	default:
		s.fills[r.Upstream].fills = append(s.fills[r.Upstream].fills, fill)
	}
	return nil
}

func (s *Selection) skip(refusal error, owed bool) error {
	if ReasonOf(refusal) == "" {
		return refusal
	}
	s.Skipped[ReasonOf(refusal)]++
	if owed && !errors.Is(refusal, machine.ErrSentAgain) {
		s.LeftOwed++
	}
	return nil
}

// count puts the oldest first, and sets Selected and Examples.
func (s *Selection) count() {
	const mostExamples = 10
	note := func(what machine.Repeats) {
		s.Selected++
		if len(s.Examples) < mostExamples {
			s.Examples = append(s.Examples, what.Trigger)
		}
	}
	for _, u := range s.fills {
		slices.Reverse(u.fills)
		for _, f := range u.fills {
			note(f.Repeats)
		}
	}
	slices.Reverse(s.rest)
	for _, what := range s.rest {
		note(what)
	}
}

// horizonAfter returns the store's if that is later than a time, and otherwise zero.
func (c *Cascade) horizonAfter(since time.Time) (time.Time, error) {
	horizon, err := store.Read(c.store, func(tx *store.Tx) (store.Time, error) { return tx.Horizon(), nil })
	if horizon <= store.At(since) {
		return time.Time{}, err
	}
	return horizon.Time(), err
}

// dropPurged passes over those of an upstream's prepositions that would bring back what it has purged. A second call reads only newer triggers.
func (c *Cascade) dropPurged(ctx context.Context, s *Selection, upstream string) error {
	u := s.fills[upstream]
	all, checked := len(u.fills), u.checked
	topo, span := c.topology(), store.Span{Upstream: upstream}
	if up := topo.Tenant(upstream); up != nil && up.Overlaps { // The purge may have come by another way.
		span.Upstream = ""
	}
	err := c.scan(ctx, past(span), func(tx *store.Tx, r *store.Record) (err error) {
		if len(u.fills) == 0 || bytes.Compare(r.ID[:], checked[:]) <= 0 {
			return errEnough
		}
		if bytes.Compare(r.ID[:], u.checked[:]) > 0 {
			u.checked = r.ID
		}
		if topo.Share(upstream, r.Upstream) {
			u.fills, err = machine.Unpurged(tx, u.fills, r)
		}
		return err
	})
	if len(u.fills) < all {
		s.Skipped[ReasonOf(machine.ErrPurged)] += all - len(u.fills)
	}
	return err
}

// resentAtOnce is how many triggers of a replay share a commit.
const resentAtOnce = 32

// Resend creates the triggers of a selection, as Retry does, and tells progress of each few. What another
// call has sent meanwhile, at any replica, is passed over. An error of progress stops it.
func (c *Cascade) Resend(ctx context.Context, s *Selection, progress func(created []uuid.UUID) error) error {
	for upstream, u := range s.fills {
		for len(u.fills) > 0 {
			if err := c.dropPurged(ctx, s, upstream); err != nil {
				return err
			}
			var some []machine.Repeats
			for ; len(u.fills) > 0 && len(some) < resentAtOnce; u.fills = u.fills[1:] {
				some = append(some, u.fills[0].Repeats)
			}
			if err := c.resendSome(s, some, progress); err != nil {
				return err
			}
		}
	}
	for some := range slices.Chunk(s.rest, resentAtOnce) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err := c.resendSome(s, some, progress); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cascade) resendSome(s *Selection, some []machine.Repeats, progress func(created []uuid.UUID) error) error {
	var mu sync.Mutex
	var group errgroup.Group
	var created []uuid.UUID
	for _, what := range some {
		group.Go(func() error {
			res, err := c.repeat(what)
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				return s.skip(err, what.Owed)
			}
			created = append(created, res.ID)
			return nil
		})
	}
	err := group.Wait()
	s.Created += len(created)
	return errors.Join(err, progress(created))
}

// Replayed returns the triggers that have been created for a Replay's ID, which was asked for at a time.
func (c *Cascade) Replayed(ctx context.Context, replay uuid.UUID, asked time.Time) (created []uuid.UUID, _ error) {
	const clockError = time.Minute
	err := c.scan(ctx, past(store.Span{Since: store.At(asked.Add(-clockError))}), func(_ *store.Tx, r *store.Record) error {
		if r.Replay != nil && *r.Replay == replay {
			created = append(created, r.ID)
		}
		return nil
	})
	return created, err
}
