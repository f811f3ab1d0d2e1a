package machine

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// Accept creates a trigger. A step uses it up.
type Accept struct {
	Record  *store.Record
	Content *store.Content
	// Repeats is nil unless it is an operator's retry or backfill.
	Repeats *Repeats
	// Heeded are the changes that were in force here before it was planned, or nil.
	Heeded     *store.Changes
	sender     *plan.Tenant
	directives plan.Directives
}

// Repeat is the error of an Accept whose key has created a trigger already.
type Repeat struct{ First uuid.UUID }

func (r *Repeat) Error() string { return "it repeats the trigger " + r.First.String() }

// NewAccept plans a trigger, and fills in its record, which has an ID and an Upstream.
// That is the costly part, and needs nothing from the store.
func NewAccept(topo *plan.Topology, r *store.Record, t *cdni.Trigger, repeats *Repeats) (*Accept, error) {
	up := topo.Tenant(r.Upstream)
	if up == nil {
		return nil, plan.ErrUnknownUpstream
	}
	r.Dialect, r.Labels, r.Action = t.Dialect, t.Labels, shortened(t.Action)
	r.LargeBytes, r.Takedown = plan.LargeBytes(t.Size()), t.IsTakedown()
	var planned plan.Result
	if err := topo.Guard.AdmitMark(loopguard.Mark{Via: r.Via}, topo.Diamonds); err != nil && !loopguard.Seen(t.Path, topo.PID) {
		planned = plan.Result{Refused: true, Faults: []store.Fault{{Code: cdni.EReject, CDN: topo.PID, Description: err.Error()}}}
	} else {
		planned = topo.Plan(up, t, r.Only)
	}
	a := &Accept{Record: r, Repeats: repeats, Content: &store.Content{Trigger: t}, directives: planned.Directives}
	r.Faults = planned.Faults
	if !planned.Refused {
		r.Started, r.Joinable = t.Start, topo.Joinable(up, t.Action) && r.RetryOf == nil
		r.DedupIndexed = up.Overlaps && topo.Diamonds == loopguard.Reject && r.RetryOf == nil
		r.Foreign = r.Joinable && loopguard.Mark{Via: r.Via}.Foreign(loopguard.Arrived(t.Path, up.PID))
		addLegs(r, a.Content, planned.Legs)
	}
	if repeats != nil && repeats.allFailed {
		owe(topo, up, r, t)
	}
	if r.DedupIndexed || r.Key != "" {
		fingerprint := loopguard.Identify(loopguard.Arrived(t.Path, up.PID)[0], t)
		r.Fingerprint = fingerprint[:]
	}
	cover(r, a.Content, t, nil)
	a.sender = up
	return a, nil
}

// Scope implements Event.
func (a *Accept) Scope() store.Scope {
	scope := store.Scope{Upstream: a.Record.Upstream, Key: a.Record.Key, Triggers: append(awaited(a.directives), a.Record.ID)}
	if a.Repeats != nil {
		scope.Triggers = append(scope.Triggers, a.Repeats.Trigger)
	}
	return scope
}

func (a *Accept) apply(s *step) error {
	r, up := a.Record, a.sender
	if overdue, err := s.facts.Overdue(a.Heeded); overdue || err != nil { // Its plan may lack a downstream, and would be complete without it.
		return cmp.Or(err, ErrOverdue)
	}
	if err := s.refuseRepeat(r); err != nil && a.Repeats != nil && !errors.Is(err, store.ErrBusy) {
		return ErrSentAgain
	} else if err != nil {
		return err
	}
	if up.MaxBacklog > 0 && s.facts.Backlog(up.ID) >= up.MaxBacklog {
		return fmt.Errorf("%w, which is %d", ErrBacklog, up.MaxBacklog)
	}
	items := 0 // Only what the upstream itself asks for counts towards its cap.
	if len(r.Legs) > 0 && r.RetryOf == nil && r.Operator == "" {
		items = a.Content.Trigger.Len()
	}
	if err := s.checkCap(up, items); err != nil {
		return err
	}
	if err := s.rejectDiamond(r, up, a.Content.Trigger); err != nil {
		return err
	}
	if a.Repeats != nil && a.Repeats.Backfill == "" {
		if err := s.noteRetry(*a.Repeats, r); err != nil {
			return err
		}
	}
	e := s.adopt(nil, r)
	e.Created, e.content, e.usage.Items = s.now, a.Content, int64(items)
	e.Unobstructed = a.directives.Window.Start <= s.now && !up.Overlaps && s.facts.OpenPrepositions(r.Upstream) == 0
	e.show()
	if len(r.Legs) == 0 {
		return nil
	}
	refusal, err := s.schedule(e, a.directives)
	if refusal != nil {
		r.Legs, r.Faults, r.Prerequisites = nil, []store.Fault{*refusal}, nil
	}
	if err != nil {
		return err
	}
	return s.join(e)
}

// refuseRepeat returns an error if r's key has been used before.
func (s *step) refuseRepeat(r *store.Record) error {
	if r.Key == "" {
		return nil
	}
	switch first, err := s.facts.ByKey(r.Upstream, r.Key); {
	case errors.Is(err, store.ErrNotFound):
		return nil
	case err != nil:
		return err
	case !bytes.Equal(first.Fingerprint, r.Fingerprint):
		return ErrKeyReused
	default:
		return &Repeat{first.ID}
	}
}

// shortened keeps an action that is no real one from swelling every commit and log line.
func shortened(a cdni.Action) cdni.Action {
	if len(a) <= 64 {
		return a
	}
	return cdni.Action(fmt.Sprintf("%.64s", a))
}

// rejectDiamond fails r if it has come by another way already. It is part of the
// step, so that of two that arrive together exactly one goes on.
func (s *step) rejectDiamond(r *store.Record, up *plan.Tenant, t *cdni.Trigger) error {
	if !r.DedupIndexed {
		return nil
	}
	records, err := s.facts.Twins(r.Fingerprint, 1)
	// A pattern, regex or CCID is narrowed to what its sender owns. So an equal trigger
	// counts only if its sender owns all that this one's does.
	narrowed := slices.ContainsFunc(t.Specs, func(s cdni.Spec) bool { return s.Type != cdni.URLs })
	var twins []loopguard.Twin
	for _, twin := range records {
		if other := s.topo.Tenant(twin.Upstream); (!narrowed || other != nil && other.Owns.Covers(up.Owns)) && !s.mayBeUndone(twin, r) {
			twins = append(twins, loopguard.Twin{Upstream: twin.Upstream, State: twin.State, Modified: twin.Modified.Time()})
		}
	}
	if loopguard.Diamond(r.Upstream, twins, s.now.Time()) {
		r.Legs, r.Faults = nil, []store.Fault{{
			Code: cdni.EReject, CDN: s.topo.PID,
			Description: "diamond: the same trigger has already come from the same origin by way of another CDN",
		}}
	}
	return err
}
