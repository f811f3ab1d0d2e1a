package inspect

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/store"
)

// Explanation is a dry run.
type Explanation struct {
	Upstream string      `json:"upstream"`
	Action   cdni.Action `json:"action"`
	// Errors are those that belong to no downstream.
	Errors      []Fault `json:"errors"`
	Downstreams []Share `json:"downstreams"`
	// Lists are the object lists that were read.
	Lists []ListSummary `json:"lists,omitempty"`
	// ListsOmitted counts those that are left out, since there are too many to show.
	ListsOmitted int `json:"lists-omitted,omitzero"`
}

// ListSummary is what was found in a list, and in those that it leads to.
type ListSummary struct {
	URL    string           `json:"url"`
	URLs   int              `json:"urls"`
	Live   string           `json:"live,omitempty"`
	Groups []indirect.Group `json:"groups"`
}

// Share is what would become of a trigger at one downstream.
type Share struct {
	Name string   `json:"name"`
	PID  cdni.PID `json:"pid"`
	Kind string   `json:"kind"`
	// Skipped says why it would get nothing, if that is no error.
	Skipped  string    `json:"skipped,omitempty"`
	After    []string  `json:"after,omitempty"`
	Requests []Request `json:"requests"`
	// Errors are of the items that cannot be put to it.
	Errors  []Fault         `json:"errors"`
	Widened []cdni.Widening `json:"widened,omitempty"`
	// NotServed are the items that it does not serve.
	NotServed []Item `json:"not-served"`
	// Abridged is set if the share is too large to show. The lists above then have only their starts, and Errors
	// the starts of their items. A Request that is shown only in part has no Body.
	Abridged *Totals `json:"abridged,omitzero"`
}

// Totals counts all that a Share has, whether it is shown or not.
type Totals struct {
	Requests int `json:"requests"`
	// Items are those of all the requests.
	Items     int `json:"items"`
	Widened   int `json:"widened"`
	NotServed int `json:"not-served"`
}

// Request is one trigger that a downstream would be sent.
type Request struct {
	Path  []cdni.PID `json:"cdn-path"`
	Items []Mapping  `json:"items"`
	// Body is the request as it would be posted. It is empty for a cache or a vendor.
	Body string `json:"body"`
}

// Fails reports whether the trigger would fail though every downstream did as told.
func (e *Explanation) Fails() bool {
	return len(e.Errors) > 0 || slices.ContainsFunc(e.Downstreams, func(s Share) bool { return len(s.Errors) > 0 })
}

// The sizes here are about those of the JSON.
const (
	// explanationBytes bounds an Explanation, apart from each downstream's name and the descriptions of its few errors.
	explanationBytes = 32 << 20
	// startBytes bounds each list of a share that is abridged.
	startBytes = 16 << 10
	// itemOverhead is what an item takes beside its text.
	itemOverhead = 40
)

// allowance is how much more of a list may be shown. Once something has not fitted, nothing does, so a list has no gaps.
type allowance struct {
	bytes int
	full  bool
}

// take uses up some bytes, and reports whether they have fitted.
func (r *allowance) take(bytes int) bool {
	r.full = r.full || bytes > r.bytes
	if !r.full {
		r.bytes -= bytes
	}
	return !r.full
}

// Explain puts a dry run of t in the terms of the config that it was made with. A
// downstream's share is shown whole if it takes at most half of the room that is left.
func Explain(ctx context.Context, c *config.Config, upstream string, t *cdni.Trigger, run *cascade.DryRun) (*Explanation, error) {
	const forTrigger = explanationBytes / 16
	e := &Explanation{Upstream: upstream, Action: t.Action, Errors: faultsWithin(&allowance{bytes: forTrigger}, t, run.Faults)}
	e.addLists(&allowance{bytes: forTrigger}, run.Lists)
	left := explanationBytes - 2*forTrigger
	for i := range c.Downstreams {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		d := &c.Downstreams[i]
		planned, whole := run.Share(d.Name), &allowance{bytes: left / 2}
		v := &shareBuilder{asked: t, downstream: d, requests: whole, errors: whole, widened: whole, notServed: whole}
		v.fill(planned, func() bool { return whole.full })
		if !whole.full {
			left -= left/2 - whole.bytes
		} else {
			each := min(startBytes, left/1024)
			start := func() *allowance { return &allowance{bytes: each} }
			v = &shareBuilder{asked: t, downstream: d, requests: start(), errors: start(), widened: start(), notServed: start()}
			v.fill(planned, func() bool { return false })
			v.Abridged = new(v.totals)
			left -= 4 * each
		}
		v.nameRules(planned)
		e.Downstreams = append(e.Downstreams, v.Share)
	}
	return e, nil
}

func (e *Explanation) addLists(within *allowance, lists map[string]indirect.Listing) {
	for _, url := range slices.Sorted(maps.Keys(lists)) {
		found := lists[url]
		size := itemOverhead + len(url) + len(found.Live)
		for _, g := range found.Groups {
			size += itemOverhead + len(g.Rendition) + len(g.Skipped) + len(g.First)
		}
		if within.take(size) {
			e.Lists = append(e.Lists, ListSummary{url, len(found.URLs), found.Live, found.Groups})
		}
	}
	e.ListsOmitted = len(lists) - len(e.Lists)
}

