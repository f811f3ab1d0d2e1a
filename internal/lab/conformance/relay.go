package conformance

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

var held = endcdn.Faults{Hold: cdni.Active}

// relayed is a trigger that is followed to the downstreams.
type relayed struct {
	*created
	// marker is what each of its URLs holds, even once it has been rewritten.
	marker string
}

func relayedPath(name string) string { return "transit/" + name + "/a" }

// slow is the downstream that is held up, or fails.
func (s *session) slow() *endcdn.Edge { return s.Downstreams[len(s.Downstreams)-1] }

// relay gives the last downstream some faults, and posts a trigger for two URLs.
func (s *session) relay(name string, faults endcdn.Faults, via ...cdni.PID) *relayed {
	s.slow().Misbehave(faults)
	return s.relayDraft(name, s.pair(relayedPath(name)), via...)
}

// relayDraft posts a trigger whose URLs have the relayedPath of a name.
func (s *session) relayDraft(name string, d draft, via ...cdni.PID) *relayed {
	s.trail = trail{}
	return &relayed{s.submit(s.command(d, append([]cdni.PID{earlierHop}, via...)...)), s.name + "/" + relayedPath(name)}
}

// withRelay is for a check of a trigger that has reached every downstream.
func withRelay(name string, faults endcdn.Faults, run func(*relayed) error) func(*session) error {
	return withSample(func(sample *created) error {
		defer func() {
			for _, e := range sample.Downstreams {
				e.Misbehave(endcdn.Faults{})
				e.Finish()
			}
		}()
		if sample.lost {
			return skipped("triggers do not reach every downstream")
		}
		c := sample.relay(name, faults)
		if err := c.arrived(); err != nil {
			return skipped(err.Error())
		}
		return run(c)
	})
}

// fromFirst runs a check with the downstreams in reverse order, so that a server which heeds only the last is found out.
func fromFirst(run func(*session) error) func(*session) error {
	return func(s *session) error {
		slices.Reverse(s.Downstreams)
		defer slices.Reverse(s.Downstreams)
		return run(s)
	}
}

// withTwin sends one trigger as each of two upstreams.
func withTwin(run func(first, twin *created) error) func(*session) error {
	return withRelay("diamond", endcdn.Faults{}, func(c *relayed) error {
		if c.OtherToken == "" || c.OtherPID == "" {
			return skipped("give --other-token and --other-pid, of an upstream that may act on the same host")
		}
		other := c.actingAs(c.OtherToken, c.OtherPID)
		defer c.rejoin(other)
		if a := other.get(c.Server.Root); a.status != http.StatusOK {
			return skipped("the other upstream cannot use this root: it answered " + a.String())
		}
		return run(c.created, other.submit(other.command(c.pair(relayedPath("diamond")), earlierHop)).settle())
	})
}

// request returns the first that brought the trigger to a downstream, or the zero value.
func (c *relayed) request(e *endcdn.Edge) endcdn.Request {
	for _, r := range e.Requests() {
		if strings.Contains(strings.ReplaceAll(r.Body, `\/`, "/"), c.marker) {
			return r
		}
	}
	return endcdn.Request{}
}

// jobsAt returns what a downstream has got of the trigger, which a server may send in parts. It notes the request that brought it.
func (c *relayed) jobsAt(e *endcdn.Edge) []endcdn.Job {
	jobs := slices.DeleteFunc(e.Jobs(), func(j endcdn.Job) bool { return !c.names(&j) })
	if len(jobs) > 0 && !slices.ContainsFunc(c.trail.relayed, func(x *capture.Exchange) bool { return x.To == string(e.PID) }) {
		r := c.request(e)
		c.trail.relayed = append(c.trail.relayed, &capture.Exchange{
			From: "the server", To: string(e.PID), Began: jobs[0].Status.Created, Method: r.Method, URL: r.Path, Request: capture.Message{Body: r.Body, Size: len(r.Body)}, Status: http.StatusCreated,
		})
	}
	return jobs
}

func (c *relayed) names(j *endcdn.Job) bool {
	return slices.ContainsFunc(inspect.ItemsOf(j.Trigger.Specs...), func(item inspect.Item) bool { return strings.Contains(item.Text, c.marker) })
}

func (c *relayed) jobs() (all []endcdn.Job) {
	for _, e := range c.Downstreams {
		all = append(all, c.jobsAt(e)...)
	}
	return all
}

func (c *relayed) arrived() error {
	lacking := func() int {
		return slices.IndexFunc(c.Downstreams, func(e *endcdn.Edge) bool { return len(c.jobsAt(e)) == 0 })
	}
	c.eventually(func() bool { return c.read().status/100 == 4 || lacking() < 0 })
	i := lacking()
	c.lost = i >= 0
	if !c.lost {
		return nil
	}
	e := c.Downstreams[i]
	err := fmt.Errorf("%s has not got it, and %s; the server must have it as a %s downstream, at its address and %s", e.PID, c.outcome(), e.Dialect, endcdn.Root)
	if c.open() {
		return unproved{err}
	}
	return err
}

// staysOpen is for a trigger that the last downstream is still working on.
func (c *relayed) staysOpen() error {
	ended := c.within(watchFor, func() bool { return c.read().status == http.StatusOK && !c.open() })
	if c.is(cdni.Processed) {
		return errNotFollowed
	}
	return unless(!ended, "%s has not finished, and %s", c.slow().PID, c.outcome())
}

const errNotFollowed = skipped("the server says processed, and does not follow its downstreams")

// endsAs has the last downstream finish in a state, however often it is sent the trigger, and wants the server to do the same.
func (c *relayed) endsAs(state cdni.State, code cdni.Code) error {
	c.read()
	if c.is(cdni.Processed) {
		return errNotFollowed
	}
	c.eventually(func() bool {
		c.slow().Alter(func(j *endcdn.Job) {
			if !c.names(j) {
				return
			}
			j.Status.State = state
			if state == cdni.Failed {
				j.Status.Errors = []cdni.Error{{Code: code, Description: "made up by tcdn conform", CDN: c.slow().PID, Specs: j.Trigger.Specs}}
			}
		})
		return c.read().gone() || !c.open()
	})
	if c.open() {
		return c.overdue()
	}
	return unless(c.is(state), "it is %s at %s, and %s", state, c.slow().PID, c.outcome())
}

// withCancel is for a check of a trigger that has been cancelled while the last downstream is working on it.
func withCancel(name string, run func(*relayed) error) func(*session) error {
	return withRelay(name, endcdn.Faults{Hold: cdni.Active, SlowCancel: true}, func(c *relayed) error {
		if c.is(cdni.Processed) {
			return errNotFollowed
		}
		a := c.cancel()
		if a.status == http.StatusNotImplemented {
			return skipped("the server does not cancel")
		}
		if a.status/100 != 2 {
			return errors.New("it answered " + a.String())
		}
		return run(c)
	})
}

// stopping waits for a cancel to reach the last downstream, and reports whether it has.
func (c *relayed) stopping() bool {
	running := func(j endcdn.Job) bool { return j.Status.State == cdni.Active && !j.Deleted }
	return c.within(c.Patience, func() bool { return c.read().gone() || !slices.ContainsFunc(c.jobsAt(c.slow()), running) })
}
