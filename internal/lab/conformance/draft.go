package conformance

import (
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
)

const (
	// earlierHop is a CDN that a trigger has passed before it reached the caller.
	earlierHop cdni.PID = "AS64511:origin"
	// unknownMember is one that no standard has.
	unknownMember = "tcdn-note"
)

// draft is a trigger to send. For v1 it is what goes inside the command.
type draft object

// with returns a copy that has another member.
func (d draft) with(name, text string) draft { return d.withJSON(name, encode(text)) }

func (d draft) withJSON(name string, value jsontext.Value) draft {
	d = maps.Clone(d)
	d[name] = value
	if value == nil {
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

func (s *session) ofURL(urls ...string) draft {
	d := draft{s.actionName(): encode(s.action)}
	if s.v2 {
		return d.withJSON("specs", s.specs("content", "urls", object{"urls": encode(urls)}))
	}
	return d.withJSON("content.urls", encode(urls))
}

// plain selects one URL, which nothing has ever cached.
func (s *session) plain(name string) draft { return s.ofURL(s.scope + name) }

// pair selects two URLs. The second is spelled in a way that a careless server would change.
func (s *session) pair(name string) draft { return s.ofURL(s.scope+name, s.scope+name+secondURL) }

const secondURL = "/Second%7e?b=1&a=2"

func (s *session) ofPattern(name string) draft {
	d := draft{s.actionName(): encode(s.action)}
	match := object{"pattern": encode(strings.ReplaceAll(s.scope, "$", "$$") + name + "/$$$*/*"), "case-sensitive": encode(true)}
	if s.v2 {
		return d.withJSON("specs", s.specs("content", "uri-pattern-match", match))
	}
	return d.withJSON("content.patterns", encode([]object{match}))
}

// command is the request for a trigger that has come by some CDNs, and lastly by the caller.
func (s *session) command(d draft, via ...cdni.PID) draft {
	if !s.v2 {
		d = draft{s.trigger: encode(d)}
	} else if s.Server.Dialect == cdni.SVTA { // Its schema requires a state.
		d = d.with("state", "pending")
	}
	return d.withJSON("cdn-path", encode(append(slices.Clip(via), s.PID)))
}

// withPath returns a copy of a command that has just this cdn-path.
func (d draft) withPath(path ...cdni.PID) draft { return d.withJSON("cdn-path", encode(path)) }
