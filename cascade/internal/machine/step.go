// Package machine has every rule of a trigger's life and of its legs'.
//
// Step takes an Event, reads the records that it concerns, and returns them as they are to be.
// What is to be done next is in those records too: a leg's Task and Due, its Location, and the
// trigger's Wake. Next and OrderOf say which request a task stands for.
//
// The package has no clock, socket, disk, lock or chance, so the same events always give the
// same records. The files in testdata are examples of each rule.
package machine

import (
	"iter"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Event is something that has happened. Each has a file with its rules.
type Event interface {
	// Scope says what a step will read, as far as that is known beforehand.
	Scope() store.Scope
	apply(*step) error
}

// Records are the stored triggers. Peek, ByKey and Twins return records that must not be changed.
type Records interface {
	Peek(id uuid.UUID) (*store.Record, error)
	ByKey(upstream, key string) (*store.Record, error)
	Twins(fingerprint []byte) ([]*store.Record, error)
	Outranking(upstream string, priority int) iter.Seq[uuid.UUID]
	Backlog(upstream string) int
	// Served reports whether any replica has a downstream, or a digest of its config.
	Served(name string) bool
}

// Facts are all that a step may ask about.
type Facts interface {
	Records
	// BeingSent reports whether a leg may be on its way. If it is not, it cannot be until the step is stored.
	BeingSent(leg store.LegID) bool
	// Paused reports whether an operator has paused a downstream.
	Paused(downstream string) bool
	// Started is when this process began, and Away how long tcdn could not work between two times.
	Started() store.Time
	Away(from, to store.Time) time.Duration
}

// Change is what a step has done to one trigger.
type Change struct {
	// Before is nil for a new trigger.
	Before, After *store.Record
	// Removed is set if the trigger is no longer needed, and Visible if its upstream can see a change.
	Removed, Visible bool
	// Ended are the legs that have finished.
	Ended []int
	// Content is nil unless some is to be stored.
	Content *Content
}

// Finished reports whether the trigger has finished in this step.
func (c *Change) Finished() bool {
	return c.After.State.Finished() && (c.Before == nil || !c.Before.State.Finished())
}

// Content is the large parts of a trigger that a step has set.
type Content struct {
	Trigger *cdni.Trigger
	// Derived points to the URLs that are now known from its lists, if those have changed.
	Derived *[]string
	Plans   []LegPlan
}

// LegPlan is what one leg sends.
type LegPlan struct {
	Leg  int
	Plan *store.Plan
}

// Step returns the changes that follow from an event. After an error there are none.
func Step(topo *plan.Topology, facts Facts, event Event, now store.Time) ([]Change, error) {
	s := &step{setting: setting{topo, facts, now}}
	if err := event.apply(s); err != nil {
		return nil, err
	}
	for queue := slices.Clip(s.edits); len(queue) > 0; queue = queue[1:] {
		e := queue[0]
		e.unneeded = !e.advance() || e.unneeded
		freed, err := s.freeDependents(e)
		if err != nil {
			return nil, err
		}
		queue = append(queue, freed...)
	}
	var changes []Change
	for _, e := range s.edits {
		if e.Deleted = e.Deleted || e.unneeded; e.dirty || e.unneeded {
			changes = append(changes, Change{e.before, e.Record, e.unneeded, e.visible, e.ended, e.content})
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
	// byID finds an edit once there are more than a few.
	byID map[uuid.UUID]*edit
}

// edit is a record being changed.
type edit struct {
	*store.Record
	*setting
	before  *store.Record
	content *Content
	ended   []int
	// followed is how many legs have their names by the config in force.
	followed int
	// dirty is set if the record must be written, and visible if the upstream can see that it has changed.
	dirty, visible, unneeded bool
}

func (e *edit) show() { e.dirty, e.visible = true, true }

// fewEdits is how many edits are searched faster than a map is made.
const fewEdits = 16

func (s *step) adopt(before, r *store.Record) *edit {
	e := &edit{Record: r, setting: &s.setting, before: before}
	if s.edits = append(s.edits, e); len(s.edits) == fewEdits {
		s.byID = map[uuid.UUID]*edit{}
		for _, e := range s.edits {
			s.byID[e.ID] = e
		}
	} else if s.byID != nil {
		s.byID[e.ID] = e
	}
	return e
}

// edit returns the same edit each time that it is asked for a trigger.
func (s *step) edit(id uuid.UUID) (*edit, error) {
	if e := s.byID[id]; e != nil {
		return e, nil
	}
	for _, e := range s.edits[:min(len(s.edits), fewEdits)] {
		if e.ID == id {
			return e, nil
		}
	}
	r, err := s.facts.Peek(id)
	if err != nil {
		return nil, err
	}
	e := s.adopt(r, r.Clone())
	e.followConfig(0)
	return e, nil
}

func (s *step) editOwned(upstream string, id uuid.UUID) (*edit, error) {
	e, err := s.edit(id)
	if err == nil && !s.topo.VisibleTo(e.Record, upstream) {
		return nil, contract.ErrNotFound
	}
	return e, err
}

// onLeg has rule change one leg.
func (s *step) onLeg(id store.LegID, rule func(*edit, *store.Leg)) error {
	e, err := s.edit(id.Trigger)
	if err == nil {
		rule(e, &e.Legs[id.Leg])
	}
	return err
}

func scopeOf(ids ...uuid.UUID) store.Scope { return store.Scope{Triggers: ids} }

func (e *edit) newContent() *Content {
	if e.content == nil {
		e.content = &Content{}
	}
	return e.content
}

func (c *Content) addLegs(r *store.Record, legs []plan.Leg) {
	r.Legs = slices.Grow(r.Legs, len(legs))
	for _, l := range legs {
		if l.Plan != nil {
			c.Plans = append(c.Plans, LegPlan{len(r.Legs), l.Plan})
		}
		r.Legs = append(r.Legs, l.Leg)
	}
}
