package conformance

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

var (
	v2States = []string{"pending", "active", "complete", "processed", "failed", "cancelling", "cancelled"}
	// RFC 8007 spells the last two in both ways.
	v1States = append([]string{"canceling", "canceled"}, v2States...)

	v1Codes = []string{"emeta", "econtent", "eperm", "ereject", "ecdn", "ecanceled", "eunsupported"}
	v2Codes = []string{"emeta", "econtent", "eperm", "ereject", "ecdn", "ecancelled", "eunsupported", "espec", "esubject", "eextension"}

	// v1Selectors are the members with which these checks select content in v1 and ext.
	v1Selectors = []string{"content.urls", "content.patterns", "content.regexs"}
)

// statusChecks judge the form of every status that the server has shown during the run.
var statusChecks = []check{
	{"5.1.2 MUST", "4.1 MUST", "a trigger has the media type of one", everyStatus(func(c *created, a *answer) error {
		return a.hasType(c.statusType)
	})},
	{"5.1.2 MUST", "4.1 MUST", "a trigger has ctime and mtime, in seconds since 1970", everyStatus(func(_ *created, a *answer) error {
		for _, name := range []string{"ctime", "mtime"} {
			// Clocks need not agree, but no server's is wrong by centuries.
			if at := as[float64](a.object[name]); at < 1e8 || at > 1e11 {
				return a.object.wrong(name)
			}
		}
		return nil
	})},
	{"5.2.3 MUST", "4.1.5 MUST", "a trigger's state is one of the standard's, in lower case", everyStatus(func(c *created, a *answer) error {
		if !slices.Contains(pick(c.session, v1States, v2States), c.stateIn(a)) {
			return a.object.wrong(c.stateName())
		}
		return nil
	})},
	{"5 MUST", "4 MUST", "each member of a trigger has its JSON type, and a name in lower case", everyStatus(func(c *created, a *answer) error {
		err := pick(c.session, v1Status, v2Status).judge(a.object)
		for _, e := range as[[]object](a.object[c.errorList]) {
			err = cmp.Or(err, pick(c.session, v1Error, v2Error).judge(e))
		}
		return cmp.Or(err, schema{c.errorList: objects}.judge(a.object))
	})},
	{"5.1.2 MUST", "4.1 MUST", "a trigger repeats what was asked", shows(append([]string{"type", "action", "specs"}, v1Selectors...)...)},
	{"5.2.1 SHOULD", "", "an unknown member is kept in the status", shows(unknownMember)},
	{"", "4.1 MUST", "a trigger shows its labels", shows("labels")},
	{"", "4.1 MUST", "a trigger shows its extensions", shows("extensions")},
	{"", "4.1 MUST", "a trigger shows its cdn-path", everyStatus(func(c *created, a *answer) error {
		sent, shown := as[[]string](c.sent["cdn-path"]), as[[]string](a.object["cdn-path"])
		if len(sent) == 0 || c.state() == "failed" {
			return errNothingToJudge
		}
		// The server may count itself among the CDNs that have created the trigger.
		if len(shown) == len(sent)+1 {
			shown = shown[:len(sent)]
		}
		return unless(slices.Equal(shown, sent), "it was sent as %s, and %w", c.sent["cdn-path"], a.object.wrong("cdn-path"))
	})},
	{"5.2.7 MUST", "4.1.6.2 MUST", "an error has one of the registered codes", everyError(func(c *created, _ *answer, e object) error {
		code := as[string](e["error"])
		// A transit CDN may pass back the code that a downstream has made up.
		if slices.Contains(pick(c.session, v1Codes, v2Codes), code) || code == "eextension" && c.hasExtensions() || code == string(unknownCode) {
			return nil
		}
		return e.wrong("error")
	})},
	{"5.2.6 MUST", "4.1.6.1 MUST", "an error quotes what it applies to, exactly", everyError((*created).quotes)},
	{"e3.3.6 MUST", "4.1.6.1 MUST", pidInErrors, everyError(func(c *created, _ *answer, e object) error {
		return unless(as[string](e[c.cdn]) != "", "it has no %s", c.cdn)
	})},
}

const pidInErrors = "an error has the PID of a CDN"

// wrong returns an error that says what a member is.
func (o object) wrong(name string) error {
	return fmt.Errorf("%s is %s", name, cmp.Or(string(o[name]), "missing"))
}

// shows checks that each trigger has some members as they were sent. One that has failed may have been beyond the server's understanding.
func shows(names ...string) func(*session) error {
	return everyStatus(func(c *created, a *answer) error {
		var outcome error = errNothingToJudge
		shown := pick(c.session, as[object](a.object[c.trigger]), a.object)
		for _, name := range names {
			if c.sent[name] == nil || c.state() == "failed" {
				continue
			}
			if !covers(shown[name], c.sent[name]) {
				return fmt.Errorf("it was sent as %s, and %w", c.sent[name], shown.wrong(name))
			}
			outcome = nil
		}
		return outcome
	})
}

// everyError is for a check of each error that the server has reported.
func everyError(run func(c *created, a *answer, e object) error) func(*session) error {
	return everyStatus(func(c *created, a *answer) error {
		var outcome error = errNothingToJudge
		for _, e := range as[[]object](a.object[c.errorList]) {
			outcome = run(c, a, e)
			if outcome != nil && !errors.Is(outcome, errNothingToJudge) {
				break
			}
		}
		return outcome
	})
}

// quotes checks that all that an error names is in the request, for v1, or in the resource, for v2.
func (c *created) quotes(a *answer, e object) error {
	source, names := pick(c.session, object(c.sent), a.object), pick(c.session, v1Selectors, []string{"specs"})
	selects := func(o object) bool {
		return slices.ContainsFunc(names, func(name string) bool { return len(as[[]jsontext.Value](o[name])) > 0 })
	}
	if !selects(source) { // The trigger was malformed.
		return errNothingToJudge
	}
	for _, name := range append(names, "extensions") {
		for _, quoted := range as[[]jsontext.Value](e[name]) {
			if !slices.ContainsFunc(as[[]jsontext.Value](source[name]), func(given jsontext.Value) bool { return same(given, quoted) }) {
				return fmt.Errorf("its %s has %s, and the trigger's %w", name, quoted, source.wrong(name))
			}
		}
	}
	return unless(selects(e), "its %w", e.wrong(names[0]))
}
