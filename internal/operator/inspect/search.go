package inspect

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// searchBudget bounds one request, which holds a snapshot of the store and
// shares the processor with delivery. An item costs one, and a trigger perTrigger.
// Each bytesPerItem of a large trigger costs one more, since even a single item may have megabytes.
const searchBudget, perTrigger, bytesPerItem = 200_000, 40, 256

// Query selects triggers. Its zero value is the newest of all.
type Query struct {
	// Text is a trigger's ID or URL, a label, or part of an item.
	Text     string
	Upstream string
	States   []cdni.State
	// WaitingFor is a downstream at which a leg must be open.
	WaitingFor string
	// FailedAt is one at which a leg must have failed and not been retried, for a Cause's Key if that is given.
	FailedAt, Cause string
	// Tenant confines it to what that upstream may see.
	Tenant string
	// Below is the Next of the page before.
	Below uuid.UUID
	Limit int
}

// Page is some triggers, the newest first.
type Page struct {
	Triggers []Summary `json:"triggers"`
	// Next is set if there are older triggers to look at, though none may match.
	Next uuid.UUID `json:"next,omitzero"`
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
	Priority int         `json:"priority,omitzero"`
	// Item is the first that matches, of Count.
	Item        Item              `json:"item"`
	Count       int               `json:"count"`
	Downstreams []DownstreamState `json:"downstreams"`
}

// Search returns a page of the triggers that match.
func (r *Reader) Search(q Query) (*Page, error) {
	page, m := &Page{}, newMatcher(q.Text)
	if q.States == nil {
		q.States = slices.DeleteFunc(cdni.States(), func(s cdni.State) bool { return q.FailedAt != "" && (s == cdni.Complete || s == cdni.Processed) })
	}
	masked := q.Tenant != "" && r.Config().MaskPIDs
	if q.Tenant != "" && cmp.Or(q.Upstream, q.Tenant) != q.Tenant || masked && q.WaitingFor+q.FailedAt != "" {
		return page, nil
	}
	q.Upstream = cmp.Or(q.Upstream, q.Tenant)
	if q.Below == uuid.Nil {
		q.Below = uuid.Max
	}
	return page, r.Store.View(func(tx *store.Tx) error {
		upstreams := []string{r.Cascade.UpstreamID(q.Upstream)}
		if q.Upstream == "" {
			upstreams = tx.Upstreams()
		}
		ids := tx.Newest(upstreams, q.States, q.Below)
		if id, err := cascade.IDOf(strings.TrimSpace(q.Text)); err == nil {
			if record, err := tx.Peek(id); err == nil && r.owns(q.Tenant, record) {
				ids, m, q.WaitingFor, q.FailedAt = slices.Values([]store.Entry{{ID: id}}), newMatcher(""), "", ""
			}
		}
		var last uuid.UUID
		for e := range ids {
			if len(page.Triggers) == q.Limit || m.spent >= searchBudget {
				page.Next = last
				break
			}
			last = e.ID
			s, err := r.match(tx, e.ID, &q, m)
			if err != nil {
				return err
			}
			if s != nil {
				s.forTenant(masked)
				page.Triggers = append(page.Triggers, *s)
			}
		}
		return nil
	})
}

func (q *Query) hasLeg(r *store.Record) bool {
	waits := func(l store.Leg) bool { return l.Downstream == q.WaitingFor && !l.State.Finished() }
	failed := func(l store.Leg) bool {
		return cmp.Or(l.Downstream, r.Only, cascade.Lists) == q.FailedAt && l.State == cdni.Failed && !l.Retired && l.Retry == nil && (q.Cause == "" || CauseOf(l.Faults) == q.Cause)
	}
	return (q.WaitingFor == "" || slices.ContainsFunc(r.Legs, waits)) && (q.FailedAt == "" || slices.ContainsFunc(r.Legs, failed))
}

