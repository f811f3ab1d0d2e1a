package transcript

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cascade/internal/model"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/store"
)

// The commands of an upstream, which is studio unless from= says otherwise, and an operator's on a trigger.

func from(w *words) string { return w.x.Topology().UpstreamID(cmp.Or(w.text("from"), "studio")) }

// extensions reads start= and end=, which count from now; priority= and after=; and ext=TYPE:VALUE. The flags apply to each.
func (x *example) extensions(w *words) (all []cdni.Extension) {
	var window, prerequisites []string
	for _, side := range []string{"start", "end"} {
		if d := w.duration(side); d != 0 {
			window = append(window, fmt.Sprintf("%q:%d", side, x.Now().Time().Add(d).Unix()))
		}
	}
	if window != nil {
		all = append(all, cdni.Extension{Type: cdni.TimePolicy, Value: cdni.Raw(`{"unix-time-window":{` + strings.Join(window, ",") + `}}`)})
	}
	for _, id := range list[string](w, "after") {
		if strings.HasPrefix(id, "#") {
			id = "https://tcdn.test/" + w.id(id).String()
		}
		prerequisites = append(prerequisites, `"`+id+`"`)
	}
	if priority := w.number("priority"); priority != 0 || prerequisites != nil {
		all = append(all, cdni.Extension{Type: cdni.ExecutionPolicy, Value: fmt.Appendf(nil, `{"priority":%d,"prerequisites":[%s]}`, priority, strings.Join(prerequisites, ","))})
	}
	for _, text := range w.values("ext") {
		kind, value, _ := strings.Cut(text, ":")
		all = append(all, cdni.Extension{Type: cdni.ExtensionType(kind), Value: cdni.Raw(value)})
	}
	mandatory, safe, incomprehensible := !w.flag("optional"), !w.flag("unsafe"), w.flag("incomprehensible")
	for i := range all {
		all[i].MandatoryToEnforce, all[i].SafeToRedistribute, all[i].Incomprehensible = &mandatory, &safe, &incomprehensible
	}
	return all
}

func (x *example) trigger(w *words) *cdni.Trigger {
	t := &cdni.Trigger{
		Action: cdni.Action(w.next()), Dialect: cdni.Dialect(cmp.Or(w.text("dialect"), "v2")), Path: list[cdni.PID](w, "path"),
		Labels: w.values("label"), Start: w.flag("active"), Extensions: x.extensions(w),
	}
	if w.flag("takedown") {
		t.Extensions = append(t.Extensions, cdni.Extension{Type: cdni.Takedown, Value: cdni.Raw("{}")})
	}
	t.Specs = w.specs()
	return t
}

// send ACTION ITEM… creates a trigger. With mark=WORD it has come through the CDNs in via=, or else through its upstream.
func (x *example) send(w *words) {
	r := &store.Record{Upstream: from(w), Key: w.text("key")}
	if word := w.text("mark"); word != "" {
		r.Mark = new(loopguard.Derive(uuid.Nil, word))
		x.marks[*r.Mark] = word
		for pid := range strings.SplitSeq(cmp.Or(w.text("via"), string(x.Topology().Tenant(r.Upstream).PID)), ",") {
			r.Via = append(r.Via, loopguard.Name(cdni.PID(pid)))
		}
	}
	x.refused(x.Accept(r, x.trigger(w), nil))
}

// modify #N changes one.
func (x *example) modify(w *words) {
	id := w.id(w.next())
	change := cdni.Change{State: cdni.State(w.text("state")), Action: cdni.Action(w.text("action")), Labels: w.values("label"), Extensions: x.extensions(w)}
	twice := w.flag("twice") // Two requests have read the same trigger.
	change.Specs = w.specs()
	m, err := x.Modify(id, change)
	if err == nil {
		err = x.Do(m)
	}
	if err == nil && twice {
		err = x.Do(m)
	}
	x.refused(err)
}

// cancel #N… stops triggers. With the flag delete, it deletes them.
func (x *example) cancel(w *words) {
	c := machine.Cancel{Upstream: from(w), Path: list[cdni.PID](w, "path"), Delete: w.flag("delete")}
	for _, id := range w.rest() {
		c.IDs = append(c.IDs, w.id(id))
	}
	x.refused(x.Do(c))
}

// abort #N is an operator's cancel.
func (x *example) abort(w *words) { x.refused(x.Do(machine.Abort{ID: w.id(w.next())})) }

// retry #N is an operator's, of the leg that leg= gives, or else of the first.
func (x *example) retry(w *words) {
	x.refused(x.Repeat(machine.Repeats{LegID: store.LegID{Trigger: w.id(w.next()), Leg: w.number("leg")}, Again: w.flag("again")}))
}

// dismiss #N writes off all of a trigger's failures.
func (x *example) dismiss(w *words) {
	x.refused(x.Do(&machine.Dismiss{ID: w.id(w.next()), Wanted: func(*store.Record, store.Failure) bool { return true }}))
}

