// Package machine has every rule of a trigger's life and of its legs'.
//
// Step takes an Event, reads the records that it concerns, and returns them as they are to be.
// What is to be done next is in those records too: a leg's Task and Due, its Location, and the
// trigger's Wake. A Job says which Request a task stands for, and which events follow from its Report.
//
// The package has no clock, socket, disk, lock or chance, so the same events always give the
// same records. It keeps to these invariants, of which the files in testdata are examples:
//
//   - A finished state never changes, and complete needs every leg's own word.
//   - A leg that is claimed may be on its way, so it is never called unsent, replaced or given to another part.
//   - Each item of a large leg is in exactly one place: ahead of its cursor, in a part, or absorbed by a part that ended alike.
//   - A trigger waits only for legs that are sent, and of a higher rank than the request that brought it, so no waits form a cycle.
package machine

import (
	"iter"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/store"
)

// Event is something that has happened. Each has a file with its rules.
type Event interface {
	// Scope says what a step will read, as far as that is known beforehand.
	Scope() store.Scope
	apply(*step) error
}

// Records are the stored triggers. None that is returned may be changed.
type Records interface {
	Peek(id uuid.UUID) (*store.Record, error)
	// Served reports whether any replica has a downstream or a digest of its config, or has had a newer config.
	Served(name string, own store.Edition) bool
}

// Facts are all that a step may ask about.
type Facts interface {
	Reader
	ByKey(upstream, key string) (*store.Record, error)
	Twins(fingerprint []byte, few int) ([]*store.Record, error)
	LastPreposition(upstream string) store.Time
	Outranking(upstream string, priority int) iter.Seq[uuid.UUID]
	Waiters(leg store.LegID) iter.Seq2[store.LegID, store.Mark]
	Backlog(upstream string) int
	OpenPrepositions(upstream string) int
	Overdue(heeded *store.Changes) (bool, error)
	Asked(upstream string, day store.Day) (int64, error)
	// Claimed reports whether this process has a job for a leg.
	Claimed(leg store.LegID) bool
	// Paused reports whether an operator has paused a downstream.
	Paused(downstream string) bool
	// Started is when this process began, and Away how long tcdn could not work between two times.
	Started() store.Time
	Away(from, to store.Time) time.Duration
}

// Change is what a step, or a whole commit, has done to one trigger.
type Change struct {
	// Before is nil for a new trigger.
	Before, After *store.Record
	// Removed is set if the trigger is no longer needed.
	Removed bool
	// Content is nil unless some is to be stored.
	Content *store.Content
	// Usage is what a step adds to that of the trigger's upstream.
	Usage Usage
}

// Visible reports whether the trigger's upstream can see the change.
func (c *Change) Visible() bool {
	return c.Before == nil || c.Before.Revision != c.After.Revision || c.After.Deleted
}

// Was returns a leg as it was before, or nil if it is new.
func (c *Change) Was(leg int) *store.Leg {
	if c.Before == nil {
		return nil
	}
	return c.Before.Leg(leg)
}

// Ended reports whether a leg has finished in it.
func (c *Change) Ended(leg int) bool {
	was, ended := c.Was(leg), c.After.Legs[leg].Ended
	return ended != 0 && (was == nil || was.Ended != ended)
}

// Finished reports whether the trigger has finished in it.
func (c *Change) Finished() bool {
	return c.After.State.Finished() && (c.Before == nil || !c.Before.State.Finished())
}

// Step returns the changes that follow from an event. After an error there are none.
func Step(topo *plan.Topology, facts Facts, event Event, now store.Time) ([]Change, error) {
	s := &step{setting: setting{topo, facts, now}, byID: map[uuid.UUID]*edit{}}
	if err := event.apply(s); err != nil {
		return nil, err
	}
	for queue := slices.Clip(s.edits); len(queue) > 0; queue = queue[1:] {
		e := queue[0]
		s.endHolds(e)
		e.unneeded = !e.advance() || e.unneeded
		for _, concerned := range [...]func(*edit) ([]*edit, error){s.freeDependents, s.leave, s.tellJoiners} {
			others, err := concerned(e)
			if err != nil {
				return nil, err
			}
			queue = append(queue, others...)
		}
	}
	var changes []Change
	for _, e := range s.edits {
		e.Deleted = e.Deleted || e.unneeded
		if e.dirty || e.unneeded {
			changes = append(changes, Change{e.before, e.Record, e.unneeded, e.content, e.usage})
		}
	}
	return changes, nil
}

type setting struct {
	topo  *plan.Topology
	facts Facts
	now   store.Time
}

// step is one event being applied, to any number of triggers.
type step struct {
	setting
	edits []*edit
	byID  map[uuid.UUID]*edit
}

// edit is a record being changed.
type edit struct {
	*store.Record
	*setting
	before  *store.Record
	content *store.Content
	usage   Usage
	// dirty is set if the record must be written, and visible if the upstream can see that it has changed.
	dirty, visible, unneeded bool
}

func (e *edit) show() { e.dirty, e.visible = true, true }

func (s *step) adopt(before, r *store.Record) *edit {
	e := &edit{Record: r, setting: &s.setting, before: before}
	s.edits, s.byID[r.ID] = append(s.edits, e), e
	return e
}

// edit returns the same edit each time that it is asked for a trigger.
func (s *step) edit(id uuid.UUID) (*edit, error) {
	if e := s.byID[id]; e != nil {
		return e, nil
	}
	r, err := s.facts.Peek(id)
	if err != nil {
		return nil, err
	}
	e := s.adopt(r, r.Clone())
	e.followPIDs()
	return e, nil
}

func (s *step) editOwned(upstream string, id uuid.UUID) (*edit, error) {
	e, err := s.edit(id)
	if err == nil && (e.Upstream != upstream || e.Deleted) {
		return nil, store.ErrNotFound
	}
	return e, err
}

// onLeg has rule change one leg.
func (s *step) onLeg(id store.LegID, rule func(*edit, *store.Leg)) error {
	e, err := s.edit(id.Trigger)
	if err == nil {
		rule(e, e.Leg(id.Leg))
	}
	return err
}

func scopeOf(ids ...uuid.UUID) store.Scope { return store.Scope{Triggers: ids} }

func (e *edit) newContent() *store.Content {
	if e.content == nil {
		e.content = &store.Content{}
	}
	return e.content
}

// addLegs stores each plan once, however many of the legs have it. An outline's is to be replaced, and so is not shared.
func addLegs(r *store.Record, c *store.Content, legs []plan.Leg) {
	r.Legs = slices.Grow(r.Legs, len(legs))
	first := len(c.Plans)
	for _, l := range legs {
		i := slices.IndexFunc(c.Plans[first:], func(p store.LegPlan) bool { return p.Plan == l.Plan })
		if !r.Joinable {
			l.Work = ""
		}
		if i >= 0 && !l.Outlined {
			l.PlanOf = c.Plans[first+i].Leg + 1
		} else if l.Plan != nil {
			c.Plans = append(c.Plans, store.LegPlan{Leg: len(r.Legs), Plan: l.Plan})
		}
		r.Legs = append(r.Legs, l.Leg)
	}
}

// beingSent reports whether any replica has a job for a leg, and so may have it on its way.
func (e *edit) beingSent(leg int) bool {
	return e.Legs[leg].Holder != 0 || e.facts.Claimed(store.LegID{Trigger: e.ID, Leg: leg})
}
