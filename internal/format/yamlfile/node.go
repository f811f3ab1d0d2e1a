package yamlfile

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"
)

// node is what decoding needs of a value. A config keeps its nodes while it is
// in force, and the library's own would take three times the memory.
type node struct {
	form form
	// bare is set for a scalar that is written as a number or a truth value.
	bare bool
	line int
	// text is a scalar's value, or the name in an alias.
	text    string
	items   []*node
	entries []entry
}

type form uint8

const (
	nullForm form = iota
	scalarForm
	listForm
	mappingForm
	aliasForm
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
	// problem is the first that the library lets pass.
	problem *Problem
}

// plainTags leave a value's text as it is. Any other asks for a meaning that tcdn would not give it.
var plainTags = []string{"!!str", "!!int", "!!float", "!!bool", "!!null", "!!seq", "!!map", "!!merge"}

const isTag = `a value that starts with "!" is a YAML tag, which tcdn does not read; put it in quotes if it is text, or write ${NAME} or ${file:PATH} for a secret`

// nodeOf also records the anchors that it passes. Of two with one name, the later wins.
func (doc *document) nodeOf(parsed *yaml.Node) *node {
	n := &node{line: parsed.Line, text: parsed.Value}
	if parsed.Anchor != "" {
		doc.anchors[parsed.Anchor] = n
	}
	if parsed.Style&yaml.TaggedStyle != 0 && !slices.Contains(plainTags, parsed.ShortTag()) && doc.problem == nil {
		doc.problem = &Problem{Line: parsed.Line, Message: isTag} // The tag may be a secret.
	}
	switch {
	case parsed.Kind == yaml.AliasNode:
		n.form = aliasForm
	case parsed.Kind == yaml.SequenceNode:
		n.form, n.items = listForm, make([]*node, len(parsed.Content))
		for i, item := range parsed.Content {
			n.items[i] = doc.nodeOf(item)
		}
	case parsed.Kind == yaml.MappingNode:
		n.form, n.entries = mappingForm, doc.entriesOf(parsed)
	case parsed.ShortTag() != "!!null":
		n.form, n.bare = scalarForm, parsed.ShortTag() != "!!str"
	}
	return n
}

func (doc *document) entriesOf(mapping *yaml.Node) []entry {
	entries, lines := make([]entry, 0, len(mapping.Content)/2), map[string]int{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		key := doc.nodeOf(pair[0])
		if first := lines[key.text]; first != 0 && doc.problem == nil {
			name, _, _ := strings.Cut(key.text, ":") // What follows may be a secret.
			doc.problem = &Problem{Line: key.line, Message: fmt.Sprintf("not valid YAML: the key %.40q is at line %d already", name, first)}
		}
		lines[key.text] = key.line
		entries = append(entries, entry{key.text, key.line, pair[0].ShortTag() == "!!merge", doc.nodeOf(pair[1])})
	}
	return entries
}
