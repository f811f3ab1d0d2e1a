package cascade

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// These stand for a downstream's name where a failure is tcdn's own. No downstream can have them.
const (
	// Lists is for object lists or metadata that could not be read.
	Lists = "_lists"
	// Itself is for what tcdn has refused, or had no downstream for.
	Itself = "_tcdn"
)

// PlaceName returns the name for the Place of a store.Failure.
func (c *Cascade) PlaceName(place string) string {
	switch place {
	case plan.ListLane:
		return Lists
	case store.OwnPlace:
		return Itself
	}
	return c.DownstreamName(place)
}

// Places returns those with a failure that have a name or, if that is empty, all. A removed downstream's name ends in "(removed)".
func (c *Cascade) Places(tx *store.Tx, name string) []string {
	return slices.DeleteFunc(slices.Collect(maps.Keys(tx.Tallies())), func(place string) bool { return name != "" && c.PlaceName(place) != name })
}

// Tallies counts the unsettled failures by the names of their places. The counts are committed with the records, so they never lag.
func (c *Cascade) Tallies(tx *store.Tx) map[string]store.Tally {
	all := map[string]store.Tally{}
	for place, t := range tx.Tallies() {
		sum := all[c.PlaceName(place)]
		all[c.PlaceName(place)] = store.Tally{Failed: sum.Failed + t.Failed, Owed: sum.Owed + t.Owed, GivenUp: sum.GivenUp + t.GivenUp, Repaying: sum.Repaying + t.Repaying}
	}
	return all
}

// Dismiss writes off the failures that a retry would be about, whether or not they can be retried, and returns how many
// they are. With no Downstream, they are those at every place. With an ID, they are that trigger's alone.
func (c *Cascade) Dismiss(ctx context.Context, which Replay, id uuid.UUID, by, note string, dryRun bool) (count int, _ error) {
	p := which.byIDs(c.topology())
	wanted := func(r *store.Record, f store.Failure) bool {
		return (which.Downstream == "" || c.PlaceName(f.Place) == which.Downstream) && p.Wants(r, f)
	}
	from := c.failedAt(which.Downstream)
	if id != uuid.Nil {
		if _, err := c.record(id); err != nil {
			return 0, err
		}
		from = only(id)
	}
	var events []machine.Event
	err := c.scan(ctx, from, func(_ *store.Tx, r *store.Record) error {
		if n := len(slices.DeleteFunc(r.Unsettled(), func(f store.Failure) bool { return !wanted(r, f) })); n > 0 {
			events = append(events, &machine.Dismiss{ID: r.ID, Wanted: wanted, By: by, Note: note, Count: n})
		}
		return nil
	})
	for some := range slices.Chunk(events, page) {
		if err == nil && !dryRun {
			err = c.loop.DoAll(some...)
		}
		for i := 0; err == nil && i < len(some); i++ {
			count += some[i].(*machine.Dismiss).Count
		}
	}
	return count, err
}

// firstLook is how soon after it has given a leg up tcdn looks whether the downstream is back. The pause then doubles.
const firstLook = time.Second

// repayDebts sends again what was given up, once its downstream is back, until ctx is done.
func (c *Cascade) repayDebts(ctx context.Context) {
	for wait := firstLook; ctx.Err() == nil; wait *= 2 {
		longest := c.repayOnce(ctx)
		if c.store.Replicated() { // Another replica may give a leg up.
			longest = cmp.Or(longest, machine.OrphanRound)
		}
		var again <-chan time.Time
		wait = min(wait, max(longest, firstLook))
		if longest != 0 {
			again = time.After(wait)
		}
		select {
		case <-ctx.Done():
		case <-again:
		case <-c.gaveUp:
			wait = firstLook
			pause(ctx)
		}
	}
}

// repayOnce returns the longest pause before the next look, or zero if no downstream is waited for.
func (c *Cascade) repayOnce(ctx context.Context) (longest time.Duration) {
	s := c.setup.Load()
	var away []*plan.Downstream
	err := c.store.View(func(tx *store.Tx) error {
		for place, t := range tx.Tallies() {
			if d := s.topo.Lane(place); t.GivenUp > 0 && d != nil {
				away = append(away, d)
			}
		}
		return nil
	})
	if err != nil {
		return machine.OrphanRound
	}
	// A retry at an earlier tier takes the failures of the later ones with it.
	slices.SortFunc(away, func(a, b *plan.Downstream) int { return len(a.After) - len(b.After) })
	for _, d := range away {
		longest = min(cmp.Or(longest, d.OpenFor), d.OpenFor)
		if !c.store.Leads(d.ID) || s.Paused(pauseOf(d.ID)) || !s.isBack(ctx, d.ID) {
			continue
		}
		p := Replay{Downstream: c.PlaceName(d.ID), givenUp: true}
		selected, err := c.Select(ctx, p)
		sent := 0
		if err == nil {
			err = c.Resend(ctx, selected, func([]uuid.UUID) error { return nil })
			sent = selected.Created
		}
		if sent > 0 || err != nil && ctx.Err() == nil {
			c.log.Info("a downstream is back, so the purges that were given up go again", zap.String("downstream", p.Downstream), zap.Int("triggers", sent), zap.Error(err))
		}
	}
	return longest
}

// isBack reports whether a downstream has answered its lane's last request, or else its probe.
func (s *setup) isBack(ctx context.Context, id string) bool {
	d := s.downstreams[id]
	return d == nil || d.Reachable == nil || s.lanes[id].Answering() || d.Reachable(ctx)
}
