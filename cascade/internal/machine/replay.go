package machine

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Replay is a cascade.Replay: it selects the triggers to send to a downstream again.
type Replay struct {
	Downstream      string
	Upstream        string
	Since, Until    time.Time
	Wanted          func(*store.Leg) bool
	Backfill, Again bool
}

// The reasons, beside those of Repeats.Check, for which a Replay passes a leg over.
var (
	ErrWindowOver = errors.New("its time window has ended")
	ErrPurged     = errors.New("it is a preposition, and a later purge may cover it")
	ErrOwnerless  = errors.New("its upstream is no longer configured")
	// ErrUnconcerned is for a trigger that has nothing for the downstream. It is not worth a count.
	ErrUnconcerned = errors.New("it is not for that downstream")
)

// Repeats returns what it does for one of its Candidates.
func (p Replay) Repeats(leg store.LegID) Repeats {
	if p.Backfill {
		return Repeats{LegID: leg, Backfill: p.Downstream, Once: !p.Again}
	}
	return Repeats{LegID: leg, Once: true}
}

func (p Replay) during(at store.Time) bool {
	return at >= store.At(p.Since) && (p.Until.IsZero() || at < store.At(p.Until))
}

// FailedAt returns the downstream of a leg that has failed. For the lists of a retry, that is where the retry was going.
func FailedAt(r *store.Record, leg int) (downstream string, failed bool) {
	if l := &r.Legs[leg]; l.State == cdni.Failed && !l.Retired {
		return cmp.Or(l.Downstream, r.Only), true
	}
	return "", false
}

// Candidates returns the legs of a trigger that a Replay is about. For a backfill, the first stands for the whole.
func (p Replay) Candidates(r *store.Record) (legs []int) {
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
		if at, failed := FailedAt(r, i); failed && !taken[i] && at == p.Downstream && p.during(r.Legs[i].Ended) && (p.Wanted == nil || p.Wanted(&r.Legs[i])) {
			legs = append(legs, i)
			for _, part := range FailedTogether(r, i) {
				taken[part] = true
			}
		}
	}
	return legs
}

// Check returns why a candidate is not to be sent, if it is not.
func (p Replay) Check(topo *plan.Topology, tx Reader, r *store.Record, leg int, now store.Time) error {
	up := topo.Tenant(r.Upstream)
	if up == nil {
		return ErrOwnerless
	}
	if p.Backfill {
		t, err := tx.Trigger(r.ID)
		if err != nil {
			return err
		}
		if !up.Concerns(p.Downstream, topo.Plan(up, t, p.Downstream)) {
			return ErrUnconcerned
		}
	}
	if r.Window.End != 0 && r.Window.End <= now {
		return ErrWindowOver
	}
	what := p.Repeats(store.LegID{Trigger: r.ID, Leg: leg})
	return what.Check(tx, r)
}

// Earliest returns the first that is still kept of the triggers that r repeats, or else r.
func Earliest(records Records, r *store.Record) *store.Record {
	for r.RetryOf != nil {
		earlier, err := records.Peek(*r.RetryOf)
		if err != nil || earlier.Deleted {
			break
		}
		r = earlier
	}
	return r
}

// Fill is a preposition that a Replay would send.
type Fill struct {
	store.LegID
	// asked is when its upstream asked for it. It is zero for a retry of a trigger that has gone, so that every purge is later.
	asked   store.Time
	content plan.Digest
}

// FillOf returns that of a leg.
func FillOf(tx Reader, r *store.Record, leg int) (f Fill, err error) {
	f.LegID = store.LegID{Trigger: r.ID, Leg: leg}
	if first := Earliest(tx, r); first.RetryOf == nil {
		f.asked = first.Created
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
