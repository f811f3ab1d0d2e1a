package yamlfile

import (
	"reflect"

	"github.com/goccy/go-yaml/ast"
)

// maxNodes stops aliases that refer to themselves, or multiply without end.
const maxNodes = 1 << 18

// decoder fills a struct from YAML nodes by its `key` tags. The YAML library's
// own decoder stops at the first problem, and quotes the file round it.
type decoder struct {
	*File
	env     Env
	anchors map[string]ast.Node
	nodes   int
}

// resolve looks through anchors, aliases and tags. It returns nil on a problem.
func (d *decoder) resolve(key string, n ast.Node) ast.Node {
	for {
		if d.nodes++; d.nodes > maxNodes {
			d.Fail("", "the file's aliases never end")
			return nil
		}
		switch v := n.(type) {
		case *ast.AnchorNode:
			n = v.Value
		case *ast.TagNode:
			n = v.Value
		case *ast.AliasNode:
			if n = d.anchors[v.Value.GetToken().Value]; n == nil {
				d.Fail(key, `a value that starts with "*" is a YAML alias; put it in quotes`)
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
		d.Fail(key, "has no value; give it one, or remove it")
	case hasShortForm(into.Type()) && n.Type() != ast.MappingType:
		d.scalar(key, n, into.Field(0))
	case into.Kind() == reflect.Struct:
		d.mapping(key, n, into)
	case into.Kind() == reflect.Slice:
		d.list(key, n, into)
	case into.Kind() == reflect.Map:
		d.table(key, n, into)
	default:
		d.scalar(key, n, into)
	}
}

// hasShortForm reports whether a single value may stand for a struct's first field.
func hasShortForm(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && t.Field(0).Tag.Get("short") != ""
}

func (d *decoder) list(key string, n ast.Node, into reflect.Value) {
	values := []ast.Node{n} // One word will do for a list of one.
	if list, ok := n.(*ast.SequenceNode); ok {
		values = list.Values
	} else if entry := into.Type().Elem(); entry.Kind() == reflect.Struct && !hasShortForm(entry) {
		d.Fail(key, `must be a list, with "- " before each entry`)
		return
	}
	into.Set(reflect.MakeSlice(into.Type(), len(values), len(values)))
	for i, value := range values {
		at := Element(key, i)
		if d.lines[at] = lineOf(value); value == n { // The file has no index, so a problem is reported with none.
			at = key
		}
		d.decode(at, value, into.Index(i))
	}
}

// table fills a map, whose keys are the user's own.
func (d *decoder) table(key string, n ast.Node, into reflect.Value) {
	entries, _ := d.entries(key, n)
	into.Set(reflect.MakeMap(into.Type()))
	for _, entry := range entries {
		name, value := entry.Key.GetToken().Value, reflect.New(into.Type().Elem()).Elem()
		if at := key + "." + name; !d.Given(at) {
			d.lines[at] = lineOf(entry.Key)
			d.decode(at, entry.Value, value)
			into.SetMapIndex(reflect.ValueOf(name), value)
		}
	}
}

// entries returns a mapping's own entries, and then those merged in with "<<".
func (d *decoder) entries(key string, n ast.Node) (all []*ast.MappingValueNode, ok bool) {
	mapping, ok := n.(*ast.MappingNode)
	if !ok {
		if n != nil {
			d.Fail(key, `must be a mapping of "key: value" lines`)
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
