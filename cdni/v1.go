package cdni

import (
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

type v1Command struct {
	Trigger jsontext.Value `json:"trigger,omitzero"`
	Ext     jsontext.Value `json:"trigger.v2,omitzero"`
	Cancel  []string       `json:"cancel,omitzero"`
	Path    []PID          `json:"cdn-path,omitzero"`
	Unknown jsontext.Value `json:",embed"`
}

type v1Trigger struct {
	Type      *string        `json:"type,omitzero"`
	Selection v1Selection    `json:",embed"`
	Unknown   jsontext.Value `json:",embed"`
}

var (
	v1CommandNames = []string{"trigger", "trigger.v2", "cancel", "cdn-path"}
	v1TriggerNames = append([]string{"type"}, v1SelectionNames...)
)

func decodeV1Command(d Dialect, body []byte) (Command, error) {
	var w v1Command
	if err := unmarshal(body, &w); err != nil {
		return Command{}, err
	}
	member, text := "trigger", w.Trigger
	switch {
	case w.Ext != nil && w.Trigger != nil:
		return Command{}, malformed("", "has both trigger and trigger.v2")
	case w.Ext != nil:
		member, text, d = "trigger.v2", w.Ext, Ext
	case d == Ext && text != nil:
		return Command{}, malformed("trigger", "must be trigger.v2 under ptype=ci-trigger-command.v2")
	}
	switch {
	case text == nil && w.Cancel == nil:
		return Command{}, malformed("trigger", "is missing, and so is cancel; a command has one of them")
	case text != nil && w.Cancel != nil:
		return Command{}, malformed("cancel", "cannot stand beside "+member+"; a command has one of them")
	case w.Path == nil && d != Draft02:
		return Command{}, missing("cdn-path")
	case len(w.Path) == 0 && d != Draft02:
		return Command{}, malformed("cdn-path", "is empty; it starts with the sender's PID")
	}
	if err := checkPath(w.Path); err != nil {
		return Command{}, err
	}
	if text == nil {
		if len(w.Cancel) == 0 {
			return Command{}, malformed("cancel", "is empty")
		}
		return Command{Cancel: w.Cancel, Path: w.Path}, checkStrings("cancel", w.Cancel)
	}
	t, err := decodeV1Trigger(d, text)
	if err != nil {
		return Command{}, under(member, err)
	}
	t.Path, t.Envelope = w.Path, keep(w.Unknown)
	return Command{Trigger: t}, nil
}

func decodeV1Trigger(d Dialect, text jsontext.Value) (*Trigger, error) {
	var w v1Trigger
	if err := unmarshal(text, &w); err != nil {
		return nil, err
	}
	if w.Type == nil || *w.Type == "" {
		return nil, missing("type")
	}
	t := &Trigger{Action: Action(*w.Type), Unknown: keep(w.Unknown), Dialect: d}
	var err error
	if t.Specs, err = w.Selection.specs(d); err != nil {
		return nil, err
	}
	if len(t.Specs) == 0 {
		return nil, malformed("", "selects nothing: it needs content.urls, or another content.* or metadata.* member that is not empty")
	}
	if i := slices.IndexFunc(t.Specs, func(s Spec) bool { return s.Type == Pattern }); i >= 0 && t.Action == Preposition {
		return nil, malformed(string(t.Specs[i].Subject)+".patterns", "is not allowed in a preposition")
	}
	// To every other dialect of this edition, "extensions" is an unknown member.
	if d == Ext && t.Unknown != nil {
		var more struct {
			Extensions []jsontext.Value `json:"extensions"`
			Unknown    jsontext.Value   `json:",embed"`
		}
		if err := unmarshal(t.Unknown, &more); err != nil {
			return nil, err
		}
		t.Unknown = keep(more.Unknown)
		t.Extensions, err = decodeEach("extensions", more.Extensions, decodeExtension)
	}
	return t, err
}

func encodeV1Trigger(d Dialect, t *Trigger) ([]byte, error) {
	if d != V1 && d != Ext {
		return nil, inexpressible(EUnsupported, d, "a request: it is only read")
	}
	text, err := writer{Dialect: d}.v1Trigger(t)
	if err != nil {
		return nil, err
	}
	w := v1Command{Trigger: text, Path: orEmpty(t.Path)}
	if d == Ext {
		w.Trigger, w.Ext = nil, text
	}
	if w.Unknown, err = carry(d, v1CommandNames, t.Envelope); err != nil {
		return nil, err
	}
	return marshalAbout(w, len(text))
}

func (w writer) v1Trigger(t *Trigger) (jsontext.Value, error) {
	selection, err := w.selection(t.Specs)
	if err != nil {
		return nil, err
	}
	rest := jsontext.Value(t.Unknown)
	if !w.quoting {
		// A list of URLs or CCIDs is no object here, so its unknown members
		// move up to the trigger.
		unknown := []Raw{t.Unknown}
		for _, s := range t.Specs {
			if s.Type == URLs || s.Type == CCIDs {
				unknown = append(unknown, s.Unknown, s.Value)
			}
		}
		reserved := v1TriggerNames
		if w.Dialect == Ext {
			reserved = append(slices.Clip(reserved), "extensions")
		}
		if rest, err = carry(w.Dialect, reserved, unknown...); err != nil {
			return nil, err
		}
	}
	if len(t.Extensions) > 0 {
		if w.Dialect != Ext {
			return nil, inexpressible(EExtension, w.Dialect, "extensions")
		}
		texts, err := encodeEach(t.Extensions, w.extension)
		if err != nil {
			return nil, err
		}
		array, err := marshal(texts)
		if err != nil {
			return nil, err
		}
		with := object{slices.Clone(rest)}
		with.add("extensions", array)
		rest = with.text
	}
	return marshalList(v1Trigger{new(string(t.Action)), selection, rest}, textSize(t.Specs))
}
