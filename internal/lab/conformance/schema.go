package conformance

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// form is a JSON type.
type form struct {
	name string
	fits func(jsontext.Value) bool
}

var (
	number  = form{"a number", func(v jsontext.Value) bool { return v.Kind() == '0' }}
	integer = form{"a whole number", func(v jsontext.Value) bool { return v.Kind() == '0' && as[float64](v) == math.Trunc(as[float64](v)) }}
	word    = form{"a string", func(v jsontext.Value) bool { return v.Kind() == '"' }}
	texts   = form{"an array of strings", func(v jsontext.Value) bool { return as[[]string](v) != nil }}
	objects = form{"an array of objects", func(v jsontext.Value) bool { return as[[]object](v) != nil }}
)

// schema has the forms of those members of an object that no other check looks into.
type schema map[string]form

var (
	v1Status = schema{"etime": number}
	v1Error  = schema{"description": word, "content.urls": texts, "content.patterns": objects}
	v2Error  = schema{"description": word, "specs": objects, "extensions": objects, "objects": objects}
	v2Status = schema{
		"etime": number, "state-reason": word, "labels": texts, "cdn-path": texts, "extensions": objects, "objects": objects,
		"total-objects-count": integer, "total-nodes-count": integer, "total-objects-size": integer,
	}
)

func (sc schema) judge(o object) error {
	for _, name := range slices.Sorted(maps.Keys(o)) {
		switch want, known := sc[strings.ToLower(name)]; {
		case !known:
		case name != strings.ToLower(name):
			return fmt.Errorf("%s is not in lower case", name)
		case !want.fits(o[name]):
			return fmt.Errorf("%w, which is not %s", o.wrong(name), want.name)
		}
	}
	return nil
}
