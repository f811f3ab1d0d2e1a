package conformance

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"time"
)

// validatorChecks are about how a client that polls learns of a change. They need the history of the run.
var validatorChecks = []check{
	{"4.2 SHOULD", "3.4 SHOULD", "a trigger has a validator, and 304 is the answer while that holds", withFinished(func(c *created) error {
		return c.revalidates(c.location)
	})},
	{"4.2 SHOULD", "3.4 SHOULD", "a collection has a validator, and 304 is the answer while that holds", withRoot(func(s *session, root *answer) error {
		return cmp.Or(s.revalidates(s.Server.Root), s.revalidates(s.views(root).link("", "")))
	})},
	{"4 MUST", "3 MUST", "304 is never the answer for a validator that does not hold", withSample(func(c *created) error {
		for _, url := range linksOf(c.location, c.collections()) {
			for _, condition := range []http.Header{{"If-None-Match": {`"tcdn-no-such-tag"`}}, {"If-Modified-Since": {"Mon, 01 Jan 1990 00:00:00 GMT"}}} {
				if c.do(request{url: url, header: condition}).status == http.StatusNotModified {
					return fmt.Errorf("it is at %s", url)
				}
			}
		}
		return nil
	})},
	{"5.1.2 MUST", "4.1 MUST", "mtime moves on when a trigger changes", func(s *session) error {
		return s.movesOn(func(a *answer) string { return string(a.object["mtime"]) })
	}},
	{"4 MUST", "3.4 MUST", "Last-Modified moves on when a trigger or a collection changes", func(s *session) error {
		return s.movesOn(func(a *answer) string { return a.validator("Last-Modified") })
	}},
	{"4 MUST", "3.4 MUST", "a trigger's ETag changes when it does", func(s *session) error {
		return s.tagsChange(s.locations)
	}},
	{"4 MUST", "3.4 MUST", "a collection's ETag changes when it does", func(s *session) error {
		return s.tagsChange(linksOf(s.Server.Root, s.collections()))
	}},
}

// revalidates checks that the validator which a URL has now gets 304.
func (s *session) revalidates(url string) error {
	a := s.get(url)
	given, asked := "ETag", "If-None-Match"
	if a.validator(given) == "" && s.v2 {
		given, asked = "Last-Modified", "If-Modified-Since"
	}
	if a.validator(given) == "" {
		return errors.New("there is no ETag" + pick(s, "", " or Last-Modified"))
	}
	again := s.do(request{url: url, header: http.Header{asked: {a.validator(given)}}})
	if again.status == http.StatusOK && again.validator(given) != a.validator(given) && !bytes.Equal(again.body, a.body) {
		return skipped("it changed between two requests")
	}
	return again.is(http.StatusNotModified)
}

// movesOn checks a time that has whole seconds. That needs to differ only after a change that came a second or more after the one before.
func (s *session) movesOn(timeIn func(*answer) string) error {
	var outcome error = skipped("nothing that has it was seen to change after a second without a change")
	for _, url := range slices.Sorted(maps.Keys(s.history)) {
		var since time.Time
		for i, now := range s.history[url] {
			before := s.history[url][max(i-1, 0)]
			was, is := timeIn(before.answer), timeIn(now.answer)
			if i > 0 && was != "" && is != "" && before.gist != now.gist && before.exchange.Began.Sub(since) >= time.Second {
				if was == is {
					s.trail.cite(before.answer, now.answer)
					return fmt.Errorf("%s has changed, and it is still %s", url, is)
				}
				outcome = nil
			}
			if i == 0 || was != is {
				since = now.ended
			}
		}
	}
	return outcome
}

// tagsChange checks that no ETag has stood for two things at one URL, and that an old one no longer gets 304.
func (s *session) tagsChange(urls []string) error {
	var outcome error = skipped("none that has an ETag was seen to change")
	for _, url := range urls {
		first := s.get(url)
		tagged := slices.DeleteFunc(slices.Clone(s.history[url]), func(seen sighting) bool { return seen.validator("ETag") == "" })
		for _, seen := range tagged {
			if i := slices.IndexFunc(tagged, func(o sighting) bool { return o.validator("ETag") == seen.validator("ETag") && o.gist != seen.gist }); i >= 0 {
				s.trail.cite(seen.answer, tagged[i].answer)
				return fmt.Errorf("%s has changed, and its ETag is %s both before and after", url, seen.validator("ETag"))
			}
		}
		now := s.gistOf(first, members(first))
		i := slices.IndexFunc(tagged, func(seen sighting) bool { return seen.gist != now })
		if i < 0 || first.status != http.StatusOK {
			continue
		}
		old := tagged[i]
		conditional := s.do(request{url: url, header: http.Header{"If-None-Match": {old.validator("ETag")}}})
		// Another client may have changed it back meanwhile.
		if conditional.status == http.StatusNotModified && s.get(url).validator("ETag") != old.validator("ETag") {
			s.trail.cite(old.answer, first, conditional)
			return fmt.Errorf("%s has changed, and its old ETag still gets 304", url)
		}
		outcome = nil
	}
	return outcome
}
