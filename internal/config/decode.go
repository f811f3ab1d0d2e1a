package config

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"
)

// maxNodes stops aliases that refer to themselves, or multiply without end.
const maxNodes = 1 << 18

// decoder fills a struct from YAML nodes by its `key` tags. The YAML library's
// own decoder stops at the first problem, and quotes the file round it.
type decoder struct {
	*report
	env     func(string) (string, bool)
	anchors map[string]ast.Node
	nodes   int
}

// resolve looks through anchors, aliases and tags. It returns nil on a problem.
func (d *decoder) resolve(key string, n ast.Node) ast.Node {
	for {
		if d.nodes++; d.nodes > maxNodes {
			d.fail("", "the file's aliases never end")
			return nil
		}
		switch v := n.(type) {
		case *ast.AnchorNode:
			n = v.Value
		case *ast.TagNode:
			n = v.Value
		case *ast.AliasNode:
			if n = d.anchors[v.Value.GetToken().Value]; n == nil {
				d.fail(key, `a value that starts with "*" is a YAML alias; put it in quotes`)
				return nil
			}
		default:
			return n
		}
	}
}

func (d *decoder) decode(key string, n ast.Node, into reflect.Value) {
	if n = d.resolve(key, n); n == nil {
		return
	}
	switch {
	case n.Type() == ast.NullType:
		d.fail(key, "has no value; give it one, or remove it")
	case into.Kind() == reflect.Struct:
		d.mapping(key, n, into)
	case into.Kind() == reflect.Slice:
		d.list(key, n, into)
	default:
		d.scalar(key, n, into)
	}
}

func (d *decoder) list(key string, n ast.Node, into reflect.Value) {
	values := []ast.Node{n} // One word will do for a list of one.
	if list, ok := n.(*ast.SequenceNode); ok {
		values = list.Values
	} else if into.Type().Elem().Kind() == reflect.Struct {
		d.fail(key, `must be a list, with "- " before each entry`)
		return
	}
	into.Set(reflect.MakeSlice(into.Type(), len(values), len(values)))
	for i, value := range values {
		d.lines[element(key, i)] = lineOf(value)
		d.decode(element(key, i), value, into.Index(i))
	}
}

// entries returns a mapping's own entries, and then those merged in with "<<".
func (d *decoder) entries(key string, n ast.Node) (all []*ast.MappingValueNode, ok bool) {
	mapping, ok := n.(*ast.MappingNode)
	if !ok {
		if n != nil {
			d.fail(key, `must be a mapping of "key: value" lines`)
		}
		return nil, false
	}
	var merged []*ast.MappingValueNode
	for _, entry := range mapping.Values {
		if !entry.Key.IsMergeKey() {
			all = append(all, entry)
			continue
		}
		sources := []ast.Node{entry.Value}
		if list, ok := entry.Value.(*ast.SequenceNode); ok {
			sources = list.Values
		}
		for _, source := range sources {
			more, _ := d.entries(key, d.resolve(key, source))
			merged = append(merged, more...)
		}
	}
	return append(all, merged...), true
}

func (d *decoder) mapping(key string, n ast.Node, into reflect.Value) {
	entries, ok := d.entries(key, n)
	if !ok {
		return
	}
	var names, required []string
	fields := map[string]reflect.Value{}
	for field, value := range into.Fields() {
		if name, option, _ := strings.Cut(field.Tag.Get("key"), ","); name != "" {
			names, fields[name] = append(names, name), value
			if option == "required" {
				required = append(required, name)
			}
		}
	}
	inner := func(name string) string { return strings.TrimPrefix(key+"."+name, ".") }
	var meant []string
	for _, entry := range entries {
		name := entry.Key.GetToken().Value
		if d.given(inner(name)) {
			continue
		}
		if field, known := fields[name]; known {
			d.lines[inner(name)] = lineOf(entry.Key)
			d.decode(inner(name), entry.Value, field)
			continue
		}
		// "token:abc" without its space is one key, and holds the secret.
		name, _, joined := strings.Cut(name, ":")
		advice := suggest(name, names)
		if joined {
			advice = "put a space after the colon"
		}
		meant = append(meant, advice)
		d.broken[inner(name)+"?"] = true
		d.problems = append(d.problems, Problem{d.file, lineOf(entry.Key), key, fmt.Sprintf("unknown key %.40q; %s", name, advice), false})
	}
	for _, name := range required {
		switch field := fields[name]; {
		case slices.Contains(meant, suggest(name, names)) && !d.given(inner(name)):
			d.broken[inner(name)] = true // Its misspelling has been reported.
		case !d.given(inner(name)):
			d.fail(inner(name), "is missing")
		case field.Kind() == reflect.Slice && field.Len() == 0:
			d.fail(inner(name), "needs at least one entry")
		}
	}
}
