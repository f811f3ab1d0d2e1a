package conformance

import (
	"slices"
	"time"
)

// policy is what the test server makes of a trigger's extensions.
type policy struct {
	// start and end are zero where there is no limit.
	start, end    int64
	priority      int
	prerequisites []string
	// unenforceable is set if a mandatory extension cannot be read, or can be neither applied nor passed on.
	unenforceable bool
}

func flagOf(x object, name string, byDefault bool) bool {
	if x[name] == nil {
		return byDefault
	}
	return as[bool](x[name])
}

func (s *server) understands(x object) bool {
	kind := as[string](x[s.stem+"extension-type"])
	return (kind == "time-policy" || kind == "execution-policy") && !s.is("has no policies")
}

func (s *server) policyOf(t *trigger) (p policy) {
	if t.policy != nil {
		return *t.policy
	}
	for _, x := range as[[]object](t.asked["extensions"]) {
		value, mandatory := as[object](x[s.stem+"extension-value"]), flagOf(x, "mandatory-to-enforce", !s.is("takes extensions to be optional"))
		switch {
		case flagOf(x, "incomprehensible", false) && !s.is("overlooks incomprehensible"):
			p.unenforceable = p.unenforceable || mandatory
		case !s.understands(x):
			passes := s.downstreams != nil || s.is("runs without an unknown extension") || s.is("overlooks incomprehensible")
			p.unenforceable = p.unenforceable || mandatory && !passes
		case as[string](x[s.stem+"extension-type"]) == "time-policy":
			window := as[object](value["unix-time-window"])
			p.start, p.end = as[int64](window["start"]), as[int64](window["end"])
			unreadable := p.start+p.end == 0 && !s.is("takes a time policy with no times") || len(value) > 1 && !s.is("takes two windows")
			p.unenforceable = p.unenforceable || mandatory && unreadable
		default:
			p.priority, p.prerequisites = as[int](value["priority"]), as[[]string](value["prerequisites"])
			unreadable := value["priority"].Kind() == '"' && !s.is("takes a string for a priority")
			p.unenforceable = p.unenforceable || mandatory && unreadable
		}
	}
	t.policy = &p
	return p
}

// waits reports whether a trigger may not start yet.
func (s *server) waits(t *trigger) bool {
	p := s.policyOf(t)
	open := func(link string) bool { return s.find(link) != nil && !s.find(link).finished() }
	return p.start > time.Now().Unix() && !s.is("starts before the window") || slices.ContainsFunc(p.prerequisites, open) && !s.is("starts before a prerequisite ends")
}

// policyRefusal returns the error code for a trigger whose extensions cannot be kept to, if any.
func (s *server) policyRefusal(t *trigger, active bool) string {
	p := s.policyOf(t)
	outranks := func(other *trigger) bool {
		return !other.deleted && other.state == "pending" && s.policyOf(other).priority > p.priority
	}
	switch {
	case p.unenforceable:
		return "eextension"
	case p.end != 0 && p.end < time.Now().Unix() && !s.is("runs after the window"),
		active && s.waits(t) && !s.is("lets a waiting trigger be active"),
		active && slices.ContainsFunc(s.triggers, outranks) && !s.is("lets a lower priority be active"):
		return "ereject"
	}
	for _, link := range p.prerequisites {
		first := s.find(link)
		if first == nil {
			if s.is("takes an unknown prerequisite") {
				continue
			}
			return "eextension"
		}
		switch theirs := s.policyOf(first); {
		case first.state == "pending" && theirs.priority < p.priority && !s.is("waits on a lower priority"),
			p.end != 0 && p.end < theirs.start && !s.is("waits on a later window"),
			slices.ContainsFunc(theirs.prerequisites, func(link string) bool { return s.find(link) == s.find(t.link) }) && !s.is("takes a cycle"):
			return "ereject"
		}
	}
	return ""
}
