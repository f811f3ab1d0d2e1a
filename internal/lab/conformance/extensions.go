package conformance

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const unknownExtension cdni.ExtensionType = "tcdn-no-such-extension"

// setFlag is a flag of an extension, set to the opposite of its default.
type setFlag struct {
	name  string
	value bool
}

var (
	optional         = setFlag{"mandatory-to-enforce", false}
	notSafe          = setFlag{"safe-to-redistribute", false}
	incomprehensible = setFlag{"incomprehensible", true}
)

func (s *session) extension(kind cdni.ExtensionType, value string, flags ...setFlag) object {
	x := object{s.stem + "extension-type": encode(kind), s.stem + "extension-value": jsontext.Value(value)}
	for _, f := range flags {
		x[f.name] = encode(f.value)
	}
	return x
}

func (s *session) withExtensions(d draft, extensions ...object) draft {
	return d.withJSON("extensions", encode(extensions))
}

// extensionChecks are for the dialects that have extensions.
var extensionChecks = []check{
	{"e3.3.5.1 MUST", "4.1.3.1 MUST", "nothing runs without an extension that is mandatory to enforce", rejects(func(s *session) draft {
		return s.withExtensions(s.plain("extension"), s.extension(unknownExtension, "{}", setFlag{optional.name, true}, incomprehensible))
	})},
	{"e3.3.5.1 MUST", "4.1.3.1 MUST", "an unknown extension is mandatory unless it says otherwise", withSample(func(sample *created) error {
		switch c := sample.unsafe(); {
		case c.open():
			return c.unfinished()
		case c.is(cdni.Complete, cdni.Processed):
			return c.ranAnyway()
		default:
			return unless(c.reply.status/100 == 4 || c.is(cdni.Failed), "%s", c.outcome())
		}
	})},
	{"e3.3.5.1 MUST", "4.1.3.1 SHOULD", "an unknown extension that is not mandatory is no error", withSuccess(func(s *session) error {
		return s.create(s.withExtensions(s.plain("optional"), s.extension(unknownExtension, "{}", optional))).succeeded()
	})},
}

// ranAnyway is for a trigger that no CDN should have carried out. A transit CDN may leave that to its downstreams,
// so the server is proved to be at fault only if the checker is playing those.
func (c *created) ranAnyway() error {
	switch {
	case c.is(cdni.Processed):
		return skipped("the trigger is processed, which does not say whether it has run")
	case len(c.Downstreams) == 0:
		return unproved{errors.New(c.outcome() + ", so the server or a CDN below it has carried it out")}
	}
	return errors.New(c.outcome())
}

var relayedExtensionCheck = check{"e3.3.5.1 MUST", "4.1.3.1 MUST", "an extension is sent on with its flags, and marked if it is unsafe", withRelay("before-extension", endcdn.Faults{}, func(first *relayed) error {
	var outcome error = skipped("no extension was sent on")
	for i, flags := range [][]setFlag{nil, {optional}, {notSafe}, {optional, notSafe}, {optional, incomprehensible}} {
		name := "extension/" + strconv.Itoa(i)
		c := first.relayDraft(name, first.withExtensions(first.plain(relayedPath(name)), first.extension(unknownExtension, "{}", flags...)))
		c.eventually(func() bool { return len(c.jobs()) > 0 || c.read().status/100 != 2 || c.is(cdni.Failed) })
		mandatory, safe := !slices.Contains(flags, optional), !slices.Contains(flags, notSafe)
		for _, j := range c.jobs() {
			at := slices.IndexFunc(j.Trigger.Extensions, func(x cdni.Extension) bool { return x.Type == unknownExtension })
			if at < 0 && mandatory {
				return errors.New("a trigger was sent on without its mandatory extension")
			}
			if at < 0 {
				continue
			}
			x, marked := j.Trigger.Extensions[at], !safe || slices.Contains(flags, incomprehensible)
			if x.IsMandatory() != mandatory || x.IsSafe() != safe || marked && !x.IsIncomprehensible() {
				return fmt.Errorf("it was sent %s, and has sent on %s", c.sent["extensions"], x.Sent)
			}
			outcome = nil
		}
	}
	return outcome
})}
