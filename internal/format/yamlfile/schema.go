package yamlfile

import (
	"reflect"
	"strings"
	"time"
)

// Schema is a JSON Schema (draft 7), with as much of that as a file's description needs.
type Schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Title       string             `json:"title,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        []string           `json:"type,omitempty"`
	Enum        []string           `json:"enum,omitempty"`
	Pattern     string             `json:"pattern,omitempty"`
	Minimum     *int               `json:"minimum,omitempty"`
	Items       *Schema            `json:"items,omitempty"`
	Properties  map[string]*Schema `json:"properties,omitempty"`
	Required    []string           `json:"required,omitempty"`
	Others      *bool              `json:"additionalProperties,omitempty"`
	Names       *Schema            `json:"propertyNames,omitempty"`
	AnyOf       []*Schema          `json:"anyOf,omitempty"`
	AllOf       []*Schema          `json:"allOf,omitempty"`
	If          *Schema            `json:"if,omitempty"`
	Then        *Schema            `json:"then,omitempty"`
}

// filledIn matches a value with ${NAME} in it, which may turn out to be anything.
const filledIn = `\$\{`

// Choice returns the schema of one of some words.
func Choice(words ...string) *Schema {
	return &Schema{AnyOf: []*Schema{{Enum: words}, {Type: []string{"string"}, Pattern: filledIn}}}
}

// SchemaOf describes what Parse takes for a type, by the same tags.
func SchemaOf(t reflect.Type) *Schema {
	written := func(pattern string, types ...string) *Schema {
		return &Schema{Type: append(types, "string"), Pattern: `^\s*(` + pattern + `)\s*$|` + filledIn}
	}
	switch t {
	case reflect.TypeFor[time.Duration]():
		return written(`[0-9]+d|(\+?[0-9]*\.?[0-9]*(ns|us|µs|ms|s|m|h))+`)
	case reflect.TypeFor[Size]():
		return written(`[0-9]+ *([KMGTkmgt][iI]?)?[Bb]?`, "integer")
	case reflect.TypeFor[int](), reflect.TypeFor[*int]():
		s := written(`[0-9]+`, "integer")
		s.Minimum = new(1)
		if t.Kind() == reflect.Pointer {
			s.Minimum = new(0)
		}
		return s
	case reflect.TypeFor[bool](), reflect.TypeFor[*bool]():
		return written(`[Tt]rue|false|False|[Yy]es|[Nn]o|[Oo]n|[Oo]ff|TRUE|FALSE|YES|NO|ON|OFF`, "boolean")
	}
	switch t.Kind() {
	case reflect.Slice:
		list := &Schema{Type: []string{"array"}, Items: SchemaOf(t.Elem())}
		if t.Elem().Kind() == reflect.Struct && !hasShortForm(t.Elem()) {
			return list
		}
		return &Schema{AnyOf: []*Schema{list, list.Items}}
	case reflect.Struct:
		return mappingSchema(t)
	case reflect.Map:
		return &Schema{Type: []string{"object"}}
	}
	return &Schema{Type: []string{"string", "number", "boolean"}}
}

func mappingSchema(t reflect.Type) *Schema {
	// The key "<<" is YAML's own, which some editors leave in place.
	s := &Schema{Type: []string{"object"}, Others: new(false), Properties: map[string]*Schema{"<<": {}}}
	for _, field := range reflect.VisibleFields(t) {
		name, option, _ := strings.Cut(field.Tag.Get("key"), ",")
		if name == "" {
			continue
		}
		s.Properties[name] = SchemaOf(field.Type)
		if field.Tag.Get("oneof") != "" {
			s.Properties[name] = Choice(strings.Fields(field.Tag.Get("oneof"))...)
		}
		if option == "required" {
			s.Required = append(s.Required, name)
		}
	}
	if hasShortForm(t) { // The keywords of an object say nothing of a single value.
		short := SchemaOf(t.Field(0).Type)
		s.Type, s.Pattern = append(s.Type, short.Type...), short.Pattern
	}
	return s
}
