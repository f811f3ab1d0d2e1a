package conformance

import (
	"cmp"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// Dialects are those that can be checked.
var Dialects = []string{string(cdni.V1), string(cdni.V2), string(cdni.Ext), string(cdni.SVTA)}

// words are what a dialect has in place of its edition's own. Sections are those of RFC 8007
// for ext and of the v2 draft for svta, which they build on, unless they are "svta", or start with "e" for the extensions' own.
type words struct {
	standard string
	// trigger is the member of a v1 command that has it, errorList that of a status, and cdn that of an error.
	trigger, errorList, cdn string
	// statusType and rootType are payload types, and list is the member of a collection that has its URLs.
	statusType, rootType, list string
	// stem starts the names in a spec and in an extension.
	stem string
	// lacks has the requirements of its edition that do not hold for it, and extra has its own.
	lacks []string
	extra []check
}

func wordsOf(d cdni.Dialect) words {
	switch d {
	case cdni.V1:
		return words{standard: "RFC 8007", trigger: "trigger", errorList: "errors", statusType: "ci-trigger-status", rootType: "ci-trigger-collection", list: "triggers", lacks: []string{pidInErrors}}
	case cdni.Ext:
		return words{
			standard: "RFC 8007 with draft-ietf-cdni-triggers-extensions-00", trigger: "trigger.v2", errorList: "errors.v2", cdn: "cdn",
			statusType: "ci-trigger-status.v2", rootType: "ci-trigger-collection", list: "triggers", stem: "generic-trigger-", extra: extChecks,
		}
	case cdni.SVTA:
		return words{
			standard: "the Open Caching API's cache management interface 1.0", errorList: "errors", cdn: "cdn-id",
			statusType: "ci-trigger.v2", rootType: "ci-trigger-collection.v2", list: "triggers", stem: "generic-trigger-",
			lacks: []string{"the index links to a collection of all triggers, and to one for each state", "each link in the index is a collection-uri"},
			extra: svtaChecks,
		}
	}
	return words{
		standard: "draft-ietf-cdni-ci-triggers-rfc8007bis-19", errorList: "errors", cdn: "cdn-id",
		statusType: "ci-trigger.v2", rootType: "ci-trigger-index.v2", list: "trigger-urls", stem: "cit-", extra: policyChecks,
	}
}

func (w words) hasExtensions() bool { return w.stem != "" }

var extChecks = []check{
	{"e3.3.2 MUST", "", "a regex is taken, or fails with an error that quotes it", withSuccess(func(s *session) error {
		regexes := encode([]object{{"regex": encode("^" + strings.NewReplacer(".", `\.`, "$", `\$`, "+", `\+`, "*", `\*`, "(", `\(`, ")", `\)`).Replace(s.scope) + "regex/[0-9]+$")}})
		return s.create(draft{"type": encode(s.action), "content.regexs": regexes}).succeededOrQuotes("content.regexs")
	})},
}

func (c *created) succeededOrQuotes(member string) error {
	if c.state() != "failed" || len(c.errors()) == 0 {
		return c.succeeded()
	}
	quoted := c.errors()[0][member]
	return unless(covers(quoted, c.sent[member]), "%s, whose %s is %s", c.outcome(), member, cmp.Or(string(quoted), "missing"))
}

var svtaChecks = []check{
	{"", "svta MUST", "each link to a filtered collection has a uri, and a state or a label", withRoot(func(_ *session, root *answer) error {
		for _, kind := range []string{"state", "label"} {
			for _, view := range as[[]object](root.object["coll-"+kind]) {
				if as[string](view["uri"]) == "" || as[string](view[kind]) == "" {
					return unless(false, "one in coll-%s is %s", kind, encode(view))
				}
			}
		}
		return nil
	})},
	{"", "svta SHOULD", "depends is taken, or fails with eextension", withSuccess(func(s *session) error {
		depends := string(encode(object{"depends": encode([]string{s.sample().location})}))
		c := s.create(s.withExtensions(s.plain("depends"), s.extension(cdni.ExecutionPolicy, depends)))
		if c.failedWith("eextension") != nil {
			return c.succeeded()
		}
		return nil
	})},
}
