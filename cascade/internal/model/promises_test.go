package model_test

import (
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// The promises that must hold whatever happens.

// excuse lets those of the open triggers that a fault concerns end otherwise than as complete.
func (s *simulation) excuse(why string, concerns func(*trigger) bool) {
	for _, t := range s.triggers {
		if !t.state.Finished() && concerns(t) {
			t.excuse = why
		}
	}
}

// loseTrack is for a fault after which tcdn cannot stop, or wait for, what a downstream may have of some open legs.
func (s *simulation) loseTrack(of func(l *store.Leg, beingSent bool) bool) {
	for id, r := range s.node.Legs {
		if l := &r.Legs[id.Leg]; !l.State.Finished() && of(l, s.node.Claimed(id)) {
			s.triggerOf(r.ID).untracked = true
		}
	}
}

// check is called for each change: a trigger is never lost, and never complete before it is.
func (s *simulation) check(c *machine.Change) {
	t, n := s.triggerOf(c.After.ID), model.Number(c.After.ID)
	if s.story != nil {
		s.tell("  %s", model.DescribeRecord(c.After, s.node.Now()))
	}
	if r := c.After; r.RetryOf != nil && r.CancelPath != nil && s.withdrawn(*r.RetryOf) {
		t.stopped, t.excuse = true, "the trigger that it repeats was cancelled"
	}
	was := t.state
	switch t.state = c.After.State; {
	case was.Finished() && t.state != was:
		s.fail("trigger %d was %s, and is %s", n, was, t.state)
	case c.Removed && !t.state.Finished():
		s.fail("trigger %d was removed while it was %s", n, t.state)
	case !t.stopped && (t.state == cdni.Cancelled || t.state == cdni.Cancelling):
		s.fail("trigger %d is %s, though nobody has asked for that", n, t.state)
	case !c.Finished():
	case t.state != cdni.Complete && t.excuse == "" && !s.overtaken(t) && !movedMidway(c.After):
		status, err := s.node.Status(t.id)
		s.fail("trigger %d is %s for no reason: %+v, %v", n, t.state, status.Errors, err)
	case t.state == cdni.Complete && t.action != cdni.Preposition:
		for _, d := range t.targets {
			for _, o := range t.objects {
				if newest(d.homes[d.from:], o) < t.since && !d.removed {
					s.fail("trigger %d is complete, and %s still serves the old %s", n, d.name, o)
				}
			}
		}
	}
}

// overtaken reports whether t is a preposition of something that its upstream has purged since.
func (s *simulation) overtaken(t *trigger) bool {
	return t.action == cdni.Preposition && slices.ContainsFunc(s.triggers, func(purge *trigger) bool {
		same := func(o object) bool { return slices.Contains(purge.objects, o) || slices.Contains(purge.earlier, o) }
		return purge.action != cdni.Preposition && purge.tenant == t.tenant && purge.order() >= t.order() && slices.ContainsFunc(t.objects, same)
	})
}

// checkOrder is called as a request leaves: it is never wider than was asked, and goes by the config in force.
func (s *simulation) checkOrder(r *model.Request) {
	at, j := s.sites[r.To], s.jobOf(r.Order)
	if at.batch > 0 && len(j.copies) > at.batch {
		s.fail("%s is sent %d items, and takes %d", at.driver, len(j.copies), at.batch)
	}
	for _, c := range j.copies {
		asked := slices.ContainsFunc(j.triggers, func(t *trigger) bool {
			return (slices.Contains(t.objects, c.object) || slices.Contains(t.earlier, c.object)) && s.owners[c.host] == t.tenant && slices.Contains(s.tenants, t.tenant)
		})
		if !asked || at.home() != (home{at, c.edge}) {
			s.fail("%s is sent %s for edge %d, which its owner has not asked for, or not there", at.driver, c.object, c.edge)
		}
	}
	for _, t := range j.triggers {
		if t.after != nil && !t.after.state.Finished() {
			s.fail("trigger %d is sent before its prerequisite has finished", model.Number(t.id))
		}
	}
}

// checkStop is called as a cancel or a delete leaves: it must not reach a leg that is known to be wanted.
func (s *simulation) checkStop(j *model.Job) {
	for _, leg := range s.node.WatchedAt(j.Lane, j.Request.Location) {
		if t := s.triggerOf(leg.Trigger); t.excuse == "" {
			s.fail("the stop of trigger %d would stop trigger %d", model.Number(j.Legs[0].Trigger), model.Number(t.id))
		}
	}
}

// checkExecution is called as a site does a job: it is neither too early nor too late.
func (s *simulation) checkExecution(at *site, j *job) {
	for _, t := range j.triggers {
		if t.start > s.node.Now() {
			s.fail("trigger %d is carried out before its time window", model.Number(t.id))
		}
		if t.state == cdni.Cancelled && !t.untracked && !j.Merged {
			s.fail("trigger %d is carried out after it was reported as cancelled", model.Number(t.id))
		}
	}
	for _, c := range j.copies {
		// latest is the one that the job does this for.
		var latest *trigger
		for _, t := range j.triggers {
			if slices.Contains(t.objects, c.object) && (latest == nil || t.order() > latest.order()) {
				latest = t
			}
		}
		s.checkReplaced(at, j, c)
		switch purge := at.purgedFor[c]; {
		case latest == nil || latest.untracked || at.removed:
		case latest.action != cdni.Preposition:
			if j.sent > max(latest.since, latest.edited) && !s.replaced(latest, j.Key) { // It is not from before a modification.
				at.purgedFor[c] = new(*latest)
			}
		case purge != nil && purge.tenant == latest.tenant && purge.since > latest.order() && latest.after == nil:
			s.fail("the preposition %d lands at %s after the later purge %d", model.Number(latest.id), at.driver, model.Number(purge.id))
		}
	}
}

func (t *trigger) order() store.Time { return max(t.since, t.start, t.edited) }

// checkOwners wants each trigger to be seen by the upstream that sent it, and by no other.
func (s *simulation) checkOwners() {
	for r := range s.node.Records() {
		t := s.triggerOf(r.ID)
		for _, p := range s.tenants {
			if sees := r.Upstream == s.node.Topology().UpstreamID(p.name) && !r.Deleted; sees != (p == t.tenant && !t.deleted) {
				s.fail("that %s sees trigger %d is %t", p.name, model.Number(r.ID), sees)
			}
		}
	}
}

// checkReplaced is for a job that left tcdn before its preposition was modified.
func (s *simulation) checkReplaced(at *site, j *job, c copyOf) {
	purge := at.purgedFor[c]
	if t := j.triggers[0]; purge != nil && len(j.triggers) == 1 && t.action == cdni.Preposition && t.edited > j.sent && !t.untracked && !at.removed &&
		purge.tenant == t.tenant && purge.since > max(j.sent, t.start) && t.after == nil {
		s.fail("the preposition %d lands at %s as it was before it was modified, after the later purge %d", model.Number(t.id), at.driver, model.Number(purge.id))
	}
}

// withdrawn reports whether the upstream has cancelled a trigger, or one that it repeats.
func (s *simulation) withdrawn(id uuid.UUID) bool {
	r, err := s.node.Peek(id)
	return s.triggerOf(id).stopped || err == nil && r.RetryOf != nil && s.withdrawn(*r.RetryOf)
}

// movedMidway reports whether a preposition is only processed since its downstream has moved between two of its parts.
func movedMidway(r *store.Record) bool {
	moved := func(l store.Leg) bool { return strings.Contains(l.Caveat, "address or zone was changed") }
	return r.Action == cdni.Preposition && r.State == cdni.Processed && slices.ContainsFunc(r.Legs, moved)
}

// replaced reports whether a key is that of a leg which a modification has replaced while it was being sent.
func (s *simulation) replaced(t *trigger, key string) bool {
	r, err := s.node.Peek(t.id)
	for i := 0; err == nil && t.edited != 0 && i < len(r.Legs); i++ {
		if r.Legs[i].Retired && key == fmt.Sprint(t.id, "-", i) {
			return true
		}
	}
	return false
}
