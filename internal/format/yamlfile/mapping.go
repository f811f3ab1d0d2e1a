package yamlfile

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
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
		if r.mapping = nil; more != nil {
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
		name := entry.Key.GetToken().Value
		own := slices.ContainsFunc(m.left, func(e *ast.MappingValueNode) bool { return e.Key.GetToken().Value == name })
		if !own && !m.Given(m.inner(name)) {
			m.left, m.inherited[m.inner(name)] = append(m.left, entry), from.mapping.inner(name)
			m.bequeather = from.mapping.decoder
		}
	}
	m.names, m.required = nil, nil
	m.decodeInto(reflect.ValueOf(into).Elem())
}

// Has reports whether one of those entries has a key.
func (r *Rest) Has(name string) bool {
	return r.mapping != nil && slices.ContainsFunc(r.mapping.left, func(e *ast.MappingValueNode) bool { return e.Key.GetToken().Value == name })
}

// Keys returns those of a struct that v points to, or none for nil.
func Keys(v any) (names []string) {
	if v != nil {
		for _, field := range reflect.VisibleFields(reflect.TypeOf(v).Elem()) {
			if name, _, _ := strings.Cut(field.Tag.Get("key"), ","); name != "" {
				names = append(names, name)
			}
		}
	}
	return names
}

// mapping is one that is being decoded.
type mapping struct {
	*decoder
	key string
	// left are the entries that no field has taken.
	left            []*ast.MappingValueNode
	names, required []string
	fields          map[string]reflect.Value
	choices         map[string][]string
	// bequeather is that of the entries which it has inherited. They may be in another file, with anchors of its own.
	bequeather *decoder
}

func (m *mapping) inner(name string) string { return strings.TrimPrefix(m.key+"."+name, ".") }

func (d *decoder) mapping(key string, n ast.Node, into reflect.Value) {
	entries, ok := d.entries(key, n)
	if !ok {
		return
	}
	m := &mapping{decoder: d, key: key, left: entries, fields: map[string]reflect.Value{}, choices: map[string][]string{}}
	m.decodeInto(into)
	if field, has := into.Type().FieldByName("Rest"); has && field.Type == reflect.TypeFor[Rest]() {
		into.FieldByIndex(field.Index).Set(reflect.ValueOf(Rest{m}))
	} else {
		m.finish(func(string) bool { return false })
	}
}

func (m *mapping) decodeInto(into reflect.Value) {
	for _, field := range reflect.VisibleFields(into.Type()) {
		if name, option, _ := strings.Cut(field.Tag.Get("key"), ","); name != "" {
			m.names, m.fields[name] = append(m.names, name), into.FieldByIndex(field.Index)
			if choices := field.Tag.Get("oneof"); choices != "" {
				m.choices[name] = strings.Fields(choices)
			}
			if option == "required" {
				m.required = append(m.required, name)
			}
		}
	}
	m.left = slices.DeleteFunc(m.left, func(entry *ast.MappingValueNode) bool {
		name := entry.Key.GetToken().Value
		field, known := m.fields[name]
		if known && !m.Given(m.inner(name)) {
			m.lines[m.inner(name)] = lineOf(entry.Key)
			by := m.decoder
			if m.inherited[m.inner(name)] != "" {
				by = m.bequeather
			}
			if by.decode(m.inner(name), entry.Value, field); m.choices[name] != nil {
				m.OneOf(m.inner(name), field.String(), m.choices[name]...)
			}
		}
		return known
	})
}

// finish reports the keys that are unknown, and those that are missing.
func (m *mapping) finish(known func(name string) bool) {
	var meant []string
	for _, entry := range m.left {
		name := entry.Key.GetToken().Value
		if m.Given(m.inner(name)) {
			continue
		}
		if m.lines[m.inner(name)] = lineOf(entry.Key); known(name) {
			continue
		}
		delete(m.lines, m.inner(name))
		// "token:abc" without its space is one key, and holds the secret.
		name, _, joined := strings.Cut(name, ":")
		advice := Suggest(name, m.names)
		if joined {
			advice = "put a space after the colon"
		}
		meant = append(meant, advice)
		m.broken[m.inner(name)+"?"] = true
		at := m.originOf(m.inner(entry.Key.GetToken().Value))
		at.key = strings.TrimSuffix(strings.TrimSuffix(at.key, entry.Key.GetToken().Value), ".")
		m.add(at, lineOf(entry.Key), fmt.Sprintf("unknown key %.40q; %s", name, advice), false)
	}
	for _, name := range m.required {
		switch field, key := m.fields[name], m.inner(name); {
		case slices.Contains(meant, Suggest(name, m.names)) && !m.Given(key):
			m.broken[key] = true // Its misspelling has been reported.
		case !m.Given(key):
			m.Fail(key, "is missing")
		case field.Kind() == reflect.Slice && field.Len() == 0:
			m.Fail(key, "needs at least one entry")
		}
	}
}
