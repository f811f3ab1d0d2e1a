package store

import (
	"cmp"
	"iter"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// A failure is unsettled until it has been retried or dismissed. One of a purge or an invalidate at a downstream is
// also owed, and keeps its trigger from expiring. A retry takes the debt over. Both are counted in the commit that makes them.

// Dismissal says that an operator has written a failure off.
type Dismissal struct {
	At   Time   `cbor:"1,keyasint,omitempty"`
	By   string `cbor:"2,keyasint,omitempty"`
	Note string `cbor:"3,keyasint,omitempty"`
}

// These stand for a trigger's own Faults, where a leg's number or a downstream's ID is wanted.
const (
	OwnLeg   = -2
	OwnPlace = "\x01tcdn"
)

// Failure is one that is unsettled.
type Failure struct {
	Leg int
	// Place is the ID of its downstream. It is empty for the object lists of a trigger that is no retry.
	Place string
	Owed  bool
	// GivenUp is set if it is to go again by itself when the downstream is back.
	GivenUp bool
}

// Withdrawn reports whether the upstream no longer wants the trigger carried out.
func (r *Record) Withdrawn() bool { return r.CancelPath != nil && !r.Aborted && !r.Tidied }

// repays reports whether it is a retry that has taken over a debt.
func (r *Record) repays() bool {
	return r.RetryOf != nil && r.Action != cdni.Preposition && len(r.Legs) > 0 && !r.Backfill
}

// Repaying reports whether it is such a retry, with a leg that is open at a place.
func (r *Record) Repaying(place string) bool {
	return r.repays() && slices.ContainsFunc(r.Legs, func(l Leg) bool { return cmp.Or(l.Downstream, r.Only) == place && !l.State.Finished() })
}

// Unsettled returns the failures that have been neither retried nor dismissed. r may be nil.
func (r *Record) Unsettled() (all []Failure) {
	if r == nil || r.Withdrawn() || r.Receipt {
		return nil
	}
	if len(r.Faults) > 0 && r.Dismissed == nil {
		all = append(all, Failure{Leg: OwnLeg, Place: OwnPlace, Owed: r.repays()})
	}
	for i := range r.Legs {
		if l := &r.Legs[i]; l.State == cdni.Failed && !l.Retired && l.Retry == nil && l.Dismissed == nil {
			owed := r.Action != cdni.Preposition
			all = append(all, Failure{i, cmp.Or(l.Downstream, r.Only), owed, owed && l.GivenUp})
		}
	}
	return all
}

// Tally counts the legs at one place.
type Tally struct {
	// Failed counts the unsettled failures, Owed the debts among them, and GivenUp those that go again by themselves.
	Failed, Owed, GivenUp int
	// Repaying counts the open legs of retries, whose debts are not in Owed.
	Repaying int
}

// What a counter of unsettled legs has in the place of a second.
const (
	tallyFailed Time = iota
	tallyOwed
	tallyGivenUp
	tallyRepaying
)

func (tx *Tx) countFailures(r *Record, change int64) {
	count := func(place string, which Time, counts bool) {
		if counts {
			tx.counts[counter{unsettledLegs, place, which}] += change
		}
	}
	failures := r.Unsettled()
	for _, f := range failures {
		count(f.Place, tallyFailed, true)
		count(f.Place, tallyOwed, f.Owed)
		count(f.Place, tallyGivenUp, f.GivenUp)
	}
	if failures != nil {
		tx.counts[counter{unsettledTriggers, r.Upstream, 0}] += change
	}
	for i := 0; r != nil && r.repays() && i < len(r.Legs); i++ {
		count(cmp.Or(r.Legs[i].Downstream, r.Only), tallyRepaying, !r.Legs[i].State.Finished())
	}
}

// Tallies returns that of each place whose Tally is not zero. It is for a View.
func (tx *Tx) Tallies() map[string]Tally {
	all := map[string]Tally{}
	for k, n := range tx.group(engine.Counts, key{unsettledLegs}, nil) {
		place, which := cutName(k[1:])
		t := all[place]
		*[...]*int{&t.Failed, &t.Owed, &t.GivenUp, &t.Repaying}[timeOf(which)] = int(numberOf(n))
		if t != (Tally{}) {
			all[place] = t
		}
	}
	return all
}

// UnsettledTriggers counts those of an upstream's that have an unsettled failure. It is for a View.
func (tx *Tx) UnsettledTriggers(upstream string) int {
	return tx.counted(counter{unsettledTriggers, upstream, 0})
}

// FailedAt yields the triggers with an unsettled failure at some places, the newest first, starting below an ID.
func (tx *Tx) FailedAt(places []string, below uuid.UUID) iter.Seq[Entry] {
	groups := make([][]byte, len(places))
	for i, place := range places {
		groups[i] = named(place)
	}
	return func(yield func(Entry) bool) {
		var last uuid.UUID
		for e := range tx.entries(engine.Failures, groups, below[:], true) {
			if e.ID != last && !yield(e) {
				return
			}
			last = e.ID
		}
	}
}

// FaultsOf returns the errors of a failure, and when it came about.
func (r *Record) FaultsOf(f Failure) ([]Fault, Time) {
	if f.Leg == OwnLeg {
		return r.Faults, r.Created
	}
	return r.Legs[f.Leg].Faults, r.Legs[f.Leg].Ended
}
