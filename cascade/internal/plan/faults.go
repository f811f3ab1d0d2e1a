package plan

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

const (
	// maxFaults bounds the errors of one leg. v2 quotes a whole spec in each,
	// so an error for every URL would make a status grow with their square.
	maxFaults = 16
	// maxDescription is in bytes.
	maxDescription = 1024
	// wholeSpec stands for a value's index where a spec is meant as one.
	wholeSpec = -1
)

// item is one URL, CCID, pattern or the like, by its place in the trigger.
type item struct{ spec, value int }

// faults collects errors, and joins those that differ only in their items.
type faults struct {
	list  []store.Fault
	items [][]item
	// whole marks the faults that apply to everything, whatever else is added.
	whole []bool
	// hidden counts, for each, the other descriptions that were folded into it.
	hidden []int
	// most is how many it keeps apart for their descriptions alone, if that is not maxFaults.
	most int
}

// add records a fault of the items, or of everything if there are none.
func (f *faults) add(fault store.Fault, items ...item) {
	if len(fault.Description) > maxDescription {
		fault.Description = strings.ToValidUTF8(fault.Description[:maxDescription], "") + "..."
	}
	sameKind := func(g store.Fault) bool { return g.Code == fault.Code && g.CDN == fault.CDN }
	i := slices.IndexFunc(f.list, func(g store.Fault) bool {
		return sameKind(g) && g.Description == fault.Description && slices.Equal(g.Unknown, fault.Unknown)
	})
	if i < 0 && len(f.list) >= cmp.Or(f.most, maxFaults) {
		i = slices.IndexFunc(f.list, sameKind)
		if i < 0 && len(f.list) >= 2*maxFaults {
			i = len(f.list) - 1
		}
		if i >= 0 {
			f.hidden[i]++
		}
	}
	if i < 0 {
		i = len(f.list)
		f.list, f.items, f.whole, f.hidden = append(f.list, fault), append(f.items, nil), append(f.whole, false), append(f.hidden, 0)
	} else {
		f.list[i].Objects = append(f.list[i].Objects, fault.Objects...)
		for _, e := range fault.Extensions {
			if !slices.Contains(f.list[i].Extensions, e) {
				f.list[i].Extensions = append(f.list[i].Extensions, e)
			}
		}
	}
	f.items[i], f.whole[i] = append(f.items[i], items...), f.whole[i] || len(items) == 0
}

func (f *faults) refuse(by cdni.PID, code cdni.Code, cause string, items ...item) {
	f.add(store.Fault{Code: code, Description: cause, CDN: by}, items...)
}

// refuseFor records an error of package rewrite.
func (f *faults) refuseFor(by cdni.PID, err error, items ...item) {
	code := cdni.ESpec
	if e, ok := errors.AsType[*rewrite.Error](err); ok {
		code = e.Code
	}
	f.refuse(by, code, err.Error(), items...)
}

func (f *faults) done() []store.Fault {
	for i := range f.list {
		if !f.whole[i] {
			f.list[i].Parts = parts(f.items[i])
		}
		if n := f.hidden[i]; n > 0 {
			f.list[i].Description += fmt.Sprintf(" (and %d more errors)", n)
		}
	}
	return f.list
}

// parts groups items by their spec.
func parts(items []item) []store.Part {
	slices.SortFunc(items, func(a, b item) int { return cmp.Or(a.spec-b.spec, a.value-b.value) })
	var all []store.Part
	whole := false
	for _, it := range slices.Compact(items) {
		if len(all) == 0 || all[len(all)-1].Spec != it.spec {
			all, whole = append(all, store.Part{Spec: it.spec}), it.value == wholeSpec
		}
		if last := &all[len(all)-1]; !whole {
			last.Values = append(last.Values, it.value)
		}
	}
	return all
}

// itemsOf is the inverse of parts.
func itemsOf(all ...store.Part) []item {
	var items []item
	for _, p := range all {
		if p.Values == nil {
			items = append(items, item{p.Spec, wholeSpec})
		}
		for _, v := range p.Values {
			items = append(items, item{p.Spec, v})
		}
	}
	return items
}

