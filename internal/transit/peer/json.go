package peer

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// At returns an error about a place in a document, such as hosts[2].host.
func At(place, format string, args ...any) error {
	if place == "" {
		place = "the document"
	}
	return errors.New(strings.TrimPrefix(place, ".") + " " + fmt.Sprintf(format, args...))
}

var (
	indexInPointer = regexp.MustCompile(`/(\d+)\b`)
	kindNames      = map[reflect.Kind]string{reflect.Struct: "an object", reflect.Map: "an object", reflect.Slice: "an array", reflect.String: "a string", reflect.Bool: "true or false"}
)

// Decode reads the value at a place. Its errors name the member or the line.
func Decode[T any](place string, data []byte) (v T, err error) {
	if err = json.Unmarshal(data, &v); err == nil {
		return v, nil
	}
	if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		return v, At(place, "is not valid JSON, at line %d: %v", 1+bytes.Count(data[:min(int(e.ByteOffset), len(data))], []byte("\n")), e.Err)
	}
	e, ok := errors.AsType[*json.SemanticError](err)
	if !ok || e.GoType == nil {
		return v, At(place, "is not valid JSON")
	}
	kind := kindNames[e.GoType.Kind()]
	if kind == "" {
		kind = "a whole number"
	}
	return v, At(place+strings.ReplaceAll(indexInPointer.ReplaceAllString(string(e.JSONPointer), "[$1]"), "/", "."), "must be %s", kind)
}

// List is an array, for which one value alone will do.
type List[T any] []T

// UnmarshalJSONFrom implements json.UnmarshalerFrom.
func (l *List[T]) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	if kind := d.PeekKind(); kind == '[' || kind == 'n' {
		return json.UnmarshalDecode(d, (*[]T)(l))
	}
	*l = make(List[T], 1)
	return json.UnmarshalDecode(d, &(*l)[0])
}
