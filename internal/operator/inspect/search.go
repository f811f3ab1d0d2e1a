package inspect

import (
	"cmp"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// searchBudget bounds one request, which holds a snapshot of the store and
// shares the processor with delivery. An item costs one, and a trigger perTrigger.
// Each bytesPerItem of a large trigger costs one more, since even a single item may have megabytes.
const searchBudget, perTrigger, bytesPerItem = 200_000, 40, 256

// Query selects triggers, among those that are kept or have a receipt. Its zero value is the newest of all.
type Query struct {
	// Text is a trigger's ID or URL, a label, or part of an item.
	Text     string
	Upstream string
	States   []cdni.State
	// WaitingFor is a downstream at which a leg must be open.
	WaitingFor string
	// FailedAt is a place with an unsettled failure, for a Cause's Key if that is given.
	FailedAt, Cause string
	// Since and Until bound a trigger's creation. A zero leaves that side open.
	Since, Until time.Time
	// Tenant confines it to what that upstream may see.
	Tenant string
	// Below is the Next of the page before.
	Below uuid.UUID
	Limit int
}

// Page is some triggers, the newest first.
type Page struct {
	Triggers []Summary `json:"triggers"`
	Reach
}

// Reach says how far back one request has looked, and how far back there is anything to look at.
type Reach struct {
	// Next is set if there are older triggers to look at, though none may match.
	Next uuid.UUID `json:"next,omitzero"`
	// Searched counts the triggers that this request has read, and Reached is when the last of them was created.
	Searched int       `json:"searched,omitzero"`
	Reached  time.Time `json:"reached,omitzero"`
	// Horizon is the time from which every trigger is kept or has a receipt. It is zero if that is so of all.
	Horizon time.Time `json:"horizon,omitzero"`
	// BeforeHorizon is set if Since or Until has asked for an earlier time.
	BeforeHorizon bool `json:"before-horizon,omitzero"`
}

// Summary is a trigger in a list.
type Summary struct {
	ID       uuid.UUID   `json:"id"`
	Upstream string      `json:"upstream"`
	Action   cdni.Action `json:"action"`
	State    cdni.State  `json:"state"`
	Created  time.Time   `json:"created"`
	Modified time.Time   `json:"modified"`
	RetryOf  *uuid.UUID  `json:"retry-of,omitzero"`
	Backfill bool        `json:"backfill,omitzero"`
	Takedown bool        `json:"takedown,omitzero"`
	Priority int         `json:"priority,omitzero"`
	// Gone is set if it has expired or was deleted, so that its upstream can no longer read it.
	Gone bool `json:"gone,omitzero"`
	// Item is the first that matches, of Count.
	Item        Item              `json:"item"`
	Match       Match             `json:"match,omitempty"`
	Count       int               `json:"count"`
	Downstreams []DownstreamState `json:"downstreams"`
}

// Search returns a page of the triggers that match.
func (r *Reader) Search(q Query) (*Page, error) {
	page, m := &Page{}, r.newMatcher(q.Text)
	masked := q.Tenant != "" && r.Config().MaskPIDs
	if q.Tenant != "" && cmp.Or(q.Upstream, q.Tenant) != q.Tenant || masked && q.WaitingFor+q.FailedAt != "" {
		return page, nil
	}
	return page, r.Store.View(func(tx *store.Tx) error {
		if id, err := cascade.IDOf(strings.TrimSpace(q.Text)); err == nil {
			if record, err := r.find(tx, id, q.Tenant); err == nil {
				return r.list(page, tx, record, q.Tenant, r.newMatcher(""))
			}
		}
		for record := range r.candidates(tx, &q, m, &page.Reach, func() bool { return len(page.Triggers) == q.Limit }) {
			if err := r.list(page, tx, record, q.Tenant, m); err != nil {
				return err
			}
		}
		return nil
	})
}

// find returns a trigger that is kept or has a receipt, unless it is another tenant's.
func (r *Reader) find(tx *store.Tx, id uuid.UUID, tenant string) (*store.Record, error) {
	record, err := tx.Find(id)
	if err == nil && tenant != "" && record.Upstream != r.Cascade.UpstreamID(tenant) {
		return nil, store.ErrNotFound
	}
	return record, err
}

// candidates yields the triggers that pass a query's filters, whatever their items, until there are enough or m's budget is spent.
func (r *Reader) candidates(tx *store.Tx, q *Query, m *matcher, reach *Reach, enough func() bool) iter.Seq[*store.Record] {
	span := store.Span{Since: store.At(q.Since), Until: store.At(q.Until)}
	if name := cmp.Or(q.Tenant, q.Upstream); name != "" {
		span.Upstream = r.Cascade.UpstreamID(name)
	}
	horizon := tx.Horizon()
	reach.Horizon, reach.BeforeHorizon = horizon.Time(), span.Since != 0 && span.Since < horizon || span.Until != 0 && span.Until <= horizon
	return func(yield func(*store.Record) bool) {
		last := cmp.Or(q.Below, uuid.Max)
		for id, record := range r.source(tx, q, span, last) {
			if enough() || m.spent >= searchBudget {
				reach.Next = last
				return
			}
			last = id
			m.spent += perTrigger / 10
			if record == nil || !span.Has(record.Upstream, record.Created) {
				continue
			}
			reach.Searched++
			reach.Reached = record.Created.Time()
			m.spent += perTrigger
			if r.passes(q, record) && !yield(record) {
				return
			}
		}
	}
}

// source reads an index if one has all that a query can find, and otherwise the whole history.
func (r *Reader) source(tx *store.Tx, q *Query, span store.Span, below uuid.UUID) iter.Seq2[uuid.UUID, *store.Record] {
	var index iter.Seq[store.Entry]
	switch {
	case q.FailedAt != "":
		index = tx.FailedAt(r.Cascade.Places(tx, q.FailedAt), below)
	case q.WaitingFor == "" && (q.States == nil || slices.ContainsFunc(q.States, cdni.State.Finished)):
		return tx.History(span, below)
	case span.Upstream != "":
		index = tx.Newest([]string{span.Upstream}, openStates, below)
	default:
		index = tx.Newest(tx.Upstreams(), openStates, below)
	}
	return func(yield func(uuid.UUID, *store.Record) bool) {
		for e := range index {
			record, _ := tx.Peek(e.ID) // One that is damaged hides no other.
			if !yield(e.ID, record) {
				return
			}
		}
	}
}

func (r *Reader) passes(q *Query, record *store.Record) bool {
	waits := func(l store.Leg) bool {
		return !l.State.Finished() && r.Cascade.DownstreamName(l.Downstream) == q.WaitingFor
	}
	caused := func(f store.Failure) bool {
		faults, _ := record.FaultsOf(f)
		return q.Cause == "" || CauseOf(faults) == q.Cause
	}
	return (q.States == nil || slices.Contains(q.States, record.State)) &&
		(q.WaitingFor == "" || slices.ContainsFunc(record.Legs, waits)) && (q.FailedAt == "" || slices.ContainsFunc(r.failuresAt(record, q.FailedAt), caused))
}

// list adds a trigger to a page, if it matches.
func (r *Reader) list(page *Page, tx *store.Tx, record *store.Record, tenant string, m *matcher) error {
	t, hits, err := m.read(tx, record)
	if err != nil {
		return err
	}
	// A tag may cover any URL, so tags would crowd out what was looked for.
	hits = slices.DeleteFunc(hits, func(h hit) bool { return t.Specs[h.spec].Type == cdni.CCIDs })
	var h hit
	found := len(hits) > 0
	if found {
		h = firstCertain(hits)
	} else {
		h.place, found = m.first(t.Specs, false)
	}
	if !found {
		found, err = m.matchesElsewhere(tx, record, tenant == "")
		if !found {
			return err
		}
	}
	s := r.summary(r.shownTo(tenant, record), t, itemOf(t.Specs[h.spec], h.value), tenant)
	s.Match = h.match
	s.forTenant(tenant != "" && r.Config().MaskPIDs)
	page.Triggers = append(page.Triggers, s)
	return nil
}

func (r *Reader) summary(record *store.Record, t *cdni.Trigger, item Item, tenant string) Summary {
	s := Summary{
		ID: record.ID, Upstream: record.Upstream, Action: record.Action, State: record.State, RetryOf: record.RetryOf,
		Backfill: record.Backfill, Takedown: record.Takedown, Priority: record.Priority, Gone: record.Deleted || record.Receipt,
		Created: record.Created.Time(), Modified: record.Modified.Time(), Item: item, Downstreams: r.downstreamStates(record, tenant),
	}
	for _, spec := range t.Specs {
		s.Count += len(spec.Items())
	}
	return s
}
