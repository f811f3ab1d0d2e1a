package inspect

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Outcome is what one trigger has done about one URL at one downstream.
type Outcome struct {
	Name  string     `json:"name"`
	State cdni.State `json:"state"`
	// At is when it ended there or, if it has not, when it was asked for.
	At       time.Time   `json:"at,omitzero"`
	Trigger  uuid.UUID   `json:"trigger,omitzero"`
	Upstream string      `json:"upstream,omitempty"`
	Action   cdni.Action `json:"action,omitempty"`
	Retry    bool        `json:"retry,omitzero"`
	// Item is the one that covers the URL, such as a segment's playlist.
	Item Item `json:"item,omitzero"`
	// Remarks have the errors that concern the URL, or else what it waits for, or why it is not confirmed.
	Remarks []string `json:"remarks,omitempty"`
}

// coveringTrigger works out the outcomes of one trigger, which has items that are sure to cover the URL.
type coveringTrigger struct {
	*inquiry
	tx     *store.Tx
	record *store.Record
	asked  *cdni.Trigger
	hits   []hit
}

// addOutcomes gives an outcome to each downstream that has none yet and that the trigger concerns, and reports whether there was any.
func (t coveringTrigger) addOutcomes() (added bool, _ error) {
	legs := map[string][]int{}
	for downstream := range t.names[t.record.Upstream] {
		legs[downstream] = nil
	}
	for i, l := range t.record.Legs {
		if l.Downstream != "" && !l.Retired {
			legs[l.Downstream] = append(legs[l.Downstream], i)
		}
	}
	// Errors and notes are taken from this, which has no more than a tenant may see.
	shown := t.shownTo(t.tenant, t.record)
	for _, downstream := range slices.Sorted(maps.Keys(legs)) {
		if t.outcomes[downstream] != nil {
			continue
		}
		o, err := t.outcomeAt(shown, downstream, legs[downstream])
		if err != nil {
			return added, err
		}
		if o.State != "" {
			o.Name, o.Trigger, o.Upstream, o.Action = t.Cascade.DownstreamName(downstream), shown.ID, shown.Upstream, shown.Action
			o.At, o.Retry, o.Item = cmp.Or(o.At, shown.Created.Time()), shown.RetryOf != nil, itemOf(t.asked.Specs[t.hits[0].spec], t.hits[0].value)
			t.outcomes[downstream] = &o
			added = true
		}
	}
	return added, nil
}

// outcomeAt returns an outcome with no State if the trigger has nothing to do with the URL at a downstream.
func (t coveringTrigger) outcomeAt(shown *store.Record, downstream string, legs []int) (Outcome, error) {
	mapped, served := t.names[t.record.Upstream][downstream]
	var own, others []Outcome
	for _, i := range legs {
		l := &shown.Legs[i]
		o, carries, err := t.ofLeg(shown, i, mapped)
		switch {
		case err != nil:
			return o, err
		case carries, l.InPath && served:
			own = append(own, o)
		case l.Absorbed > 0, l.Paged && l.State != cdni.Complete:
			// It stands for parts that have left the record, or were never cut, and does not say for which.
			plan, err := orEmpty(t.tx.PlanItems(t.record, i, 0, math.MaxInt))
			if err != nil {
				return o, err
			}
			if t.sends(plan, mapped) {
				others = append(others, o)
			}
		}
	}
	if own == nil {
		own = others
	}
	if own != nil {
		return slices.MaxFunc(own, func(a, b Outcome) int { return worse(a.State, b.State) }), nil
	}
	if served && legs == nil && cmp.Or(t.record.Only, downstream) == downstream {
		return t.unsent(shown), nil
	}
	return Outcome{}, nil
}

