package machine

import (
	"cmp"
	"errors"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Reader is what is read of a store.Tx outside a step.
type Reader interface {
	Records
	Find(id uuid.UUID) (*store.Record, error)
	Trigger(id uuid.UUID) (*cdni.Trigger, error)
	Derived(id uuid.UUID) ([]string, error)
	Plan(r *store.Record, leg int) (*store.Plan, error)
	PlanItems(r *store.Record, leg, from, to int) (*store.Plan, error)
	Failures(r *store.Record, leg int) ([]store.Failures, error)
	WatchedAt(downstream, location string) []store.LegID
	Prepositioners() []string
	Prepositioning(upstream string, by store.Time) bool
	Prepositions(upstream string, by store.Time, purged store.Overlap) []uuid.UUID
}

// View gives read a snapshot of the store.
type View func(read func(Reader) error) error

// readIn is a View for a function that returns a value.
func readIn[T any](view View, read func(Reader) (T, error)) (value T, _ error) {
	err := view(func(tx Reader) (err error) {
		value, err = read(tx)
		return err
	})
	return value, err
}

// Member is a leg that has been claimed, with its record as it was then. Plan is nil until it has been read.
type Member struct {
	Claim
	Record *store.Record
	Plan   *store.Plan
}

// State returns the leg in its record.
func (m Member) State() *store.Leg { return m.Record.Leg(m.Leg) }

// Job is the work on one leg, or on several that may go as one request. It is all that happens between a
// claim and its end, but for the request itself. It keeps to one config, so that no plan of the old goes by a driver of the new.
type Job struct {
	Topo    *plan.Topology
	To      *plan.Downstream
	Members []Member
	Now     store.Time
	// Holds lets the downstream keep the request until the trigger has finished.
	Holds bool

	View    View
	Sources plan.Sources
	// Reserve returns once there is memory to read a trigger, or another's plan, of some size.
	Reserve func(size uint32)

	// leftBehind is set if the leg is started or stopped at a place that its downstream no longer has.
	leftBehind bool
	// everyQuery is as in a store.Leg, for the request that is being made.
	everyQuery bool
}

// Begin returns the job's request, or else the events that end it. After an error of the store those have its legs tried again later.
func (j *Job) Begin() (*Request, []Event, error) {
	outcomes, ready := make([]Outcome, len(j.Members)), true
	var failure error
	for i := range j.Members {
		var sends bool
		var err error
		if outcomes[i], sends, err = j.prepare(&j.Members[i]); err != nil {
			outcomes[i], failure = unread(j.Members[i], err), err
		}
		ready = ready && sends && err == nil
	}
	if !ready { // Legs that were to go together wait for each other.
		return nil, j.ending(func(i int) Outcome { return outcomes[i] }), failure
	}
	r, err := j.request()
	if err != nil {
		return nil, j.ending(func(i int) Outcome { return unread(j.Members[i], err) }), err
	}
	if r == nil {
		return nil, j.Conclude(Report{Verdict: Unsupported}), nil
	}
	return r, nil, nil
}

// errModified is for a trigger that has changed since a leg of it was claimed.
var errModified = errors.New("the trigger has been modified")

func unread(m Member, err error) Outcome {
	if errors.Is(err, errModified) {
		return nil
	}
	return Asked{Task: m.State().Task, Answer: Answer{Report: Report{Verdict: Deferred, Cause: "the store could not be read"}, Place: m.State().Place}}
}

func (j *Job) ending(outcome func(member int) Outcome) []Event {
	events := make([]Event, len(j.Members))
	for i, m := range j.Members {
		events[i] = Ended{m.Claim, outcome(i)}
	}
	return events
}

// Abandon returns the events that end a job which has done nothing.
func (j *Job) Abandon() []Event { return j.ending(func(int) Outcome { return nil }) }

// prepare reports whether a leg is ready for its request, or else returns what is done in its place.
func (j *Job) prepare(m *Member) (_ Outcome, ready bool, err error) {
	r, l := m.Record, m.State()
	sends := l.Task == store.Send
	switch {
	case m.Leg == store.CallbackLeg:
		return nil, true, nil
	case sends && !l.Retired && r.Window.End != 0 && r.Window.End <= j.Now:
		return nil, false, nil // The step that ends the claim closes its time window.
	case l.Downstream == plan.ListLane:
		t, err := j.triggerOf(r)
		if err != nil {
			return nil, false, err
		}
		return Expanded{j.Topo.Expand(j.Sources, r.Upstream, r.Only, t), t}, false, nil
	case sends && j.Topo.MustIdentify(l):
		return nil, true, nil
	case sends && j.Topo.Outdated(r, l):
		with, err := j.replan(*m)
		return Replanned{with}, false, err
	// Parts are cut only from a leg that has been found free.
	case sends && r.Action != cdni.Preposition && !r.Unobstructed && l.PartOf == 0 && !l.Paged:
		if by, err := j.obstacles(*m); err != nil || by != nil {
			return Obstructed{by}, false, err
		}
	}
	if m.Plan == nil && !l.Paged {
		if m.Plan, err = j.planOf(r, m.Leg); err != nil {
			return nil, false, err
		}
	}
	if !sends || l.Resume != "" {
		return nil, true, nil
	}
	instead, err := j.divide(*m)
	return instead, instead == nil, err
}

// divide returns nil for a leg that is for one endpoint and fits one request. Of a Paged leg it reads only what the next parts need.
func (j *Job) divide(m Member) (_ Outcome, err error) {
	l, p := m.State(), m.Plan
	parts, _ := room(m.Record, m.Leg, j.To)
	parts, most := max(parts, 1), mostItems(m.Record, l, j.To)
	if l.Paged {
		err = j.View(func(tx Reader) (err error) {
			p, err = tx.PlanItems(m.Record, m.Leg, l.From, l.From+min(l.Items, parts*most))
			if err == nil && j.To.ByRegion(l, p) != nil {
				p, err = tx.Plan(m.Record, m.Leg)
			}
			return err
		})
	}
	if err != nil {
		return nil, err
	}
	if legs := j.To.ByRegion(l, p); legs != nil {
		return Regional{legs}, nil
	}
	items, pieces := cmp.Or(l.Items, p.Trigger.Len()), j.To.Cut(p, most, parts, m.Record.Takedown)
	if !l.Paged && pieces[0].Items >= items {
		return nil, nil
	}
	return Cut{items, pieces}, nil
}

func (j *Job) planOf(r *store.Record, leg int) (*store.Plan, error) {
	return readIn(j.View, func(tx Reader) (*store.Plan, error) { return tx.Plan(r, leg) })
}

// read gives more the trigger of a record, in the same snapshot.
func (j *Job) read(r *store.Record, more func(Reader, *cdni.Trigger) error) error {
	j.Reserve(LargestSize(r))
	return j.View(func(tx Reader) error {
		current, err := tx.Peek(r.ID)
		if err == nil && current.Edits != r.Edits {
			err = errModified
		}
		if err != nil {
			return err
		}
		t, err := tx.Trigger(r.ID)
		if err != nil {
			return err
		}
		return more(tx, t)
	})
}

func (j *Job) triggerOf(r *store.Record) (t *cdni.Trigger, _ error) {
	err := j.read(r, func(_ Reader, stored *cdni.Trigger) error {
		t = stored
		return nil
	})
	return t, err
}

func (j *Job) contentOf(r *store.Record) (c plan.Content, _ error) {
	err := j.read(r, func(tx Reader, t *cdni.Trigger) error {
		derived, err := tx.Derived(r.ID)
		c = plan.ContentOf(t, derived)
		return err
	})
	return c, err
}

// LargestSize returns the size of a trigger or of its largest leg. One with the URLs of a list is larger than its trigger.
func LargestSize(r *store.Record) uint32 {
	size := r.LargeBytes
	for i := range r.Legs {
		size = max(size, r.Legs[i].LargeBytes)
	}
	return size
}

// replan makes the plan of a leg by the config in force.
func (j *Job) replan(m Member) (with plan.Replacement, err error) {
	if Stopping(m.Record, m.State()) {
		return with, nil
	}
	was := plan.Stored{Record: m.Record, Leg: m.Leg}
	lists := slices.IndexFunc(m.Record.Legs, func(l store.Leg) bool { return l.Downstream == plan.ListLane && !l.Retired })
	err = j.read(m.Record, func(tx Reader, t *cdni.Trigger) (err error) {
		was.Trigger = t
		if was.Plan, err = tx.Plan(m.Record, m.Leg); err != nil || lists < 0 {
			return err
		}
		read, err := tx.Plan(m.Record, lists)
		if err == nil {
			was.Found.Lists = read.Lists
			was.Found.Derived, err = tx.Derived(m.Trigger)
		}
		return err
	})
	if err != nil {
		return with, err
	}
	return j.Topo.Replan(j.Sources, was), nil
}
