package conformance

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
)

// session is one run, with the triggers that several checks look at.
type session struct {
	Options
	words
	trail trail
	ctx   context.Context
	v2    bool
	scope string
	// action is one that the server has, of purge and invalidate.
	action string
	// locations are those of all the triggers created, and own those of them
	// that have been seen to hold a URL in scope.
	locations, own []string

	// lost is set once a trigger has not reached a downstream, so that no further check waits for one.
	lost bool

	// sample is a plain trigger, unknown one with an action that nobody has, and
	// deleted one that has been deleted.
	sample, unknown, deleted func() *created
}

func newSession(ctx context.Context, o Options, scope string) *session {
	s := &session{Options: o, words: wordsOf(o.Server.Dialect), ctx: ctx, v2: o.Server.Dialect.Edition() == 2, scope: scope, action: "purge"}
	s.sample = s.shared(func() *created {
		c := s.create(s.plain("sample"))
		if slices.Contains(c.codes(), "eunsupported") {
			s.action = "invalidate"
			c = s.create(s.plain("sample"))
		}
		return c
	})
	s.unknown = s.shared(func() *created { return s.create(s.plain("unknown").with(s.actionName(), "tcdn-no-such-action")) })
	s.deleted = s.shared(s.createAndDelete)
	return s
}

// draft is a trigger to send. For v1 it is what goes inside the command.
type draft object

// with returns a copy that has another member.
func (d draft) with(name, text string) draft { return d.withJSON(name, encode(text)) }

func (d draft) withJSON(name string, value jsontext.Value) draft {
	d = maps.Clone(d)
	if d[name] = value; value == nil {
		delete(d, name)
	}
	return d
}

func encode[T any](v T) jsontext.Value { return text.Value(v) }

func (s *session) actionName() string { return pick(s, "type", "action") }
func (s *session) stateName() string  { return pick(s, "status", "state") }

func (s *session) specs(subject, kind string, value object) jsontext.Value {
	return encode([]object{{"trigger-subject": encode(subject), s.stem + "spec-type": encode(kind), s.stem + "spec-value": encode(value)}})
}

func (s *session) ofURL(url string) draft {
	d := draft{s.actionName(): encode(s.action)}
	if s.v2 {
		return d.withJSON("specs", s.specs("content", "urls", object{"urls": encode([]string{url})}))
	}
	return d.withJSON("content.urls", encode([]string{url}))
}

// plain selects one URL, which nothing has ever cached.
func (s *session) plain(name string) draft { return s.ofURL(s.scope + name) }

func (s *session) ofPattern(name string) draft {
	d, match := draft{s.actionName(): encode(s.action)}, object{"pattern": encode(strings.ReplaceAll(s.scope, "$", "$$") + name + "/*")}
	if s.v2 {
		return d.withJSON("specs", s.specs("content", "uri-pattern-match", match))
	}
	return d.withJSON("content.patterns", encode([]object{match}))
}

// command is the request for a trigger that has come by a path.
func (s *session) command(d draft, path ...cdni.PID) draft {
	if !s.v2 {
		d = draft{s.trigger: encode(d)}
	} else if s.Server.Dialect == cdni.SVTA { // Its schema requires a state.
		d = d.with("state", "pending")
	}
	return d.withJSON("cdn-path", encode(append([]cdni.PID{s.PID}, path...)))
}

// created is a trigger that has been posted.
type created struct {
	*session
	sent draft
	// reply is the answer to the POST, and last the latest status that could be read.
	reply, last *answer
	location    string
	// removal is the answer to its DELETE, if there was one.
	removal *answer
}

// create posts a trigger, and waits for it to finish.
func (s *session) create(d draft) *created {
	c := s.submit(s.bodyOf(d))
	c.sent = d
	return c.settle()
}

func (s *session) submit(body string) *created {
	c := &created{session: s, reply: s.post(s.Server.Root, body)}
	if c.last = c.reply; c.reply.status/100 == 2 {
		c.location = c.reply.link(c.reply.header.Get("Location"))
	}
	if c.location != "" {
		s.locations = append(s.locations, c.location)
		if c.read(); c.inScope(c.last) {
			s.own = append(s.own, c.location)
		}
	}
	return c
}

func (s *session) inScope(a *answer) bool {
	return bytes.Contains(a.body, []byte(strings.TrimSuffix(s.folder(), "/")))
}

func (c *created) read() *answer {
	a := c.get(c.location)
	if a.status == http.StatusOK {
		c.last = a
	}
	return a
}

func (c *created) state() string { return as[string](c.last.object[c.stateName()]) }

func (c *created) open() bool {
	state, known := cdni.ParseState(c.state())
	return known && !state.Finished()
}

// eventually asks until a condition holds, or patience runs out.
func (s *session) eventually(holds func() bool) { s.within(s.Patience, holds) }

// within reports whether a condition has come to hold in some time.
func (s *session) within(limit time.Duration, holds func() bool) bool {
	for deadline, pause := time.Now().Add(limit), 10*time.Millisecond; !holds(); pause = min(2*pause, time.Second, time.Until(deadline)) {
		if !time.Now().Before(deadline) {
			return false
		}
		select {
		case <-s.ctx.Done():
			return false
		case <-time.After(pause):
		}
	}
	return true
}

func (c *created) settle() *created {
	if c.location != "" && c.open() {
		c.eventually(func() bool { return c.read().status/100 == 4 || !c.open() })
	}
	return c
}

func (c *created) errors() []object { return as[[]object](c.last.object[c.errorList]) }

func (c *created) codes() (codes []string) {
	for _, e := range c.errors() {
		codes = append(codes, as[string](e["error"]))
	}
	return codes
}

// outcome is how it ended, in words.
func (c *created) outcome() string {
	if c.reply.status/100 != 2 {
		return "it answered " + c.reply.String()
	}
	return strings.TrimSuffix(fmt.Sprintf("the trigger is %q with %s", c.state(), text.And(c.codes())), " with ")
}

// withSample is for a check that needs a trigger of its own making to look at.
func withSample(run func(*created) error) func(*session) error {
	return func(s *session) error {
		if c := s.sample(); slices.Contains(s.own, c.location) && c.last != c.reply {
			return run(c)
		}
		return skipped("no trigger could be created and read back")
	}
}

// withFinished is withSample for a check that needs it to have finished.
func withFinished(run func(*created) error) func(*session) error {
	return withSample(func(c *created) error {
		if state, _ := cdni.ParseState(c.state()); !state.Finished() {
			return c.unfinished()
		}
		return run(c)
	})
}

func (c *created) unfinished() error {
	return skipped(fmt.Sprintf("the trigger was still %q after %s; --patience waits longer", c.state(), c.Patience))
}

// cleanUp deletes the triggers that are known to be its own, even after an interrupt.
func (s *session) cleanUp() {
	var cancel context.CancelFunc
	s.ctx, cancel = context.WithTimeout(context.WithoutCancel(s.ctx), 10*time.Second)
	defer cancel()
	for _, location := range s.own {
		s.do(request{method: http.MethodDelete, url: location})
	}
}
