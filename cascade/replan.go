package cascade

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"sync"
	"time"

	"github.com/fxamacker/cbor/v2"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// A leg is sent by the config in force when it goes. It carries a digest of all that its
// plan follows from, and is planned again if that has changed.

// handOver is how long a leg waits before a replica that has its config may try to claim it again.
const handOver = 200 * time.Millisecond

// digestOf is never zero, which legs from before there were digests have.
func digestOf(text string) uint64 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(text)) // A hash takes all.
	return h.Sum64() | 1
}

// digestName is how a replica tells the others that it has a digest.
func digestName(digest uint64) string { return fmt.Sprintf("digest:%016x", digest) }

// digestRoutes is called once the tenants have met.
func (up *tenant) digestRoutes() {
	for i := range up.routes {
		r := &up.routes[i]
		var neighbours []string
		for n := 0; r.RegexOn == OnPath && n < len(r.neighbours); n++ {
			neighbours = append(neighbours, fmt.Sprint(r.neighbours[n].Targets()))
		}
		slices.Sort(neighbours)
		settings := r.Settings
		if settings == "" {
			settings = fmt.Sprint(r.Can)
		}
		r.digest = digestOf(fmt.Sprintf("%v %q %v %v %v %q %q %v %v %v %q %q %q", up.Owns, up.CCIDs, up.crowded,
			r.Serves, r.Rules, r.RegexOn, r.Widen, r.Merge, r.Mirrored, r.shared, neighbours, r.Place, settings))
	}
}

// offered returns what this replica has, for the store to tell the others: downstreams, then digests.
func (t *topology) offered() (names []string) {
	var digests []string
	for name, d := range t.downstreams {
		names, digests = append(names, name), append(digests, digestName(digestOf(d.Place)))
	}
	for _, up := range t.tenants {
		for _, r := range up.routes {
			digests = append(digests, digestName(r.digest))
		}
	}
	slices.Sort(names)
	slices.Sort(digests)
	return append(names, slices.Compact(digests)...)
}

// outdated reports whether a leg that is to be sent must first be planned again.
func (t *topology) outdated(r *store.Record, l *store.Leg) bool {
	if up := t.tenantOf(r); up != nil {
		if route := up.route(l.Downstream); route != nil && route.digest == l.Route {
			return false
		}
	}
	return l.Downstream != listLane
}

// leftBehind reports whether a leg was sent to a place that its downstream no longer has.
func leftBehind(tx *store.Tx, d *Downstream, l *store.Leg) bool {
	return l.Place != 0 && l.Place != digestOf(d.Place) && !tx.Served(digestName(l.Place))
}

// newPlan is what takes the place of one leg.
type newPlan struct {
	// refusal is set if the leg fails whole. Otherwise there is at least one leg.
	refusal *store.Fault
	legs    []plannedLeg
	// same is set if the one leg sends what the old one did.
	same bool
}

