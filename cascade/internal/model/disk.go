package model

import (
	"bytes"
	"cmp"
	"iter"
	"math"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Disk stands for the store. It has no indexes: each question is put to every record.
type Disk struct {
	// Elsewhere has the downstreams and digests that other replicas offer.
	Elsewhere []string
	// all is in the order of the IDs. One that was removed, or never stored, is nil.
	all           []*stored
	prepositioned map[string]store.Time
}

type stored struct {
	record   *store.Record
	trigger  *cdni.Trigger
	derived  []string
	plans    map[int]*store.Plan
	failures []store.Failures
}

func (d *Disk) find(id uuid.UUID) *stored {
	if n := Number(id); n >= 0 && n < len(d.all) && d.all[n] != nil && d.all[n].record.ID == id {
		return d.all[n]
	}
	return nil
}

func (d *Disk) put(c *machine.Change) {
	n := Number(c.After.ID)
	for len(d.all) <= n {
		d.all = append(d.all, nil)
	}
	if c.Removed {
		d.all[n] = nil
		return
	}
	if d.all[n] == nil {
		d.all[n] = &stored{plans: map[int]*store.Plan{}}
	}
	if at := c.After.PrepositionedAt(); at > c.Before.PrepositionedAt() {
		d.prepositioned[c.After.Upstream] = at
	}
	s := d.all[n]
	s.record = c.After
	if c.Content == nil {
		return
	}
	if c.Content.Trigger != nil {
		s.trigger = c.Content.Trigger
	}
	if c.Content.Derived != nil {
		s.derived = *c.Content.Derived
	}
	s.failures = append(s.failures, c.Content.Failures...)
	for _, p := range c.Content.Plans {
		s.plans[p.Leg] = p.Plan
	}
}

// Records yields them all, oldest first.
func (d *Disk) Records() iter.Seq[*store.Record] {
	return func(yield func(*store.Record) bool) {
		for _, s := range d.all {
			if s != nil && !yield(s.record) {
				return
			}
		}
	}
}

// Legs yields every leg with its record, oldest first.
func (d *Disk) Legs(yield func(store.LegID, *store.Record) bool) {
	for r := range d.Records() {
		for i := range r.Legs {
			if !yield(store.LegID{Trigger: r.ID, Leg: i}, r) {
				return
			}
		}
	}
}

func (d *Disk) where(is func(*store.Record) bool) iter.Seq[uuid.UUID] {
	return func(yield func(uuid.UUID) bool) {
		for r := range d.Records() {
			if is(r) && !yield(r.ID) {
				return
			}
		}
	}
}

// Peek implements machine.Records.
func (d *Disk) Peek(id uuid.UUID) (*store.Record, error) {
	if s := d.find(id); s != nil {
		return s.record, nil
	}
	return nil, store.ErrNotFound
}

// Find implements machine.Reader. A Disk keeps no receipts.
func (d *Disk) Find(id uuid.UUID) (*store.Record, error) { return d.Peek(id) }

// ByKey implements machine.Facts.
func (d *Disk) ByKey(upstream, key string) (*store.Record, error) {
	for id := range d.where(func(r *store.Record) bool { return !r.Deleted && r.Upstream == upstream && r.Key == key }) {
		return d.Peek(id)
	}
	return nil, store.ErrNotFound
}

// Twins implements machine.Facts.
func (d *Disk) Twins(fingerprint []byte, _ int) (twins []*store.Record, _ error) {
	for r := range d.Records() {
		if mark := r.MarkID(); !r.Deleted && (r.DedupIndexed && bytes.Equal(r.Fingerprint, fingerprint) || r.Joinable && bytes.Equal(mark[:], fingerprint)) {
			twins = append(twins, r)
		}
	}
	return twins, nil
}

// LastPreposition implements machine.Facts.
func (d *Disk) LastPreposition(upstream string) store.Time { return d.prepositioned[upstream] }

// Prepositioners implements machine.Reader.
func (d *Disk) Prepositioners() (upstreams []string) {
	for r := range d.Records() {
		if r.Action == cdni.Preposition && !r.State.Finished() && !slices.Contains(upstreams, r.Upstream) {
			upstreams = append(upstreams, r.Upstream)
		}
	}
	return upstreams
}

// Outranking implements machine.Facts.
func (d *Disk) Outranking(upstream string, priority int) iter.Seq[uuid.UUID] {
	return d.where(func(r *store.Record) bool {
		return !r.Deleted && r.Upstream == upstream && r.State == cdni.Pending && r.Priority > priority
	})
}

// Backlog implements machine.Facts.
func (d *Disk) Backlog(upstream string) int {
	return len(slices.Collect(d.where(func(r *store.Record) bool { return !r.Deleted && r.Upstream == upstream && !r.State.Finished() })))
}

// Overdue implements machine.Facts. A model has one config at a time.
func (*Disk) Overdue(*store.Changes) (bool, error) { return false, nil }

// Asked implements machine.Facts. No upstream of a model has a cap.
func (*Disk) Asked(string, store.Day) (int64, error) { return 0, nil }

// Served implements machine.Records.
func (d *Disk) Served(name string, _ store.Edition) bool { return slices.Contains(d.Elsewhere, name) }

// Waiters implements machine.Facts.
func (d *Disk) Waiters(leg store.LegID) iter.Seq2[store.LegID, store.Mark] {
	var waiters []store.LegID
	for id, r := range d.Legs {
		if w := r.Legs[id.Leg].Behind; w != nil && w.For == leg {
			waiters = append(waiters, id)
		}
	}
	markOf := func(id store.LegID) store.Mark { return d.find(id.Trigger).record.Legs[id.Leg].Behind.Mark }
	slices.SortStableFunc(waiters, func(a, b store.LegID) int {
		return cmp.Or(markOf(a).Turn-markOf(b).Turn, markOf(a).Item-markOf(b).Item)
	})
	return func(yield func(store.LegID, store.Mark) bool) {
		for _, id := range waiters {
			if !yield(id, markOf(id)) {
				return
			}
		}
	}
}

// Prepositions implements machine.Reader. It returns every open one, which the rules must put up with.
func (d *Disk) Prepositions(upstream string, _ store.Time, _ store.Overlap) []uuid.UUID {
	return slices.Collect(d.where(func(r *store.Record) bool {
		return r.Upstream == upstream && r.Action == cdni.Preposition && !r.State.Finished()
	}))
}

// OpenPrepositions implements machine.Facts.
func (d *Disk) OpenPrepositions(upstream string) int {
	return len(d.Prepositions(upstream, 0, store.Overlap{}))
}

// Prepositioning implements machine.Reader.
func (d *Disk) Prepositioning(upstream string, _ store.Time) bool {
	return d.OpenPrepositions(upstream) > 0
}

// WatchedAt implements machine.Reader.
func (d *Disk) WatchedAt(downstream, location string) (legs []store.LegID) {
	for id, r := range d.Legs {
		if l := &r.Legs[id.Leg]; l.Watched() && l.Downstream == downstream && l.Location == location {
			legs = append(legs, id)
		}
	}
	return legs
}

// Trigger implements machine.Reader.
func (d *Disk) Trigger(id uuid.UUID) (*cdni.Trigger, error) {
	if s := d.find(id); s != nil {
		return s.trigger, nil
	}
	return nil, store.ErrNotFound
}

// Derived implements machine.Reader.
func (d *Disk) Derived(id uuid.UUID) ([]string, error) {
	if s := d.find(id); s != nil {
		return s.derived, nil
	}
	return nil, nil
}

// Plan implements machine.Reader.
func (d *Disk) Plan(r *store.Record, leg int) (*store.Plan, error) {
	l := &r.Legs[leg]
	if l.Items == 0 {
		return d.PlanItems(r, leg, 0, math.MaxInt)
	}
	return d.PlanItems(r, leg, l.From, l.From+l.Items)
}

// PlanItems implements machine.Reader.
func (d *Disk) PlanItems(r *store.Record, leg, from, to int) (*store.Plan, error) {
	if s, owner := d.find(r.ID), cmp.Or(r.Legs[leg].PlanOf, leg+1)-1; s != nil && s.plans[owner] != nil {
		return s.plans[owner].Slice(from, to), nil
	}
	return nil, store.ErrNotFound
}

// Failures implements machine.Reader.
func (d *Disk) Failures(r *store.Record, leg int) ([]store.Failures, error) {
	return slices.DeleteFunc(slices.Clone(d.find(r.ID).failures), func(f store.Failures) bool { return f.Leg != leg }), nil
}
