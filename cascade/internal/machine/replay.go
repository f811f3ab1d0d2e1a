package machine

import (
	"iter"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Replay is a cascade.Replay: it selects the triggers to send to a downstream again. It is shown them newest first.
type Replay struct {
	Downstream   string
	Upstream     string
	Since, Until time.Time
	Wanted       func([]store.Fault) bool
	Backfill     bool
	Again        bool
	ID           uuid.UUID
	// GivenUp takes only the legs that go again by themselves.
	GivenUp bool

	// backfills has the latest that it has been shown of each trigger that it has yet to come to.
	backfills map[uuid.UUID]backfill
}

type backfill struct {
	id uuid.UUID
	// counts is set if it keeps another from being made.
	counts bool
	// failed is set if it is owed there.
	failed bool
}

// The reasons, beside those of Repeats.Check, for which a preposition is not sent again.
var (
	ErrPurged    = conflict("it is a preposition, and a later purge may cover it")
	ErrForgotten = conflict("it is a preposition from before the oldest receipt, so a later purge may cover it")
)

// ErrBackfillFailed refuses a second backfill of a trigger whose first is a failure that is still unsettled.
var ErrBackfillFailed = conflict("an earlier backfill of it has failed there; retry that, or backfill again")

// Wants reports whether it is about a failure, wherever that is.
func (p *Replay) Wants(r *store.Record, f store.Failure) bool {
	faults, at := r.FaultsOf(f)
	return (p.Upstream == "" || p.Upstream == r.Upstream) && p.during(at) && (p.Wanted == nil || p.Wanted(faults)) && (f.GivenUp || !p.GivenUp)
}

func (p *Replay) during(at store.Time) bool {
	return at >= store.At(p.Since) && (p.Until.IsZero() || at < store.At(p.Until))
}

// Candidates yields what it would send of a trigger, each with the reason if that is refused.
func (p *Replay) Candidates(topo *plan.Topology, tx Reader, r *store.Record, now store.Time) iter.Seq2[Repeats, error] {
	return func(yield func(Repeats, error) bool) {
		if p.Backfill {
			if what, wanted, err := p.backfillOf(topo, tx, r, now); wanted {
				yield(what, err)
			}
			return
		}
		taken := map[int]bool{}
		for _, f := range r.Unsettled() {
			if taken[f.Leg] || f.Place != p.Downstream || !p.Wants(r, f) {
				continue
			}
			for _, part := range FailedTogether(r, f.Leg) {
				taken[part] = true
			}
			what := Repeats{LegID: store.LegID{Trigger: r.ID, Leg: f.Leg}, Owed: f.Owed, Automatic: p.GivenUp, Replay: p.ID}
			if !yield(what, what.Check(topo, tx, r, now)) {
				return
			}
		}
	}
}

func (p *Replay) backfillOf(topo *plan.Topology, tx Reader, r *store.Record, now store.Time) (what Repeats, wanted bool, _ error) {
	last := p.backfills[r.ID]
	delete(p.backfills, r.ID)
	if r.RetryOf != nil {
		p.noteBackfill(r)
		return what, false, nil
	}
	// One with no legs was refused, unless only for want of a downstream.
	refused := len(r.Legs) == 0 && slices.ContainsFunc(r.Faults, func(f store.Fault) bool { return f.Code != cdni.EMeta })
	if refused || !p.during(r.Created) {
		return what, false, nil
	}
	what = Repeats{LegID: store.LegID{Trigger: r.ID}, Backfill: p.Downstream, Last: last.id, Replay: p.ID}
	if up := topo.Tenant(r.Upstream); up != nil {
		t, err := tx.Trigger(r.ID)
		if err != nil || !up.Concerns(p.Downstream, topo.Plan(up, t, p.Downstream)) {
			return what, err != nil, err
		}
	}
	if last.counts && last.failed {
		what.Owed = r.Action != cdni.Preposition
		return what, true, ErrBackfillFailed
	}
	if last.counts {
		return what, true, ErrSentAgain
	}
	return what, true, what.Check(topo, tx, r, now)
}

func (p *Replay) noteBackfill(r *store.Record) {
	if _, later := p.backfills[*r.RetryOf]; later || !r.Backfill || r.Only != p.Downstream {
		return
	}
	if p.backfills == nil {
		p.backfills = map[uuid.UUID]backfill{}
	}
	earlier := p.Again && r.State.Finished() && (r.Replay == nil || *r.Replay != p.ID)
	p.backfills[*r.RetryOf] = backfill{r.ID, !earlier && !r.Aborted, r.Unsettled() != nil}
}

// Earliest returns the first that is kept or has a receipt, of the triggers that r repeats, or else r.
func Earliest(tx Reader, r *store.Record) *store.Record {
	for r.RetryOf != nil {
		earlier, err := tx.Find(*r.RetryOf)
		if err != nil {
			break
		}
		r = earlier
	}
	return r
}

// Fill is a preposition that a Replay would send.
type Fill struct {
	Repeats
	// asked is when its upstream asked for it. It is zero for a retry of a trigger that has gone, so that every purge is later.
	asked   store.Time
	content plan.Digest
}

// FillOf returns that of a candidate. horizon is the store's.
func FillOf(tx Reader, r *store.Record, what Repeats, horizon store.Time) (f Fill, err error) {
	f.Repeats = what
	if first := Earliest(tx, r); first.RetryOf == nil {
		f.asked = first.Created
	}
	if f.asked < horizon {
		return f, ErrForgotten
	}
	f.content, err = digestOf(tx, r)
	return f, err
}

// Unpurged returns those of an upstream's fills that would bring back nothing which one of its triggers has purged since.
func Unpurged(tx Reader, fills []Fill, by *store.Record) ([]Fill, error) {
	later := func(f Fill) bool { return max(by.Created, by.Edited) >= f.asked }
	if by.Action == cdni.Preposition || by.RetryOf != nil || !slices.ContainsFunc(fills, later) {
		return fills, nil
	}
	purged, err := digestOf(tx, by)
	return slices.DeleteFunc(fills, func(f Fill) bool { return later(f) && purged.MayMeet(f.content) }), err
}

func digestOf(tx Reader, r *store.Record) (plan.Digest, error) {
	t, err := tx.Trigger(r.ID)
	if err != nil {
		return plan.Digest{}, err
	}
	derived, err := tx.Derived(r.ID)
	return plan.ContentOf(t, derived).Digest(), err
}
