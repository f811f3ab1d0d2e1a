package yamlfile

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// Rest is a field for the entries of a mapping that its struct has no key for, where which
// keys are allowed follows from the others. The check must call Finish for it.
type Rest struct {
	mapping *mapping
}

// Finish decodes those entries into the fields of more, which points to a struct or is nil.
// known is asked about any that is left. If it returns false, the key is reported as unknown.
func (r *Rest) Finish(more any, known func(name string) bool) {
	if m := r.mapping; m != nil {
		r.mapping = nil
		if more != nil {
			m.decodeInto(reflect.ValueOf(more).Elem())
		}
		m.finish(known)
	}
}

// Inherit gives r the entries of another that it lacks, and decodes them into the struct that
// r is a field of, which into points to. Their problems are reported at the other, once.
func (r *Rest) Inherit(from Rest, into any) {
	m := r.mapping
	if m == nil || from.mapping == nil {
		return
	}
	for _, entry := range from.mapping.left {
		name := entry.name
		if !r.Has(name) && !m.Given(m.inner(name)) {
			m.left, m.inherited[m.inner(name)] = append(m.left, entry), from.mapping.inner(name)
		}
	}
	// Each heir has an allowance of its own, since a short file may have any number of them.
	m.bequeather = &decoder{File: m.File, env: from.mapping.env, anchors: from.mapping.anchors, nodesLeft: baseNodes}
	m.structs = nil
	m.decodeInto(reflect.ValueOf(into).Elem())
}

// Waive lets some required keys be missing or empty.
func (r *Rest) Waive(names ...string) { r.mapping.waived = names }

// Has reports whether one of those entries has a key.
func (r *Rest) Has(name string) bool {
	return r.mapping != nil && slices.ContainsFunc(r.mapping.left, func(e entry) bool { return e.name == name })
}

// Text returns the value of one of those entries as it is written, if that is a single one.
func (r *Rest) Text(name string) string {
	if r.mapping == nil {
		return ""
	}
	return textOf(r.mapping.left, name)
}

func textOf(entries []entry, name string) string {
	if i := slices.IndexFunc(entries, func(e entry) bool { return e.name == name && e.value.form == scalarForm }); i >= 0 {
		return entries[i].value.text
	}
	return ""
}

// Keys returns those of a struct that v points to, or none for nil.
func Keys(v any) (names []string) {
	if v != nil {
		for _, f := range fieldsOf(reflect.TypeOf(v).Elem()) {
			names = append(names, f.name)
		}
	}
	return names
}

// FieldsOf returns the index of each field of a struct that has a key, and is a T.
func FieldsOf[T any](t reflect.Type) (indexes [][]int) {
	for _, f := range fieldsOf(t) {
		if f.of == reflect.TypeFor[T]() {
			indexes = append(indexes, f.index)
		}
	}
	return indexes
}

// field is one of a struct that has a key.
type field struct {
	name     string
	index    []int
	of       reflect.Type
	required bool
	choices  []string
}

// knownFields has the result of fieldsOf for each type, since a file may have thousands of one.
var knownFields sync.Map

func fieldsOf(t reflect.Type) (fields []field) {
	if known, ok := knownFields.Load(t); ok {
		return known.([]field)
	}
	for _, f := range reflect.VisibleFields(t) {
		if name, option, _ := strings.Cut(f.Tag.Get("key"), ","); name != "" {
			fields = append(fields, field{name, f.Index, f.Type, option == "required", strings.Fields(f.Tag.Get("oneof"))})
		}
	}
	knownFields.Store(t, fields)
	return fields
}

// mapping is one that is being decoded.
type mapping struct {
	*decoder
	key string
	// left are the entries that no field has taken.
	left []entry
	// structs are those that it has been decoded into.
	structs []reflect.Value
	// bequeather is that of the entries which it has inherited. They may be in another file, with anchors of its own.
	bequeather *decoder
	waived     []string
}

func (m *mapping) inner(name string) string { return strings.TrimPrefix(m.key+"."+name, ".") }

func (d *decoder) mapping(key string, n *node, into reflect.Value) {
	entries, ok := d.entries(key, n)
	if !ok {
		return
	}
	m := &mapping{decoder: d, key: key, left: entries}
	m.decodeInto(into)
	if field, has := into.Type().FieldByName("Rest"); has && field.Type == reflect.TypeFor[Rest]() {
		into.FieldByIndex(field.Index).Set(reflect.ValueOf(Rest{m}))
	} else {
		m.finish(func(string) bool { return false })
	}
}

// field returns the one that has a key, and its choices. The value is not valid if there is none.
func (m *mapping) field(name string) (value reflect.Value, choices []string) {
	for _, s := range m.structs {
		for _, f := range fieldsOf(s.Type()) {
			if f.name == name {
				value, choices = s.FieldByIndex(f.index), f.choices
			}
		}
	}
	return value, choices
}

func (m *mapping) names() (all []string) {
	for _, s := range m.structs {
		all = append(all, Keys(s.Addr().Interface())...)
	}
	return all
}

func (m *mapping) decodeInto(into reflect.Value) {
	m.structs = append(m.structs, into)
	m.left = slices.DeleteFunc(m.left, func(entry entry) bool {
		field, choices := m.field(entry.name)
		if key := m.inner(entry.name); field.IsValid() && !m.Given(key) {
			m.lines[key] = entry.line
			by := m.decoder
			if m.bequeather != nil && m.inherited[key] != "" {
				by = m.bequeather
			}
			by.decode(key, entry.value, field)
			if len(choices) > 0 {
				m.OneOf(key, field.String(), choices...)
			}
		}
		return field.IsValid()
	})
}

// finish reports the keys that are unknown, and those that are missing.
func (m *mapping) finish(known func(name string) bool) {
	var meant []string
	for _, entry := range m.left {
		name := entry.name
		if m.Given(m.inner(name)) {
			continue
		}
		m.lines[m.inner(name)] = entry.line
		if known(name) {
			continue
		}
		delete(m.lines, m.inner(name))
		// "token:abc" without its space is one key, and holds the secret.
		name, _, joined := strings.Cut(name, ":")
		advice := Suggest(name, m.names())
		if outer, inner, dotted := strings.Cut(name, "."); dotted && slices.Contains(m.names(), outer) {
			advice = fmt.Sprintf("write %.40q on a line of its own, indented under %q", inner+":", outer+":")
		}
		if joined {
			advice = "put a space after the colon"
		}
		meant = append(meant, advice)
		m.broken[m.inner(name)+"?"] = true
		at := m.originOf(m.inner(entry.name))
		at.key = strings.TrimSuffix(strings.TrimSuffix(at.key, entry.name), ".")
		m.add(at, entry.line, fmt.Sprintf("unknown key %.40q; %s", name, advice), false)
	}
	for _, s := range m.structs {
		for _, f := range fieldsOf(s.Type()) {
			if f.required && !slices.Contains(m.waived, f.name) {
				m.require(f.name, s.FieldByIndex(f.index), meant)
			}
		}
	}
}

// require fails a key that is missing or empty. meant has the advice that was given for the unknown keys.
func (m *mapping) require(name string, value reflect.Value, meant []string) {
	switch key := m.inner(name); {
	case !m.Given(key) && slices.Contains(meant, Suggest(name, m.names())):
		m.broken[key] = true // Its misspelling has been reported.
	case !m.Given(key):
		m.Fail(key, "is missing")
	case value.Kind() == reflect.Slice && value.Len() == 0:
		m.Fail(key, "needs at least one entry")
	}
}
