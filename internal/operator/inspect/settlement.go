package inspect

import (
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/store"
)

// Settlement says what has become of a failure, or can. It is zero if there is none, or once a retry has taken it over.
type Settlement struct {
	// FailedAt is set while it is unsettled, and names its place in a request to dismiss it.
	FailedAt string `json:"failed-at,omitempty"`
	// GivenUp is set if it goes again by itself when its downstream is back.
	GivenUp bool `json:"given-up,omitzero"`
	// NoRetry says why it cannot be retried, if that is so.
	NoRetry   string     `json:"no-retry,omitempty"`
	Dismissed *Dismissal `json:"dismissed,omitzero"`
}

// Dismissal says who has written a failure off, when and why.
type Dismissal struct {
	At   time.Time `json:"at"`
	By   string    `json:"by"`
	Note string    `json:"note"`
}

func dismissalOf(d *store.Dismissal) *Dismissal {
	if d == nil {
		return nil
	}
	return &Dismissal{d.At.Time().UTC(), d.By, d.Note}
}

// unsettled returns the Settlement of one of a stored record's Unsettled failures.
func (r *Reader) unsettled(tx *store.Tx, stored *store.Record, f store.Failure) Settlement {
	s := Settlement{FailedAt: r.Cascade.PlaceName(f.Place)}
	if f.Leg == store.OwnLeg {
		s.NoRetry = "tcdn itself has refused it, so its upstream must send it again"
	} else if err := r.Cascade.CanRetry(tx, stored, f.Leg); err != nil {
		s.NoRetry = cascade.ReasonOf(err)
	} else {
		s.GivenUp = f.GivenUp
	}
	return s
}

// settlements returns those of a stored record by the leg's index, or store.OwnLeg.
func (r *Reader) settlements(tx *store.Tx, stored *store.Record) map[int]Settlement {
	all := map[int]Settlement{store.OwnLeg: {Dismissed: dismissalOf(stored.Dismissed)}}
	for i := range stored.Legs {
		all[i] = Settlement{Dismissed: dismissalOf(stored.Legs[i].Dismissed)}
	}
	for _, f := range stored.Unsettled() {
		all[f.Leg] = r.unsettled(tx, stored, f)
	}
	return all
}
