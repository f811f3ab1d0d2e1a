package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
)

// accessChecks are about who may do what.
var accessChecks = []check{
	{"8.1 MUST", "8.1 MUST", "a caller with no credentials can do nothing", withSample(func(sample *created) error {
		if !sample.Credentials {
			return skipped("no credentials were given, so there are none to leave out")
		}
		stranger := sample.actingAs("", sample.PID)
		defer sample.rejoin(stranger)
		if c := stranger.submit(stranger.command(sample.plain("stranger"))); c.location != "" && !c.is(cdni.Failed) {
			return errors.New("it can create a trigger")
		}
		if err := sample.hiddenFrom(stranger); err != nil {
			return err
		}
		return sample.shieldedFrom(stranger)
	})},
	{"3 MUST", "2.4 MUST", "another upstream can neither read nor list a trigger", withOther((*session).hiddenFrom)},
	{"3 MUST", "2.4 MUST", "another upstream can neither cancel nor delete a trigger", withOther((*session).shieldedFrom)},
	{"3 MUST", "2.9 MUST", "a trigger belongs to its sender, whichever CDN began it", withSample(func(sample *created) error {
		c := sample.submit(sample.command(sample.plain("cascaded"), earlierHop))
		if c.location == "" {
			return skipped("such a trigger is refused: " + c.outcome())
		}
		return unless(c.ours(), "its sender cannot read it")
	})},
	{"2.2.1 MUST", "2.4 MUST", "a trigger for a host that is not the upstream's is rejected", withSample(func(c *created) error {
		if c.foreignScope == "" {
			return skipped("give such a host with --foreign-host")
		}
		return c.refuses(c.command(c.ofURL(c.foreignScope+"alone")), c.command(c.ofURL(c.scope+"mixed", c.foreignScope+"mixed")))
	})},
	{"8.1 SHOULD", "8.1 SHOULD", "the link has TLS", func(s *session) error {
		u, _ := url.Parse(s.Server.Root) // It has been checked.
		if u.Scheme != "https" && config.LoopbackHost(u.Hostname()) {
			return skipped("the server is on loopback")
		}
		return unless(u.Scheme == "https", "it has none, which is allowed only if it is secured some other way")
	}},
}

// actingAs returns a session for a caller that has another token, or none, and no certificate.
func (s *session) actingAs(token string, pid cdni.PID) *session {
	other, client := *s, *s.Server
	client.Token, client.Transport = token, client.Elsewhere
	other.Server, other.PID, other.trail = &client, pid, trail{}
	other.locations, other.triggers, other.history = nil, nil, map[string][]sighting{}
	return &other
}

// rejoin ends a session from actingAs, and keeps its requests as evidence.
func (s *session) rejoin(other *session) {
	s.trail.made = append(s.trail.made, other.trail.made...)
	other.cleanUp()
}

func withOther(run func(s, other *session) error) func(*session) error {
	return withSample(func(c *created) error {
		if c.OtherToken == "" {
			return skipped("give another upstream's token with --other-token")
		}
		other := c.actingAs(c.OtherToken, cmp.Or(c.OtherPID, c.PID))
		defer c.rejoin(other)
		if a := other.get(c.Server.Root); a.err != nil || a.status == http.StatusUnauthorized {
			return skipped("the server does not take --other-token: it answered " + a.String())
		}
		return run(c.session, other)
	})
}

// hiddenFrom checks that another caller finds the run's triggers neither at their URLs nor in a collection.
func (s *session) hiddenFrom(other *session) error {
	sample := s.sample()
	s.labelled()
	if s.inScope(other.get(sample.location)) {
		return errors.New("it can read a trigger")
	}
	for _, v := range s.collections() {
		list := other.get(v.link)
		listed := members(list)
		for _, c := range s.triggers {
			// Each upstream may have URLs of its own that are spelled alike.
			if lists(listed, c.location) && other.notItsOwn(c) {
				s.trail.cite(list)
				return fmt.Errorf("it finds %s in %s", c.location, v)
			}
		}
	}
	return nil
}

// notItsOwn reports whether a caller has no trigger of its own at the URL of one of this run.
func (s *session) notItsOwn(c *created) bool {
	a := s.get(c.location)
	return a.status/100 == 4 || s.inScope(a)
}

// shieldedFrom checks that another caller cannot stop a trigger.
func (s *session) shieldedFrom(other *session) error {
	c := s.submitSlow("shielded")
	if !c.ours() || !other.notItsOwn(c) {
		return skipped("there is no trigger that is safe to try it on")
	}
	defer c.cancel() // A pending trigger may hold up those with a lower priority.
	theirs := &created{session: other, location: c.location}
	theirs.cancel()
	c.read()
	if c.is(cdni.Cancelling, cdni.Cancelled) {
		return errors.New("it can cancel a trigger")
	}
	removal := other.do(request{method: http.MethodDelete, url: c.location})
	if c.read().gone() || c.is(cdni.Cancelling, cdni.Cancelled) {
		c.removal = removal
		return errors.New("it can delete a trigger")
	}
	return nil
}
