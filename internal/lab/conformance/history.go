package conformance

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// sighting is an answer that showed a trigger or a collection.
type sighting struct {
	*answer
	// gist differs between two sightings only if a client would have to be told of the difference.
	gist [sha256.Size]byte
}

// remember adds to the history of a URL.
func (s *session) remember(url string, a *answer) {
	kept, listed := *a, members(a)
	if len(listed) > 0 { // A collection may be large.
		kept.body, kept.object = nil, nil
	}
	s.history[url] = append(s.history[url], sighting{&kept, s.gistOf(a, listed)})
}

func (s *session) gistOf(a *answer, listed []string) [sha256.Size]byte {
	facts := slices.Concat(listed, as[[]string](a.object["labels"]), []string{s.stateIn(a)})
	for _, v := range s.views(a) {
		facts = append(facts, v.kind+" "+v.value)
	}
	slices.Sort(facts)
	return sha256.Sum256([]byte(strings.Join(facts, "\n")))
}

// historyChecks judge all that the server has shown during the run, so they come last.
var historyChecks = []check{
	{"4.3 MUST", "3.3 MUST", "a finished trigger keeps its state", withSample(func(sample *created) error {
		// One trigger in each state is watched, and the rest are read once more.
		watched := map[string]*created{}
		for _, c := range sample.present() {
			watched[c.state()] = c
		}
		sample.within(watchFor, func() bool {
			readAll(slices.Collect(maps.Values(watched)))
			return false
		})
		readAll(sample.present())
		return sample.everyStep(cdni.State.Finished, func(c *created, from, to cdni.State, a *answer) bool {
			// A processed trigger may still be running, so that a cancel can stop it.
			return from == to || from == cdni.Processed && c.cancellation.precedes(a)
		})
	})},
	{"4.1 MUST", "3.1 MUST", "a trigger never goes back to an earlier state", func(s *session) error {
		order := []cdni.State{cdni.Pending, cdni.Active, cdni.Cancelling}
		return s.everyStep(func(from cdni.State) bool { return !from.Finished() }, func(_ *created, from, to cdni.State, _ *answer) bool {
			return to.Finished() || slices.Index(order, from) <= slices.Index(order, to)
		})
	}},
	{"5.1.2 MUST", "4.1 MUST", "ctime never changes", everyStatus(func(c *created, a *answer) error {
		first, now := c.history[c.location][0].object["ctime"], a.object["ctime"]
		return unless(first == nil || now == nil || same(first, now), "it was %s, and is %s", first, now)
	})},
	{"4.5 MUST", "3.6 MUST", "no trigger disappears sooner than staleresourcetime allows", withSample(func(sample *created) error {
		for _, c := range sample.triggers {
			if c.removal != nil || c.missing == nil {
				continue
			}
			// A second is allowed for rounding.
			if age := c.missing.ended.Sub(c.reply.exchange.Began); c.keeps == 0 || age+time.Second < c.keeps {
				c.trail.cite(c.reply, c.missing)
				return fmt.Errorf("%s was gone after %s, and nobody had deleted it", c.location, age.Round(time.Second))
			}
		}
		return nil
	})},
	{"4.5 MUST", "3.6 MUST", "an expired trigger is in no collection", func(s *session) error {
		expired := slices.DeleteFunc(slices.Clone(s.triggers), func(c *created) bool { return c.removal != nil || c.missing == nil })
		if len(expired) == 0 {
			return skipped("no trigger expired during the run")
		}
		return s.unlisted(expired)
	}},
}

// everyStep judges each two statuses in a row of each trigger, if the first is in a state that applies.
// It leaves out what follows a DELETE, which may make any trigger cancelling.
func (s *session) everyStep(applies func(cdni.State) bool, right func(c *created, from, to cdni.State, a *answer) bool) error {
	var outcome error = skipped("no trigger was seen twice at that stage")
	for _, c := range s.triggers {
		seen := s.history[c.location]
		for i := 1; i < len(seen) && !c.removal.precedes(seen[i].answer); i++ {
			from, known := cdni.ParseState(s.stateIn(seen[i-1].answer))
			to, stillKnown := cdni.ParseState(s.stateIn(seen[i].answer))
			if !known || !stillKnown || !applies(from) {
				continue
			}
			if !right(c, from, to, seen[i].answer) {
				s.trail.cite(seen[i-1].answer, seen[i].answer)
				return fmt.Errorf("it was %s, and then %s", from, to)
			}
			outcome = nil
		}
	}
	return outcome
}

// everyStatus is for a check of each status that the server has shown.
func everyStatus(run func(*created, *answer) error) func(*session) error {
	return func(s *session) error {
		var outcome error = skipped("no trigger showed it")
		for _, c := range s.triggers {
			for _, seen := range s.history[c.location] {
				switch err := run(c, seen.answer); {
				case err == nil:
					outcome = nil
				case !errors.Is(err, errNothingToJudge):
					s.trail.cite(c.reply, seen.answer)
					return err
				}
			}
		}
		return outcome
	}
}

// errNothingToJudge is returned for a status that a check has no interest in.
const errNothingToJudge = skipped("there is nothing to judge")
