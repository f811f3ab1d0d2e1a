package inspect

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Receipt is all that is known of a trigger and of its retries, with nothing cut off. Its times are in UTC.
type Receipt struct {
	IssuedBy cdni.PID  `json:"issued-by"`
	Issued   time.Time `json:"issued"`
	Account
	// Retries has those of its legs, and theirs, in the order in which they are found.
	Retries Stream[Account] `json:"retries"`
}

// Account is the part of a Receipt that is about one trigger.
type Account struct {
	ID          uuid.UUID   `json:"id"`
	Action      cdni.Action `json:"action"`
	Takedown    bool        `json:"takedown"`
	State       cdni.State  `json:"state"`
	Upstream    string      `json:"upstream"`
	UpstreamPID cdni.PID    `json:"upstream-pid"`
	// Operator names the one that has sent it on the upstream's behalf, if one has.
	Operator string     `json:"operator,omitempty"`
	Path     []cdni.PID `json:"cdn-path,omitempty"`
	Labels   []string   `json:"labels,omitempty"`
	// Extensions has the type and the value of each, which may limit where and when it was carried out.
	Extensions []string   `json:"extensions,omitempty"`
	RetryOf    *uuid.UUID `json:"retry-of,omitzero"`
	Created    time.Time  `json:"created"`
	// History says how it began, and who has modified or cancelled it.
	History []Event   `json:"history"`
	Ended   time.Time `json:"ended,omitzero"`
	Items   []Item    `json:"items"`
	// Listed has the URLs that were found in its lists.
	Listed []string `json:"listed,omitempty"`
	// Errors are those that belong to no leg.
	Errors    []Fault         `json:"errors"`
	Dismissed *Dismissal      `json:"dismissed,omitzero"`
	Legs      Stream[Ending]  `json:"legs"`
	Readings  Stream[Reading] `json:"readings"`
}

// Ending is how one leg has gone.
type Ending struct {
	DownstreamState
	Taken     time.Time       `json:"taken,omitzero"`
	Ended     time.Time       `json:"ended,omitzero"`
	Widened   []cdni.Widening `json:"widened,omitempty"`
	Errors    []Fault         `json:"errors"`
	Retry     *uuid.UUID      `json:"retry,omitzero"`
	Dismissed *Dismissal      `json:"dismissed,omitzero"`
}

// Reading is a store.Reading.
type Reading struct {
	Downstream string    `json:"downstream"`
	URL        string    `json:"url"`
	Edge       string    `json:"edge"`
	Status     int       `json:"status,omitzero"`
	Note       string    `json:"note,omitempty"`
	At         time.Time `json:"at"`
}

// Stream is a list that is read from the store as it is written, since it may not fit in memory. It stops at the first error of each, and returns it.
type Stream[T any] func(each func(T) error) error

// MarshalJSONTo writes an array.
func (s Stream[T]) MarshalJSONTo(e *jsontext.Encoder) error {
	err := e.WriteToken(jsontext.BeginArray)
	if err == nil {
		err = s(func(one T) error { return json.MarshalEncode(e, one) })
	}
	if err == nil {
		err = e.WriteToken(jsontext.EndArray)
	}
	return err
}

// Receipt calls write with that of a trigger, which may be kept or not. Its streams can be read only until write returns.
func (r *Reader) Receipt(id uuid.UUID, write func(*Receipt) error) error {
	return r.Store.View(func(tx *store.Tx) error {
		first, err := tx.Find(id)
		if errors.Is(err, store.ErrNotFound) && tx.Horizon() != 0 {
			return fmt.Errorf("%w; the history goes back only to %s", err, tx.Horizon().Time().UTC().Format(MomentLayout))
		} else if err != nil {
			return err
		}
		receipt := &Receipt{IssuedBy: r.Config().PID, Issued: time.Now().UTC(), Retries: r.retries(tx, first)}
		if receipt.Account, err = r.account(tx, first); err != nil {
			return err
		}
		return write(receipt)
	})
}

func (r *Reader) retries(tx *store.Tx, first *store.Record) Stream[Account] {
	return func(each func(Account) error) error {
		seen := map[uuid.UUID]bool{}
		for legs := slices.Clone(first.Legs); len(legs) > 0; legs = legs[1:] {
			id := legs[0].Retry
			if id == nil || seen[*id] {
				continue
			}
			seen[*id] = true
			retry, err := tx.Find(*id)
			if errors.Is(err, store.ErrNotFound) { // It is from before the oldest receipt, and the leg still names it.
				continue
			}
			var a Account
			if err == nil {
				a, err = r.account(tx, retry)
			}
			if err == nil {
				err = each(a)
			}
			if err != nil {
				return err
			}
			legs = append(legs, retry.Legs...)
		}
		return nil
	}
}

func (r *Reader) account(tx *store.Tx, stored *store.Record) (Account, error) {
	asked, err := tx.Trigger(stored.ID)
	if err != nil {
		return Account{}, err
	}
	record, all := r.Cascade.Named(stored), itemFilter{asked: asked, most: math.MaxInt}
	a := Account{
		ID: record.ID, Action: record.Action, Takedown: record.Takedown, State: record.State, Upstream: record.Upstream, Operator: record.Operator, Path: asked.Path,
		Labels: record.Labels, RetryOf: record.RetryOf, Created: record.Created.Time().UTC(), Items: ItemsOf(asked.Specs...),
		Errors: all.faults(record.Faults), Dismissed: dismissalOf(record.Dismissed), Legs: r.endings(tx, record, all), Readings: r.readings(tx, record.ID),
	}
	for _, e := range asked.Extensions {
		if e.Type != cdni.Takedown {
			a.Extensions = append(a.Extensions, fmt.Sprintf("%s %s", e.Type, e.Value.Canonical()))
		}
	}
	for _, p := range r.Cascade.Peers().Upstreams {
		if p.ID == stored.Upstream {
			a.UpstreamPID = p.PID
		}
	}
	for _, e := range timeline(record, "") {
		e.At = e.At.UTC()
		if e.Leg == nil {
			a.History = append(a.History, e)
		}
	}
	if record.State.Finished() {
		a.Ended = record.Modified.Time().UTC()
	}
	a.Listed, err = tx.Derived(record.ID)
	return a, err
}

func (r *Reader) endings(tx *store.Tx, record *store.Record, all itemFilter) Stream[Ending] {
	return func(each func(Ending) error) (err error) {
		for i := 0; err == nil && i < len(record.Legs); i++ {
			l := &record.Legs[i]
			if l.Retired || onlyReadLists(l) { // Other legs stand in its place.
				continue
			}
			faults := l.Faults
			if l.Archived > 0 {
				faults, err = cascade.Faults(tx, record, i)
			}
			if err == nil {
				err = each(Ending{r.legState(record, l, ""), l.Taken.Time().UTC(), l.Ended.Time().UTC(), l.Widened, all.faults(faults), l.Retry, dismissalOf(l.Dismissed)})
			}
		}
		return err
	}
}

func (r *Reader) readings(tx *store.Tx, id uuid.UUID) Stream[Reading] {
	return func(each func(Reading) error) error {
		for some := range tx.Readings(id) {
			for _, one := range some.All {
				if err := each(Reading{r.Cascade.DownstreamName(some.Downstream), one.URL, one.Edge, one.Status, one.Note, one.At.Time().UTC()}); err != nil {
					return err
				}
			}
		}
		return nil
	}
}
