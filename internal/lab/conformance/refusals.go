package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

var (
	v1Codes = []string{"emeta", "econtent", "eperm", "ereject", "ecdn", "ecanceled", "eunsupported"}
	v2Codes = []string{"emeta", "econtent", "eperm", "ereject", "ecdn", "ecancelled", "eunsupported", "espec", "esubject", "eextension"}
)

// refusalChecks are about triggers that must not be carried out. Those that
// select nothing are prepositions, which no server could take to mean everything.
var refusalChecks = []check{
	{"4.1 MUST", "3.1 MUST", "broken JSON is rejected", rejects(func(s *session) string { return `{"note": "` + s.scope + `",` })},
	{"5.2.1 MUST", "4.1 MUST", "a trigger with no action is rejected", rejects(func(s *session) string {
		return s.bodyOf(s.plain("no-action").withJSON(s.actionName(), nil))
	})},
	{"5.2.1 MUST", "4.1 MUST", "a trigger that selects nothing is rejected", rejects(func(s *session) string {
		return s.bodyOf(s.plain("").with(s.actionName(), "preposition").with("tcdn-note", s.scope).withJSON(pick(s, "content.urls", "specs"), jsontext.Value("[]")))
	})},
	{"5.2.1 MUST", "4.1.2.3 MUST", "a preposition by pattern is rejected", rejects(func(s *session) string {
		return s.bodyOf(s.ofPattern("preposition").with(s.actionName(), "preposition"))
	})},
	{"5.1.1 MUST", "", "a command with no cdn-path is rejected", rejects(func(s *session) string {
		return string(encode(s.command(s.plain("no-path")).withJSON("cdn-path", nil)))
	})},
	{"5.1.1 MUST", "", "a command with both trigger and cancel is rejected", rejects(func(s *session) string {
		return string(encode(s.command(s.plain("both")).withJSON("cancel", encode([]string{s.sample().location}))))
	})},
	{"", "4.1 MUST", "a label of the wrong form is rejected", rejects(func(s *session) string {
		return s.bodyOf(s.plain("bad-label").withJSON("labels", encode([]string{"-=" + strings.Repeat("x", 64)})))
	})},
	{"4.6 MUST", "2.9.2 MUST", "a trigger with the server's own PID in cdn-path is rejected", func(s *session) error {
		pid := s.pid()
		if pid == "" {
			return skipped("the server does not tell its PID; give it with --server-pid")
		}
		return rejects(func(s *session) string { return string(encode(s.command(s.plain("loop"), pid, "AS0:last-hop"))) })(s)
	}},
	{"5.2.2 MUST", "4.1.1 MUST", "an unknown action is created, and failed with eunsupported", withSample(func(c *created) error {
		return c.unknown().failedWith("eunsupported")
	})},
	{"", "4.1.2 MUST", "an unknown spec type is created, and failed with espec", withSample(func(c *created) error {
		return c.withSpec("content", "tcdn-no-such-type").failedWith("espec")
	})},
	{"", "4.1.2.2 MUST", "an unknown subject is created, and failed with esubject", withSample(func(c *created) error {
		return c.withSpec("tcdn-no-such-subject", "urls").failedWith("esubject")
	})},
	{"", "4.1.3.1 MUST", "nothing runs without an extension that is mandatory to enforce", rejects(func(s *session) string { return s.bodyOf(s.unenforceable()) })},
	{"5.2.7 MUST", "4.1.6.2 MUST", "an error has one of the registered codes", withErrors(func(c *created, e object) error {
		return unless(slices.Contains(pick(c.session, v1Codes, v2Codes), as[string](e["error"])), "one has %s", cmp.Or(string(e["error"]), "none"))
	})},
	{"5.2.6 MUST", "4.1.6.1 MUST", "an error quotes what it applies to, exactly", withErrors(func(c *created, e object) error {
		name := pick(c.session, "content.urls", "specs")
		return unless(same(e[name], pick(c.session, c.sent[name], c.last.object[name])), "its %s is %s", name, cmp.Or(string(e[name]), "missing"))
	})},
	{"", "4.1.6.1 MUST", "an error has the PID of a CDN", withErrors(hasPID)},
}

func (s *session) bodyOf(d draft) string { return string(encode(s.command(d))) }

func (s *session) withSpec(subject, kind string) *created {
	return s.create(s.plain("").withJSON("specs", s.specs(subject, kind, object{"urls": encode([]string{s.scope + kind})})))
}

func (c *created) failedWith(code string) error {
	if c.open() {
		return c.unfinished()
	}
	return unless(c.reply.status/100 == 2 && strings.EqualFold(c.state(), "failed") && slices.Contains(c.codes(), code), "%s", c.outcome())
}

func withErrors(run func(c *created, e object) error) func(*session) error {
	return withSample(func(sample *created) error {
		c := sample.unknown()
		if len(c.errors()) == 0 {
			return skipped("no error could be brought about")
		}
		for _, e := range c.errors() {
			if err := run(c, e); err != nil {
				return err
			}
		}
		return nil
	})
}

// rejects wants a 4xx that creates nothing, or a trigger that fails with an error.
func rejects(body func(*session) string) func(*session) error {
	return withSample(func(sample *created) error {
		s := sample.session
		all, _ := s.views(s.get(s.Server.Root))
		before := members(s.get(all))
		switch c := s.submit(body(s)).settle(); {
		case c.reply.status == http.StatusTooManyRequests:
			return skipped("the server is limiting the rate")
		case c.reply.status/100 == 4:
			return s.nothingNew(all, before)
		case c.open():
			return c.unfinished()
		default:
			if c.location != "" && strings.EqualFold(c.state(), "failed") && len(c.errors()) > 0 {
				return nil
			}
			return errors.New(c.outcome())
		}
	})
}

// nothingNew looks for a trigger of this run that was not there before. Other clients may be busy too.
func (s *session) nothingNew(all string, before []string) error {
	const mostRead = 20
	known := map[string]bool{}
	for _, link := range before {
		known[link] = true
	}
	fresh := slices.DeleteFunc(members(s.get(all)), func(link string) bool { return known[link] || slices.Contains(s.locations, link) })
	for _, link := range fresh[:min(len(fresh), mostRead)] {
		if s.inScope(s.get(link)) {
			s.own = append(s.own, link)
			return fmt.Errorf("it answered with a 4xx, and created %s all the same", link)
		}
	}
	return nil
}