// ofLeg returns how a leg has gone as far as the URL is concerned, and whether that is known to be among its own items.
func (t coveringTrigger) ofLeg(shown *store.Record, i int, mapped string) (o Outcome, carries bool, _ error) {
	l := &shown.Legs[i]
	s := t.legState(shown, l, t.tenant)
	o = Outcome{State: l.State, At: l.Ended.Time()}
	if remark := s.Remark(); remark != "" {
		o.Remarks = []string{remark}
	}
	plan, err := orEmpty(t.tx.Plan(t.record, i))
	faults := l.Faults
	if err == nil && l.Archived > 0 {
		faults, err = cascade.Faults(t.tx, shown, i)
	}
	if err != nil {
		return o, false, err
	}
	sent := t.sends(plan, mapped)
	carries = sent && (!l.Paged || t.pastCursor(i, mapped))
	errs := t.errorsOf(faults, carries)
	switch {
	case l.Skipped():
		o.State = cdni.Processed
	case l.State == cdni.Complete && t.Cascade.Moved(&t.record.Legs[i]):
		o.State, o.Remarks = cdni.Processed, []string{"it was carried out at an address or zone that this downstream no longer has"}
	case l.State == cdni.Complete && slices.ContainsFunc(t.asked.Extensions, limitsPlaces):
		o.State, o.Remarks = cdni.Processed, []string{"its location policy may have left some caches out"}
	case l.State != cdni.Failed:
	case errs != nil:
		o.Remarks, carries = errs, true
	default:
		o.State, o.Remarks = cdni.Processed, []string{"the trigger has failed there, though no error concerns this URL"}
	}
	return o, carries, nil
}

func limitsPlaces(e cdni.Extension) bool { return e.Type == cdni.LocationPolicy }

// pastCursor reports whether a paged leg has yet to cut the part with the URL. If that cannot be read, it may have.
func (t coveringTrigger) pastCursor(i int, mapped string) bool {
	rest, err := t.tx.PlanItems(t.record, i, t.record.Legs[i].From, math.MaxInt)
	return err != nil || t.sends(rest, mapped)
}

// sends reports whether a plan has an item that was made from a hit, and that still selects the URL by its name there.
// A pattern does not if it was narrowed to other content. With no name there, only an item that spells the URL out counts.
func (t coveringTrigger) sends(plan *store.Plan, mapped string) (sends bool) {
	name := cmp.Or(parseTarget(mapped), t.target)
	if plan.Trigger.Specs == nil { // It is an outline.
		return mapped != "" && t.named(plan.Origins) != nil
	}
	forEachPlanItem(plan, func(sent cdni.Spec, after Item, spec, value int) {
		if !sends && slices.ContainsFunc(t.hits, func(h hit) bool { return h.place == place{spec, value} }) {
			sends = after.Kind == "list" || name.selectedBy(sent, after.Text) || itemOf(t.asked.Specs[spec], value).Kind == "url" && (mapped == "" || t.record.Takedown)
		}
	})
	return sends
}

// named returns the first hit that some parts point to.
func (t coveringTrigger) named(parts []store.Part) *hit {
	for _, p := range parts {
		for _, h := range t.hits {
			if h.in(p) {
				return &h
			}
		}
	}
	return nil
}

// errorsOf returns the errors that concern the URL. One that names no item does if whole is set.
func (t coveringTrigger) errorsOf(faults []store.Fault, whole bool) (errs []string) {
	for _, f := range faults {
		h := t.named(f.Parts)
		// An error about a list says which of the URLs in it have failed.
		ofOthers := h != nil && h.match == Lists && f.Objects != nil
		if h != nil && !ofOthers || f.Parts == nil && whole || slices.ContainsFunc(f.Objects, t.target.is) {
			errs = append(errs, Fault{Code: f.Code, CDN: f.CDN, Description: f.Description}.String())
		}
	}
	return errs
}

// unsent is the outcome at a downstream that serves the URL and has no leg: the trigger was refused, or its lists are not read.
func (t coveringTrigger) unsent(shown *store.Record) (o Outcome) {
	faults := slices.Clone(shown.Faults)
	for i := range shown.Legs {
		l := &shown.Legs[i]
		if l.Downstream != "" {
			return Outcome{} // It was planned, at a time when this downstream did not serve the URL.
		}
		if !l.Retired && l.State != cdni.Complete {
			o.State, faults = l.State, append(faults, l.Faults...)
		}
	}
	for _, f := range faults {
		o.State = cmp.Or(o.State, cdni.Failed)
		o.Remarks = append(o.Remarks, "nothing was sent: "+Fault{Code: f.Code, CDN: f.CDN, Description: f.Description}.String())
	}
	return o
}