// match returns nil if a trigger is not wanted.
func (r *Reader) match(tx *store.Tx, id uuid.UUID, q *Query, m *matcher) (*Summary, error) {
	m.spent += perTrigger
	record, err := tx.Peek(id)
	if err != nil {
		return nil, err
	}
	if !r.owns(q.Tenant, record) || !q.hasLeg(r.Cascade.Named(record)) {
		return nil, nil
	}
	m.spent += int(record.Weight) / bytesPerItem
	t, err := tx.Trigger(id)
	if err != nil {
		return nil, err
	}
	item, found := m.first(t.Specs)
	if !found {
		if found, err = m.elsewhere(tx, record, q.Tenant == ""); !found {
			return nil, err
		}
		item, _ = newMatcher("").first(t.Specs)
	}
	return new(r.summary(r.shownTo(q.Tenant, record), t, item, q.Tenant)), nil
}

func (r *Reader) summary(record *store.Record, t *cdni.Trigger, item Item, tenant string) Summary {
	s := Summary{
		ID: record.ID, Upstream: record.Upstream, Action: record.Action, State: record.State, RetryOf: record.RetryOf,
		Backfill: record.Backfill, Priority: record.Priority,
		Created: record.Created.Time(), Modified: record.Modified.Time(), Item: item, Downstreams: r.downstreamStates(record, tenant),
	}
	for _, spec := range t.Specs {
		s.Count += len(spec.Items())
	}
	return s
}

// matcher finds an item by a part of it, in any case and under either scheme.
// Given a whole URL, it also finds the patterns and regexes that select it.
type matcher struct {
	text  string
	url   *rewrite.URL
	spent int
}

func newMatcher(text string) *matcher {
	text = strings.TrimSpace(text)
	m := &matcher{text: strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(text), "https:"), "http:")}
	for _, whole := range []string{text, "https://" + text} {
		if u, err := rewrite.ParseURL(whole); err == nil && m.url == nil && strings.Contains(text, "/") {
			m.url = &u
		}
	}
	return m
}

func (m *matcher) has(text string) bool {
	return m.text == "" || strings.Contains(strings.ToLower(text), m.text)
}

func (m *matcher) matches(s cdni.Spec, text string) bool {
	switch {
	case m.has(text):
		return true
	case m.url != nil && s.Type == cdni.Pattern:
		p, err := rewrite.ParsePattern(s.Match)
		return err == nil && p.Matches(*m.url)
	case m.url != nil && s.Type == cdni.Regex:
		m.spent += perTrigger
		r, err := rewrite.ParseRegex(s.Match)
		return err == nil && r.Matches(*m.url)
	}
	return false
}

func (m *matcher) first(specs []cdni.Spec) (first Item, found bool) {
	for _, s := range specs {
		items := s.Items()
		m.spent += len(items)
		for i := 0; !found && i < len(items); i++ {
			if found = m.matches(s, items[i]); found {
				first = itemOf(s, i)
			}
		}
	}
	return first, found || m.text == ""
}

// elsewhere looks at a trigger's labels, what its lists held and, if plans is set, what it sent on.
func (m *matcher) elsewhere(tx *store.Tx, r *store.Record, plans bool) (bool, error) {
	derived, err := tx.Derived(r.ID)
	if m.spent += len(derived); err != nil || slices.ContainsFunc(derived, m.has) || slices.ContainsFunc(r.Labels, m.has) {
		return err == nil, err
	}
	for i := 0; plans && i < len(r.Legs); i++ {
		if r.Legs[i].PlanOf != 0 { // It is looked at with the leg that has it.
			continue
		}
		plan, err := orEmpty(tx.PlanItems(r, i, 0, math.MaxInt))
		if err != nil {
			return false, err
		}
		if _, found := m.first(plan.Trigger.Specs); found {
			return true, nil
		}
	}
	return false, nil
}

// orEmpty returns an empty plan for a leg that failed before it had one.
func orEmpty(plan *store.Plan, err error) (*store.Plan, error) {
	if errors.Is(err, store.ErrNotFound) {
		return &store.Plan{}, nil
	}
	return plan, err
}
