package plan

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cascade/internal/contract"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// MaxWidenings bounds what one leg says of them.
const MaxWidenings = 16

// fit adds each item of a spec as the downstream can take it, or fails it.
func (sh *share) fit(spec cdni.Spec, origin store.Part) {
	kept, keptOrigin, load := spec, store.Part{Spec: origin.Spec, Derived: origin.Derived}, 0.0
	kept.Values = nil
	for j := range max(len(spec.Values), 1) {
		one, part := spec, origin
		part.Found = nil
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
			sh.faults.refuseFor(sh.route.PID, err, itemsOf(part)...)
		case f.Instead == nil && spec.Values != nil:
			kept.Values, keptOrigin.Values, load = append(kept.Values, one.Values...), append(keptOrigin.Values, part.Values...), load+f.Load
			keptOrigin.Found = append(keptOrigin.Found, picked(origin.Found, []int{j})...)
		default:
			part.Derived = false
			d := sh.add(*cmp.Or(f.Instead, &one), part)
			if d.load += f.Load; f.Breadth != "" && len(d.widened) <= MaxWidenings {
				d.widened = WidenedBy(d.widened, cdni.Widening{CDN: sh.route.PID, Description: sh.describe(one, origin, f)})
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

// breadths has the narrowest first.
var breadths = []contract.Breadth{"", contract.ByPath, contract.ByPrefix, contract.Everything}

// allows returns why a fit is too wide. Not even an operator can let one reach
// another tenant's content.
func (r route) allows(f contract.Fit) error {
	refuse := func(because string) error { return &rewrite.Error{Code: cdni.ESpec, Cause: f.Cause + "; " + because} }
	switch u, err := rewrite.ParseURL(f.Prefix); {
	case f.Breadth == "":
		return nil
	case r.Widen != f.Breadth && !slices.Contains(breadths[:max(slices.Index(breadths, r.Widen), 0)], f.Breadth):
		return refuse("nothing wider is done unless its operator sets widen: " + string(f.Breadth))
	case f.Breadth == contract.Everything && r.shared || f.Breadth != contract.Everything && (err != nil || !r.targets.Has(u)):
		return refuse("tcdn cannot widen it, since that would purge content that the sender does not own")
	}
	return nil
}

// describe says what was widened, in the upstream's names.
func (sh *share) describe(one cdni.Spec, origin store.Part, f contract.Fit) string {
	back := blame{back: &sh.route}
	asked, reach := sh.Specs[origin.Spec].Match.Expr, "all that the CDN holds"
	if one.Values != nil {
		asked = cmp.Or(back.url(one.Values[0]), one.Values[0])
	}
	switch start := cmp.Or(back.url(f.Prefix), f.Prefix); f.Breadth {
	case contract.ByPath:
		reach = start + " with any query"
	case contract.ByPrefix:
		reach = "all that starts with " + start
	}
	return fmt.Sprintf("%.300s became %.400s", asked, reach)
}

// WidenedBy returns a longer list, and leaves the one given as it is.
func WidenedBy(all []cdni.Widening, w cdni.Widening) []cdni.Widening {
	if len(all) > MaxWidenings || slices.Contains(all, w) {
		return all
	}
	if len(all) == MaxWidenings {
		w.Description = "and more"
	}
	return append(slices.Clip(all), w)
}