// faultsWithin leaves out only items, since the errors say whether the trigger would fail, and a plan has few of them.
func faultsWithin(within *allowance, asked *cdni.Trigger, stored []store.Fault) (faults []Fault) {
	for i := range stored {
		f := itemFilter{asked: asked, most: within.bytes / itemOverhead}.faults(stored[i : i+1])[0]
		var shown []Item // It is a copy, so that the rest is not kept.
		for _, item := range f.Items.First {
			if within.take(itemOverhead + len(item.Text)) {
				shown = append(shown, item)
			}
		}
		f.Items.First, within.full = shown, within.full || len(shown) < f.Items.Count
		faults = append(faults, f)
	}
	return faults
}

// shareBuilder is a Share that is being made, with the room for each of its lists.
type shareBuilder struct {
	Share
	asked                                *cdni.Trigger
	downstream                           *config.Downstream
	requests, errors, widened, notServed *allowance
	totals                               Totals
}

// fill shows what there is room for, and counts all of it, unless it is told to stop.
func (v *shareBuilder) fill(planned cascade.DryShare, stop func() bool) {
	d, l := v.downstream, itemFilter{asked: v.asked}
	v.Share = Share{Name: d.Name, PID: d.PID, Kind: d.Kind, Skipped: planned.Skipped}
	if planned.Skipped != "" {
		return
	}
	concerned := make([][]bool, len(v.asked.Specs))
	for i, s := range v.asked.Specs {
		concerned[i] = make([]bool, size(s))
	}
	mark := func(spec, value int) { concerned[spec][value] = true }
	for leg := range planned.Legs {
		v.Errors = append(v.Errors, faultsWithin(v.errors, v.asked, leg.Faults)...)
		for _, f := range leg.Faults {
			l.places(f.Parts, mark)
		}
		for _, w := range leg.Widened {
			v.totals.Widened++
			if v.widened.take(len(text.Value(w))) {
				v.Widened = append(v.Widened, w)
			}
		}
		if leg.Plan != nil && v.addRequest(leg.Plan, mark) {
			v.After = planned.After
		}
		if stop() {
			return
		}
	}
	for i, s := range v.asked.Specs {
		for j, served := range concerned[i] {
			if !served {
				v.addNotServed(itemOf(s, j))
			}
		}
	}
}

func (v *shareBuilder) addNotServed(item Item) {
	v.totals.NotServed++
	if v.notServed.take(itemOverhead + len(item.Text)) {
		v.NotServed = append(v.NotServed, item)
	}
}

// addRequest marks the items that a plan was made from, and returns false if the downstream's dialect cannot say it.
func (v *shareBuilder) addRequest(plan *store.Plan, mark func(spec, value int)) bool {
	r, items := Request{Path: plan.Trigger.Path}, 0
	v.requests.take(itemOverhead * (1 + len(r.Path)))
	forEachPlanItem(plan, func(_ cdni.Spec, after Item, spec, value int) {
		mark(spec, value)
		items++
		before := itemOf(v.asked.Specs[spec], value)
		if v.requests.take(2*itemOverhead + len(before.Text) + len(after.Text)) {
			r.Items = append(r.Items, Mapping{Before: before, After: after})
		}
	})
	if dialect := v.downstream.Dialect; dialect != "" {
		// It is encoded even if it is not shown, since only that tells whether it would fail.
		body, err := dialect.EncodeTrigger(&plan.Trigger)
		if err != nil {
			// Each of very many parts may fail so, and one error is enough to say it.
			f := inexpressible(v.PID, err)
			fits := v.errors.take(itemOverhead + len(f.Description))
			if fits || v.Errors == nil {
				v.Errors = append(v.Errors, f)
			}
			return false
		}
		if v.requests.take(len(body)) {
			r.Body = string(body)
		}
	}
	v.totals.Requests++
	v.totals.Items += items
	if r.Items != nil {
		v.Requests = append(v.Requests, r)
	}
	return true
}

// nameRules is called once it is known which items are shown.
func (v *shareBuilder) nameRules(planned cascade.DryShare) {
	var changed []*Mapping
	var texts []string
	for _, r := range v.Requests {
		for i, m := range r.Items {
			if m.After != m.Before {
				changed, texts = append(changed, &r.Items[i]), append(texts, m.After.Text)
			}
		}
	}
	rules := planned.Rules(texts)
	for _, m := range changed {
		if rule, ok := rules[m.After.Text]; ok {
			m.Rule = rule.String()
		}
	}
}

func inexpressible(pid cdni.PID, err error) Fault {
	if e, ok := errors.AsType[*cdni.InexpressibleError](err); ok {
		return Fault{Code: e.Code, CDN: pid, Description: e.Cause}
	}
	return Fault{Code: cdni.ECDN, CDN: pid, Description: err.Error()}
}
