package machine

import (
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// The bounds on prerequisites, each way, and on the search for a cycle.
const (
	maxPrerequisites = 100
	maxDependents    = 1000
	maxSearched      = 10_000
)

// awaited returns the triggers that the prerequisites seem to name.
func awaited(d plan.Directives) (ids []uuid.UUID) {
	for _, link := range d.Prerequisites[:min(len(d.Prerequisites), maxPrerequisites)] {
		if id, err := plan.IDOf(link); err == nil {
			ids = append(ids, id)
		}
	}
	return ids
}

// schedule gives e its window, priority and prerequisites, or returns why they
// cannot be met (v2, "Execution Policy" and "Combining Trigger Extensions").
func (s *step) schedule(e *edit, d plan.Directives) (*store.Fault, error) {
	refuse := func(code cdni.Code, extensions []int, cause string) (*store.Fault, error) {
		return &store.Fault{Code: code, Description: cause, CDN: s.topo.PID, Extensions: extensions}, nil
	}
	e.Window, e.Priority, e.Prerequisites = d.Window, d.Priority, nil
	if e.Backfill && !e.Takedown {
		e.Priority = max(e.Priority-100, -100) // What the upstream asks for now goes first.
	}
	switch {
	case e.late() || d.Window.End != 0 && d.Window.End < d.Window.Start:
		return refuse(cdni.EReject, d.Timing, "its time window has ended, or is empty")
	case e.Started && d.Window.Start > s.now:
		return refuse(cdni.EReject, d.Timing, "it cannot be active before its time window opens")
	case len(d.Prerequisites) > maxPrerequisites:
		return refuse(cdni.EReject, d.Ordering, fmt.Sprintf("it has more than %d prerequisites", maxPrerequisites))
	}
	var open []*edit
	for i, link := range d.Prerequisites {
		p, err := s.prerequisite(e.Upstream, link)
		if errors.Is(err, store.ErrNotFound) {
			return refuse(cdni.EExtension, d.Ordering, fmt.Sprintf("prerequisites[%d] is not the URL of an existing trigger", i))
		}
		if err != nil {
			return nil, err
		}
		if cause, err := s.cannotAwait(e, p); err != nil {
			return nil, err
		} else if cause != "" {
			return refuse(cdni.EReject, d.Ordering, fmt.Sprintf("prerequisites[%d] %s", i, cause))
		}
		if !p.State.Finished() && !slices.Contains(open, p) {
			open = append(open, p)
		}
	}
	if cause, err := s.outranked(e); err != nil {
		return nil, err
	} else if cause != "" {
		return refuse(cdni.EReject, d.Ordering, cause)
	}
	for _, p := range open {
		e.Prerequisites = append(e.Prerequisites, p.ID)
		if !slices.Contains(p.Dependents, e.ID) {
			p.Dependents, p.dirty = append(p.Dependents, e.ID), true
		}
	}
	return nil, nil
}

func (s *step) prerequisite(upstream, link string) (*edit, error) {
	id, err := plan.IDOf(link)
	if err != nil {
		return nil, err
	}
	return s.editOwned(upstream, id)
}

const neverKnown = "is processed or was given up, so it will never be known to have finished"

// unconfirmed reports whether a finished trigger may still be running, and so
// could undo what follows it.
func unconfirmed(r *store.Record) bool {
	return r.State == cdni.Processed || r.State.Finished() && slices.ContainsFunc(r.Legs, func(l store.Leg) bool { return l.Abandoned })
}

func (s *step) cannotAwait(e, p *edit) (cause string, err error) {
	switch {
	case unconfirmed(p.Record):
		return neverKnown, nil
	case p.State.Finished():
		return "", nil
	case e.Started:
		return "has not finished, so the trigger cannot be active", nil
	case p.State == cdni.Pending && p.Priority < e.Priority:
		return "is pending with a lower priority", nil
	case e.Window.End != 0 && e.Window.End < p.Window.Start:
		return "has a time window that opens after this one has ended", nil
	case len(p.Dependents) >= maxDependents:
		return fmt.Sprintf("has %d triggers waiting for it already", maxDependents), nil
	case e.Edits == 0: // Nothing can be waiting for a new trigger.
		return "", nil
	}
	seen := map[uuid.UUID]bool{}
	for queue := []uuid.UUID{p.ID}; len(queue) > 0; queue = queue[1:] {
		if queue[0] == e.ID || len(seen) == maxSearched {
			return "waits for this trigger in turn, or its chain of prerequisites is too long to check", nil
		}
		if !seen[queue[0]] {
			r, err := s.facts.Peek(queue[0])
			if err != nil {
				return "", err
			}
			seen[r.ID], queue = true, append(queue, r.Prerequisites...)
		}
	}
	return "", nil
}

// outranked checks a trigger that is to be active, or whose window has been
// modified, against those with a higher priority.
func (s *step) outranked(e *edit) (cause string, err error) {
	if !e.Started && (e.Edits == 0 || e.Window.End == 0) {
		return "", nil
	}
	searched := 0
	for id := range s.facts.Outranking(e.Upstream, e.Priority) {
		searched++
		if id == e.ID {
			continue
		}
		if e.Started {
			return "it cannot be active while a trigger with a higher priority is pending", nil
		}
		r, err := s.facts.Peek(id)
		if err != nil || searched == maxSearched {
			return "", err
		}
		if e.Window.End < r.Window.Start {
			return "its time window ends before that of a trigger with a higher priority opens", nil
		}
	}
	return "", nil
}

// freeDependents tells those that wait for e that it has finished, and returns them.
func (s *step) freeDependents(e *edit) (freed []*edit, err error) {
	if !e.State.Finished() || e.Dependents == nil {
		return nil, nil
	}
	for _, id := range e.Dependents {
		d, err := s.edit(id)
		if errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, err
		}
		i := slices.Index(d.Prerequisites, e.ID)
		if i < 0 {
			continue
		}
		d.Prerequisites, d.dirty, freed = slices.Delete(d.Prerequisites, i, i+1), true, append(freed, d)
		for j := range d.Legs {
			if l := &d.Legs[j]; unconfirmed(e.Record) && l.Ready == 0 && !l.State.Finished() {
				d.end(l, cdni.Failed, store.Fault{
					Code: cdni.EReject, CDN: s.topo.PID,
					Description: "the prerequisite " + e.ID.String() + " " + neverKnown,
				})
			}
		}
	}
	e.Dependents, e.dirty = nil, true
	return freed, nil
}
