package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/config"
)

var (
	v2States = []string{"pending", "active", "complete", "processed", "failed", "cancelling", "cancelled"}
	// RFC 8007 spells the last two in both ways.
	v1States = append([]string{"canceling", "canceled"}, v2States...)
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
	{"4.1 MUST", "4.1.1 MUST", "acting on what is not cached is no error", withFinished(func(c *created) error {
		return c.succeeded()
	})},
	{"5.1.2 MUST", "4.1 MUST", "a trigger has the media type of one", withSample(func(c *created) error {
		return c.last.hasType(c.statusType)
	})},
	{"5.1.2 MUST", "4.1 MUST", "a trigger has ctime and mtime, in seconds since 1970", withSample(func(c *created) error {
		for _, name := range []string{"ctime", "mtime"} {
			// Clocks need not agree, but no server's is wrong by centuries.
			if at := as[float64](c.last.object[name]); at < 1e8 || at > 1e11 {
				return fmt.Errorf("%s is %s", name, cmp.Or(string(c.last.object[name]), "missing"))
			}
		}
		return nil
	})},
	{"5.2.3 MUST", "4.1.5 MUST", "its state is one of the standard's, in lower case", withSample(func(c *created) error {
		return unless(slices.Contains(pick(c.session, v1States, v2States), c.state()), "%s is %s", c.stateName(), cmp.Or(string(c.last.object[c.stateName()]), "missing"))
	})},
	{"5.1.2 MUST", "4.1 MUST", "a trigger repeats what was asked", withSample((*created).repeats)},
	{"4 MUST", "3 MUST", "HEAD is supported", withSample(func(c *created) error {
		return c.do(request{method: http.MethodHead, url: c.location}).is(http.StatusOK)
	})},
	{"4.2 SHOULD", "3.4 SHOULD", "a trigger has a validator, and 304 is the answer while that holds", withFinished(func(c *created) error {
		condition := http.Header{"If-None-Match": c.read().header.Values("ETag")}
		if c.last.header.Get("ETag") == "" {
			if condition = (http.Header{"If-Modified-Since": c.last.header.Values("Last-Modified")}); !c.v2 || c.last.header.Get("Last-Modified") == "" {
				return errors.New("there is no ETag" + pick(c.session, "", " or Last-Modified"))
			}
		}
		return c.do(request{url: c.location, header: condition}).is(http.StatusNotModified)
	})},
	{"4 MUST", "3 MUST", "304 is never the answer for an ETag that does not hold", withSample(func(c *created) error {
		return c.do(request{url: c.location, header: http.Header{"If-None-Match": {`"tcdn-no-such-tag"`}}}).is(http.StatusOK)
	})},
	{"4.2 SHOULD", "3.4 SHOULD", "cache control headers say how often to poll", withSample(func(c *created) error {
		return unless(c.last.header.Get("Cache-Control")+c.last.header.Get("Expires") != "", "there is no Cache-Control or Expires")
	})},
	{"", "3.4.3 SHOULD", "status=extended is answered with 200 or 501", withSample(func(c *created) error {
		u, _ := url.Parse(c.location) // It has been resolved.
		u.RawQuery = strings.TrimPrefix(u.RawQuery+"&status=extended", "&")
		return c.get(u.String()).is(http.StatusOK, http.StatusNotImplemented)
	})},
	{"4.8 MUST", "4.1.2 MUST", "a URL's scheme makes no difference", withSuccess(func(s *session) error {
		return s.create(s.ofURL("http" + strings.TrimPrefix(s.scope, "https") + "scheme")).succeeded()
	})},
	{"5.2.4 MUST", "", "a pattern is taken", withSuccess(func(s *session) error { return s.create(s.ofPattern("pattern")).succeeded() })},
	{"", "4.1.2 MUST", "a pattern is taken, or fails with espec", withSuccess(func(s *session) error {
		if c := s.create(s.ofPattern("pattern")); c.failedWith("espec") != nil {
			return c.succeeded()
		}
		return nil
	})},
	{"5 SHOULD", "4 SHOULD", "an unknown member is no error", withSuccess(func(s *session) error {
		return s.create(s.plain("member").with("tcdn-note", "ignore me")).succeeded()
	})},
	{"5.2.1 SHOULD", "", "an unknown member is kept in the status", withSuccess(func(s *session) error {
		if c := s.create(s.plain("kept").with("tcdn-note", "keep me")); c.location != "" {
			return c.repeats()
		}
		return skipped("the trigger was refused")
	})},
	{"8.1 MUST", "8.1 MUST", "a caller with no credentials cannot read a trigger", withSample(func(c *created) error {
		if !c.Credentials {
			return skipped("no credentials were given, so there are none to leave out")
		}
		return unless(!c.inScope(c.do(request{url: c.location, stranger: true})), "it can")
	})},
	{"3 MUST", "2.4 MUST", "another upstream can neither read nor list a trigger", withSample(func(c *created) error {
		if c.OtherToken == "" {
			return skipped("give another upstream's token with --other-token")
		}
		asOther := func(url string) *answer { return c.do(request{url: url, stranger: true, token: c.OtherToken}) }
		if c.inScope(asOther(c.location)) {
			return errors.New("it can read it")
		}
		all, _ := c.views(c.get(c.Server.Root))
		return unless(!lists(asOther(all), c.location), "it is in the other's collection")
	})},
	{"8.1 SHOULD", "8.1 SHOULD", "the link has TLS", func(s *session) error {
		u, _ := url.Parse(s.Server.Root) // It has been checked.
		if u.Scheme != "https" && config.LoopbackHost(u.Hostname()) {
			return skipped("the server is on loopback")
		}
		return unless(u.Scheme == "https", "it has none, which is allowed only if it is secured some other way")
	}},
}

// withSuccess is for a check that varies a trigger which is known to succeed.
func withSuccess(run func(*session) error) func(*session) error {
	return withFinished(func(c *created) error {
		if c.succeeded() != nil {
			return skipped("even a plain trigger does not succeed")
		}
		return run(c.session)
	})
}

func (c *created) succeeded() error {
	if c.open() {
		return c.unfinished()
	}
	state := strings.ToLower(c.state())
	return unless((state == "complete" || state == "processed") && len(c.errors()) == 0, "%s", c.outcome())
}

func (c *created) repeats() error {
	shown := pick(c.session, as[object](c.last.object[c.trigger]), c.last.object)
	for name, value := range c.sent {
		if !covers(shown[name], value) {
			return fmt.Errorf("%s was sent as %s, and is %s", name, value, cmp.Or(string(shown[name]), "missing"))
		}
	}
	return nil
}
