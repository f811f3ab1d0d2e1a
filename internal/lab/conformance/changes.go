package conformance

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// changeChecks are about modifying, cancelling and deleting. They come late,
// since a server that fails them may spoil the sample.
var changeChecks = []check{
	{"4.1 MUST", "", "PUT and POST on a trigger are rejected", withSample(func(c *created) error {
		for _, method := range []string{http.MethodPut, http.MethodPost} {
			if a := c.do(request{method: method, url: c.location, body: string(encode(c.command(c.plain("replaced"))))}); !a.declines() {
				return fmt.Errorf("it answered a %s with %s", method, a)
			}
		}
		return nil
	})},
	{"", "3.2 MUST", "a finished trigger cannot be modified", withFinished(func(c *created) error {
		a := c.post(c.location, string(encode(c.plain("modified"))))
		return cmp.Or(unless(a.declines(), "it answered %s", a),
			unless(!bytes.Contains(c.read().body, []byte("/modified")), "it answered %s, and modified it all the same", a))
	})},
	{"", "3.2 MUST", "a modification that is accepted is shown, and lasts", withSample(func(sample *created) error {
		c := sample.submitSlow("relabelled")
		if !c.ours() || !c.is(cdni.Pending) {
			return skipped("no trigger stays pending")
		}
		labels := encode([]string{"tcdn-conform=modified"})
		a := c.modify(draft{"labels": labels})
		if a.declines() {
			return skipped("it answered " + a.String())
		}
		shown := func() bool { return covers(c.read().object["labels"], labels) }
		switch {
		case a.status == http.StatusAccepted && c.stateIn(a) != "" && !c.within(c.Patience, shown):
			return unproved{fmt.Errorf("after %s, %w", c.Patience, c.last.object.wrong("labels"))}
		case a.status == http.StatusAccepted:
			return unless(c.stateIn(a) != "", "its answer does not have the trigger")
		}
		return cmp.Or(a.is(http.StatusOK), unless(covers(a.object["labels"], labels), "its answer does not have the new labels"), unless(shown(), "the trigger does not have the new labels"))
	})},
	{"4.3 MUST", "3.3 MUST", "a cancel is answered, and one that is accepted takes effect", withSample(func(sample *created) error {
		c := sample.cancelled()
		if !c.ours() {
			return skipped("no trigger to cancel could be created")
		}
		a, stopped := c.cancellation, c.is(cdni.Cancelling, cdni.Cancelled)
		c.trail.cite(a, c.last)
		switch answered, _ := cdni.ParseState(c.stateIn(a)); {
		case putOff(a.exchange):
			return errPutOff
		case a.status == http.StatusNotImplemented:
			return nil
		case a.status/100 != 2 && (a.status/100 != 4 || c.open()):
			return fmt.Errorf("it answered %s", a)
		case a.status/100 == 2 && c.v2 && answered != cdni.Cancelling && !answered.Finished():
			return fmt.Errorf("it answered %s, in which %w", a, a.object.wrong("state"))
		case !stopped && c.open():
			return fmt.Errorf("it answered %s, and the trigger is still %s", a, c.state())
		case !stopped:
			return skipped("the trigger finished before it could be cancelled")
		}
		return nil
	})},
	{"4.3 MUST", "3.3 MUST", "a cancel comes to an end", withSample(func(sample *created) error {
		c := sample.cancelled()
		if !c.is(cdni.Cancelling, cdni.Cancelled) {
			return skipped("no trigger could be cancelled")
		}
		if c.settle().open() {
			return c.overdue()
		}
		return nil
	})},
	{"4.3 MUST", "3.3 MUST", "a cancel does not change a finished trigger's state", withFinished(func(sample *created) error {
		var outcome error = skipped("the server does not cancel, or has no finished trigger that is more than processed")
		for _, c := range []*created{sample, sample.unknown(), sample.cancelled().settle()} {
			if !c.ours() || !c.is(cdni.Complete, cdni.Failed, cdni.Cancelled) {
				continue
			}
			before := c.state()
			if c.cancel().status != http.StatusNotImplemented {
				outcome = nil
			}
			c.read()
			if c.state() != before {
				return fmt.Errorf("it was %s, and is %s", before, c.state())
			}
		}
		return outcome
	})},
	{"4.4 MUST", "3.5 MUST", "DELETE is answered", withSample(func(sample *created) error {
		allowed := []int{pick(sample.session, http.StatusOK, http.StatusNotImplemented), http.StatusNoContent, http.StatusAccepted}
		// Both versions of Open Caching's cache management allow 200.
		if sample.Server.Dialect == cdni.SVTA || strings.Contains(sample.Server.Root, "/OC/CMI/") {
			allowed = append(allowed, http.StatusOK)
		}
		for _, c := range sample.deleted() {
			if err := c.removal.is(allowed...); err != nil {
				c.trail.cite(c.removal)
				return err
			}
		}
		if len(sample.deleted()) == 0 {
			return skipped("no trigger to delete could be created")
		}
		return nil
	})},
	{"", "3.5 MUST", "a trigger is cancelling while it is being deleted", withDeleted(func(_ *session, all []*created) error {
		var outcome error = skipped("every DELETE was carried out at once")
		for _, c := range all {
			if c.removal.status != http.StatusAccepted || !c.removal.precedes(c.last) {
				continue
			}
			if !c.is(cdni.Cancelling, cdni.Cancelled) {
				c.trail.cite(c.removal, c.last)
				return errors.New(c.outcome())
			}
			outcome = nil
		}
		return outcome
	})},
	{"4.4 SHOULD", "3.5 MUST", "a deleted trigger is not found", withDeleted(func(_ *session, all []*created) error {
		for _, c := range all {
			if a := c.read(); a.status != http.StatusNotFound && (c.v2 || a.status < 400) {
				c.trail.cite(c.removal, a)
				if c.beingDeleted() {
					return c.overdue()
				}
				return fmt.Errorf("it answered %s", a)
			}
		}
		return nil
	})},
	{"4.4 MUST", "3.5 MUST", "a deleted trigger is in no collection", withDeleted(func(s *session, all []*created) error {
		if slices.ContainsFunc(all, (*created).beingDeleted) {
			return skipped("a DELETE has not been carried out yet")
		}
		return s.unlisted(all)
	})},
	{"", "3.5 MUST", "a second DELETE is answered with 404", withDeleted(func(s *session, all []*created) error {
		if !all[0].read().gone() {
			return skipped("the trigger is still there")
		}
		return s.do(request{method: http.MethodDelete, url: all[0].location}).is(http.StatusNotFound)
	})},
	{"4.1 MUST", "3.1 MUST", "no URI is used twice, even after a DELETE", withSample(func(c *created) error {
		// As many are created as were deleted, so that the collection is seen with other members at the same length.
		for i := range c.deleted() {
			c.submit(c.command(c.plain(fmt.Sprint("after-delete/", i))))
			c.get(c.collections().link("", ""))
		}
		if sorted := slices.Sorted(slices.Values(c.locations)); len(slices.Compact(sorted)) < len(c.locations) {
			return errors.New("two triggers were given the same one")
		}
		return nil
	})},
}

