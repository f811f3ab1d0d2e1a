package conformance

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// policyChecks are about the time and execution policies of v2, which a server need not have.
//
// Each policy is marked as not safe to redistribute, so that a transit CDN which does not understand it cannot
// appear to. No priority is above the default, so that no real trigger has to wait.
var policyChecks = []check{
	{"", "4.1.3.3.2 MUST", "a trigger does not run before its time window", withSample(func(sample *created) error {
		c := sample.withPolicies("early", sample.window(time.Hour, notSafe))
		c.waitAsLongAsOneTakes()
		c.within(watchFor, func() bool { return !c.ours() || c.read().gone() || !c.open() })
		switch {
		case c.is(cdni.Complete, cdni.Processed):
			return c.ranAnyway()
		case !c.is(cdni.Pending):
			return skipped("it is not held as pending: " + c.outcome())
		}
		c.cancel()
		c.read()
		return nil
	})},
	{"", "4.1.3.3.4 MUST", "a trigger whose time window has ended fails", withSample(func(sample *created) error {
		c := sample.withPolicies("late", sample.window(-24*time.Hour, notSafe)).settle()
		if c.open() {
			return c.overdue()
		}
		if c.is(cdni.Complete, cdni.Processed) {
			return c.ranAnyway()
		}
		return c.rejected()
	})},
	{"", "4.1.3.1 MUST", "a time policy that is marked incomprehensible is not applied", withSuccess(func(s *session) error {
		c := s.withPolicies("marked", s.window(time.Hour, optional, notSafe, incomprehensible)).settle()
		if c.open() {
			return c.overdue()
		}
		if c.succeeded() != nil { // One sentence of the draft lets it refuse any trigger with such an extension.
			return skipped(c.outcome())
		}
		return nil
	})},
	{"", "4.1.3.3 MUST", "a policy that cannot be read is rejected", withStrictness(func(s *session) error {
		for _, x := range []object{
			s.extension(cdni.TimePolicy, `{"utc-window":{}}`, notSafe),
			s.extension(cdni.TimePolicy, `{"unix-time-window":{"start":1,"end":4000000000},"utc-window":{"start":"2000-01-01T00:00:00Z"}}`, notSafe),
			s.extension(cdni.ExecutionPolicy, `{"priority":"low"}`, notSafe),
		} {
			if err := s.refuses(s.command(s.withExtensions(s.plain("policy/unreadable"), x))); err != nil {
				return fmt.Errorf("for %s, %w", x[s.stem+"extension-value"], err)
			}
		}
		return nil
	})},
	{"", "4.1.3.3.3 MUST", "a trigger with an unknown prerequisite fails with eextension", withStrictness(func(s *session) error {
		if c := s.withPolicies("priority", s.execution(0)).settle(); c.succeeded() != nil {
			return skipped("the server has no execution policy: " + c.outcome())
		}
		return s.withPolicies("orphan", s.execution(0, s.noSuchTrigger())).settle().failedWith("eextension")
	})},
	{"", "4.1.3.3.3 MUST", "a trigger waits for its prerequisite", withHeld(func(first *created) error {
		c := first.withPolicies("second", first.execution(-1, first.location))
		c.waitAsLongAsOneTakes()
		c.read()
		switch {
		case c.is(cdni.Active, cdni.Complete):
			return errors.New("its prerequisite is pending, and " + c.outcome())
		case !c.is(cdni.Pending):
			return skipped(c.outcome())
		}
		return nil
	})},
	{"", "4.1.3.3.4 MUST", "a trigger that waits on a lower priority is rejected", withHeld(func(first *created) error {
		return first.withPolicies("inverted", first.execution(0, first.location)).rejected()
	})},
	{"", "4.1.3.3.4 MUST", "a trigger that is to be active too early is rejected", withHeld(func(first *created) error {
		for i, x := range []object{first.window(time.Hour, notSafe), first.execution(-1, first.location), first.execution(-2)} {
			d := first.withExtensions(first.plain(fmt.Sprint("policy/active/", i)), x).with("state", "active")
			if err := first.submit(first.command(d)).rejected(); err != nil {
				return err
			}
		}
		return nil
	})},
	{"", "4.1.3.3.4 MUST", "a modification that cannot be kept to is answered with 409", withHeld(func(first *created) error {
		window := first.window(time.Hour, notSafe)
		second := first.withPolicies("modified", window, first.execution(-1, first.location))
		if !second.ours() || !second.is(cdni.Pending) || first.modify(first.withExtensions(draft{}, window, first.execution(-1))).status/100 != 2 {
			return skipped("the server does not modify the extensions of a pending trigger")
		}
		scheduled := first.withPolicies("scheduled", window)
		for _, m := range []struct {
			what   string
			of     *created
			change draft
		}{
			{"an unknown prerequisite", second, first.withExtensions(draft{}, window, first.execution(-1, first.noSuchTrigger()))},
			{"a cycle", first, first.withExtensions(draft{}, window, first.execution(-1, second.location))},
			{"a priority above its prerequisite's", second, first.withExtensions(draft{}, window, first.execution(0, first.location))},
			{"a window before its prerequisite's", second, first.withExtensions(draft{}, first.window(30*time.Minute, notSafe), first.execution(-1, first.location))},
			{"a window that has ended", first, first.withExtensions(draft{}, first.window(-24*time.Hour, notSafe), first.execution(-1))},
			{"the state active before its window", scheduled, draft{}.with("state", "active")},
		} {
			if !m.of.ours() {
				continue
			}
			if err := m.of.modify(m.change).is(http.StatusConflict, http.StatusNotImplemented); err != nil {
				return fmt.Errorf("for %s, %w", m.what, err)
			}
		}
		return nil
	})},
}

