package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
)

// refusalChecks are about triggers that must not be carried out. Those that
// select nothing are prepositions, which no server could take to mean everything.
var refusalChecks = []check{
	{"4.1 MUST", "3.1 MUST", "broken JSON is rejected", withSample(func(c *created) error {
		return c.refusesText(`{"note": "` + c.scope + `",`)
	})},
	{"5.2.1 MUST", "4.1 MUST", "a trigger with no action is rejected", rejects(func(s *session) draft {
		return s.plain("no-action").withJSON(s.actionName(), nil)
	})},
	{"5.2.1 MUST", "4.1 MUST", "a trigger that selects nothing is rejected", rejects(func(s *session) draft {
		return s.plain("").with(s.actionName(), "preposition").with(unknownMember, s.scope).withJSON(pick(s, "content.urls", "specs"), jsontext.Value("[]"))
	})},
	{"5.2.1 MUST", "4.1.2.4 MUST", "a string in place of a list of URLs is rejected", rejects(func(s *session) draft {
		d, url := s.plain("").with(s.actionName(), "preposition"), s.scope+"no-list"
		return pick(s, d.with("content.urls", url), d.withJSON("specs", s.specs("content", "urls", object{"urls": encode(url)})))
	})},
	{"", "4.1.2.1 MUST", "a spec with no subject is rejected", rejects(func(s *session) draft {
		d := s.plain("no-subject")
		return d.withJSON("specs", encode([]draft{as[[]draft](d["specs"])[0].withJSON("trigger-subject", nil)}))
	})},
	{"5.2.1 MUST", "4.1.2.3 MUST", "a preposition by pattern is rejected", rejects(func(s *session) draft {
		return s.ofPattern("preposition").with(s.actionName(), "preposition")
	})},
	{"5.1.1 MUST", "", "a command with no cdn-path is rejected", withSample(func(c *created) error {
		return c.refuses(c.command(c.plain("no-path")).withJSON("cdn-path", nil), c.command(c.plain("empty-path")).withJSON("cdn-path", jsontext.Value("[]")))
	})},
	{"5.1.1 MUST", "", "a command with both trigger and cancel is rejected", withSample(func(c *created) error {
		return c.refuses(c.command(c.plain("both")).withJSON("cancel", encode([]string{c.location})))
	})},
	{"", "4.1 MUST", "a label of the wrong form is rejected", withSample(func(c *created) error {
		tooLong := strings.Repeat("x", 64)
		for _, label := range []string{"-tcdn-conform=a", tooLong + "=a", "tcdn-conform=" + tooLong, "tcdn-conform=two words", "tcdn-conform"} {
			if err := c.refuses(c.command(c.plain("bad-label").withJSON("labels", encode([]string{label})))); err != nil {
				return fmt.Errorf("for %q, %w", label, err)
			}
		}
		return nil
	})},
	{"4.6 MUST", "2.9.2 MUST", "a trigger with the server's own PID in cdn-path is rejected", withPID(func(s *session, own cdni.PID) error {
		paths := [][]cdni.PID{{s.PID, own}, {earlierHop, own, s.PID}, {earlierHop, "AS64511:2", "AS64511:3", "AS64511:4", own, s.PID}}
		if !s.v2 { // In v2 a CDN may take a trigger that it began itself.
			paths = append(paths, []cdni.PID{own, s.PID})
		}
		for i, path := range paths {
			if err := s.refuses(s.command(s.plain(fmt.Sprint("loop/", i))).withPath(path...)); err != nil {
				return fmt.Errorf("for %v, %w", path, err)
			}
		}
		return nil
	})},
	{"4.6 MUST", "", "a cancel with the server's own PID in cdn-path is rejected", withPID(func(s *session, own cdni.PID) error {
		c := s.submit(s.command(s.plain("loop/cancel")))
		if !c.ours() {
			return skipped("no trigger to cancel could be created")
		}
		a := c.cancel(earlierHop, own)
		return unless(a.status/100 != 2, "it answered %s", a)
	})},
	{"4.6 SHOULD", "2.9.2 SHOULD", "a PID that only begins like the server's is no loop", withPID(func(s *session, own cdni.PID) error {
		return withSuccess(func(s *session) error {
			return s.submit(s.command(s.plain("no-loop"), earlierHop, own+"-other")).settle().succeeded()
		})(s)
	})},
	{"5.2.2 MUST", "4.1.1 MUST", "an unknown action is created, and failed with eunsupported", withSample(func(c *created) error {
		return c.unknown().failedWith("eunsupported")
	})},
	{"", "4.1.2 MUST", "an unknown spec type is created, and failed with espec", withSample(func(c *created) error {
		return c.withSpec("content", "tcdn-no-such-type").failedWith("espec")
	})},
	{"", "4.1.2.2 MUST", "an unknown subject is created, and failed with esubject", withSample(func(c *created) error {
		return c.withSpec("tcdn-no-such-subject", "urls").failedWith("esubject")
	})},
}

func (s *session) withSpec(subject, kind string) *created {
	return s.create(s.plain("").withJSON("specs", s.specs(subject, kind, object{"urls": encode([]string{s.scope + kind})})))
}

func (s *session) pid() cdni.PID {
	return cmp.Or(s.ServerPID, as[cdni.PID](s.get(s.Server.Root).object["cdn-id"]))
}

func withPID(run func(s *session, own cdni.PID) error) func(*session) error {
	return withSample(func(c *created) error {
		if own := c.pid(); own != "" {
			return run(c.session, own)
		}
		return skipped("the server does not tell its PID; give it with --server-pid")
	})
}

func rejects(trigger func(*session) draft) func(*session) error {
	return withSample(func(c *created) error { return c.refuses(c.command(trigger(c.session))) })
}

// refuses wants, for each command, a 4xx that creates nothing or a trigger that fails with an error.
func (s *session) refuses(commands ...draft) error {
	for _, command := range commands {
		if err := s.refusesText(string(encode(command))); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) refusesText(body string) error {
	link := s.collections().link("", "")
	before := s.get(link)
	switch c := s.submitText(body).settle(); {
	case c.reply.status/100 == 4:
		return s.nothingNew(before, s.get(link))
	case c.open():
		return c.unfinished()
	case c.location != "" && c.is(cdni.Failed) && len(c.errors()) > 0:
		return nil
	default:
		return errors.New(c.outcome())
	}
}

// nothingNew looks for a trigger of this run that a collection did not have before. Other clients may be busy too.
func (s *session) nothingNew(before, now *answer) error {
	const mostRead = 20
	if before.status != http.StatusOK {
		return nil
	}
	known := map[string]bool{}
	for _, link := range members(before) {
		known[link] = true
	}
	for _, link := range s.locations {
		known[withoutOrigin(link)] = true
	}
	fresh := slices.DeleteFunc(members(now), func(link string) bool { return known[link] })
	for _, link := range fresh[:min(len(fresh), mostRead)] {
		c := &created{session: s, location: now.link(link)}
		c.reply = c.read()
		if c.last != nil && s.inScope(c.last) {
			s.triggers = append(s.triggers, c)
			return fmt.Errorf("it answered with a 4xx, and created %s all the same", c.location)
		}
	}
	return nil
}
