package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// changeChecks are about modifying, cancelling and deleting. They come last,
// since a server that fails them may spoil the sample.
var changeChecks = []check{
	{"4.1 MUST", "", "PUT and POST on a trigger are rejected", withSample(func(c *created) error {
		for _, method := range []string{http.MethodPut, http.MethodPost} {
			if a := c.do(request{method: method, url: c.location, body: c.bodyOf(c.plain("replaced"))}); a.status/100 != 4 && a.status != http.StatusNotImplemented {
				return fmt.Errorf("it answered a %s with %s", method, a)
			}
		}
		return nil
	})},
	{"", "3.2 MUST", "a finished trigger cannot be modified", withFinished(func(c *created) error {
		a := c.post(c.location, string(encode(c.plain("modified"))))
		return unless(a.status/100 == 4 || a.status == http.StatusNotImplemented, "it answered %s", a)
	})},
	{"4.3 MUST", "3.3 MUST", "a cancel is answered, and one that is accepted takes effect", withSample(func(sample *created) error {
		c := sample.submit(sample.bodyOf(sample.later("cancel")))
		if !slices.Contains(c.own, c.location) {
			return skipped("no trigger to cancel could be created")
		}
		a := c.cancel()
		if a.status != http.StatusOK && a.status != http.StatusAccepted {
			c.read()
			return unless(a.status == http.StatusNotImplemented || a.status == http.StatusConflict && c.v2 && !c.open(), "it answered %s", a)
		}
		c.read()
		state, _ := cdni.ParseState(c.state())
		return cmp.Or(unless(state != cdni.Pending && state != cdni.Active, "it answered %s, and the trigger is still %s", a, state),
			unless(!c.v2 || a.object["state"] != nil, "its answer does not have the trigger"))
	})},
	{"4.3 MUST", "3.3 MUST", "a cancel does not change a finished trigger's state", withFinished(func(c *created) error {
		before := c.state()
		if before == "processed" {
			return skipped("the trigger is processed, which may still be cancelled")
		}
		c.cancel()
		c.read()
		return unless(c.state() == before, "it was %s, and is %s", before, c.state())
	})},
	{"4.4 MUST", "3.5 MUST", "DELETE is answered", withSample(func(sample *created) error {
		a := sample.deleted().removal
		if a == nil {
			return skipped("no trigger to delete could be created")
		}
		// Both versions of Open Caching's cache management allow 200.
		if a.status == http.StatusOK && (sample.Server.Dialect == cdni.SVTA || strings.Contains(sample.Server.Root, "/OC/CMI/")) {
			return nil
		}
		return a.is(pick(sample.session, http.StatusOK, http.StatusNotImplemented), http.StatusNoContent, http.StatusAccepted)
	})},
	{"4.4 SHOULD", "3.5 MUST", "a deleted trigger is not found", withDeleted(func(c *created) error {
		a := c.read()
		return unless(a.status == http.StatusNotFound || !c.v2 && a.status >= 400, "it answered %s", a)
	})},
	{"4.4 MUST", "3.5 MUST", "a deleted trigger is in no collection", withDeleted(func(c *created) error {
		all, byState := c.views(c.get(c.Server.Root))
		byState["all"] = all
		for _, name := range slices.Sorted(maps.Keys(byState)) {
			if lists(c.get(byState[name]), c.location) {
				return fmt.Errorf("it is in the collection of %s triggers", name)
			}
		}
		return nil
	})},
	{"4.1 MUST", "3.1 MUST", "no URI is used twice, even after a DELETE", withSample(func(c *created) error {
		c.deleted()
		c.submit(c.bodyOf(c.plain("after-delete")))
		if sorted := slices.Sorted(slices.Values(c.locations)); len(slices.Compact(sorted)) < len(c.locations) {
			return errors.New("two triggers were given the same one")
		}
		return nil
	})},
}

// later asks, where that can be said, for a trigger to wait, so that there is something to cancel.
func (s *session) later(name string) draft {
	if !s.v2 {
		return s.plain(name)
	}
	start := time.Now().Add(time.Hour).Unix()
	return s.withExtension(s.plain(name), "time-policy", fmt.Sprintf(`{"unix-time-window":{"start":%d,"end":%d}}`, start, start+60), `"mandatory-to-enforce":false`)
}

func (c *created) cancel() *answer {
	if c.v2 {
		return c.post(c.location, `{"state":"cancelled"}`)
	}
	return c.post(c.Server.Root, string(encode(object{"cancel": encode([]string{c.location}), "cdn-path": encode([]cdni.PID{c.PID})})))
}

func (s *session) createAndDelete() *created {
	c := s.create(s.plain("delete"))
	if slices.Contains(s.own, c.location) {
		if c.removal = s.do(request{method: http.MethodDelete, url: c.location}); c.removal.status == http.StatusAccepted {
			s.eventually(func() bool { return c.read().status != http.StatusOK })
		}
	}
	return c
}

func withDeleted(run func(*created) error) func(*session) error {
	return withSample(func(sample *created) error {
		if c := sample.deleted(); c.removal != nil && c.removal.status/100 == 2 {
			return run(c)
		}
		return skipped("no trigger could be deleted")
	})
}