// replan plans a leg again, and stores the result.
func (c *Cascade) replan(ctx context.Context, m member) error {
	p, err := c.newPlan(ctx, m)
	if err != nil || ctx.Err() != nil { // It stays queued.
		return err
	}
	replaced := false
	err = c.commit(scopeOfLegs([]member{m}), func(cm *commit) error {
		e, err := cm.edit(m.Trigger)
		if err != nil || !cm.endSend(m) || e.Legs[m.Leg].Task != store.Send {
			return err
		}
		l := &e.Legs[m.Leg]
		// Replicas' configs differ during a rollout, and neither is known to be the newer.
		if e.doubt(l, m); !p.same && cm.Served(digestName(l.Route)) {
			l.Due, e.dirty = cm.now.Add(handOver), true
			return nil
		}
		replaced = !p.same
		cm.replace(e, m.Leg, p)
		return nil
	})
	if err == nil && replaced {
		c.log.Info("leg planned again for a new config", zap.Stringer("trigger", m.Trigger), zap.String("downstream", m.leg().Downstream))
	}
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

// newPlan makes one plan at a time. The trigger may be much larger than the leg, and the
// size of a leg from the first release is not known.
func (c *Cascade) newPlan(ctx context.Context, m member) (p newPlan, err error) {
	if stopping(m.record, m.leg()) {
		return p, nil
	}
	select {
	case c.planning <- struct{}{}:
	case <-ctx.Done():
		return p, nil
	}
	done := sync.OnceFunc(func() { <-c.planning })
	defer done()
	var t *cdni.Trigger
	var read map[item][]string
	err = c.store.View(func(tx *store.Tx) (err error) {
		if m.plan, err = tx.Plan(m.LegID); err == nil {
			t, err = tx.Trigger(m.Trigger)
		}
		if err == nil {
			read, err = listsRead(tx, m.record)
		}
		return err
	})
	if err != nil {
		return p, err
	}
	if len(read) == 0 && slices.ContainsFunc(t.Specs, func(s cdni.Spec) bool { return s.Type == cdni.ObjectList }) {
		done() // A slow origin must hold up no other leg.
	}
	p = c.topo.Load().replan(ctx, m, t, read)
	if p.same {
		p.legs[0].plan = nil
	}
	return p, nil
}

// replan takes the specs that a leg was made from, and plans them for its downstream alone.
// read has the contents of the object lists that were read for the first plan.
func (t *topology) replan(ctx context.Context, m member, trigger *cdni.Trigger, read map[item][]string) newPlan {
	const unserved = "the downstream CDN is no longer configured to serve this"
	old, up := m.leg(), t.tenantOf(m.record)
	if up == nil {
		return newPlan{refusal: &store.Fault{Code: cdni.EPerm, CDN: t.PID, Description: "its upstream CDN was removed from the configuration before it was sent on"}}
	}
	if old.Overtaken { // A new plan would bring back what was purged.
		return newPlan{refusal: &store.Fault{Code: cdni.EReject, CDN: t.PID, Description: "a later purge overtook some of it, and then the configuration changed"}}
	}
	s, refusals := t.screen(up, trigger, loopguard.Arrived(trigger.Path, up.PID))
	if refusals != nil {
		return newPlan{refusal: &store.Fault{Code: refusals[0].Code, CDN: t.PID, Description: "the configuration changed before it was sent on: " + refusals[0].Description}}
	}
	r := up.route(old.Downstream)
	if r == nil {
		return newPlan{refusal: &store.Fault{Code: cdni.EMeta, CDN: t.shown(old.PID), Description: unserved}}
	}
	sh := share{screened: s, route: s.fit(*r), pid: t.shown(r.PID), earlier: m.plan, wanted: map[int]bool{}}
	for _, origin := range m.plan.Origins {
		sh.wanted[origin.Spec] = true
	}
	needed := func(at item) bool {
		spec := s.Specs[at.spec]
		return sh.wanted[at.spec] && spec.Objects[at.value].IsList() && !sh.route.byReference(spec, spec.Objects[at.value])
	}
	if _, forbidden := t.readLists(ctx, s, needed, read, &sh.faults); forbidden {
		return newPlan{refusal: &store.Fault{Code: cdni.EPerm, CDN: t.PID, Description: "the configuration changed before it was sent on: " + notOwned}}
	}
	sh.takeAll()
	if dropped := sh.dropped(); len(dropped) > 0 {
		sh.faults.refuse(sh.pid, cdni.EMeta, unserved, dropped...)
	}
	legs := sh.legs(t.guard.Onward(s.path))
	before, err := cbor.Marshal(m.plan)
	if err != nil || len(legs) != 1 || legs[0].Held != old.Held {
		return newPlan{legs: legs}
	}
	after, err := cbor.Marshal(legs[0].plan)
	legs[0].Weight = weightOf(len(after))
	return newPlan{legs: legs, same: err == nil && bytes.Equal(before, after)}
}

// dropped returns the items of the earlier plan that the share neither sends nor refuses.
func (sh *share) dropped() []item {
	kept := map[item]bool{}
	keep := func(items []item) {
		for _, it := range items {
			kept[it] = true
		}
	}
	for _, p := range sh.plans {
		keep(itemsOf(p.Origins...))
	}
	for _, items := range sh.faults.items {
		keep(items)
	}
	var before []item
	for _, it := range itemsOf(sh.earlier.Origins...) {
		values := len(sh.Specs[it.spec].Values)
		if it.value != wholeSpec || values == 0 {
			before = append(before, it)
			continue
		}
		for value := range values {
			before = append(before, item{it.spec, value})
		}
	}
	return slices.DeleteFunc(before, func(it item) bool { return kept[it] || kept[item{it.spec, wholeSpec}] })
}

// replace puts a new plan in the place of leg i, which is waiting to be sent.
func (cm *commit) replace(e *edit, i int, p newPlan) {
	l := &e.Legs[i]
	switch {
	case stopping(e.Record, l): // It was to be sent only to learn where to cancel it.
		e.lostTrack(l)
	case p.refusal != nil:
		e.end(l, cdni.Failed, *p.refusal)
	case p.same:
		if l.Resume != "" { // How far a driver has come may mean nothing to its successor.
			e.sendAfresh(l, l.State)
		}
		next := p.legs[0]
		l.Route, l.PID, l.Merge, l.Weight, l.Widened, e.dirty = next.Route, next.PID, next.Merge, next.Weight, next.Widened, true
	case len(e.Legs) > maxLegs:
		e.fail(l, "it has been planned again too often")
	default:
		for n := range p.legs {
			// It keeps its place in the queue, and its deadline.
			if next := &p.legs[n]; next.plan != nil && (!next.Held || e.Window.Start <= e.now) {
				next.Ready, next.Task, next.Due = l.Ready, store.Send, l.Due
			}
			p.legs[n].After = l.After
		}
		l.State, l.Retired, l.Faults = cdni.Cancelled, true, nil
		e.endTask(l)
		e.show()
		content := cm.NewContent(e.ID)
		addLegs(e.Record, content, p.legs)
		cm.PutContent(content)
	}
}
