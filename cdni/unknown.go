package cdni

import (
	"bytes"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// InexpressibleError says that a dialect has no way to write part of a trigger.
type InexpressibleError struct {
	// Code is the standard's error for that part.
	Code  Code
	Cause string
}

func (e *InexpressibleError) Error() string { return e.Cause }

func inexpressible(code Code, d Dialect, what string) error {
	return &InexpressibleError{code, fmt.Sprintf("CI/T %s cannot express %s", d, what)}
}

func marshal[T any](v T) ([]byte, error) {
	return json.Marshal(&v, jsontext.AllowInvalidUTF8(true))
}

// large is the bytes from which a document's memory is worth planning.
const large = 16 << 10

// marshalAbout is marshal for a document of about a size, whose large parts are JSON already.
func marshalAbout[T any](v T, size int) ([]byte, error) {
	if size < large {
		return marshal(v)
	}
	out := bytes.NewBuffer(make([]byte, 0, size+size/3)) // The encoder writes into it directly, and keeps a quarter free.
	err := json.MarshalWrite(out, &v, jsontext.AllowInvalidUTF8(true))
	return out.Bytes(), err
}

// marshalList is marshalAbout for one that is large only for its many items.
func marshalList[T any](v T, size int) ([]byte, error) {
	if size < large {
		return marshal(v)
	}
	out := bytes.NewBuffer(make([]byte, 0, size+large))
	err := json.MarshalWrite(struct{ io.Writer }{out}, &v, jsontext.AllowInvalidUTF8(true))
	return out.Bytes(), err
}

// textSize returns about how many bytes some specs take as JSON.
func textSize(specs []Spec) (size int) {
	for i := range specs {
		size += 100
		for _, v := range specs[i].Values {
			size += len(v) + len(`"",`)
		}
	}
	return size
}

func encodeEach[T any](all []T, encode func(T) (jsontext.Value, error)) ([]jsontext.Value, error) {
	var texts []jsontext.Value
	for _, one := range all {
		text, err := encode(one)
		if err != nil {
			return nil, err
		}
		texts = append(texts, text)
	}
	return texts, nil
}

// keep returns text without its white space, or nil for none.
func keep(text jsontext.Value) Raw {
	if len(text) == 0 {
		return nil
	}
	if bytes.ContainsAny(text, " \n\t\r") {
		compact := text.Clone()
		if compact.Compact() == nil {
			text = compact
		}
	}
	return Raw(text)
}

// members yields the members of a JSON object in order.
func members(object []byte) iter.Seq2[string, jsontext.Value] {
	return func(yield func(string, jsontext.Value) bool) {
		if len(object) == 0 {
			return
		}
		dec := jsontext.NewDecoder(bytes.NewBuffer(object))
		if open, err := dec.ReadToken(); err != nil || open.Kind() != '{' {
			return
		}
		for dec.PeekKind() == '"' {
			token, err := dec.ReadToken()
			if err != nil {
				return
			}
			name := token.String()
			value, err := dec.ReadValue()
			if err != nil || !yield(name, value.Clone()) {
				return
			}
		}
	}
}

// object builds a JSON object member by member.
type object struct{ text []byte }

func (o *object) add(name string, value jsontext.Value) {
	if o.text == nil {
		o.text = append(o.text, '{')
	} else {
		o.text[len(o.text)-1] = ','
	}
	o.text, _ = jsontext.AppendQuote(o.text, name) // A name that was read is valid UTF-8.
	o.text = append(append(append(o.text, ':'), value...), '}')
}

// carry joins objects of unknown members for a place in dialect d where the
// reserved names have a meaning. A member that meant nothing where it was read
// must not gain one, or an upstream could slip URLs past a transit CDN's
// checks. Case is ignored because many JSON readers ignore it.
func carry(d Dialect, reserved []string, objects ...Raw) (jsontext.Value, error) {
	var joined object
	var seen map[string]jsontext.Value
	for _, o := range objects {
		if o == nil {
			continue
		}
		for name, value := range members(o) {
			if slices.ContainsFunc(reserved, func(r string) bool { return strings.EqualFold(r, name) }) {
				return nil, inexpressible(ESpec, d, "the unknown member "+excerpt(name)+": that name has a meaning there")
			}
			if earlier, ok := seen[name]; ok {
				if !bytes.Equal(earlier, value) {
					return nil, inexpressible(ESpec, d, "two values for the unknown member "+excerpt(name))
				}
				continue
			}
			if seen == nil {
				seen = map[string]jsontext.Value{}
			}
			seen[name] = value
			joined.add(name, value)
		}
	}
	return joined.text, nil
}

// without returns the members of o that have none of the names.
func without(o Raw, names []string) jsontext.Value {
	var rest object
	for name, value := range members(o) {
		if !slices.Contains(names, name) {
			rest.add(name, value)
		}
	}
	return rest.text
}

// Canonical returns r in the form of RFC 8785, so that equal values compare equal.
func (r Raw) Canonical() Raw {
	text := jsontext.Value(r).Clone()
	if len(r) == 0 || text.Canonicalize() != nil {
		return r
	}
	return Raw(text)
}
