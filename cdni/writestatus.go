package cdni

import (
	"errors"
	"io"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// writer writes the parts of a trigger in one dialect.
type writer struct {
	Dialect
	// quoting is set in a status, which repeats each part as it was sent.
	quoting bool
}

func (d Dialect) quoter(t *Trigger) writer {
	return writer{d, t.Dialect != "" && t.Dialect.Edition() == d.Edition()}
}

func (w writer) v2Spec(s Spec) (jsontext.Value, error) {
	if w.quoting && s.Sent != nil {
		return jsontext.Value(s.Sent), nil
	}
	return w.encodeV2Spec(s)
}

func (w writer) extension(e Extension) (jsontext.Value, error) {
	if w.quoting && e.Sent != nil {
		return jsontext.Value(e.Sent), nil
	}
	return w.encodeExtension(e)
}

type statusTimes struct {
	Created  int64 `json:"ctime"`
	Modified int64 `json:"mtime"`
	Expected int64 `json:"etime,omitzero"`
}

func timesOf(s *Status) statusTimes {
	seconds := func(t time.Time) int64 { return max(t.Unix(), 0) }
	return statusTimes{seconds(s.Created), seconds(s.Modified), seconds(s.Expected)}
}

type errorHead struct {
	Code        string           `json:"error"`
	Description string           `json:"description,omitempty"`
	CDNID       PID              `json:"cdn-id,omitempty"`
	CDN         PID              `json:"cdn,omitempty"`
	Extensions  []jsontext.Value `json:"extensions,omitempty"`
}

var errorNames = append([]string{"error", "description", "cdn-id", "cdn", "extensions", "specs", "objects"}, v1SelectionNames...)

func (w writer) errorHead(e Error) (errorHead, error) {
	head := errorHead{CDNID: e.CDN}
	head.Code, head.Description = w.wording(e)
	if w.Dialect == Ext {
		head.CDNID, head.CDN = "", e.CDN
	}
	var err error
	head.Extensions, err = encodeEach(e.Extensions, w.extension)
	return head, err
}

// state fits s to the four states of Draft02, whose "complete" is defined to
// cover work that was accepted and will not be reported on.
func (d Dialect) state(s State) State {
	if d == Draft02 {
		switch s {
		case Processed:
			return Complete
		case Cancelling:
			return Active
		case Cancelled:
			return Failed
		}
	}
	return s
}

// errorList is a status's errors. Each may quote all of a large trigger, so they are encoded one at a time.
type errorList struct {
	all    []Error
	encode func(Error) (jsontext.Value, error)
}

func (l errorList) IsZero() bool { return len(l.all) == 0 }

func (l errorList) MarshalJSONTo(enc *jsontext.Encoder) error {
	if err := enc.WriteToken(jsontext.BeginArray); err != nil {
		return err
	}
	for _, e := range l.all {
		text, err := l.encode(e)
		if err == nil {
			err = enc.WriteValue(text)
		}
		if err != nil {
			return err
		}
	}
	return enc.WriteToken(jsontext.EndArray)
}

// emit writes v, of about a size, to out or, if that is nil, returns it.
func emit[T any](out io.Writer, v T, size int) (text []byte, err error) {
	if out == nil {
		text, err = marshalAbout(v, size)
	} else {
		err = json.MarshalWrite(out, &v, jsontext.AllowInvalidUTF8(true))
	}
	if e, ok := errors.AsType[*InexpressibleError](err); ok {
		return nil, e
	}
	return text, err
}

func (d Dialect) emitStatus(out io.Writer, t *Trigger, s *Status) ([]byte, error) {
	if d.Edition() == 2 {
		return d.quoter(t).v2Status(out, t, s)
	}
	return d.quoter(t).v1Status(out, t, s)
}

func (w writer) v1Error(e Error) (jsontext.Value, error) {
	head, err := w.errorHead(e)
	if err != nil {
		return nil, err
	}
	selection, err := w.selection(e.Specs)
	if err != nil {
		return nil, err
	}
	return marshal(struct {
		Head      errorHead      `json:",embed"`
		Selection v1Selection    `json:",embed"`
		Unknown   jsontext.Value `json:",embed"`
	}{head, selection, without(e.Unknown, errorNames)})
}

func (w writer) v1Status(to io.Writer, t *Trigger, s *Status) ([]byte, error) {
	trigger, err := w.v1Trigger(t)
	if err != nil {
		return nil, err
	}
	out := struct {
		State      State          `json:"status"`
		Times      statusTimes    `json:",embed"`
		Trigger    jsontext.Value `json:"trigger,omitzero"`
		ExtTrigger jsontext.Value `json:"trigger.v2,omitzero"`
		Errors     errorList      `json:"errors,omitzero"`
		ExtErrors  errorList      `json:"errors.v2,omitzero"`
		Widened    []Widening     `json:"tcdn-widened,omitempty"`
		Verified   Verification   `json:"tcdn-verified,omitzero"`
		Joins      Joins          `json:"tcdn-joins,omitzero"`
		Reason     string         `json:"tcdn-reason,omitempty"`
	}{State: w.state(s.State), Times: timesOf(s), Widened: s.Widened, Verified: s.Verified, Joins: s.Joins}
	if s.Marked {
		out.Reason = s.Reason
	}
	if errs := (errorList{s.Errors, w.v1Error}); w.Dialect == Ext {
		out.ExtTrigger, out.ExtErrors = trigger, errs
	} else {
		out.Trigger, out.Errors = trigger, errs
	}
	return emit(to, out, textSize(t.Specs))
}

type v2Status struct {
	State      State            `json:"state"`
	Reason     string           `json:"state-reason,omitempty"`
	Times      statusTimes      `json:",embed"`
	Action     Action           `json:"action"`
	Specs      []jsontext.Value `json:"specs"`
	Extensions []jsontext.Value `json:"extensions,omitempty"`
	Labels     []string         `json:"labels,omitempty"`
	Path       []PID            `json:"cdn-path,omitempty"`
	Errors     errorList        `json:"errors,omitzero"`
	Count      *int64           `json:"total-objects-count,omitzero"`
	Nodes      *int64           `json:"total-nodes-count,omitzero"`
	Bytes      *int64           `json:"total-objects-size,omitzero"`
	Objects    []href           `json:"objects,omitempty"`
	Widened    []Widening       `json:"tcdn-widened,omitempty"`
	Verified   Verification     `json:"tcdn-verified,omitzero"`
	Joins      Joins            `json:"tcdn-joins,omitzero"`
	Unknown    jsontext.Value   `json:",embed"`
}

func (w writer) v2Error(e Error) (jsontext.Value, error) {
	head, err := w.errorHead(e)
	if err != nil {
		return nil, err
	}
	specs, err := encodeEach(e.Specs, w.v2Spec)
	if err != nil {
		return nil, err
	}
	return marshalAbout(struct {
		Head    errorHead        `json:",embed"`
		Specs   []jsontext.Value `json:"specs"`
		Objects []href           `json:"objects,omitempty"`
		Unknown jsontext.Value   `json:",embed"`
	}{head, specs, hrefs(e.Objects), without(e.Unknown, errorNames)}, textSize(e.Specs))
}

func (w writer) v2Status(to io.Writer, t *Trigger, s *Status) ([]byte, error) {
	out := v2Status{
		State: s.State, Reason: s.Reason, Times: timesOf(s), Action: t.Action, Labels: t.Labels, Path: t.Path,
		Count: s.Counts.Objects, Nodes: s.Counts.Nodes, Bytes: s.Counts.Bytes, Objects: hrefs(s.Objects),
		Widened: s.Widened, Verified: s.Verified, Joins: s.Joins, Unknown: without(t.Unknown, v2TriggerNames),
	}
	if len(s.Errors) > 0 {
		out.Errors = errorList{s.Errors, w.v2Error}
	}
	var err error
	if out.Specs, err = encodeEach(t.Specs, w.v2Spec); err != nil {
		return nil, err
	}
	if out.Extensions, err = encodeEach(t.Extensions, w.extension); err != nil {
		return nil, err
	}
	size := textSize(t.Specs) + textSize([]Spec{{Values: s.Objects}}) + len(s.Objects)*len(`{"href":}`)
	if w.Dialect == Draft14 {
		return emit14(to, out, size)
	}
	return emit(to, out, size)
}
