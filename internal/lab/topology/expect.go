package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

// Check is one expectation, and whether it held.
type Check struct {
	What   string `json:"what"`
	Passed bool   `json:"passed"`
	// Got is what was so instead.
	Got string `json:"got,omitempty"`
}

// verdict passes unless something is wrong.
func verdict(what string, wrong ...string) Check {
	const most = 3
	if more := len(wrong) - most; more > 0 {
		wrong = append(wrong[:most], fmt.Sprintf("and %d more", more))
	}
	return Check{what, len(wrong) == 0, strings.Join(wrong, "; ")}
}

func unless(right bool, got string) []string {
	if right {
		return nil
	}
	return []string{got}
}

func (l *Lab) judge(t *Trigger, o *Outcome, hops []*Hop, objects copies) []Check {
	got := "it is " + string(cmp.Or(o.State, "not taken"))
	if !o.State.Finished() {
		got += fmt.Sprintf(" after %s: %s", brief(o.Seconds), cmp.Or(o.Reason, "no reason is given"))
	}
	checks := []Check{verdict("the trigger is "+string(t.Expect.State), unless(o.State == t.Expect.State, got)...)}
	if t.Expect.Errors != nil {
		checks = append(checks, l.judgeErrors(t.Expect.Errors, o.Errors)...)
	}
	for _, x := range t.Expect.At {
		checks = append(checks, l.judgeNodes(x, hops)...)
	}
	return append(checks, l.judgeCaches(t.Expect, objects)...)
}

// judgeErrors wants each error that is expected, and no other.
func (f *File) judgeErrors(wanted []ExpectedError, errs []remote.Error) []Check {
	describe := func(code cdni.Code, at string) string { return strings.TrimSuffix(string(code)+" at "+at, " at ") }
	fits := func(x ExpectedError, e remote.Error) bool {
		return x.Code == e.Code && (x.At == "" || f.pidOf(x.At) == f.pidOf(string(e.CDN)))
	}
	var want, got []string
	var counts []Check
	passed := true
	for _, x := range wanted {
		told := len(slices.DeleteFunc(slices.Clone(errs), func(e remote.Error) bool { return !fits(x, e) }))
		want, passed = append(want, describe(x.Code, x.At)), passed && told > 0
		if x.Times > 0 {
			counts = append(counts, verdict(describe(x.Code, x.At)+" is told "+text.Count(x.Times, "time"), unless(told == x.Times, "it is told "+text.Count(told, "time"))...))
		}
	}
	for _, e := range errs {
		got = append(got, describe(e.Code, string(e.CDN)))
		passed = passed && slices.ContainsFunc(wanted, func(x ExpectedError) bool { return fits(x, e) })
	}
	which := verdict("the errors are "+cmp.Or(text.And(want), "none"), unless(passed, "they are "+cmp.Or(text.And(distinct(got)), "none"))...)
	return append([]Check{which}, counts...)
}

func distinct(words []string) []string { return slices.Compact(slices.Sorted(slices.Values(words))) }

// judgeNodes compares what is expected with all the triggers that each node took, taken together.
func (f *File) judgeNodes(x NodeExpect, hops []*Hop) (checks []Check) {
	takenBy := func(name string) []*Hop {
		return slices.DeleteFunc(slices.Clone(hops), func(h *Hop) bool { return h.To != name || h.State == "" })
	}
	compare := func(verb string, want []string, of func(taken []*Hop) []string) {
		var wrong []string
		for _, name := range x.nodes {
			got := distinct(of(takenBy(name)))
			wrong = append(wrong, unless(slices.Equal(got, distinct(want)), name+" "+verb+" "+cmp.Or(text.And(got), "nothing"))...)
		}
		checks = append(checks, verdict(x.Node+" "+verb+" "+cmp.Or(text.And(want), "nothing"), wrong...))
	}
	ofEach := func(words func(*Hop) []string) func([]*Hop) []string {
		return func(taken []*Hop) (all []string) {
			for _, h := range taken {
				all = append(all, words(h)...)
			}
			return all
		}
	}
	if x.Triggers != nil {
		compare("takes", []string{text.Count(*x.Triggers, "trigger")}, func(taken []*Hop) []string { return []string{text.Count(len(taken), "trigger")} })
	}
	if x.MaxTriggers != nil {
		var wrong []string
		for _, name := range x.nodes {
			taken := len(takenBy(name))
			wrong = append(wrong, unless(taken <= *x.MaxTriggers, name+" takes "+text.Count(taken, "trigger"))...)
		}
		checks = append(checks, verdict(x.Node+" takes at most "+text.Count(*x.MaxTriggers, "trigger"), wrong...))
	}
	if x.State != "" {
		compare("reports", []string{string(x.State)}, ofEach(func(h *Hop) []string { return []string{string(h.State)} }))
	}
	if x.Path != nil {
		names := make([]string, len(x.Path))
		for i, name := range x.Path {
			names[i] = f.nameOf(f.pidOf(name))
		}
		compare("sees the cdn-path", []string{text.Chain(names)}, ofEach(func(h *Hop) []string { return []string{text.Chain(h.Path)} }))
	}
	if x.Labels != nil {
		compare("is sent, as labels,", x.Labels, ofEach(func(h *Hop) []string { return h.Labels }))
	}
	if x.Extensions != nil {
		compare("is sent, as extensions,", x.Extensions, ofEach(func(h *Hop) []string { return h.Extensions }))
	}
	if x.Receives != nil {
		compare("receives", x.Receives, ofEach(func(h *Hop) (texts []string) {
			for _, item := range h.Items {
				texts = append(texts, item.Text)
			}
			return texts
		}))
	}
	return checks
}
