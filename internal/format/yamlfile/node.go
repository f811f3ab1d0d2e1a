package yamlfile

import "github.com/goccy/go-yaml/ast"

// node is what decoding needs of a value. The parser's own nodes take several times the
// memory, and each leads to every token of its file, so none of them is kept.
type node struct {
	form form
	// bare is set for a scalar that is written as a number or a truth value.
	bare bool
	line int
	// text is a scalar's value, or the name in an alias.
	text    string
	items   []*node
	entries []entry
	// inner is what an anchor or a tag is on.
	inner *node
}

type form uint8

const (
	otherForm form = iota
	nullForm
	scalarForm
	listForm
	mappingForm
	aliasForm
	// markedForm is a value with an anchor or a tag.
	markedForm
)

// entry is one key of a mapping, and its value.
type entry struct {
	name string
	line int
	// merges is set for "<<".
	merges bool
	value  *node
}

// document is a file that has been parsed. Its root is nil if it is empty.
type document struct {
	root    *node
	anchors map[string]*node
	// size is in bytes, without the blanks at its ends.
	size int
}

// nodeOf also records the anchors that it passes. Of two with one name, the later wins.
func (doc *document) nodeOf(parsed ast.Node) *node {
	if parsed == nil {
		return nil
	}
	n := &node{line: lineOf(parsed)}
	switch v := parsed.(type) {
	case *ast.AnchorNode:
		doc.anchors[v.Name.GetToken().Value] = n
		n.form, n.inner = markedForm, doc.nodeOf(v.Value)
	case *ast.TagNode:
		n.form, n.inner = markedForm, doc.nodeOf(v.Value)
	case *ast.AliasNode:
		n.form, n.text = aliasForm, v.Value.GetToken().Value
	case *ast.SequenceNode:
		n.form, n.items = listForm, make([]*node, len(v.Values))
		for i, value := range v.Values {
			n.items[i] = doc.nodeOf(value)
		}
	case *ast.MappingNode:
		n.form, n.entries = mappingForm, make([]entry, len(v.Values))
		for i, e := range v.Values {
			doc.nodeOf(e.Key) // A key may have an anchor too.
			n.entries[i] = entry{e.Key.GetToken().Value, lineOf(e.Key), e.Key.IsMergeKey(), doc.nodeOf(e.Value)}
		}
	case *ast.NullNode:
		n.form = nullForm
	case *ast.StringNode:
		n.form, n.text = scalarForm, v.Value
	case *ast.LiteralNode:
		n.form, n.text = scalarForm, v.Value.Value
	case ast.ScalarNode:
		n.form, n.text, n.bare = scalarForm, v.GetToken().Value, true
	}
	return n
}
