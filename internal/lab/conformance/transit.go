package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// watchFor is how long a server is watched for something that it must not do.
const watchFor = 1500 * time.Millisecond

// transitChecks play the server's downstreams too. The last of them is the one that is slow, or fails.
var transitChecks = []check{
	{"2.3 MUST", "2.9 MUST", "a trigger goes on to every downstream", withSample(func(sample *created) error {
		return sample.relay("every", endcdn.Faults{}).arrived()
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
				if spec.Type != cdni.URLs || slices.ContainsFunc(spec.Values, func(url string) bool { return !strings.Contains(url, c.folder()) }) {
					return fmt.Errorf("it has sent on %v", inspect.ItemsOf(spec))
				}
			}
		}
		return nil
	})},
	{"4.6 MUST", "2.9.2 MUST", "a trigger that has looped goes no further", withRelay("before-loop", endcdn.Faults{}, func(first *relayed) error {
		path := first.jobs()[0].Trigger.Path
		if len(path) == 0 {
			return skipped("the server puts no PID in cdn-path")
		}
		c := first.relay("looped", endcdn.Faults{}, path[len(path)-1])
		return unless(!c.within(watchFor, func() bool { return len(c.jobs()) > 0 }), "it has sent it on")
	})},
	{"4.6 MUST", "", "a downstream that is in cdn-path is not sent the trigger", withRelay("before-skip", endcdn.Faults{}, func(first *relayed) error {
		c := first.relay("skip", endcdn.Faults{}, first.slow().PID)
		c.settle()
		return unless(!c.within(watchFor, func() bool { return c.jobAt(c.slow()) != nil }), "%s was sent it", c.slow().PID)
	})},
	{"", "2.9.2 SHOULD", "a trigger is not rejected because a downstream is in cdn-path", withRelay("before-skip", endcdn.Faults{}, func(first *relayed) error {
		c := first.relay("skip", endcdn.Faults{}, first.slow().PID)
		if c.settle(); c.jobAt(c.slow()) != nil { // Then it is that downstream which has rejected it.
			return nil
		}
		return c.succeeded()
	})},
	{"2.3 MUST", "2.9 MUST", "a trigger is complete when it is so at every downstream, and no sooner", withRelay("fold", held, func(c *relayed) error {
		if err := c.staysOpen(); err != nil {
			return err
		}
		return c.endsAs(cdni.Complete)
	})},
	{"2.3 MUST", "2.9 MUST", "a trigger that is processed at one downstream is processed", withRelay("processed", held, func(c *relayed) error {
		return c.endsAs(cdni.Processed)
	})},
	{"2.3 MUST", "3.7.2 MUST", "a downstream's failure and its error come back", withRelay("error", held, func(c *relayed) error {
		return cmp.Or(c.endsAs(cdni.Failed), c.failedWith("econtent"))
	})},
	{"2.3 MUST", "2.9 MUST", "a trigger has failed only when every downstream has finished", withSample(func(sample *created) error {
		if len(sample.Downstreams) < 2 {
			return skipped("it needs a second --downstream")
		}
		sample.Downstreams[0].Misbehave(endcdn.Faults{Refuse: "/early"})
		return withRelay("early", held, (*relayed).staysOpen)(sample.session)
	})},
	{"4.3 MUST", "3.3 MUST", "a trigger is cancelling until its downstreams have stopped", withRelay("cancel", endcdn.Faults{Hold: cdni.Active, SlowCancel: true}, func(c *relayed) error {
		a := c.cancel()
		if a.status == http.StatusNotImplemented {
			return skipped("the server does not cancel")
		}
		if err := cmp.Or(a.is(http.StatusOK, http.StatusAccepted), c.staysOpen()); err != nil {
			return err
		}
		if !c.within(c.Patience, func() bool { return c.jobAt(c.slow()).Status.State == cdni.Cancelling }) {
			return errors.New("the cancel has not reached " + string(c.slow().PID))
		}
		c.slow().Finish()
		state, _ := cdni.ParseState(c.settle().state())
		return unless(state == cdni.Cancelled, "they have all stopped, and %s", c.outcome())
	})},
	{"2.2.1 MUST", "", "in a diamond, each upstream can act on the content", withTwin(func(first, twin *created) error {
		return cmp.Or(twin.succeeded(), unless(twin.location != first.location, "both were given the same trigger"))
	})},
	{"", "2.9.1 SHOULD", "in a diamond, the second of two identical triggers is rejected", withTwin(func(_, twin *created) error {
		return unless(twin.reply.status/100 == 4 || twin.state() == "failed", "%s", twin.outcome())
	})},
}

// earlierHop is the CDN that each relayed trigger has started from.
const earlierHop cdni.PID = "AS64511:origin"

var held = endcdn.Faults{Hold: cdni.Active}

// relayed is a trigger that is followed to the downstreams.
type relayed struct {
	*created
	name string
}

