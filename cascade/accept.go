package cascade

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// Request is a trigger from an upstream.
type Request struct {
	Upstream string
	Trigger  *cdni.Trigger
	// Key, if set, makes a repeat of the request return the first one's trigger.
	Key string
	// Trace is kept in the Record, for the Observer.
	Trace string
}

// Accept stores a trigger with its legs, and returns once they are on disk. A
// trigger that cannot be carried out is no error: it is created, and failed.
// The trigger must not be changed afterwards.
func (c *Cascade) Accept(req Request) (*Resource, error) {
	return c.accept(&store.Record{Upstream: req.Upstream, Key: req.Key, Trace: req.Trace}, req.Trigger, nil)
}

// accept fills in r and stores it. also, if it is not nil, shares the commit.
func (c *Cascade) accept(r *store.Record, t *cdni.Trigger, also func(*commit) error) (*Resource, error) {
	topo := c.topo.Load()
	up := topo.tenants[r.Upstream]
	if up == nil {
		return nil, ErrUnknownUpstream
	}
	if r.UpstreamPID = topo.pidToStore(up); r.Key != "" {
		if err := c.settleNames(); err != nil {
			return nil, err
		}
	}
	id, err := uuid.NewV7()
	if err != nil {
		return nil, err
	}
	path := loopguard.Arrived(t.Path, up.PID)
	r.ID, r.Dialect, r.Labels, r.Action = id, t.Dialect, t.Labels, shortened(t.Action)
	content := c.store.NewContent(id)
	content.SetTrigger(t)
	r.Weight = weightOf(content.Last())
	var legs []plannedLeg
	s, refusals := topo.screen(up, t, path)
	if r.Faults = refusals; refusals == nil {
		s.only = r.Only
		legs, r.Faults = topo.plan(s)
		addLegs(r, content, legs)
		r.Shared, r.Started = up.overlaps && r.RetryOf == nil, t.Start
	}
	if r.Shared || r.Key != "" {
		fingerprint := loopguard.Identify(path[0], t)
		r.Fingerprint = fingerprint[:]
	}
	var first *store.Record
	err = c.commit(scopeOfNew(r, s), func(cm *commit) (err error) {
		if first, err = cm.repeated(r); first != nil || err != nil {
			return err
		}
		if up.MaxBacklog > 0 && cm.Backlog(up.Name) >= up.MaxBacklog {
			return fmt.Errorf("%w, which is %d", ErrBacklog, up.MaxBacklog)
		}
		if err := cm.rejectDiamond(r, up, t); err != nil {
			return err
		}
		if also != nil {
			if err := also(cm); err != nil {
				return err
			}
		}
		e := cm.adopt(r)
		if r.Created = cm.now; refusals == nil && len(r.Legs) > 0 {
			refusal, err := cm.schedule(e, s.directives)
			if err != nil {
				return err
			}
			if refusal != nil {
				r.Legs, r.Faults, r.Prerequisites = nil, []store.Fault{*refusal}, nil
			}
		}
		cm.PutContent(content)
		e.show()
		return nil
	})
	if err != nil {
		return nil, err
	}
	if first != nil {
		return c.Get(up.Name, first.ID)
	}
	topo.Observer.Accepted(r)
	c.log.Info("trigger accepted", zap.Stringer("trigger", id), zap.String("upstream", up.Name),
		zap.String("action", string(r.Action)), zap.Int("legs", len(r.Legs)))
	return resourceOf(topo, r, t, func(leg int) (*store.Plan, error) { return legs[leg].plan, nil })
}

// scopeOfNew returns what the commit that creates r will read. s is nil if r has been refused.
func scopeOfNew(r *store.Record, s *screened) store.Scope {
	scope := store.Scope{Upstream: r.Upstream, Key: r.Key}
	if r.Shared {
		scope.Fingerprint = r.Fingerprint
	}
	if r.RetryOf != nil {
		scope.Triggers = append(scope.Triggers, *r.RetryOf)
	}
	if s != nil {
		scope.Triggers = append(scope.Triggers, s.awaited()...)
	}
	return scope
}

// shortened keeps an action that is no real one from swelling every commit and log line.
func shortened(a cdni.Action) cdni.Action {
	if len(a) <= 64 {
		return a
	}
	return cdni.Action(fmt.Sprintf("%.64s", a))
}

func addLegs(r *store.Record, content *store.Content, legs []plannedLeg) {
	for _, l := range legs {
		if l.plan != nil {
			content.SetPlan(len(r.Legs), l.plan)
			l.Weight = weightOf(content.Last())
		}
		if l.Downstream == listLane {
			l.Weight = r.Weight
		}
		r.Legs = append(r.Legs, l.Leg)
	}
}

// repeated returns the trigger that r's key has already created, if any.
func (cm *commit) repeated(r *store.Record) (*store.Record, error) {
	if r.Key == "" {
		return nil, nil
	}
	first, err := cm.ByKey(r.Upstream, r.Key)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return nil, nil
	case err == nil && !bytes.Equal(first.Fingerprint, r.Fingerprint):
		return nil, ErrKeyReused
	}
	return first, err
}

// rejectDiamond fails r if it has come by another way already. It runs in the
// commit, so that of two that arrive together exactly one goes on.
func (cm *commit) rejectDiamond(r *store.Record, up *tenant, t *cdni.Trigger) error {
	policy := cm.topo.Diamonds
	if !r.Shared || policy == Relay || policy != Reject && r.Dialect.Edition() == 1 {
		return nil
	}
	records, err := cm.Twins(r.Fingerprint)
	// All but URLs are narrowed to their sender, so the same words may ask for less.
	narrowed := slices.ContainsFunc(t.Specs, func(s cdni.Spec) bool { return s.Type != cdni.URLs })
	var twins []loopguard.Twin
	for _, twin := range records {
		if other := cm.topo.tenantOf(twin); !narrowed || other != nil && other.Owns.Covers(up.Owns) {
			twins = append(twins, loopguard.Twin{Upstream: cm.topo.ownerOf(twin), State: twin.State, Modified: twin.Modified.Time()})
		}
	}
	if loopguard.Diamond(r.Upstream, twins, cm.now.Time()) {
		r.Legs, r.Faults = nil, []store.Fault{{
			Code: cdni.EReject, CDN: cm.topo.PID,
			Description: "diamond: the same trigger has already come from the same origin by way of another CDN",
		}}
	}
	return err
}
