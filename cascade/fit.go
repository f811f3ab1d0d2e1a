package cascade

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Fitter is for a downstream that cannot name all that a trigger can. It is pure.
type Fitter interface {
	// Fit takes a spec with one item, under the downstream's names. own is what
	// is the sender's there. An error fails the item, with its code if it is a
	// *rewrite.Error.
	Fit(action cdni.Action, one cdni.Spec, own rewrite.Scope) (Fit, error)
}

// Fit is the nearest that a downstream has to an item. It never selects less.
type Fit struct {
	// Instead is a URL or pattern to send in its place, if any.
	Instead *cdni.Spec
	// Breadth is how much more that selects, and Cause why it must.
	Breadth Breadth
	Cause   string
	// Prefix is what all that it selects starts with, if Breadth is ByPrefix.
	Prefix string
	// Load is the part of one request that it fills, if that is known.
	Load float64
}

// Breadth is how far beyond an item a downstream acts. The zero value is not at all.
type Breadth string

// The breadths.
const (
	// ByPrefix is all that starts as the item does.
	ByPrefix Breadth = "prefix"
	// Everything is all that the downstream holds.
	Everything Breadth = "all"
)

// maxWidenings bounds what one leg says of them.
const maxWidenings = 16

// fit adds each item of a spec as the downstream can take it, or fails it.
func (sh *share) fit(spec cdni.Spec, origin store.Part) {
	kept, keptOrigin, load := spec, store.Part{Spec: origin.Spec, Derived: origin.Derived}, 0.0
	kept.Values = nil
	for j := range max(len(spec.Values), 1) {
		one, part := spec, origin
		if spec.Values != nil {
			if one.Values, part.Values = spec.Values[j:j+1], []int{j}; origin.Values != nil {
				part.Values[0] = origin.Values[j]
			}
		}
		f, err := sh.route.Fitter.Fit(sh.Action, one, sh.route.targets)
		if err == nil {
			err = sh.route.allows(f)
		}
		switch {
		case err != nil:
			sh.faults.refuseFor(sh.pid, err, itemsOf(part)...)
		case f.Instead == nil && spec.Values != nil:
			kept.Values, keptOrigin.Values, load = append(kept.Values, one.Values...), append(keptOrigin.Values, part.Values...), load+f.Load
		default:
			part.Derived = false
			d := sh.add(*cmp.Or(f.Instead, &one), part)
			if d.load += f.Load; f.Breadth != "" && len(d.widened) <= maxWidenings {
				d.widened = widenedBy(d.widened, cdni.Widening{CDN: sh.pid, Description: sh.describe(one, origin, f)})
			}
		}
	}
	if kept.Values != nil {
		sh.add(kept, keptOrigin).load += load
	}
}

// fitsAll reports whether the downstream can take each of some regexes as it is.
func (sh *share) fitsAll(spec cdni.Spec, exprs []string) bool {
	return sh.route.Fitter == nil || !slices.ContainsFunc(exprs, func(expr string) bool {
		spec.Match.Expr = expr
		_, err := sh.route.Fitter.Fit(sh.Action, spec, sh.route.targets)
		return err != nil
	})
}

// allows returns why a fit is too wide. Not even an operator can let one reach
// another tenant's content.
func (r route) allows(f Fit) error {
	refuse := func(because string) error { return &rewrite.Error{Code: cdni.ESpec, Cause: f.Cause + "; " + because} }
	switch u, err := rewrite.ParseURL(f.Prefix); {
	case f.Breadth == "":
		return nil
	case r.Widen != f.Breadth && r.Widen != Everything:
		return refuse("nothing wider is done unless its operator sets widen: " + string(f.Breadth))
	case f.Breadth == Everything && r.shared || f.Breadth == ByPrefix && (err != nil || !r.targets.Has(u)):
		return refuse("anything wider would reach content that is not the sender's")
	}
	return nil
}

// describe says what was widened, in the upstream's names.
func (sh *share) describe(one cdni.Spec, origin store.Part, f Fit) string {
	back := blame{back: &sh.route}
	asked, reach := sh.Specs[origin.Spec].Match.Expr, "all that the CDN holds"
	if one.Values != nil {
		asked = cmp.Or(back.url(one.Values[0]), one.Values[0])
	}
	if f.Breadth == ByPrefix {
		reach = "all that starts with " + cmp.Or(back.url(f.Prefix), f.Prefix)
	}
	return fmt.Sprintf("%.300s became %.400s", asked, reach)
}

// widenedBy returns a longer list, and leaves the one given as it is.
func widenedBy(all []cdni.Widening, w cdni.Widening) []cdni.Widening {
	if len(all) > maxWidenings || slices.Contains(all, w) {
		return all
	}
	if len(all) == maxWidenings {
		w.Description = "and more"
	}
	return append(slices.Clip(all), w)
}

// passOn takes in what a downstream says that it has widened.
func (e *edit) passOn(l *store.Leg, reported []cdni.Widening) {
	for _, w := range reported[:min(len(reported), maxWidenings+1)] {
		before := len(l.Widened)
		w = cdni.Widening{CDN: e.topo.shown(cmp.Or(w.CDN, l.PID)), Description: e.inUpstreamsNames(l, w.Description)}
		if l.Widened = widenedBy(l.Widened, w); len(l.Widened) > before {
			e.show()
		}
	}
}

// inUpstreamsNames cuts what a downstream has said to size, and rewrites its URLs back.
func (e *edit) inUpstreamsNames(l *store.Leg, said string) string {
	var back blame
	if up := e.topo.tenantOf(e.Record); up != nil {
		back.back = up.route(l.Downstream)
	}
	return back.text(fmt.Sprintf("%.*s", maxDescription, said))
}
