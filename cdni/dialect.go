package cdni

import (
	"io"
	"mime"
	"strings"
)

// Dialect is one way to spell CI/T on the wire.
type Dialect string

// The dialects. Draft02 and Draft12 are read and answered, but never sent.
const (
	// V1 is RFC 8007.
	V1 Dialect = "v1"
	// Ext is draft-ietf-cdni-triggers-extensions-00.
	Ext Dialect = "ext"
	// V2 is draft-ietf-cdni-ci-triggers-rfc8007bis-19.
	V2 Dialect = "v2"
	// SVTA is v2 as the Open Caching API spells it.
	SVTA Dialect = "svta"
	// Draft14 is draft-ietf-cdni-ci-triggers-rfc8007bis-14 as the Open Caching API has it: SVTA's trigger, inside commands and statuses.
	Draft14 Dialect = "draft-14"
	// Draft02 is draft-ietf-cdni-control-triggers-02.
	Draft02 Dialect = "draft-02"
	// Draft12 is draft-ietf-cdni-control-triggers-12.
	Draft12 Dialect = "draft-12"
)

// Edition is 1 for RFC 8007, its drafts and its extension, and 2 for the drafts of its successor.
func (d Dialect) Edition() int {
	if d == V2 || d == SVTA || d == Draft14 {
		return 2
	}
	return 1
}

// MediaTypes names a dialect's documents.
type MediaTypes struct {
	Command, Status, Index, Collection string
}

const ptype = "application/cdni; ptype="

// MediaTypes returns the types that d writes.
func (d Dialect) MediaTypes() MediaTypes {
	const v1List, v2, v2List = ptype + "ci-trigger-collection", ptype + "ci-trigger.v2", ptype + "ci-trigger-collection.v2"
	switch d {
	case V2:
		return MediaTypes{v2, v2, ptype + "ci-trigger-index.v2", v2List}
	case SVTA:
		return MediaTypes{v2, v2, v2List, v2List}
	case Draft14:
		return MediaTypes{ptype + "ci-trigger-command.create.v2", ptype + "ci-trigger-status.v2", v1List, v1List}
	case Ext:
		return MediaTypes{ptype + "ci-trigger-command.v2", ptype + "ci-trigger-status.v2", v1List, v1List}
	case Draft02:
		const list = "application/cdni.ci.TriggerCollection+json"
		return MediaTypes{"application/cdni.ci.TriggerRequest+json", "application/cdni.ci.TriggerStatus+json", list, list}
	default:
		return MediaTypes{ptype + "ci-trigger-command", ptype + "ci-trigger-status", v1List, v1List}
	}
}

// ChangeType returns the media type of a request that is posted to a trigger.
func (d Dialect) ChangeType() string {
	if d == Draft14 {
		return ptype + "ci-trigger-command.modify.v2"
	}
	return d.MediaTypes().Command
}

// CommandDialect returns the dialect that a request's Content-Type names. It
// returns "" and true for JSON that names none, and false for any other type.
func CommandDialect(contentType string) (Dialect, bool) {
	named := [...]Dialect{V2, V1, Ext, Draft02, Draft14}
	for _, d := range named {
		if contentType == d.MediaTypes().Command {
			return d, true
		}
	}
	base, params, err := mime.ParseMediaType(contentType)
	if err != nil {
		return "", false
	}
	if base == "application/json" || base == "application/cdni" && params["ptype"] == "" {
		return "", true
	}
	if base == "application/cdni" {
		base = ptype + params["ptype"]
	}
	for _, d := range named {
		if strings.EqualFold(base, d.MediaTypes().Command) || strings.EqualFold(base, d.ChangeType()) {
			return d, true
		}
	}
	return "", false
}

// DecodeCommand reads a request posted to a root of d. Ext commands are read
// at a v1 root too; the trigger's Dialect tells which it was. The error is a
// *MalformedError.
func (d Dialect) DecodeCommand(body []byte) (Command, error) {
	if err := checkDocument(body); err != nil {
		return Command{}, err
	}
	if d == Draft14 {
		t, err := decodeCreate14(body)
		return Command{Trigger: t}, err
	}
	if d.Edition() == 2 {
		t, err := decodeV2Trigger(d, body)
		return Command{Trigger: t}, err
	}
	return decodeV1Command(d, body)
}

// EncodeTrigger writes the request that creates t. It drops nothing but labels
// and Start, which concern only the receiver's bookkeeping: whatever else d
// cannot say is an *InexpressibleError.
func (d Dialect) EncodeTrigger(t *Trigger) ([]byte, error) {
	if d == Draft14 {
		return encodeCreate14(t)
	}
	if d.Edition() == 2 {
		return encodeV2Trigger(d, t)
	}
	return encodeV1Trigger(d, t)
}

// EncodeCancel writes the request that cancels the trigger at url. Edition 1
// posts it to the root, and edition 2 to the trigger.
func (d Dialect) EncodeCancel(url string, path []PID) ([]byte, error) {
	if d.Edition() == 2 {
		return d.encodeState(Cancelled)
	}
	return marshal(v1Command{Cancel: []string{url}, Path: path})
}

// EncodeStatus writes the resource of t.
func (d Dialect) EncodeStatus(t *Trigger, s *Status) ([]byte, error) { return d.emitStatus(nil, t, s) }

// WriteStatus is EncodeStatus for a resource that may be too large for memory, since each error quotes what it applies to.
func (d Dialect) WriteStatus(w io.Writer, t *Trigger, s *Status) error {
	if len(s.Errors) > 0 || textSize(t.Specs) < large {
		_, err := d.emitStatus(w, t, s)
		return err
	}
	// The size is known, so this takes one buffer. The streaming encoder would grow its own to hold a large spec, at five times the cost.
	text, err := d.emitStatus(nil, t, s)
	if err == nil {
		_, err = w.Write(text)
	}
	return err
}

// DecodeStatus reads what a resource reports; the trigger that it repeats is
// passed over. Only a state that cannot be read is an error.
func (d Dialect) DecodeStatus(body []byte) (*Status, error) {
	return decodeStatus(d, body)
}
