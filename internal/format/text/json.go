package text

import (
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// JSON writes one of tcdn's own documents on a line.
func JSON[T any](document T) []byte { return append(Value(document), '\n') }

// Value is JSON with no end of line. Text that is not UTF-8 is
// mended, since it may be a peer's. It panics on a type that has no JSON form.
func Value[T any](document T) []byte {
	line, err := json.Marshal(document, jsontext.AllowInvalidUTF8(true), json.Deterministic(true))
	if err != nil {
		panic(err)
	}
	return line
}