// folder is what each URL of the run holds, even once it has been rewritten.
func (s *session) folder() string { return s.scope[strings.LastIndex(s.scope, "tcdn-conform-"):] }

func (s *session) pid() cdni.PID {
	return cmp.Or(s.ServerPID, as[cdni.PID](s.get(s.Server.Root).object["cdn-id"]))
}

func (s *session) slow() *endcdn.Edge { return s.Downstreams[len(s.Downstreams)-1] }

// from returns the request for a trigger that has come by some CDNs, and lastly by sender.
func (s *session) from(sender cdni.PID, d draft, via ...cdni.PID) string {
	return string(encode(s.command(d).withJSON("cdn-path", encode(slices.Concat([]cdni.PID{earlierHop}, via, []cdni.PID{sender})))))
}

// relay gives the last downstream some faults, and posts a trigger.
func (s *session) relay(name string, faults endcdn.Faults, via ...cdni.PID) *relayed {
	s.slow().Misbehave(faults)
	s.trail = trail{}
	return &relayed{s.submit(s.from(s.PID, s.plain("transit/"+name), via...)), s.folder() + "transit/" + name}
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

// withTwin sends one trigger as each of two upstreams.
func withTwin(run func(first, twin *created) error) func(*session) error {
	return withRelay("diamond", endcdn.Faults{}, func(c *relayed) error {
		if c.OtherToken == "" || c.OtherPID == "" {
			return skipped("give --other-token and --other-pid, of an upstream that may act on the same host")
		}
		other, client := *c.session, *c.Server
		client.Token, other.Server, other.own, other.trail = c.OtherToken, &client, nil, trail{}
		twin := other.submit(c.from(c.OtherPID, c.plain("transit/diamond"))).settle()
		c.trail.made = append(c.trail.made, other.trail.made...)
		other.cleanUp()
		return run(c.created, twin)
	})
}

// jobAt returns nil if a downstream has not got the trigger. It notes the request that brought it.
func (c *relayed) jobAt(e *endcdn.Edge) *endcdn.Job {
	for _, j := range e.Jobs() {
		if !c.names(&j) {
			continue
		}
		if !slices.ContainsFunc(c.trail.relayed, func(x *capture.Exchange) bool { return x.To == string(e.PID) }) {
			i := slices.IndexFunc(e.Requests(), func(r endcdn.Request) bool { return strings.Contains(strings.ReplaceAll(r.Body, `\/`, "/"), c.name) })
			r := e.Requests()[max(i, 0)]
			c.trail.relayed = append(c.trail.relayed, &capture.Exchange{
				From: "the server", To: string(e.PID), Began: j.Status.Created, Method: r.Method, URL: r.Path, Request: capture.Message{Body: r.Body, Size: len(r.Body)}, Status: http.StatusCreated,
			})
		}
		return &j
	}
	return nil
}

func (c *relayed) names(j *endcdn.Job) bool {
	return slices.ContainsFunc(inspect.ItemsOf(j.Trigger.Specs...), func(item inspect.Item) bool { return strings.Contains(item.Text, c.name) })
}

func (c *relayed) jobs() (all []*endcdn.Job) {
	for _, e := range c.Downstreams {
		if j := c.jobAt(e); j != nil {
			all = append(all, j)
		}
	}
	return all
}

func (c *relayed) arrived() error {
	if c.lost = !c.within(c.Patience, func() bool { return len(c.jobs()) == len(c.Downstreams) }); !c.lost {
		return nil
	}
	e := c.Downstreams[slices.IndexFunc(c.Downstreams, func(e *endcdn.Edge) bool { return c.jobAt(e) == nil })]
	return fmt.Errorf("%s has not got it after %s; the server must have it as a %s downstream, at its address and %s", e.PID, c.Patience, e.Dialect, endcdn.Root)
}

// staysOpen is for a trigger that the last downstream is still working on.
func (c *relayed) staysOpen() error {
	ended := c.within(watchFor, func() bool { return c.read().status == http.StatusOK && !c.open() })
	// A CDN that does not follow its downstreams may say processed.
	return unless(!ended || c.state() == "processed", "%s has not finished, and %s", c.slow().PID, c.outcome())
}

// endsAs has the last downstream finish in a state.
func (c *relayed) endsAs(state cdni.State) error {
	if c.read(); c.state() == "processed" {
		return skipped("the server says processed at once, and does not follow its downstreams")
	}
	c.slow().Alter(func(j *endcdn.Job) {
		if !c.names(j) {
			return
		}
		if j.Status.State = state; state == cdni.Failed {
			j.Status.Errors = []cdni.Error{{Code: cdni.EContent, Description: "made up by tcdn conform", CDN: c.slow().PID, Specs: j.Trigger.Specs}}
		}
	})
	c.settle()
	return unless(c.state() == string(state), "it is %s at %s, and %s", state, c.slow().PID, c.outcome())
}
