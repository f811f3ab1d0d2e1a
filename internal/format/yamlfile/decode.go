package yamlfile

import "reflect"

// These stop aliases that refer to themselves, or multiply without end. A file may stand
// for baseNodes, and for nodesPerByte more with each byte, so that none is refused for its size.
const (
	baseNodes    = 1 << 18
	nodesPerByte = 2
	// maxMerges is how deep "<<" may be nested. It keeps the stack small.
	maxMerges = 1000
)

// decoder fills a struct from YAML nodes by its `key` tags. The YAML library's
// own decoder stops at the first problem, and quotes the file round it.
type decoder struct {
	*File
	// env is nil in an attachment.
	env     Env
	anchors map[string]*node
	// nodesLeft is how many more it may visit, and merges how many "<<" it is inside.
	nodesLeft, merges int
}

// resolve follows an alias. It returns nil on a problem.
func (d *decoder) resolve(key string, n *node) *node {
	d.nodesLeft--
	if d.nodesLeft < 0 || d.merges > maxMerges {
		d.nodesLeft = 0
		d.Fail("", "the file's aliases never end")
		return nil
	}
	if n.form != aliasForm {
		return n
	}
	if d.anchors[n.text] == nil {
		d.lines[key] = n.line
		d.Fail(key, isAlias+`, or define its anchor with "&"`)
	}
	return d.anchors[n.text]
}

func (d *decoder) decode(key string, n *node, into reflect.Value) {
	n = d.resolve(key, n)
	if n == nil {
		return
	}
	switch {
	case n.form == nullForm:
		d.Fail(key, "has no value; give it one, or remove it")
	case hasShortForm(into.Type()) && n.form != mappingForm:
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

func (d *decoder) list(key string, n *node, into reflect.Value) {
	values := []*node{n} // One word will do for a list of one.
	if n.form == listForm {
		values = n.items
	} else if entry := into.Type().Elem(); entry.Kind() == reflect.Struct && !hasShortForm(entry) {
		d.Fail(key, `must be a list, with "- " before each entry`)
		return
	}
	into.Set(reflect.MakeSlice(into.Type(), len(values), len(values)))
	for i, value := range values {
		at := Element(key, i)
		d.lines[at] = value.line
		if value == n { // The file has no index, so a problem is reported with none.
			at = key
		}
		d.decode(at, value, into.Index(i))
	}
}

// table fills a map, whose keys are the user's own.
func (d *decoder) table(key string, n *node, into reflect.Value) {
	entries, _ := d.entries(key, n)
	into.Set(reflect.MakeMap(into.Type()))
	for _, entry := range entries {
		name, value := entry.name, reflect.New(into.Type().Elem()).Elem()
		if at := key + "." + name; !d.Given(at) {
			d.lines[at] = entry.line
			d.decode(at, entry.value, value)
			into.SetMapIndex(reflect.ValueOf(name), value)
		}
	}
}

// entries returns a mapping's own entries, and then those merged in with "<<".
func (d *decoder) entries(key string, n *node) (all []entry, ok bool) {
	if n == nil || n.form != mappingForm {
		if n != nil {
			d.Fail(key, `must be a mapping of "key: value" lines`)
		}
		return nil, false
	}
	var merged []entry
	for _, entry := range n.entries {
		if !entry.merges {
			all = append(all, entry)
			continue
		}
		sources := []*node{entry.value}
		if entry.value.form == listForm {
			sources = entry.value.items
		}
		for _, source := range sources {
			if source.form != aliasForm && source.form != mappingForm {
				d.lines[key] = source.line
			}
			d.merges++
			more, _ := d.entries(key, d.resolve(key, source))
			d.merges--
			merged = append(merged, more...)
		}
	}
	return append(all, merged...), true
}
