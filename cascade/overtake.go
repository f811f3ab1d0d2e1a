package cascade

import (
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// A preposition must not land after a later purge or invalidation of the same content. The
// purge waits for one that is under way, and takes its URLs out of one that is failing.

// obstacle is a leg of an earlier preposition, with content that a purge covers.
type obstacle struct {
	store.LegID
	// without is the leg without that content, if it is failing and so may be overtaken.
	without *newPlan
}

// obstacles returns those in the way of a purge's leg.
func (l *lane) obstacles(tx *store.Tx, topo *topology, m member) (all []obstacle, err error) {
	up := topo.tenantOf(m.record)
	if up == nil || up.route(l.name) == nil {
		return nil, nil
	}
	purged, err := contentOf(tx, m.Trigger)
	if err != nil {
		return nil, err
	}
	err = l.c.fills.before(tx, m.record, purged, func(fill *store.Record) error {
		for i := range fill.Legs {
			leg, id := &fill.Legs[i], store.LegID{Trigger: fill.ID, Leg: i}
			switch {
			case leg.State.Finished() || leg.Downstream != l.name && leg.Downstream != listLane:
			case leg.Downstream == listLane || leg.Location == "" && topo.outdated(fill, leg): // What it will send is not known yet.
				all = append(all, obstacle{LegID: id})
			default:
				plan, err := tx.Plan(id)
				if err != nil {
					return err
				}
				if without := withoutPurged(topo.PID, *leg, plan, up.route(l.name), purged, m.Trigger); without != nil && failing(leg) {
					all = append(all, obstacle{id, without})
				} else if without != nil {
					all = append(all, obstacle{LegID: id})
				}
			}
		}
		return nil
	})
	return all, err
}

// failing reports whether a leg has been turned away, and its downstream is known not to have it.
func failing(l *store.Leg) bool {
	return l.Task == store.Send && l.Failures > 0 && !l.Unsure && !l.Retired
}

// withoutPurged returns the legs that take a preposition's place: one that has failed, for the purged
// URLs, and one for any others. It returns nil if no URL is purged.
func withoutPurged(own cdni.PID, old store.Leg, plan *store.Plan, r *route, purged content, by uuid.UUID) *newPlan {
	var f faults
	rest := &store.Plan{Trigger: plan.Trigger}
	rest.Trigger.Specs = nil
	for i, spec := range plan.Trigger.Specs {
		origin := plan.Origins[i]
		left := store.Part{Spec: origin.Spec, Derived: origin.Derived}
		var kept []int
		for j, there := range spec.Items() {
			source := item{origin.Spec, j}
			if origin.Values != nil {
				source.value = origin.Values[j]
			}
			u, ok := r.origin(there)
			if !ok || !purged.has(u) {
				kept, left.Values = append(kept, j), append(left.Values, source.value)
				continue
			}
			fault := store.Fault{Code: cdni.EReject, CDN: own, Description: "the later trigger " + by.String() + " has purged or invalidated this, before it could be sent on"}
			if origin.Derived {
				fault.Objects = []string{u.String()}
			}
			f.add(fault, source)
		}
		if kept != nil {
			spec.Values, spec.Objects = picked(spec.Values, kept), picked(spec.Objects, kept)
			rest.Trigger.Specs, rest.Origins = append(rest.Trigger.Specs, spec), append(rest.Origins, left)
		}
	}
	if f.list == nil {
		return nil
	}
	leg := store.Leg{Downstream: old.Downstream, PID: old.PID, State: cdni.Failed, Faults: f.done()}
	p := &newPlan{legs: []plannedLeg{{Leg: leg}}}
	if rest.Origins != nil {
		leg.State, leg.Faults, leg.Route, leg.Held, leg.Overtaken = cdni.Pending, nil, old.Route, old.Held, true
		p.legs = append(p.legs, plannedLeg{leg, rest})
	}
	return p
}

// origin returns a URL of the downstream's in the upstream's names.
func (r *route) origin(there string) (u rewrite.URL, ok bool) {
	back := blame{back: r}
	u, err := rewrite.ParseURL(back.url(there))
	return u, err == nil
}

// overtake removes those of a purge's obstacles that it can, and has it wait for the others.
func (c *Cascade) overtake(m member, poll time.Duration) error {
	scope := scopeOfLegs([]member{m})
	for _, o := range m.obstacles {
		if o.without != nil && !slices.Contains(scope.Triggers, o.Trigger) {
			scope.Triggers = append(scope.Triggers, o.Trigger)
		}
	}
	err := c.commit(scope, func(cm *commit) error {
		e, err := cm.edit(m.Trigger)
		if err != nil || !cm.endSend(m) || e.Legs[m.Leg].Task != store.Send {
			return err
		}
		l := &e.Legs[m.Leg]
		if e.doubt(l, m); stopping(e.Record, l) && !l.Unsure {
			e.stop(l, false)
			return nil
		}
		wait := false
		for _, o := range m.obstacles {
			removed, err := cm.remove(o)
			if err != nil {
				return err
			}
			wait = wait || !removed
		}
		if wait { // It looks again soon at first, since most prepositions are short.
			l.Due = cm.now.Add(min(max(cm.now.Time().Sub(l.Ready.Time())/4, yield), poll))
			l.Note, e.dirty = "an earlier preposition of the same content has yet to finish", true
		}
		return nil
	})
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

func (cm *commit) remove(o obstacle) (removed bool, err error) {
	if o.without == nil {
		return false, nil
	}
	e, err := cm.edit(o.Trigger)
	if errors.Is(err, ErrNotFound) {
		return true, nil
	}
	if err != nil || !failing(&e.Legs[o.Leg]) || cm.beingSent(o.LegID) {
		return false, err
	}
	cm.replace(e, o.Leg, *o.without)
	return true, nil
}
