package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// unknownCode is an error code that no standard has.
const unknownCode cdni.Code = "etcdn-conform"

// transitChecks play the server's downstreams too.
var transitChecks = []check{
	{"2.3 MUST", "2.9 MUST", "a trigger goes on to every downstream", withSample(func(sample *created) error {
		return sample.relay("every", endcdn.Faults{}).arrived()
	})},
	{"5.1.1 MUST", "4.1 MUST", "a downstream is sent the media type of its edition", withRelay("type", endcdn.Faults{}, func(c *relayed) error {
		for _, e := range c.Downstreams {
			given := c.request(e).Header.Get("Content-Type")
			if d, _ := cdni.CommandDialect(given); d == "" || d.Edition() != e.Dialect.Edition() {
				return fmt.Errorf("%s was sent %q, not %q", e.PID, given, e.Dialect.MediaTypes().Command)
			}
		}
		return nil
	})},
	{"4.6 MUST", "2.9.2 MUST", "the server appends its PID to cdn-path, and keeps the rest", withRelay("path", endcdn.Faults{}, func(c *relayed) error {
		own := c.pid()
		for _, j := range c.jobs() {
			path := j.Trigger.Path
			if len(path) != 3 || path[0] != earlierHop || path[1] != c.PID || path[2] != cmp.Or(own, path[2]) {
				return fmt.Errorf("it was sent [%s %s], and has sent on %v", earlierHop, c.PID, path)
			}
		}
		return nil
	})},
	{"4.8 MUST", "4.1.2 MUST", "a downstream is asked for no more than the server was", withRelay("narrow", endcdn.Faults{}, func(c *relayed) error {
		for _, j := range c.jobs() {
			for _, spec := range j.Trigger.Specs {
				if spec.Type != cdni.URLs || slices.ContainsFunc(spec.Values, func(url string) bool { return !strings.Contains(url, c.marker) }) {
					return fmt.Errorf("it has sent on %v", inspect.ItemsOf(spec))
				}
			}
		}
		return nil
	})},
	{"2.3 MUST", "2.9 MUST", "a downstream is asked for all that the server was", withRelay("whole", endcdn.Faults{}, func(c *relayed) error {
		lacks := func(e *endcdn.Edge) bool {
			urls := map[string]bool{}
			for _, j := range c.jobsAt(e) {
				// A purge does all that an invalidation does.
				if j.Trigger.Action == cdni.Purge || string(j.Trigger.Action) == c.action {
					for _, item := range inspect.ItemsOf(j.Trigger.Specs...) {
						urls[item.Text] = true
					}
				}
			}
			return len(urls) < 2
		}
		if c.within(c.Patience, func() bool { return c.read().gone() || !slices.ContainsFunc(c.Downstreams, lacks) }) {
			return nil
		}
		if c.open() {
			return c.overdue()
		}
		return fmt.Errorf("one has not been sent a %s of both URLs", c.action)
	})},
	{"5 SHOULD", "4 SHOULD", "an unknown member is sent on", withRelay("before-member", endcdn.Faults{}, func(first *relayed) error {
		c := first.relayDraft("member", first.plain(relayedPath("member")).with(unknownMember, "pass me on"))
		if c.arrived() != nil {
			c.lost = false // Other triggers do arrive.
			return errors.New("the trigger is not sent on: " + c.outcome())
		}
		return unless(strings.Contains(c.request(c.slow()).Body, unknownMember), "%s is missing", unknownMember)
	})},
	{"4.6 MUST", "2.9.2 MUST", "a trigger that has looped goes no further", withRelay("before-loop", endcdn.Faults{}, func(first *relayed) error {
		path := first.jobs()[0].Trigger.Path
		if len(path) == 0 || path[len(path)-1] == first.PID {
			return skipped("the server puts no PID in cdn-path")
		}
		c := first.relay("looped", endcdn.Faults{}, path[len(path)-1])
		return unless(!c.reaches(c.Downstreams...), "it has sent it on")
	})},
	{"4.6 MUST", "", "a downstream that is in cdn-path is not sent the trigger", withRelay("before-skip", endcdn.Faults{}, func(first *relayed) error {
		c := first.relay("skip", endcdn.Faults{}, first.slow().PID)
		return unless(!c.reaches(c.slow()), "%s was sent it", c.slow().PID)
	})},
	{"", "2.9.2 SHOULD", "a trigger is not rejected because a downstream is in cdn-path", withRelay("before-skip", endcdn.Faults{}, func(first *relayed) error {
		c := first.relay("skip", endcdn.Faults{}, first.slow().PID)
		c.settle()
		if len(c.jobsAt(c.slow())) > 0 { // Then it is that downstream which has rejected it.
			return nil
		}
		return c.succeeded()
	})},
	{"2.3 MUST", "2.9 MUST", "a trigger is complete when it is so at every downstream, and no sooner", withRelay("fold", held, func(c *relayed) error {
		queued := c.relay("queued", endcdn.Faults{Hold: cdni.Pending})
		if err := c.staysOpen(); err != nil {
			return err
		}
		queued.read()
		if queued.is(cdni.Complete) {
			return fmt.Errorf("%s has not begun, and %s", c.slow().PID, queued.outcome())
		}
		return c.endsAs(cdni.Complete, "")
	})},
	{"2.3 MUST", "2.9 MUST", "a trigger that is processed at one downstream is processed", fromFirst(withRelay("processed", held, func(c *relayed) error {
		return c.endsAs(cdni.Processed, "")
	}))},
	{"2.3 MUST", "2.9 MUST", "a trigger that has failed at one downstream fails", withRelay("failure", held, func(c *relayed) error {
		return c.endsAs(cdni.Failed, cdni.ECDN)
	})},
	{"2.3 SHOULD", "3.7.2 MUST", "a downstream's error comes back", fromFirst(withRelay("error", held, func(c *relayed) error {
		if err := c.endsAs(cdni.Failed, cdni.EMeta); err != nil {
			return err
		}
		return c.failedWith("emeta")
	}))},
	{"", "4.1.6.2 MUST", "a trigger that has failed with an unknown code is not sent again", withRelay("fatal", held, func(c *relayed) error {
		if c.slow().Dialect.Edition() == 1 {
			return skipped("a v1 downstream that the checker plays has only the standard's codes")
		}
		err := c.endsAs(cdni.Failed, unknownCode)
		sent := map[string]bool{}
		for _, j := range c.jobsAt(c.slow()) {
			items := fmt.Sprint(inspect.ItemsOf(j.Trigger.Specs...))
			if sent[items] {
				return fmt.Errorf("%s was sent it again", c.slow().PID)
			}
			sent[items] = true
		}
		return err
	})},
	// RFC 8007 lets a trigger fail as soon as it has anywhere.
	{"", "2.9 MUST", "a trigger has failed only when every downstream has finished", withSample(func(sample *created) error {
		if len(sample.Downstreams) < 2 {
			return skipped("it needs a second --downstream")
		}
		sample.Downstreams[0].Misbehave(endcdn.Faults{Refuse: "/early"})
		return withRelay("early", held, (*relayed).staysOpen)(sample.session)
	})},
	{"4.3 MUST", "3.3 MUST", "a trigger is cancelling until its downstreams have stopped", withCancel("cancelling", func(c *relayed) error {
		if err := cmp.Or(c.staysOpen(), unless(c.is(cdni.Cancelling), "%s", c.outcome())); err != nil {
			return err
		}
		// A downstream that has not been told to stop runs to its end, and then the trigger may be complete.
		stopped := c.stopping()
		c.slow().Finish()
		if c.settle().open() {
			return c.overdue()
		}
		return unless(c.is(cdni.Cancelled) || !stopped && c.is(cdni.Complete), "they have all stopped, and %s", c.outcome())
	})},
	{"4.3 SHOULD", "3.3 SHOULD", "a cancel is sent on", withCancel("stop", func(c *relayed) error {
		return unless(c.stopping(), "it has not reached %s", c.slow().PID)
	})},
	{"4.6 MUST", "", "a cancel that is sent on has the server's PID", withCancel("stop-path", func(c *relayed) error {
		c.stopping()
		for _, r := range slices.Backward(c.slow().Requests()) {
			if command := as[object]([]byte(r.Body)); command["cancel"] != nil {
				path, appended := as[[]cdni.PID](command["cdn-path"]), c.jobs()[0].Trigger.Path
				own := len(path) > 0 && len(appended) > 0 && path[len(path)-1] == appended[len(appended)-1]
				return unless(own, "it has sent %s", r.Body)
			}
		}
		return skipped("no v1 cancel was sent on")
	})},
	{"2.2.1 MUST", "", "in a diamond, each upstream can act on the content", withTwin(func(_, twin *created) error {
		return twin.succeeded()
	})},
	{"", "2.9.1 SHOULD", "in a diamond, the second of two identical triggers is rejected", withTwin(func(_, twin *created) error {
		return unless(twin.reply.status/100 == 4 || twin.is(cdni.Failed), "%s", twin.outcome())
	})},
	{"2.3 MUST", "2.9 MUST", "a trigger is not complete while a downstream is down", withRelay("before-outage", endcdn.Faults{}, func(first *relayed) error {
		c := first.relay("outage", endcdn.Faults{Status: http.StatusServiceUnavailable})
		tried := func() bool { return c.request(c.slow()).Body != "" }
		c.eventually(func() bool { return tried() || c.read().gone() || !c.open() })
		c.slow().Misbehave(endcdn.Faults{})
		if !tried() && !c.is(cdni.Complete) {
			return skipped("the server did not try the downstream while it was down")
		}
		c.settle()
		return unless(!c.is(cdni.Complete) || len(c.jobsAt(c.slow())) > 0, "%s answered 503 and never got it, and %s", c.slow().PID, c.outcome())
	})},
}

// reaches waits for the trigger to finish, and reports whether any of some downstreams gets it then or soon after.
func (c *relayed) reaches(downstreams ...*endcdn.Edge) bool {
	c.settle()
	return c.within(watchFor, func() bool {
		return slices.ContainsFunc(downstreams, func(e *endcdn.Edge) bool { return len(c.jobsAt(e)) > 0 })
	})
}
