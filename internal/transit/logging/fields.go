// Package logging is the logging interface (RFC 7937). It pulls downstreams' logging
// files, and publishes for each upstream the records that are its own.
//
// Its invariants:
//   - Each file is published once. Every step is a rename, so a crash loses and repeats nothing.
//   - An upstream sees only its own records, in its own names, and with no URI-signing token in u-uri or cs-uri.
//   - A corrupt file, or a record that is nobody's, is set aside for the operator and never published.
//   - A download that breaks off is tried again, and is never taken for a corrupt file.
package logging

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/text"
)

// The record types of RFC 7937 and of RFC 9246.
const (
	RequestV1 = "cdni_http_request_v1"
	requestV2 = "cdni_http_request_v2"
)

// Mandatory are the fields that both of those must have.
var Mandatory = []string{"date", "time", "time-taken", "c-groupid", "cs-method", "u-uri", "protocol", "sc-status", "sc-total-bytes"}

// form is the syntax of a field's values.
type form struct {
	name string
	has  func([]byte) bool
}

func digits(v []byte) bool {
	return len(v) > 0 && !slices.ContainsFunc(v, func(c byte) bool { return c < '0' || c > '9' })
}

func decimal(v []byte) bool {
	whole, fraction, has := bytes.Cut(v, []byte("."))
	return digits(whole) && (!has || digits(fraction))
}

var (
	number = form{"a whole number", digits}
	status = form{"three digits", func(v []byte) bool { return len(v) == 3 && digits(v) }}
	quoted = form{"in double quotes", func(v []byte) bool { return len(v) > 1 && v[0] == '"' && v[len(v)-1] == '"' }}
	forms  = map[string]form{
		"date": {"a date like 2026-01-31", func(v []byte) bool {
			_, err := time.Parse(time.DateOnly, string(v))
			return err == nil
		}},
		"time": {"a time like 23:59:59.5", func(v []byte) bool {
			return len(v) >= 8 && v[2] == ':' && v[5] == ':' && digits(v[:2]) && digits(v[3:5]) && digits(v[6:8]) && decimal(v[6:]) &&
				string(v[:2]) < "24" && v[3] < '6' && string(v[6:8]) <= "60" && (len(v) == 8 || v[8] == '.')
		}},
		"s-ip": {"an IP address", func(v []byte) bool {
			_, err := netip.ParseAddr(string(v))
			return err == nil
		}},
		"s-cached":   {"0 or 1", func(v []byte) bool { return string(v) == "0" || string(v) == "1" }},
		"time-taken": {"a number", decimal}, "s-port": number, "sc-total-bytes": number, "sc-entity-bytes": number,
		"sc-status": status, "s-uri-signing": status, "s-ccid": quoted, "s-sid": quoted, "s-uri-signing-deny-reason": quoted,
	}
)

// Layout is the record-type and the fields of some records. It never changes.
type Layout struct {
	Type   string
	Fields []string

	// names are the Fields in lower case.
	names []string
	forms []form
}

func newLayout(recordType string, fields []string) (*Layout, error) {
	l := &Layout{Type: recordType, Fields: fields}
	known := strings.EqualFold(recordType, RequestV1) || strings.EqualFold(recordType, requestV2)
	for _, field := range fields {
		name := strings.ToLower(field)
		if name == "" || known && !strings.HasPrefix(name, "cs(") && slices.Contains(l.names, name) {
			return nil, fmt.Errorf("fields has %.60q, which is empty or there twice", field)
		}
		f := forms[name]
		if !known {
			f = form{}
		} else if strings.HasPrefix(name, "cs(") || strings.HasPrefix(name, "sc(") {
			f = quoted
		}
		l.names, l.forms = append(l.names, name), append(l.forms, f)
	}
	for _, name := range Mandatory {
		if known && l.Index(name) < 0 {
			return nil, fmt.Errorf("fields lacks %s, which %s must have", name, recordType)
		}
	}
	return l, nil
}

// Index returns where a field is, or -1. name is in lower case.
func (l *Layout) Index(name string) int { return slices.Index(l.names, name) }

// check returns why a record is to be ignored, or "".
func (l *Layout) check(line []byte, values [][]byte) string {
	if len(values) != len(l.Fields) {
		return fmt.Sprintf("it has %s for %s", text.Count(len(values), "value"), text.Count(len(l.Fields), "field"))
	}
	for _, c := range line {
		if c < ' ' && c != '\t' || c == 0x7f {
			return "it has a control character that is not escaped"
		}
	}
	for i, v := range values {
		if len(v) == 0 {
			return l.Fields[i] + ` is empty, where a value that is not known is "-"`
		}
		if f := l.forms[i]; f.has != nil && string(v) != "-" && !f.has(v) {
			return fmt.Sprintf("%s is %.40q, which is not %s", l.Fields[i], v, f.name)
		}
	}
	return ""
}
