package machine

import (
	"reflect"
	"slices"
	"strconv"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Modify changes a pending trigger, or makes it active (v2, "Modifying Triggers").
type Modify struct {
	upstream string
	// before is the record that it was planned from.
	before  *store.Record
	change  cdni.Change
	next    *cdni.Trigger
	planned plan.Result
	// differs is set if the downstreams are to do something else, and redirected
	// if that is so because the extensions have changed.
	differs, redirected bool
}

// NewModify plans the change of a stored trigger, or returns why it cannot be made.
func NewModify(topo *plan.Topology, r *store.Record, old *cdni.Trigger, change cdni.Change) (*Modify, error) {
	if err := allowed(r, old, change); err != nil {
		return nil, err
	}
	up := topo.Tenant(r.Upstream)
	if up == nil {
		return nil, plan.ErrUnknownUpstream
	}
	next := *old
	if change.Specs != nil {
		next.Specs = change.Specs
	}
	if change.Extensions != nil {
		next.Extensions = change.Extensions
	}
	if change.Labels != nil {
		next.Labels = change.Labels
	}
	m := &Modify{upstream: up.ID, before: r, change: change, next: &next}
	m.redirected = len(old.Extensions)+len(next.Extensions) > 0 && !reflect.DeepEqual(old.Extensions, next.Extensions)
	m.differs, m.planned = m.redirected || !reflect.DeepEqual(old.Specs, next.Specs), topo.Plan(up, &next, "")
	switch {
	case m.planned.Refused:
		return nil, &rewrite.Error{Code: m.planned.Faults[0].Code, Cause: m.planned.Faults[0].Description}
	case next.IsTakedown() != r.Takedown:
		return nil, conflict("whether it is a takedown cannot be changed; cancel it, and create another")
	case m.differs && r.RetryOf != nil:
		return nil, conflict("it is an operator's retry of one leg; cancel it, and create another")
	}
	return m, nil
}

// Scope implements Event.
func (m *Modify) Scope() store.Scope {
	return scopeOf(append(awaited(m.planned.Directives), m.before.ID)...)
}

// apply cancels the legs and adds new ones, which works in every dialect.
func (m *Modify) apply(s *step) error {
	e, err := s.editOwned(m.upstream, m.before.ID)
	if err != nil {
		return err
	}
	if e.Edits != m.before.Edits {
		return conflict("another request has just modified it")
	}
	if err := allowed(e.Record, m.next, m.change); err != nil {
		return err
	}
	if m.change.Specs != nil && m.differs { // Otherwise a small trigger could be made a large one, past the cap.
		if err := s.checkCap(s.topo.Tenant(m.upstream), m.next.Len()); err != nil {
			return err
		}
		e.usage.Items = int64(m.next.Len())
	}
	e.Edits, e.Edited, e.Started, e.Labels = e.Edits+1, s.now, m.change.State == cdni.Active, m.next.Labels
	e.newContent().Trigger, e.LargeBytes, e.Unobstructed = m.next, plan.LargeBytes(m.next.Size()), false
	e.show()
	if m.redirected || e.Started {
		if err := s.reschedule(e, m); err != nil {
			return err
		}
	}
	if !m.differs {
		// Labels are for tcdn's own collections, and no reason to send anything again.
		for i := 0; e.Started && i < len(e.Legs); i++ {
			e.hurry(&e.Legs[i])
		}
		return nil
	}
	for i := range e.Legs {
		if !e.Legs[i].Retired {
			e.Legs[i].Retired = true
			s.stopLeg(e, i)
		}
		e.Legs[i].Work = ""
	}
	// It is no longer what another upstream would send.
	e.Faults, e.DedupIndexed, e.Joinable, e.Mark = m.planned.Faults, false, false, new(loopguard.Derive(e.ID, strconv.Itoa(e.Edits)))
	e.content.Derived = new([]string)
	addLegs(e.Record, e.content, m.planned.Legs)
	return nil
}

// maxLegs ends the modifications of a trigger, each of which adds legs.
const maxLegs = 10_000

func allowed(r *store.Record, t *cdni.Trigger, change cdni.Change) error {
	switch {
	case r.State != cdni.Pending:
		return conflict("it is " + string(r.State) + ", and only a pending trigger can be modified or made active")
	case change.State != "" && change.State != cdni.Pending && change.State != cdni.Active:
		return conflict("its state can be set to active or cancelled only")
	case change.Action != "" && change.Action != t.Action:
		return conflict("its action cannot be changed; cancel it, and create another")
	case change.Specs != nil || change.Extensions != nil:
		if slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Batch > 1 && l.Watched() }) {
			return conflict("a downstream CDN has it merged with other triggers; cancel it, and create another")
		}
	}
	if len(r.Legs) > maxLegs {
		return conflict("it has been modified too often; cancel it, and create another")
	}
	return nil
}

func (s *step) reschedule(e *edit, m *Modify) error {
	d := m.planned.Directives
	if !m.redirected {
		// A prerequisite that has finished may have expired since.
		d.Prerequisites = nil
		for _, id := range e.Prerequisites {
			d.Prerequisites = append(d.Prerequisites, id.String())
		}
	}
	refusal, err := s.schedule(e, d)
	if err != nil {
		return err
	}
	if refusal != nil {
		return conflict(refusal.Description)
	}
	for _, id := range e.Dependents {
		waiting, err := s.facts.Peek(id)
		if err != nil || !slices.Contains(waiting.Prerequisites, e.ID) || waiting.State.Finished() {
			continue
		}
		if waiting.Priority > e.Priority || waiting.Window.End != 0 && waiting.Window.End < e.Window.Start {
			return conflict("the trigger " + id.String() + " waits for it, and would have a higher priority or miss its time window")
		}
	}
	return nil
}

// hurry acts on the upstream's wish for the trigger to be active.
func (e *edit) hurry(l *store.Leg) {
	if l.Task == store.Send {
		l.Due = min(l.Due, e.now)
	} else if l.Task == store.None && l.Watched() && l.State == cdni.Pending && !l.Retired {
		e.queue(l, store.Start)
	}
}

// started takes in the outcome of a Start. A downstream that declines will
// begin in its own time.
func (e *edit) started(l *store.Leg, o Answer) {
	switch {
	case l.Task != store.Start:
	case o.TryAgain():
		e.retry(l, o.Report)
	default:
		e.endTask(l)
		e.observe(l, o)
	}
}