// owed lists the unsettled failures.
func (x *example) owed(*words) {
	for r := range x.Records() {
		for _, f := range r.Unsettled() {
			x.print("#%d at %q: owed=%t given-up=%t", model.Number(r.ID), strings.TrimPrefix(x.Topology().DownstreamName(f.Place), "\x01"), f.Owed, f.GivenUp)
		}
	}
}

// replay NAME sends a downstream again what has failed there or, with the flag backfill, all that is kept.
func (x *example) replay(w *words) {
	p := machine.Replay{Downstream: laneOf(w), Backfill: w.flag("backfill"), Again: w.flag("again"), GivenUp: w.flag("given-up")}
	for _, r := range slices.Backward(slices.Collect(x.Records())) {
		for what, err := range p.Candidates(x.Topology(), x, r, x.Now()) {
			if err == nil && r.Action == cdni.Preposition {
				err = x.unpurged(r, what)
			}
			if err == nil {
				err = x.Repeat(what)
			}
			if err != nil {
				x.print("#%d is passed over: %v", model.Number(r.ID), err)
			}
		}
	}
}

func (x *example) unpurged(r *store.Record, what machine.Repeats) error {
	fill, err := machine.FillOf(x, r, what, 0)
	x.must(err)
	for later := range x.Records() {
		left, err := machine.Unpurged(x, []machine.Fill{fill}, later)
		x.must(err)
		if len(left) == 0 {
			return machine.ErrPurged
		}
	}
	return nil
}

// status #N prints whose a trigger is, and what its status has beside its state.
func (x *example) status(w *words) {
	id := w.id(w.next())
	r, err := x.Peek(id)
	x.refused(err)
	if err == nil {
		x.print("%s, of %s", r.State, x.Topology().UpstreamName(r.Upstream))
		x.printStatus(id)
	}
}

func (x *example) printStatus(id uuid.UUID) {
	s, err := x.Status(id)
	x.must(err)
	if s.Reason != "" {
		x.print("  reason: %s", s.Reason)
	}
	for _, e := range s.Errors {
		x.printError(e)
	}
	if s.Counts.Objects != nil {
		x.print("  objects: %d", *s.Counts.Objects)
	}
	if s.Counts.Nodes != nil {
		x.print("  nodes: %d", *s.Counts.Nodes)
	}
	if s.Verified != (cdni.Verification{}) {
		x.print("  verified: %+v", s.Verified)
	}
	if j := s.Joins; !j.IsZero() {
		x.print("  covers %d, relies on %d, else-complete=%t", len(j.Covers), len(j.ReliesOn), j.ElseComplete)
	}
	if s.Expected.After(s.Modified) {
		x.print("  expected at %s", s.Expected.UTC().Format("15:04:05"))
	}
}

func (x *example) printError(e cdni.Error) {
	about := strings.TrimSpace(model.DescribeTrigger(&cdni.Trigger{Specs: e.Specs, Extensions: e.Extensions}))
	if objects := strings.Join(e.Objects, " "); objects != "" && objects != about {
		about += " (" + objects + ")"
	}
	x.print("  %s at %s for %s: %s", e.Code, e.CDN, about, e.Description)
}

// explain ACTION ITEM… prints a trigger's plan, and stores nothing.
func (x *example) explain(w *words) {
	upstream, topo := from(w), x.Topology()
	t := x.trigger(w)
	run, err := topo.Explain(context.Background(), upstream, t)
	x.refused(err)
	if err != nil {
		return
	}
	skipped := map[string]string{}
	for _, d := range topo.Downstreams {
		share := run.Share(d.ID)
		if share.Skipped != "" {
			skipped[d.Name] = share.Skipped
		}
		for l := range share.Legs {
			if l.Plan == nil {
				x.print("%s fails", d.Name)
			} else {
				x.print("%s gets %s, by way of %v", d.Name, model.DescribeTrigger(&l.Plan.Trigger), l.Plan.Trigger.Path)
				x.printLeg(share, l)
			}
			for _, f := range l.Faults {
				x.printError(plan.ErrorOf(f, t))
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(skipped)) {
		x.print("%s gets nothing: %s", name, skipped[name])
	}
	for _, f := range run.Faults {
		x.printError(plan.ErrorOf(f, t))
	}
}

func (x *example) printLeg(share plan.DryShare, l plan.Leg) {
	for _, spec := range l.Plan.Trigger.Specs {
		rules := share.Rules(spec.Items())
		for _, item := range spec.Items() {
			if rule, ok := rules[item]; ok {
				x.print("  the rule for %s made %s", rule.From(), item)
			}
		}
	}
	for _, w := range l.Widened {
		x.print("  widened: %s", w.Description)
	}
	if share.After != nil {
		x.print("  after %v", share.After)
	}
	if l.Held {
		x.print("  tcdn keeps the time window")
	}
}

// offer prints what an upstream may ask for.
func (x *example) offer(w *words) {
	for _, s := range x.Topology().Tenant(from(w)).Offer().Scopes {
		x.print("%s %s: %v %v", s.Action, s.Subject, s.Specs, s.Extensions)
	}
}