// picked returns the elements at the indexes given. Of no elements it returns none.
func picked[T any](all []T, indexes []int) (some []T) {
	if len(all) > 0 {
		for _, i := range indexes {
			some = append(some, all[i])
		}
	}
	return some
}

// JoinFaults returns a leg's faults with those that differ only in their items as one. size is the trigger's. Each
// error may quote all of that, so the larger it is, the sooner are those of one code and CDN joined, whatever they say.
func JoinFaults(all []store.Fault, size uint32) []store.Fault {
	const mostQuoted = 1 << 20
	f := faults{most: min(max(mostQuoted/max(int(size), 1), 1), maxFaults)}
	for _, fault := range all {
		fault.Objects = slices.Clip(fault.Objects)
		f.add(fault, itemsOf(fault.Parts...)...)
	}
	return f.done()
}

// sources yields the upstream's item behind each of a plan's, with its spec and its index in that.
func sources(p *store.Plan) iter.Seq2[item, item] {
	return func(yield func(sent, source item) bool) {
		for i, origin := range p.Origins {
			s := &p.Trigger.Specs[i]
			for j := range s.Len() {
				source := item{origin.Spec, j}
				if origin.Values != nil {
					source.value = origin.Values[j]
				} else if s.Type == cdni.Pattern || s.Type == cdni.Regex {
					source.value = wholeSpec
				}
				if !yield(item{i, j}, source) {
					return
				}
			}
		}
	}
}

// WithFailures returns a leg's faults, which have their Parts, with the items of the parts that it has absorbed from a plan.
func WithFailures(own []store.Fault, whole *store.Plan, absorbed []store.Failures) []store.Fault {
	var byPlace []item
	for _, source := range sources(whole) {
		byPlace = append(byPlace, source)
	}
	all, items := slices.Clone(own), make([][]item, len(own))
	for i := range all {
		items[i], all[i].Objects = itemsOf(all[i].Parts...), slices.Clip(all[i].Objects)
	}
	for _, part := range absorbed {
		for i, f := range part.Faults {
			failed, like := itemsOf(f.Parts...), part.Like[i]
			if failed == nil {
				failed = byPlace[part.From : part.From+part.Items]
			}
			items[like], all[like].Objects = append(items[like], failed...), append(all[like].Objects, f.Objects...)
		}
	}
	for i := range all {
		all[i].Parts = parts(items[i])
	}
	return all
}

// JoinParts returns one part for each spec that some parts name.
func JoinParts(all []store.Part) []store.Part { return parts(itemsOf(all...)) }

// Narrowed returns those items of a trigger that some parts name.
func Narrowed(specs []cdni.Spec, to []store.Part) (some []cdni.Spec) {
	for _, p := range JoinParts(to) {
		s := specs[p.Spec]
		if p.Values != nil && len(p.Values) < len(s.Values)+len(s.Objects) {
			s.Values, s.Objects, s.Sent = picked(s.Values, p.Values), picked(s.Objects, p.Values), nil
		}
		some = append(some, s)
	}
	return some
}

// ErrorOf quotes the items that a fault points to.
func ErrorOf(f store.Fault, t *cdni.Trigger) cdni.Error {
	e := cdni.Error{Code: f.Code, Description: f.Description, CDN: f.CDN, Unknown: f.Unknown}
	if f.Parts == nil {
		e.Specs = t.Specs
	}
	partial := false
	for _, p := range f.Parts {
		spec := t.Specs[p.Spec]
		if p.Values != nil && len(p.Values) < len(spec.Values) {
			spec.Values, partial = picked(spec.Values, p.Values), partial || spec.Type == cdni.URLs
		}
		e.Specs = append(e.Specs, spec)
	}
	for i := 0; partial && i < len(e.Specs); i++ { // A list of objects is taken for all that have failed, so it has those of whole specs too.
		if e.Specs[i].Type == cdni.URLs {
			e.Objects = append(e.Objects, e.Specs[i].Values...)
		}
	}
	for _, i := range f.Extensions {
		e.Extensions = append(e.Extensions, t.Extensions[i])
	}
	e.Objects = append(e.Objects, f.Objects...)
	return e
}
