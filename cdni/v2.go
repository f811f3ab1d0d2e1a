package cdni

import (
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// v2Trigger has its specs as text when it is read, and as specOut when it is written.
type v2Trigger[S any] struct {
	Action     *string          `json:"action,omitzero"`
	Specs      []S              `json:"specs,omitzero"`
	Extensions []jsontext.Value `json:"extensions,omitzero"`
	Labels     labelList        `json:"labels,omitempty"`
	Path       []PID            `json:"cdn-path,omitempty"`
	State      *string          `json:"state,omitzero"`
	Unknown    jsontext.Value   `json:",embed"`
}

var (
	// v2ReportNames are the receiver's to write, and are ignored in a request.
	v2ReportNames = []string{
		"ctime", "mtime", "etime", "state-reason", "errors", "objects",
		"total-objects-count", "total-nodes-count", "total-objects-size", "tcdn-widened", "tcdn-verified", "tcdn-joins",
	}
	v2TriggerNames = append([]string{"action", "specs", "extensions", "labels", "cdn-path", "state"}, v2ReportNames...)
)

// DecodeChange reads a v2 request to modify, start or cancel a trigger. The
// error is a *MalformedError.
func DecodeChange(body []byte) (Change, error) {
	if err := checkDocument(body); err != nil {
		return Change{}, err
	}
	var w v2Trigger[jsontext.Value]
	if err := unmarshal(body, &w); err != nil {
		return Change{}, err
	}
	c, err := readChange(&w)
	if err == nil && c.State == "" && c.Action == "" && c.Specs == nil && c.Extensions == nil && c.Labels == nil {
		err = malformed("", "has none of state, specs, extensions and labels")
	}
	return c, err
}

func readChange(w *v2Trigger[jsontext.Value]) (c Change, err error) {
	if w.Action != nil {
		c.Action = Action(*w.Action)
		if c.Action == "" {
			return c, malformed("action", "is empty")
		}
	}
	if w.State != nil {
		var ok bool
		if c.State, ok = ParseState(*w.State); !ok {
			return c, malformed("state", "is "+excerpt(*w.State)+", which is not a trigger state")
		}
	}
	if c.Specs, err = decodeEach("specs", w.Specs, decodeV2Spec); err != nil {
		return c, err
	}
	if c.Specs != nil && !slices.ContainsFunc(c.Specs, Spec.selects) {
		return c, malformed("specs", "is empty, or has only empty lists")
	}
	if c.Extensions, err = decodeEach("extensions", w.Extensions, decodeExtension); err != nil {
		return c, err
	}
	c.Labels = w.Labels
	return c, checkLabels(w.Labels)
}

// selects reports whether s is anything but an empty list.
func (s Spec) selects() bool {
	isList := s.Type == URLs || s.Type == CCIDs || s.Type == ObjectList
	return !isList || len(s.Values)+len(s.Objects) > 0
}

func decodeV2Trigger(d Dialect, body []byte) (*Trigger, error) {
	var w v2Trigger[jsontext.Value]
	if err := unmarshal(body, &w); err != nil {
		return nil, err
	}
	c, err := readChange(&w)
	switch {
	case err != nil:
		return nil, err
	case c.Action == "":
		return nil, missing("action")
	case c.Specs == nil:
		return nil, missing("specs")
	case c.State != "" && c.State != Pending && c.State != Active:
		return nil, malformed("state", "of a new trigger must be pending or active")
	}
	if err := checkPath(w.Path); err != nil {
		return nil, err
	}
	return &Trigger{
		Action: c.Action, Specs: c.Specs, Extensions: c.Extensions, Labels: c.Labels, Path: w.Path,
		Start: c.State == Active, Unknown: keep(without(Raw(w.Unknown), v2ReportNames)), Dialect: d,
	}, nil
}

func encodeV2Trigger(d Dialect, t *Trigger) ([]byte, error) {
	w := v2Trigger[specOut]{Specs: make([]specOut, len(t.Specs)), Action: new(string(t.Action)), Labels: t.Labels, Path: t.Path}
	if t.Start {
		w.State = new(string(Active))
	} else if d == SVTA {
		w.State = new(string(Pending)) // Its schema requires a state.
	}
	var err error
	for i := range t.Specs {
		if w.Specs[i], err = d.specOut(&t.Specs[i]); err != nil {
			return nil, err
		}
	}
	if w.Extensions, err = encodeEach(t.Extensions, d.encodeExtension); err != nil {
		return nil, err
	}
	if w.Unknown, err = carry(d, v2TriggerNames, t.Unknown, t.Envelope); err != nil {
		return nil, err
	}
	return marshalList(w, textSize(t.Specs))
}
