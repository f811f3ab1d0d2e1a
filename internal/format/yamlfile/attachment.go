package yamlfile

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// Attachment is an included file that is not on disk. Someone else may have written it, so it reaches nothing
// beyond itself: no variable, no file, and no anchor of the file that it is attached to. It never changes.
type Attachment struct {
	// Name stands in the place of a file's in each Problem.
	Name string
	// root is a mapping, with no alias and no merge in it.
	root *node
}

// attachedNodes is how many values an attachment may stand for, its aliases followed.
const attachedNodes = 1 << 17

// Attach parses one.
func Attach(name string, data []byte) (*Attachment, []Problem) {
	doc, problem := parseYAML(data)
	switch {
	case problem != nil:
		return nil, []Problem{{File: name, Line: problem.Line, Message: problem.Message}}
	case doc.root == nil || doc.root.form != mappingForm:
		return nil, []Problem{{File: name, Line: 1, Message: mustBeLists}}
	}
	d := &decoder{File: newFile(&Source{path: name}), anchors: doc.anchors, nodesLeft: attachedNodes}
	if root := d.plain("", doc.root); !d.Broken() {
		return &Attachment{name, root}, nil
	}
	return nil, d.problems
}

// plain returns a value with its aliases and merges worked out.
func (d *decoder) plain(key string, n *node) *node {
	d.merges++ // An alias may lead into its own anchor.
	defer func() { d.merges-- }()
	n = d.resolve(key, n)
	if n == nil {
		return &node{}
	}
	flat := &node{form: n.form, line: n.line, text: n.text, bare: n.bare}
	for _, item := range n.items {
		flat.items = append(flat.items, d.plain(key, item))
	}
	if n.form == mappingForm {
		entries, _ := d.entries(key, n)
		names := map[string]bool{}
		for _, e := range entries {
			if !names[e.name] {
				names[e.name], flat.entries = true, append(flat.entries, entry{name: e.name, line: e.line, value: d.plain(e.name, e.value)})
			}
		}
	}
	return flat
}

// Value is a single one in an attachment.
type Value struct {
	// List is a key of the top mapping, and Entry the name of the entry in it.
	List, Entry string
	// Key leads from that entry to the value. Its place in a list of single values is not in it, but in Index.
	Key   string
	Index int
	Line  int
	Text  string
}

// Path is the value's place, for people.
func (v Value) Path() string { return v.List + "[" + v.Entry + "]." + v.Key }

// Map returns a copy in which each value is what change returns for it.
func (a *Attachment) Map(change func(Value) string) *Attachment {
	return a.withEntries(func(list string, e *node) *node {
		return e.mapped(Value{List: list, Entry: textOf(e.entries, "name")}, change)
	})
}

// Values returns them all, in order. A nil attachment has none.
func (a *Attachment) Values() (all []Value) {
	if a == nil {
		return nil
	}
	a.Map(func(v Value) string {
		all = append(all, v)
		return v.Text
	})
	return all
}

// With returns a copy in which one entry has some texts as the value of a key.
func (a *Attachment) With(list, name, key string, texts []string) *Attachment {
	return a.withEntries(func(in string, e *node) *node {
		if in != list || textOf(e.entries, "name") != name {
			return e
		}
		value, next := &node{form: listForm, line: e.line}, *e
		for _, text := range texts {
			value.items = append(value.items, &node{form: scalarForm, line: e.line, text: text})
		}
		if len(texts) == 1 {
			value = value.items[0]
		}
		next.entries = append(slices.DeleteFunc(slices.Clone(e.entries), func(e entry) bool { return e.name == key }), entry{name: key, line: e.line, value: value})
		return &next
	})
}

func (a *Attachment) withEntries(change func(list string, e *node) *node) *Attachment {
	root := *a.root
	root.entries = slices.Clone(root.entries)
	for i, list := range root.entries {
		next := *list.value
		next.items = slices.Clone(next.items)
		for j, e := range next.items {
			next.items[j] = change(list.name, e)
		}
		root.entries[i].value = &next
	}
	return &Attachment{a.Name, &root}
}

func (n *node) mapped(at Value, change func(Value) string) *node {
	next := *n
	next.items, next.entries = slices.Clone(n.items), slices.Clone(n.entries)
	at.Line, at.Text = n.line, n.text
	if n.form == scalarForm {
		next.text = change(at)
		next.bare = n.bare && next.text == n.text
	}
	for i, item := range n.items {
		inner := at
		inner.Index = i
		if item.form != scalarForm {
			inner.Key, inner.Index = Element(at.Key, i), 0
		}
		next.items[i] = item.mapped(inner, change)
	}
	for i, e := range n.entries {
		inner := at
		inner.Key = e.name
		if at.Key != "" {
			inner.Key = at.Key + "." + e.name
		}
		next.entries[i].value = e.value.mapped(inner, change)
	}
	return &next
}

// JSON returns the attachment on one line. Attach reads it back as it is.
func (a *Attachment) JSON() []byte {
	var b bytes.Buffer
	a.root.write(jsontext.NewEncoder(&b))
	return bytes.TrimSpace(b.Bytes())
}

// write cannot fail, since the text is UTF-8 and no mapping has a name twice.
func (n *node) write(e *jsontext.Encoder) {
	switch {
	case n.form == mappingForm:
		_ = e.WriteToken(jsontext.BeginObject)
		for _, member := range n.entries {
			_ = e.WriteToken(jsontext.String(member.name))
			member.value.write(e)
		}
		_ = e.WriteToken(jsontext.EndObject)
	case n.form == listForm:
		_ = e.WriteToken(jsontext.BeginArray)
		for _, item := range n.items {
			item.write(e)
		}
		_ = e.WriteToken(jsontext.EndArray)
	case n.form != scalarForm:
		_ = e.WriteToken(jsontext.Null)
	case n.bare && jsontext.Value(n.text).IsValid():
		_ = e.WriteValue(jsontext.Value(n.text))
	default:
		_ = e.WriteToken(jsontext.String(n.text))
	}
}
