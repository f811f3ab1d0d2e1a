package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// resourceChecks are about creating a trigger and reading it.
var resourceChecks = []check{
	{"4.1 MUST", "3.1 MUST", "a trigger is created with 201", func(s *session) error {
		c := s.sample()
		switch status, codes := c.reply.status, c.codes(); {
		case status == 0 || status == http.StatusUnauthorized:
			return fatal{fmt.Errorf("%s: %s; check the URL, and --token or TCDN_TOKEN", s.Server.Root, c.outcome())}
		case status == http.StatusForbidden || slices.Contains(codes, "eperm") || slices.Contains(codes, "emeta"):
			return fatal{fmt.Errorf("the server does not act on %s for this upstream: %s; give a --host that it does act on", s.scope, c.outcome())}
		}
		return c.reply.is(http.StatusCreated)
	}},
	{"4.1 MUST", "3.1 MUST", "Location names the new trigger", func(s *session) error {
		c := s.sample()
		switch {
		case c.reply.status/100 != 2:
			return skipped("no trigger could be created")
		case c.location == "":
			return errors.New("there is no Location")
		}
		a := c.read()
		return cmp.Or(a.is(http.StatusOK), unless(s.inScope(a), "what is at %s does not name the URL that was sent", c.location))
	}},
	{"4.1 SHOULD", "3.1 SHOULD", "the 201 has the trigger's status", withSample(func(c *created) error {
		return unless(c.reply.object[c.stateName()] != nil, "its body has no %q", c.stateName())
	})},
	{"4.1 MUST", "3.1 MUST", "a trigger finishes", withSample(func(c *created) error {
		if c.open() {
			return c.overdue()
		}
		return nil
	})},
	{"4.1 MUST", "4.1.1 MUST", "acting on what is not cached is no error", withFinished(func(c *created) error {
		return c.succeeded()
	})},
	{"", "3.1 MUST", "a trigger that is accepted as active has started", withSample(func(sample *created) error {
		c := sample.submit(sample.command(sample.plain("active")).with("state", "active"))
		if !c.ours() || c.stateIn(c.reply) != "active" {
			return skipped("the server did not accept one as active")
		}
		return unless(!c.is(cdni.Pending), "it is pending afterwards")
	})},
	{"4 MUST", "3 MUST", "HEAD is supported", withSample(func(c *created) error {
		head := func(url string) error { return c.do(request{method: http.MethodHead, url: url}).is(http.StatusOK) }
		return cmp.Or(head(c.location), head(c.Server.Root))
	})},
	{"4.2 SHOULD", "3.4 SHOULD", "cache control headers say how often to poll", withSample(func(c *created) error {
		return unless(c.last.header.Get("Cache-Control")+c.last.header.Get("Expires") != "", "there is no Cache-Control or Expires")
	})},
	{"", "3.4.3 SHOULD", "status=extended is answered with 200 or 501", withSample(func(c *created) error {
		u, _ := url.Parse(c.location) // It has been resolved.
		u.RawQuery = strings.TrimPrefix(u.RawQuery+"&status=extended", "&")
		return c.do(request{url: u.String()}).is(http.StatusOK, http.StatusNotImplemented)
	})},
	{"4.8 MUST", "4.1.2 MUST", "a URL's scheme makes no difference", withSuccess(func(s *session) error {
		return s.create(s.ofURL("http" + strings.TrimPrefix(s.scope, "https") + "scheme")).succeeded()
	})},
	{"", "4.4.1 MUST", "URLs that are said to be published are taken", withSuccess(func(s *session) error {
		value := object{"urls": encode([]string{s.scope + "published", s.scope + "published" + secondURL}), "url-type": encode("published")}
		return s.create(s.plain("").withJSON("specs", s.specs("content", "urls", value))).succeeded()
	})},
	{"5.2.4 MUST", "", "a pattern is taken", withSuccess(func(s *session) error { return s.create(s.ofPattern("pattern")).succeeded() })},
	{"", "4.1.2 MUST", "a pattern is taken, or fails with espec", withSuccess(func(s *session) error {
		if c := s.create(s.ofPattern("pattern")); c.failedWith("espec") != nil {
			return c.succeeded()
		}
		return nil
	})},
	{"5 SHOULD", "4 SHOULD", "an unknown member is no error", withSuccess(func(s *session) error {
		return s.create(s.pair("member").with(unknownMember, "keep me")).succeeded()
	})},
}
