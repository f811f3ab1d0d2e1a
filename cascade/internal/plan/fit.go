package plan

import (
	"cmp"
	"slices"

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
			one.Values, part.Values = spec.Values[j:j+1], []int{j}
			if origin.Values != nil {
				part.Values[0] = origin.Values[j]
			}
		}
		f, err := sh.route.Fitter.Fit(sh.Action, one, sh.route.targets)
		if sh.takedown && (err != nil || f.Breadth != "") && sh.route.anyQuery(one.Values[0]) != nil {
			f, err = rewrite.Fit{}, nil // Its pattern will be sent in its place, and is just what was asked.
		}
		if err == nil {
			err = f.Check(sh.route.Widen, sh.route.targets, !sh.route.shared)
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
			d.load += f.Load
			if f.Breadth != "" && len(d.widened) <= MaxWidenings {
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

// describe says what was widened, in the upstream's names.
func (sh *share) describe(one cdni.Spec, origin store.Part, f rewrite.Fit) string {
	back := blame{back: &sh.route}
	asked := sh.Specs[origin.Spec].Match.Expr
	if one.Values != nil {
		asked = cmp.Or(back.url(one.Values[0]), one.Values[0])
	}
	return f.Describe(asked, cmp.Or(back.url(f.Prefix), f.Prefix))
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
