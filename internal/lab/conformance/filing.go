package conformance

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
)

// filingChecks are about which collections each trigger is in. They come late, when there are triggers of every kind.
var filingChecks = []check{
	{"3 MUST", "4.2 MUST", "every trigger is in the collection of all", filedBy("")},
	{"3 MUST", "4.2 MUST", "every trigger is in the collection for its state, and in no other", filedBy("state")},
	{"", "4.2 MUST", "a label's collection has just the triggers that have it", filedBy("label")},
	{"3 MUST", "4.2 MUST", "a trigger is in the right collections before it has finished", withSample(func(sample *created) error {
		var outcome error = skipped("no trigger stayed unfinished for long enough")
		all := sample.collections()
		// follow looks at the collections once in each state that a trigger passes through.
		follow := func(c *created) (err error) {
			var done string
			c.eventually(func() bool {
				if c.read(); c.open() && c.state() != done {
					var judged bool
					if judged, err = c.filed(all, []*created{c}); judged && c.open() {
						done, outcome = c.state(), nil
					}
				}
				return err != nil || !c.open()
			})
			return err
		}
		if c := sample.submit(sample.command(sample.plain("filed"))); c.ours() {
			if err := follow(c); err != nil {
				return err
			}
		}
		if c := sample.submit(sample.command(sample.later("filed-later"))); c.ours() && c.open() {
			judged, err := c.filed(all, []*created{c})
			if judged && c.open() {
				outcome = nil
			}
			if err == nil && c.cancel().status/100 == 2 {
				err = follow(c)
			}
			return cmp.Or(err, outcome)
		}
		return outcome
	})},
}

func filedBy(kind string) func(*session) error {
	return withSample(func(c *created) error {
		// A modification may have changed a trigger's labels.
		triggers := slices.DeleteFunc(c.present(), func(c *created) bool { return kind == "label" && c.sent == nil })
		judged, err := c.filed(c.collections().of(kind), triggers)
		if !judged {
			return skipped("there is no such collection")
		}
		return err
	})
}

// filed checks that some collections have just those of some triggers that belong in them.
// It judges only a trigger that is in the same state before and after the collections are read.
func (s *session) filed(collections views, triggers []*created) (judged bool, err error) {
	before := readAll(triggers)
	var answers []*answer
	for _, v := range collections {
		answers = append(answers, s.get(v.link))
	}
	after := readAll(triggers)
	for i, v := range collections {
		listed := members(answers[i])
		for j, c := range triggers {
			if before[j] != after[j] || after[j] == "" {
				continue
			}
			if has := lists(listed, c.location); has != c.belongsIn(v, after[j]) {
				s.trail.cite(answers[i], c.last)
				return true, fmt.Errorf("%s is %s, and %s %s it", c.location, after[j], v, map[bool]string{true: "has", false: "lacks"}[has])
			}
			judged = true
		}
	}
	return judged, nil
}

// v1Homes has the collection for each state that has none of its own in RFC 8007.
var v1Homes = map[cdni.State]cdni.State{cdni.Processed: cdni.Complete, cdni.Cancelling: cdni.Active, cdni.Cancelled: cdni.Failed}

func (c *created) belongsIn(v view, state cdni.State) bool {
	switch v.kind {
	case "state":
		return v.value == string(pick(c.session, cmp.Or(v1Homes[state], state), state))
	case "label":
		return slices.Contains(c.labels(), v.value)
	}
	return true
}

// unlisted checks that some triggers are in no collection.
func (s *session) unlisted(triggers []*created) error {
	for _, v := range s.collections() {
		list := s.get(v.link)
		listed := members(list)
		if i := slices.IndexFunc(triggers, func(c *created) bool { return lists(listed, c.location) }); i >= 0 {
			s.trail.cite(cmp.Or(triggers[i].removal, triggers[i].missing), list)
			return fmt.Errorf("%s is in %s", triggers[i].location, v)
		}
	}
	return nil
}
