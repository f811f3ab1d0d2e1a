package metadata

import (
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/format/text"
)

// object is a JSON object that keeps its members' order, and those that tcdn does not know.
type object []member

type member struct {
	name  string
	value jsontext.Value
}

// objectOf returns nil for a value of another kind. v must be valid JSON.
func objectOf(v jsontext.Value) (o object) {
	if v.Kind() != '{' || json.Unmarshal(v, &o) != nil {
		return nil
	}
	return o
}

func (o *object) UnmarshalJSONFrom(d *jsontext.Decoder) error {
	_, err := d.ReadToken()
	for err == nil && d.PeekKind() != '}' {
		var m member
		if err = json.UnmarshalDecode(d, &m.name); err == nil {
			err = json.UnmarshalDecode(d, &m.value)
		}
		*o = append(*o, m)
	}
	if err == nil {
		_, err = d.ReadToken()
	}
	return err
}

func (o object) json() jsontext.Value {
	out := []byte{'{'}
	for i, m := range o {
		if i > 0 {
			out = append(out, ',')
		}
		out = append(append(append(out, text.Value(m.name)...), ':'), m.value...)
	}
	return append(out, '}')
}

// get returns nil for a member that is absent or null.
func (o object) get(name string) jsontext.Value {
	if i := slices.IndexFunc(o, func(m member) bool { return m.name == name }); i >= 0 && o[i].value.Kind() != 'n' {
		return o[i].value
	}
	return nil
}

// text returns "" for a member that is no string.
func (o object) text(name string) (s string) {
	_ = json.Unmarshal(o.get(name), &s)
	return s
}

// flag returns a boolean member, or what stands for it when it is absent.
func (o object) flag(name string, otherwise bool) bool {
	kind := o.get(name).Kind()
	return kind == 't' || kind != 'f' && otherwise
}

// with returns a copy that has a member set or, for nil, taken out.
func (o object) with(name string, value jsontext.Value) object {
	i := slices.IndexFunc(o, func(m member) bool { return m.name == name })
	o = slices.Clone(o)
	switch {
	case value == nil:
		return slices.DeleteFunc(o, func(m member) bool { return m.name == name })
	case i < 0:
		return append(o, member{name, value})
	}
	o[i].value = value
	return o
}

// only returns a copy with no other members than some.
func (o object) only(names ...string) object {
	return slices.DeleteFunc(slices.Clone(o), func(m member) bool { return !slices.Contains(names, m.name) })
}

func array(values ...jsontext.Value) jsontext.Value { return text.Value(values) }

// linkOf returns false unless a value is a Link (RFC 8006, section 4.3.1).
func linkOf(v jsontext.Value) (object, bool) {
	o := objectOf(v)
	return o, o.get("href") != nil
}
