package machine

import (
	"cmp"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// maxLocation is in bytes. A location is stored in its leg, and sent with each poll.
const maxLocation = 8 << 10

// Take returns a driver's report as the rules take it, and whether it says anything of the downstream's health.
func (j *Job) Take(asked *Request, r Report) (_ Report, ofHealth bool) {
	r = r.Checked()
	switch {
	case j.leftBehind && r.TryAgain(): // The old place has had its chance. The next poll settles the leg.
		return Report{Verdict: Unsupported}, false
	case asked.Call == Identify && r.Verdict == Answered: // That never ends a leg. It goes on, and is planned by the answer.
		return Report{Verdict: Unfinished}, true
	case asked.Call == Identify:
		r.Cause = "its PID is in cdn-path, and its index cannot be read to confirm that: " + r.Cause
		if r.Verdict != Down {
			r.Verdict = Deferred
		}
	case asked.Call == Delete && r.Verdict == Answered:
		r.Verdict = Gone
	case len(r.Location) > maxLocation || strings.ContainsRune(r.Location, 0):
		r.Location = ""
	}
	return r, asked.Call != ReadBack
}

// Next returns the request that must follow one that was answered so, or nil.
func (asked *Request) Next(r Report) *Request {
	if asked.Call == Delete && r.Verdict == Unsupported {
		return &Request{Call: Stop, Location: asked.Location, Path: asked.Path}
	}
	return nil
}

// Conclude returns the events that end a job, for a report that Take has returned.
func (j *Job) Conclude(r Report) []Event {
	first := j.Members[0]
	l, a := first.State(), Answer{Report: r, Place: j.To.PlaceDigest, EveryQuery: j.everyQuery}
	if r.Readings != nil {
		a.Proof = plan.Readings(l.Downstream, first.Plan, r.Readings)
	}
	if len(j.Members) > 1 {
		a.Batch = len(j.Members)
	}
	traceable := Identical(l) || a.Batch == 0 && (l.Batch == 0 || l.Task == store.Verify)
	return j.ending(func(i int) Outcome {
		if p := j.Members[i].Plan; p != nil {
			a.Items = p.Trigger.Len()
		}
		if i > 0 { // They have gone in the same requests.
			a.Requests = 0
		}
		if traceable && first.Leg != store.CallbackLeg {
			a.Faults = trace(j.Topo, j.View, j.Members[i], r)
		}
		return Asked{Task: l.Task, Deleting: first.Record.Deleted, Answer: a}
	})
}

// trace returns the errors of a report in the upstream's terms. If the store cannot be read, each applies to the whole leg.
func trace(topo *plan.Topology, view View, m Member, r Report) []store.Fault {
	errs := r.errors()
	if len(errs) == 0 {
		return nil
	}
	asked := &cdni.Trigger{}
	blamesExtension := slices.ContainsFunc(errs, func(e cdni.Error) bool { return len(e.Extensions) > 0 })
	if m.Plan == nil || blamesExtension {
		_ = view(func(tx Reader) (err error) { // What has not been read is left out below.
			if m.Plan == nil {
				m.Plan, err = tx.Plan(m.Record, m.Leg)
			}
			if blamesExtension {
				t, _ := tx.Trigger(m.Trigger)
				asked = cmp.Or(t, asked)
			}
			return err
		})
	}
	l := m.State()
	return topo.Blame(m.Record.Upstream, l.Downstream, topo.Lane(l.Downstream).PID, asked, cmp.Or(m.Plan, &store.Plan{}), errs)
}
