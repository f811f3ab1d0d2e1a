package cdni

import (
	"io"

	"github.com/go-json-experiment/json/jsontext"
)

// Draft14 has the trigger of SVTA, and wraps it as edition 1 does.

type create14 struct {
	Trigger jsontext.Value `json:"trigger-specs"`
	Path    []PID          `json:"cdn-path,omitempty"`
	Unknown jsontext.Value `json:",embed"`
}

var create14Names = []string{"trigger-specs", "cdn-path"}

func decodeCreate14(body []byte) (*Trigger, error) {
	var w create14
	if err := unmarshal(body, &w); err != nil {
		return nil, err
	}
	if w.Trigger == nil {
		return nil, missing("trigger-specs")
	}
	t, err := decodeV2Trigger(Draft14, w.Trigger)
	if err != nil {
		return nil, under("trigger-specs", err)
	}
	t.Envelope = keep(w.Unknown)
	if w.Path != nil {
		t.Path = w.Path
	}
	return t, checkPath(t.Path)
}

func encodeCreate14(t *Trigger) (_ []byte, err error) {
	w, inner := create14{Path: t.Path}, *t
	inner.Path, inner.Envelope, inner.Start = nil, nil, false
	if w.Trigger, err = encodeV2Trigger(Draft14, &inner); err != nil {
		return nil, err
	}
	if w.Unknown, err = carry(Draft14, create14Names, t.Envelope); err != nil {
		return nil, err
	}
	return marshalAbout(w, len(w.Trigger))
}

type modify14 struct {
	Trigger jsontext.Value `json:"specs,omitzero"`
	State   string         `json:"desired-status,omitzero"`
}

// DecodeChange is the function of that name for any dialect of edition 2.
func (d Dialect) DecodeChange(body []byte) (c Change, err error) {
	if d != Draft14 {
		return DecodeChange(body)
	}
	var w modify14
	if err = checkDocument(body); err == nil {
		err = unmarshal(body, &w)
	}
	state, known := ParseState(w.State)
	switch {
	case err != nil:
		return c, err
	case w.State != "" && !known:
		return c, malformed("desired-status", "is "+excerpt(w.State)+", which is not a trigger state")
	case w.Trigger != nil:
		if c, err = DecodeChange(w.Trigger); err != nil {
			return c, under("specs", err)
		}
	case w.State == "":
		return c, malformed("", "has neither specs nor desired-status")
	}
	if known {
		c.State = state
	}
	return c, nil
}

// encodeState writes the request that gives a trigger of edition 2 a state.
func (d Dialect) encodeState(s State) ([]byte, error) {
	if d == Draft14 {
		return marshal(modify14{State: string(s)})
	}
	return marshal(v2Trigger[specOut]{State: new(string(s))})
}

// emit14 moves the members of a v2 resource to where Draft14 has them.
func emit14(to io.Writer, s v2Status, size int) ([]byte, error) {
	type list struct {
		Type string `json:"type"`
		Data []href `json:"data"`
	}
	out := struct {
		State    State                     `json:"status"`
		Reason   string                    `json:"status-reason,omitempty"`
		Times    statusTimes               `json:",embed"`
		Trigger  v2Trigger[jsontext.Value] `json:"trigger"`
		Errors   errorList                 `json:"errors,omitzero"`
		Objects  []list                    `json:"objects,omitempty"`
		Widened  []Widening                `json:"tcdn-widened,omitempty"`
		Verified Verification              `json:"tcdn-verified,omitzero"`
		Joins    Joins                     `json:"tcdn-joins,omitzero"`
	}{State: s.State, Reason: s.Reason, Times: s.Times, Errors: s.Errors, Widened: s.Widened, Verified: s.Verified, Joins: s.Joins}
	out.Trigger = v2Trigger[jsontext.Value]{Action: new(string(s.Action)), Specs: s.Specs, Labels: s.Labels, Unknown: s.Unknown}
	if len(s.Extensions) > 0 {
		out.Trigger.Extensions = s.Extensions
	}
	if len(s.Objects) > 0 {
		out.Objects = []list{{string(JSONList), s.Objects}}
	}
	return emit(to, out, size)
}