// window is a time policy that opens some time from now, for a minute.
func (s *session) window(after time.Duration, flags ...setFlag) object {
	start := time.Now().Add(after).Unix()
	return s.extension(cdni.TimePolicy, fmt.Sprintf(`{"unix-time-window":{"start":%d,"end":%d}}`, start, start+60), flags...)
}

func (s *session) execution(priority int, prerequisites ...string) object {
	value := object{"priority": encode(priority)}
	if prerequisites != nil {
		value["prerequisites"] = encode(prerequisites)
	}
	return s.extension(cdni.ExecutionPolicy, string(encode(value)), notSafe)
}

func (s *session) noSuchTrigger() string { return s.sample().location + "-" + s.name }

func (s *session) withPolicies(name string, policies ...object) *created {
	return s.submit(s.command(s.withExtensions(s.plain("policy/"+name), policies...)))
}

// waitAsLongAsOneTakes runs a plain trigger, which gives the server time to run or refuse those before it.
func (s *session) waitAsLongAsOneTakes() { s.create(s.plain("policy/beside/" + rand.Text())) }

// rejected is for a trigger that cannot be kept to. The server may also say that it lacks that part of a policy.
func (c *created) rejected() error {
	return unless(c.reply.status/100 == 4 || c.failedWith("ereject") == nil || c.failedWith("eextension") == nil, "%s", c.outcome())
}

// withStrictness is for a check that takes a trigger's success to mean that the server understands its extensions.
func withStrictness(run func(*session) error) func(*session) error {
	return withSuccess(func(s *session) error {
		if c := s.unsafe(); c.reply.status/100 != 4 && !c.is(cdni.Failed) {
			return skipped("even an unknown extension is not refused")
		}
		return run(s)
	})
}

// withHeld is for a check that needs a trigger of priority -1 that is waiting for its time window.
func withHeld(run func(*created) error) func(*session) error {
	return withStrictness(func(s *session) error {
		c := s.withPolicies("held", s.window(time.Hour, notSafe), s.execution(-1))
		s.waitAsLongAsOneTakes()
		if !c.ours() || c.read().gone() || !c.is(cdni.Pending) {
			return skipped("the server does not hold a trigger that has both policies: " + c.outcome())
		}
		return run(c)
	})
}