// declines reports whether it says that a request will not be carried out.
func (a *answer) declines() bool { return a.status/100 == 4 || a.status == http.StatusNotImplemented }

// submitSlow posts a trigger that stays unfinished, if that can be brought about. In v2 it has a label,
// and asks to wait for an hour. In v1 it is held up at a downstream, if the checker is playing one.
func (s *session) submitSlow(name string) *created {
	switch {
	case s.v2:
		d := s.plain(name).withJSON("labels", encode([]string{s.name + "=b"}))
		return s.submit(s.command(s.withExtensions(d, s.window(time.Hour, optional))))
	case len(s.Downstreams) > 0 && !s.lost:
		defer s.slow().Misbehave(endcdn.Faults{})
		c := s.relay(name, held)
		_ = c.arrived() // One that has not arrived is unfinished too, and another check reports it.
		return c.created
	}
	return s.submit(s.command(s.plain(name)))
}

func (c *created) modify(change draft) *answer {
	a := c.note(c.post(c.location, string(encode(change))))
	if a.status/100 == 2 {
		c.sent = nil
	}
	return a
}

// cancel asks for it to stop. In v1 the command has come by some CDNs.
func (c *created) cancel(via ...cdni.PID) (a *answer) {
	if c.v2 {
		a = c.note(c.post(c.location, `{"state":"cancelled"}`))
	} else {
		a = c.post(c.Server.Root, string(encode(draft{"cancel": encode([]string{c.location})}.withPath(append(via, c.PID)...))))
	}
	c.cancellation = cmp.Or(c.cancellation, a)
	return a
}

func (s *session) createAndCancel() *created {
	c := s.submitSlow("cancel")
	if c.ours() {
		c.cancel()
		c.read()
	}
	return c
}

// createAndDelete deletes one trigger that has finished, and one that may not have. It returns those that it sent a DELETE for.
func (s *session) createAndDelete() (all []*created) {
	s.labelled() // These keep the collection of a label in being.
	for _, c := range []*created{s.create(s.plain("delete")), s.submitSlow("delete-later")} {
		if !c.ours() {
			continue
		}
		s.get(s.collections().link("", ""))
		all, c.removal = append(all, c), s.do(request{method: http.MethodDelete, url: c.location})
		s.eventually(func() bool { return c.read().status != http.StatusOK || !c.beingDeleted() })
	}
	return all
}

// beingDeleted reports whether its DELETE has been accepted for later, and it has not been seen to be gone.
func (c *created) beingDeleted() bool {
	return c.removal.status == http.StatusAccepted && c.missing == nil
}

func withDeleted(run func(*session, []*created) error) func(*session) error {
	return withSample(func(c *created) error {
		all := slices.DeleteFunc(slices.Clone(c.deleted()), func(c *created) bool { return c.removal.status/100 != 2 })
		if len(all) == 0 {
			return skipped("no trigger could be deleted")
		}
		return run(c.session, all)
	})
}
