package conformance

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/tcdn/tcdn/cdni"
)

// filingChecks are about which collections each trigger is in. They come late, when there are triggers of every kind.
var filingChecks = []check{
	{"3 MUST", "4.2 MUST", "every trigger is in the collection of all", filedBy("")},
	{"3 MUST", "4.2 MUST", "every trigger is in the collection for its state, and in no other", filedBy("state")},
	{"", "4.2 MUST", "a label's collection has just the triggers that have it", filedBy("label")},
	{"3 MUST", "4.2 MUST", "a trigger is in the right collections before it has finished", withSample(func(sample *created) error {
		all, seen := sample.collections(), false
		// look checks the collections if a trigger is unfinished.
		look := func(c *created) error {
			if !c.ours() || c.read().status != http.StatusOK || !c.open() {
				return nil
			}
			state := c.state()
			_, err := c.filed(all, []*created{c})
			seen = seen || c.stateIn(c.read()) == state
			return err
		}
		plain := sample.submit(sample.command(sample.plain("filed")))
		err := look(plain)
		plain.eventually(func() bool { return !plain.is(cdni.Pending) || plain.read().gone() })
		err = cmp.Or(err, look(plain))
		slow := sample.submitSlow("filed-slow")
		err = cmp.Or(err, look(slow))
		if slow.ours() {
			slow.cancel()
		}
		err = cmp.Or(err, look(slow))
		if err == nil && !seen {
			return skipped("no trigger stayed unfinished for long enough")
		}
		return err
	})},
}

func filedBy(kind string) func(*session) error {
	return withSample(func(c *created) error {
		readAll(slices.DeleteFunc(c.present(), func(c *created) bool { return !c.open() }))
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
// It holds nothing against a trigger whose state is not the same before and after a collection is read.
func (s *session) filed(collections views, triggers []*created) (judged bool, err error) {
	for _, v := range collections {
		list := s.get(v.link)
		listed := members(list)
		for _, c := range triggers {
			before, known := cdni.ParseState(c.state())
			has := lists(listed, c.location)
			switch {
			case !known:
			case has == c.belongsIn(v, before):
				judged = true
			case c.read().status == http.StatusOK && c.is(before):
				s.trail.cite(list, c.last)
				return true, fmt.Errorf("%s is %s, and %s %s it", c.location, before, v, map[bool]string{true: "has", false: "lacks"}[has])
			}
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
	var outcome error = skipped("no collection can be read")
	for _, v := range s.collections() {
		list := s.get(v.link)
		listed := members(list)
		if i := slices.IndexFunc(triggers, func(c *created) bool { return lists(listed, c.location) }); i >= 0 {
			s.trail.cite(cmp.Or(triggers[i].removal, triggers[i].missing), list)
			return fmt.Errorf("%s is in %s", triggers[i].location, v)
		}
		if list.status == http.StatusOK {
			outcome = nil
		}
	}
	return outcome
}
