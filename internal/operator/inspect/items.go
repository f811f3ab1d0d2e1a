package inspect

import (
	"fmt"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Item is one thing that a trigger selects.
type Item struct {
	// Kind is url, pattern, regex, ccid or list, or a spec type that is unknown.
	Kind     string `json:"kind"`
	Metadata bool   `json:"metadata,omitzero"`
	Text     string `json:"text"`
}

func (i Item) String() string {
	s := i.Text
	if i.Kind != "url" {
		s = i.Kind + " " + s
	}
	if i.Metadata {
		s = "metadata " + s
	}
	return s
}

var kinds = map[cdni.SpecType]string{cdni.URLs: "url", cdni.Pattern: "pattern", cdni.Regex: "regex", cdni.CCIDs: "ccid"}

func itemOf(s cdni.Spec, i int) Item {
	item := Item{Kind: kinds[s.Type], Metadata: s.Subject == cdni.Metadata}
	switch {
	case i < len(s.Objects):
		item.Kind, item.Text = "url", s.Objects[i].Href
		if s.Objects[i].IsList() {
			item.Kind = "list"
		}
	case i < len(s.Values):
		item.Text = s.Values[i]
	default:
		item.Text = s.Match.Expr
	}
	if item.Kind == "" {
		item.Kind = string(s.Type)
	}
	return item
}

// ItemsOf returns all that some specs select.
func ItemsOf(specs ...cdni.Spec) (items []Item) {
	for _, s := range specs {
		for i := range size(s) {
			items = append(items, itemOf(s, i))
		}
	}
	return items
}

// size counts a pattern, a regex or a spec of an unknown type as one item.
func size(s cdni.Spec) int { return max(len(s.Values)+len(s.Objects), 1) }

// Some is the start of a list that may be long.
type Some[T any] struct {
	First []T `json:"first"`
	Count int `json:"count"`
}

func (s *Some[T]) add(most int, one T) {
	s.Count++
	if len(s.First) < most {
		s.First = append(s.First, one)
	}
}

// Mapping is an item as it came, and as it is sent on.
type Mapping struct {
	Before Item `json:"before"`
	After  Item `json:"after"`
	// Rule is the rewrite rule that made After. Only a dry run knows it.
	Rule string `json:"rule,omitempty"`
}

// Fault is an error, with the upstream's own items.
type Fault struct {
	Code        cdni.Code `json:"code"`
	CDN         cdni.PID  `json:"cdn"`
	Description string    `json:"description"`
	// Items is empty if it applies to all of the leg, or of the trigger.
	Items Some[Item] `json:"items"`
}

func (f Fault) String() string {
	return strings.TrimSuffix(fmt.Sprintf("%s at %s: %s", f.Code, f.CDN, f.Description), ": ")
}

// itemFilter shows the items of one trigger: up to most of each list, and of those
// only the ones that match.
type itemFilter struct {
	asked *cdni.Trigger
	*matcher
	most int
}

func (l itemFilter) items() (items Some[Item]) {
	for _, s := range l.asked.Specs {
		for i := range size(s) {
			if item := itemOf(s, i); l.matches(s, item.Text) {
				items.add(l.most, item)
			}
		}
	}
	return items
}

// forEachPlanItem calls visit with each item of a plan, and the place of the one that it was made from.
func forEachPlanItem(plan *store.Plan, visit func(sent cdni.Spec, after Item, spec, value int)) {
	for i, sent := range plan.Trigger.Specs {
		origin := plan.Origins[i]
		for j := range size(sent) {
			value := j
			if origin.Values != nil {
				value = origin.Values[j]
			}
			visit(sent, itemOf(sent, j), origin.Spec, value)
		}
	}
}

func (l itemFilter) mappings(plan *store.Plan) (all Some[Mapping]) {
	forEachPlanItem(plan, func(sent cdni.Spec, after Item, spec, value int) {
		source := l.asked.Specs[spec]
		if before := itemOf(source, value); l.matches(source, before.Text) || l.matches(sent, after.Text) {
			all.add(l.most, Mapping{Before: before, After: after})
		}
	})
	return all
}

// places calls visit with the place of each item that some parts point to.
func (l itemFilter) places(parts []store.Part, visit func(spec, value int)) {
	for _, p := range parts {
		for _, value := range p.Values {
			visit(p.Spec, value)
		}
		for value := 0; p.Values == nil && value < size(l.asked.Specs[p.Spec]); value++ {
			visit(p.Spec, value)
		}
	}
}

func (l itemFilter) faults(stored []store.Fault) (faults []Fault) {
	for _, f := range stored {
		fault := Fault{Code: f.Code, CDN: f.CDN, Description: f.Description}
		for _, u := range f.Objects {
			fault.Items.add(l.most, Item{Kind: "url", Text: u})
		}
		l.places(f.Parts, func(spec, value int) { fault.Items.add(l.most, itemOf(l.asked.Specs[spec], value)) })
		faults = append(faults, fault)
	}
	return faults
}
