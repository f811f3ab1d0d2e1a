package inspect

import (
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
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
	// NotServed are the items that are none of its business.
	NotServed []Item `json:"not-served"`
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

// Explain puts a dry run of t in the terms of the config that it was made with.
func Explain(c *config.Config, upstream string, t *cdni.Trigger, run *cascade.DryRun) *Explanation {
	l := lens{t, newMatcher(""), math.MaxInt}
	e := &Explanation{Upstream: upstream, Action: t.Action, Errors: l.faults(run.Faults)}
	for _, url := range slices.Sorted(maps.Keys(run.Lists)) {
		found := run.Lists[url]
		e.Lists = append(e.Lists, ListSummary{url, len(found.URLs), found.Live, found.Groups})
	}
	for _, d := range c.Downstreams {
		share := Share{Name: d.Name, PID: d.PID, Kind: d.Kind, Skipped: run.Skipped[d.Name]}
		type place struct{ spec, value int }
		concerned := map[place]bool{}
		mark := func(spec, value int) { concerned[place{spec, value}] = true }
		for _, leg := range run.Legs {
			if leg.Downstream != d.Name {
				continue
			}
			share.Errors, share.Widened = append(share.Errors, l.faults(leg.Faults)...), append(share.Widened, leg.Widened...)
			for _, f := range leg.Faults {
				l.places(f.Parts, mark)
			}
			if leg.Plan != nil {
				sources(leg.Plan, func(_ cdni.Spec, _ Item, spec, value int) { mark(spec, value) })
				share.add(d, leg, l.mappings(leg.Plan).First)
			}
		}
		for i := 0; share.Skipped == "" && i < len(t.Specs); i++ {
			l.places([]store.Part{{Spec: i}}, func(spec, value int) {
				if !concerned[place{spec, value}] {
					share.NotServed = append(share.NotServed, itemOf(t.Specs[spec], value))
				}
			})
		}
		e.Downstreams = append(e.Downstreams, share)
	}
	return e
}

func (s *Share) add(d config.Downstream, leg cascade.DryLeg, items []Mapping) {
	for i, m := range items {
		if rule, ok := leg.Rules[m.After.Text]; ok && m.After != m.Before {
			items[i].Rule = rule.String()
		}
	}
	var body []byte
	var err error
	if d.Dialect != "" {
		body, err = d.Dialect.EncodeTrigger(&leg.Plan.Trigger)
	}
	if err != nil {
		s.Errors = append(s.Errors, inexpressible(d.PID, err))
		return
	}
	s.After, s.Requests = leg.After, append(s.Requests, Request{leg.Plan.Trigger.Path, items, string(body)})
}

func inexpressible(pid cdni.PID, err error) Fault {
	if e, ok := errors.AsType[*cdni.InexpressibleError](err); ok {
		return Fault{Code: e.Code, CDN: pid, Description: e.Cause}
	}
	return Fault{Code: cdni.ECDN, CDN: pid, Description: err.Error()}
}
