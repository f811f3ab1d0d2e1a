package machine

import (
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// An upstream with a Notifier is told when a trigger has finished. The callback is queued in the
// commit that finishes the trigger, so no crash can lose it, and it keeps the trigger from expiring.

// announceFor is the least time for which a callback is tried.
const announceFor = 24 * time.Hour

// announce queues the callback. There is none for a backfill, which the upstream has not asked for.
func (e *edit) announce() {
	switch {
	case e.Deleted:
		e.Callback = nil
	case e.State.Finished() && (e.before == nil || !e.before.State.Finished()) && !e.Backfill:
		if up := e.topo.Tenant(e.Upstream); up != nil && up.Notified {
			e.Callback = &store.Leg{Downstream: store.CallbackLane, Task: store.Send, Due: e.now}
		}
	}
}

// announced takes in the outcome of a callback.
func (e *edit) announced(r Report) {
	if r.Verdict == Answered {
		e.Callback, e.dirty = nil, true
	} else {
		e.retry(e.Callback, r)
	}
}

// announceUntil returns when the callback is given up, or zero if none is owed.
func (e *edit) announceUntil() store.Time {
	if e.Callback == nil {
		return 0
	}
	return e.Modified.Add(announceFor + e.facts.Away(e.Modified, e.now))
}

// Notice is a cascade.Notice.
type Notice struct {
	ID       uuid.UUID
	RetryOf  *uuid.UUID
	Dialect  cdni.Dialect
	Trigger  *cdni.Trigger
	Status   cdni.Status
	Abridged bool
}

// A callback is signed, and so is held whole while its receiver takes its time. One that could
// be larger than mostNotified bytes has only so many errors, and so many items in each place.
const mostNotified, abridgedErrors, abridgedItems = 1 << 20, 20, 10

func noticeOf(r *store.Record, t *cdni.Trigger, status cdni.Status) Notice {
	n := Notice{ID: r.ID, RetryOf: r.RetryOf, Dialect: r.Dialect, Trigger: t, Status: status}
	size := t.Size() * (1 + len(status.Errors))
	for _, e := range status.Errors {
		size += (&cdni.Trigger{Specs: []cdni.Spec{{Values: e.Objects, Unknown: e.Unknown}}}).Size()
	}
	if size <= mostNotified {
		return n
	}
	n.Trigger = &cdni.Trigger{Action: t.Action, Specs: abridged(t.Specs), Labels: t.Labels, Path: t.Path, Dialect: t.Dialect}
	n.Status.Errors, n.Abridged = first(status.Errors, abridgedErrors), true
	for i, e := range n.Status.Errors {
		n.Status.Errors[i] = cdni.Error{Code: e.Code, Description: e.Description, CDN: e.CDN, Specs: abridged(e.Specs), Objects: first(e.Objects, abridgedItems)}
	}
	return n
}

// first returns a copy, which does not keep the rest in memory.
func first[T any](all []T, most int) []T { return slices.Clone(all[:min(len(all), most)]) }

// abridged returns the first few items of some specs, with nothing that tcdn does not understand.
func abridged(specs []cdni.Spec) (some []cdni.Spec) {
	room := abridgedItems
	for _, s := range first(specs, room) {
		s.Values, s.Objects, s.Sent, s.Unknown = first(s.Values, room), first(s.Objects, room), nil, nil
		for i := range s.Objects {
			s.Objects[i].Unknown = nil
		}
		if len(s.Value) > mostNotified/abridgedErrors/abridgedItems {
			s.Value = cdni.Raw("{}")
		}
		some, room = append(some, s), room-s.Len()
		if room == 0 {
			break
		}
	}
	return some
}
