package peer

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/lazy"
)

// ErrorAt returns an error about a place in a document, such as hosts[2].host.
func ErrorAt(place, format string, args ...any) error {
	if place == "" {
		place = "the document"
	}
	return errors.New(strings.TrimPrefix(place, ".") + " " + fmt.Sprintf(format, args...))
}

var (
	indexInPointer = lazy.Regexp(`/(\d+)\b`)
	kindNames      = map[reflect.Kind]string{reflect.Struct: "an object", reflect.Map: "an object", reflect.Slice: "an array", reflect.String: "a string", reflect.Bool: "true or false", reflect.Float64: "a number"}
)

// Decode reads the value at a place. Its errors name the member or the line.
func Decode[T any](place string, data []byte) (v T, err error) {
	if err = json.Unmarshal(data, &v); err == nil {
		return v, nil
	}
	return v, describe(place, data, err)
}

// DecodeIgnoring is Decode, but drops an optional member that has the wrong type. Each is given as a JSON
// pointer, with "/*" after it if a fault anywhere inside it drops it too. The first pointer that matches is used.
func DecodeIgnoring[T any](data []byte, optional []string) (T, error) {
	for {
		var v T
		err := json.Unmarshal(data, &v)
		if err == nil {
			return v, nil
		}
		e, wrongType := errors.AsType[*json.SemanticError](err)
		i := slices.IndexFunc(optional, func(member string) bool {
			member, within := strings.CutSuffix(member, "/*")
			return wrongType && (e.JSONPointer == jsontext.Pointer(member) || within && jsontext.Pointer(member).Contains(e.JSONPointer))
		})
		if i < 0 {
			return v, describe("", data, err)
		}
		rest, err := without(data, strings.Split(strings.TrimSuffix(optional[i], "/*"), "/")[1:])
		if err != nil {
			return v, describe("", data, err)
		}
		data = rest
	}
}

// without removes the member at a path from an object. The member must exist.
func without(object jsontext.Value, path []string) (_ jsontext.Value, err error) {
	var members map[string]jsontext.Value
	if err := json.Unmarshal(object, &members); err != nil {
		return nil, err
	}
	if len(path) == 1 {
		delete(members, path[0])
		return json.Marshal(members)
	}
	members[path[0]], err = without(members[path[0]], path[1:])
	if err != nil {
		return nil, err
	}
	return json.Marshal(members)
}

// describe puts a decoder's error in the terms of the document, and not of Go's types.
func describe(place string, data []byte, err error) error {
	if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return ErrorAt(place, "is not valid JSON, at line %d: %v", 1+bytes.Count(data[:min(int(e.ByteOffset), len(data))], []byte("\n")), e.Err)
	}
	e, ok := errors.AsType[*json.SemanticError](err)
	if !ok || e.GoType == nil {
		return ErrorAt(place, "is not valid JSON")
	}
	kind := cmp.Or(kindNames[e.GoType.Kind()], "a whole number")
	return ErrorAt(place+strings.ReplaceAll(indexInPointer().ReplaceAllString(string(e.JSONPointer), "[$1]"), "/", "."), "must be %s", kind)
}

// List is a JSON array that may also be written as a single value.
type List[T any] []T

// UnmarshalJSONFrom implements json.UnmarshalerFrom.
func (l *List[T]) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	if kind := d.PeekKind(); kind == '[' || kind == 'n' {
		return json.UnmarshalDecode(d, (*[]T)(l))
	}
	*l = make(List[T], 1)
	return json.UnmarshalDecode(d, &(*l)[0])
}
