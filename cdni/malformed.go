package cdni

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"reflect"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// MaxNesting is how deep the arrays and objects of a document may go.
const MaxNesting = 64

// MalformedError says what is wrong with a document, and where.
type MalformedError struct {
	// Member is a path such as "specs[0].cit-spec-value.urls", or empty.
	Member string
	Cause  string
}

func (e *MalformedError) Error() string {
	if e.Member == "" {
		return "the body " + e.Cause
	}
	return e.Member + " " + e.Cause
}

func malformed(member, cause string) error { return &MalformedError{member, cause} }

func missing(member string) error { return malformed(member, "is missing") }

// under places an error of a part inside the member that holds it.
func under(member string, err error) error {
	bad, ok := errors.AsType[*MalformedError](err)
	switch {
	case !ok:
		return malformed(member, err.Error())
	case bad.Member == "" || bad.Member[0] == '[':
		return malformed(member+bad.Member, bad.Cause)
	}
	return malformed(member+"."+bad.Member, bad.Cause)
}

func index(member string, i int) string { return member + "[" + strconv.Itoa(i) + "]" }

// excerpt quotes a stranger's text, cut to a length that fits in a message.
func excerpt(s string) string {
	const most = 80
	if len(s) > most {
		return strconv.Quote(strings.ToValidUTF8(s[:most], "")) + "..."
	}
	return strconv.Quote(s)
}

// checkDocument refuses what is not worth parsing.
func checkDocument(body []byte) error {
	if len(bytes.TrimSpace(body)) == 0 {
		return malformed("", "is empty")
	}
	if bytes.Count(body, []byte("{"))+bytes.Count(body, []byte("[")) <= MaxNesting {
		return nil
	}
	dec := jsontext.NewDecoder(bytes.NewBuffer(body))
	for dec.StackDepth() <= MaxNesting {
		if _, err := dec.ReadToken(); err != nil {
			return nil //nolint:nilerr // The end, or a fault that unmarshal will place.
		}
	}
	return malformed("", fmt.Sprintf("nests deeper than %d levels", MaxNesting))
}

// unmarshal reads strictly: names are case-sensitive, and a repeated name is
// refused, since two CDNs might each believe a different one.
func unmarshal[T any](text []byte, into *T) error {
	err := json.Unmarshal(text, into)
	if err == nil {
		return nil
	}
	if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		at := memberPath(e.JSONPointer)
		if errors.Is(e.Err, jsontext.ErrDuplicateName) {
			return malformed(at, "is given twice")
		}
		cause := e.Err.Error()
		if errors.Is(e.Err, io.ErrUnexpectedEOF) {
			cause = "it ends too early"
		}
		before := text[:min(int(e.ByteOffset), len(text))]
		return malformed(at, fmt.Sprintf("is not valid JSON at line %d, column %d: %s",
			bytes.Count(before, []byte("\n"))+1, len(before)-bytes.LastIndexByte(before, '\n'), cause))
	}
	if e, ok := errors.AsType[*json.SemanticError](err); ok && e.GoType != nil {
		return malformed(memberPath(e.JSONPointer), fmt.Sprintf("must be %s, not %s", wanted(e.GoType), found(e)))
	}
	return malformed("", err.Error())
}

func memberPath(p jsontext.Pointer) string {
	var path strings.Builder
	for token := range p.Tokens() {
		switch _, err := strconv.Atoi(token); {
		case err == nil:
			path.WriteString("[" + token + "]")
		case len(token) > 64 || !strconv.CanBackquote(token):
			path.WriteString("[" + excerpt(token) + "]")
		case path.Len() > 0:
			path.WriteString("." + token)
		default:
			path.WriteString(token)
		}
	}
	return path.String()
}

func wanted(t reflect.Type) string {
	switch t.Kind() {
	case reflect.String:
		return "a string"
	case reflect.Bool:
		return "true or false"
	case reflect.Slice:
		return "an array"
	case reflect.Int, reflect.Int64:
		return "an integer"
	case reflect.Float64:
		return "a number"
	default:
		return "an object"
	}
}

func found(e *json.SemanticError) string {
	switch e.JSONKind {
	case '"':
		return "a string"
	case '0':
		if len(e.JSONValue) > 0 && len(e.JSONValue) < 32 {
			return string(e.JSONValue)
		}
		return "a number"
	case '[':
		return "an array"
	case '{':
		return "an object"
	case 't', 'f':
		return "a boolean"
	default:
		return "null"
	}
}

// checkStrings refuses the empty string, which is also what null is read as.
func checkStrings(member string, values []string) error {
	for i, v := range values {
		if v == "" {
			return malformed(index(member, i), "must be a string that is not empty")
		}
	}
	return nil
}

func checkPath(path []PID) error {
	for i, pid := range path {
		if err := pid.Check(); err != nil {
			return under(index("cdn-path", i), err)
		}
	}
	return nil
}

func checkLabels(labels []string) error {
	for i, label := range labels {
		if err := CheckLabel(label); err != nil {
			return under(index("labels", i), err)
		}
	}
	return nil
}

// decodeEach reads an array whose elements each have their own decoder. An
// empty array stays apart from an absent one.
func decodeEach[T any](member string, texts []jsontext.Value, decode func(jsontext.Value) (T, error)) ([]T, error) {
	if texts == nil {
		return nil, nil
	}
	all := make([]T, len(texts))
	for i, text := range texts {
		var err error
		if all[i], err = decode(text); err != nil {
			return nil, under(index(member, i), err)
		}
	}
	return all, nil
}
