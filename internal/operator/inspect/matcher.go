package inspect

import (
	"errors"
	"math"
	"path"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// matcher finds an item by a part of it, in any case and under either scheme. Given a URL, it also finds what covers that.
type matcher struct {
	text string
	// target is nil unless the text is a URL, and names then has what Cascade.NamesOf returns for it.
	target *target
	names  map[string]map[string]string
	// whole is set for a URL that has a scheme and names a file. It is not taken as the start of another, nor in another case.
	whole bool
	// spent is how much of searchBudget has been used.
	spent int
}

func (r *Reader) newMatcher(text string) *matcher {
	lower := strings.ToLower(strings.TrimSpace(text))
	m := &matcher{text: strings.TrimPrefix(strings.TrimPrefix(lower, "https:"), "http:"), target: parseTarget(text)}
	if m.target != nil {
		u := m.target.spellings[0]
		file, _, _ := strings.Cut(u.Key(), "?")
		m.names, m.whole = r.Cascade.NamesOf(u), m.text != lower && path.Ext(file) != ""
	}
	return m
}

func (m *matcher) has(text string) bool {
	if m.whole {
		return m.target.is(text)
	}
	return m.text == "" || strings.Contains(strings.ToLower(text), m.text)
}

// matches reports whether an item has the text or selects the URL, whoever owns that.
func (m *matcher) matches(s cdni.Spec, text string) bool {
	return m.has(text) || m.target != nil && m.target.selectedBy(s, text)
}

// read returns what a trigger has asked for, and which of its items bear on the target.
func (m *matcher) read(tx *store.Tx, r *store.Record) (t *cdni.Trigger, hits []hit, err error) {
	t, err = tx.Trigger(r.ID)
	if err != nil || m.target == nil {
		m.spent += int(r.LargeBytes) / bytesPerItem
		return t, nil, err
	}
	m.spent += int(r.ContentBytes)/bytesPerItem + t.Len()
	hits, err = m.target.hits(tx, r, t, m.names[r.Upstream] != nil)
	return t, hits, err
}

// first returns the place of the first item that has the text or, among those that were sent, selects the target.
func (m *matcher) first(specs []cdni.Spec, sent bool) (_ place, found bool) {
	for i, s := range specs {
		m.spent += size(s)
		for j := range size(s) {
			if item := itemOf(s, j).Text; m.has(item) || sent && m.matches(s, item) {
				return place{i, j}, true
			}
		}
	}
	return place{}, false
}

// matchesElsewhere looks at a trigger's labels, what its lists held and, if plans is set, what it sent on.
func (m *matcher) matchesElsewhere(tx *store.Tx, r *store.Record, plans bool) (bool, error) {
	if slices.ContainsFunc(r.Labels, m.has) {
		return true, nil
	}
	for i := range r.Legs {
		switch l := &r.Legs[i]; {
		case onlyReadLists(l) && !m.whole:
			derived, err := tx.Derived(r.ID)
			m.spent += len(derived)
			if err != nil || slices.ContainsFunc(derived, m.has) {
				return err == nil, err
			}
		// A URL that an upstream owns is no downstream's name for something else. A plan that legs share is looked at once.
		case plans && len(m.names) == 0 && l.PlanOf == 0:
			plan, err := orEmpty(tx.PlanItems(r, i, 0, math.MaxInt))
			if err != nil {
				return false, err
			}
			if _, found := m.first(plan.Trigger.Specs, true); found {
				return true, nil
			}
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
