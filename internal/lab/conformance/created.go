package conformance

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
)

// created is a trigger that has been posted.
type created struct {
	*session
	// sent is nil once the trigger may have been modified.
	sent draft
	// reply is the answer to the POST, and last the latest status that could be read.
	reply, last *answer
	location    string
	// cancellation and removal are the answers to its first cancel and its DELETE, and missing the first
	// that said that it is not there. Each is nil if there was none.
	cancellation, removal, missing *answer
}

// create posts a trigger, and waits for it to finish.
func (s *session) create(d draft) *created { return s.submit(s.command(d)).settle() }

func (s *session) submit(command draft) *created { return s.submitText(string(encode(command))) }

func (s *session) submitText(body string) *created {
	command := as[object]([]byte(body))
	c := &created{session: s, sent: draft(pick(s, as[object](command[s.trigger]), command)), reply: s.post(s.Server.Root, body)}
	c.last = c.reply
	if c.reply.status/100 == 2 {
		c.location = c.reply.link(c.reply.header.Get("Location"))
	}
	if c.location != "" {
		s.locations = append(s.locations, c.location)
		c.note(c.reply)
		c.read()
		if c.last != c.reply && c.inScope(c.last) {
			s.triggers = append(s.triggers, c)
		}
	}
	return c
}

func (s *session) inScope(a *answer) bool { return bytes.Contains(a.body, []byte(s.name)) }

// ours reports whether it has been read back, and is known to be this run's. No other may be changed or deleted.
func (c *created) ours() bool { return slices.Contains(c.triggers, c) }

// present returns the triggers of this run that should still be there.
func (s *session) present() []*created {
	return slices.DeleteFunc(slices.Clone(s.triggers), func(c *created) bool { return c.removal != nil || c.missing != nil })
}

// note remembers the answer to a POST, if that shows the trigger.
func (c *created) note(a *answer) *answer {
	if a.status/100 == 2 && c.stateIn(a) != "" {
		c.remember(c.location, a)
	}
	return a
}

func (c *created) read() *answer {
	a := c.get(c.location)
	if a.status == http.StatusOK {
		c.last = a
	} else if a.gone() && c.missing == nil {
		c.missing = a
	}
	return a
}

func readAll(triggers []*created) {
	for _, c := range triggers {
		c.read()
	}
}

func (s *session) stateIn(a *answer) string { return as[string](a.object[s.stateName()]) }

func (c *created) state() string { return c.stateIn(c.last) }

// is overlooks the spelling of the state, which has a check of its own.
func (c *created) is(states ...cdni.State) bool {
	state, _ := cdni.ParseState(c.state())
	return slices.Contains(states, state)
}

func (c *created) open() bool { return c.is(cdni.Pending, cdni.Active, cdni.Cancelling) }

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
		if c := s.sample(); c.ours() {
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

func (c *created) unfinished() error { return skipped(c.overdue().Error()) }

// overdue is for a trigger that should have finished. The standards set no time for that.
func (c *created) overdue() error {
	return unproved{fmt.Errorf("the trigger was still %q after %s; --patience waits longer", c.state(), c.Patience)}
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
	return unless(c.is(cdni.Complete, cdni.Processed) && len(c.errors()) == 0, "%s", c.outcome())
}

func (c *created) failedWith(code string) error {
	if c.open() {
		return c.unfinished()
	}
	return unless(c.reply.status/100 == 2 && c.is(cdni.Failed) && slices.Contains(c.codes(), code), "%s", c.outcome())
}
