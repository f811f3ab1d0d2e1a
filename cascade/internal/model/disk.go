package model

import (
	"bytes"
	"iter"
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
	all []*stored
}

type stored struct {
	record  *store.Record
	trigger *cdni.Trigger
	derived []string
	plans   map[int]*store.Plan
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
	s := d.all[n]
	if s.record = c.After; c.Content == nil {
		return
	}
	if c.Content.Trigger != nil {
		s.trigger = c.Content.Trigger
	}
	if c.Content.Derived != nil {
		s.derived = *c.Content.Derived
	}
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

// ByKey implements machine.Records.
func (d *Disk) ByKey(upstream, key string) (*store.Record, error) {
	for id := range d.where(func(r *store.Record) bool { return !r.Deleted && r.Upstream == upstream && r.Key == key }) {
		return d.Peek(id)
	}
	return nil, store.ErrNotFound
}

// Twins implements machine.Records.
func (d *Disk) Twins(fingerprint []byte) (twins []*store.Record, _ error) {
	for r := range d.Records() {
		if !r.Deleted && r.Shared && bytes.Equal(r.Fingerprint, fingerprint) {
			twins = append(twins, r)
		}
	}
	return twins, nil
}

// Outranking implements machine.Records.
func (d *Disk) Outranking(upstream string, priority int) iter.Seq[uuid.UUID] {
	return d.where(func(r *store.Record) bool {
		return !r.Deleted && r.Upstream == upstream && r.State == cdni.Pending && r.Priority > priority
	})
}

// Backlog implements machine.Records.
func (d *Disk) Backlog(upstream string) int {
	return len(slices.Collect(d.where(func(r *store.Record) bool { return !r.Deleted && r.Upstream == upstream && !r.State.Finished() })))
}

// Served implements machine.Records.
func (d *Disk) Served(name string) bool { return slices.Contains(d.Elsewhere, name) }

// Upstreams implements courier.Tx.
func (d *Disk) Upstreams() (names []string) {
	for r := range d.Records() {
		names = append(names, r.Upstream)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// Marked implements courier.Tx.
func (d *Disk) Marked(upstream, mark string) iter.Seq[uuid.UUID] {
	return d.where(func(r *store.Record) bool { return r.Upstream == upstream && slices.Contains(r.Marks, mark) })
}

// WatchedAt implements courier.Tx.
func (d *Disk) WatchedAt(downstream, location string) (legs []store.LegID) {
	for id, r := range d.Legs {
		if l := &r.Legs[id.Leg]; l.Watched() && l.Downstream == downstream && l.Location == location {
			legs = append(legs, id)
		}
	}
	return legs
}

// Trigger implements courier.Tx.
func (d *Disk) Trigger(id uuid.UUID) (*cdni.Trigger, error) {
	if s := d.find(id); s != nil {
		return s.trigger, nil
	}
	return nil, store.ErrNotFound
}

// Derived implements courier.Tx.
func (d *Disk) Derived(id uuid.UUID) ([]string, error) {
	if s := d.find(id); s != nil {
		return s.derived, nil
	}
	return nil, nil
}

// Plan implements courier.Tx.
func (d *Disk) Plan(leg store.LegID) (*store.Plan, error) {
	if s := d.find(leg.Trigger); s != nil && s.plans[leg.Leg] != nil {
		return s.plans[leg.Leg], nil
	}
	return nil, store.ErrNotFound
}
