package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"

	"go.yaml.in/yaml/v4"

	"github.com/tcdn/tcdn/internal/format/text"
)

// parseYAML returns neither a root nor a problem for a file that is empty.
func parseYAML(saved []byte) (document, *Problem) {
	data := text.Lines(saved)
	if line, err := text.Check(data); err != nil {
		return document{}, &Problem{Line: line, Message: err.Error()}
	}
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		// JSON may be indented with tabs, and has none inside its strings.
		data = bytes.ReplaceAll(data, []byte("\t"), []byte(" "))
	}
	data = bytes.Replace(data, []byte("%YAML 1.2\n"), []byte("\n"), 1) // The library takes only 1.1 there, and every value is read as text anyway.
	doc := document{anchors: map[string]*node{}, size: len(bytes.TrimSpace(data))}
	loader, err := yaml.NewLoader(bytes.NewReader(data), yaml.WithPlugin(byName{}))
	for err == nil && doc.problem == nil {
		var parsed yaml.Node
		err = loader.Load(&parsed)
		switch {
		case err != nil || len(parsed.Content) == 0 || parsed.Content[0].ShortTag() == "!!null":
		case doc.root != nil:
			doc.problem = &Problem{Line: parsed.Content[0].Line, Message: `a second document starts here; remove the "---" or "..." before it`}
		default:
			doc.root = doc.nodeOf(parsed.Content[0])
		}
	}
	if doc.problem != nil || errors.Is(err, io.EOF) {
		return doc, doc.problem
	}
	e, placed := errors.AsType[*yaml.LoadError](err)
	if !placed {
		return document{}, &Problem{Message: "is not valid YAML"}
	}
	at := e.Mark
	if lines := bytes.Count(bytes.TrimRight(data, "\n"), []byte("\n")) + 1; at.Line > lines && e.ContextMark.Line > 0 { // A bracket or a quote is never closed.
		at = e.ContextMark
	}
	// The library's messages do not repeat the file, which holds secrets.
	return document{}, &Problem{Line: at.Line, Message: fmt.Sprintf("not valid YAML at column %d: %s%s", at.Column, e.Message, hint(data, at.Line))}
}

func hint(data []byte, line int) string {
	lines := bytes.Split(data, []byte("\n"))
	at := min(max(line, 1), len(lines)) - 1
	noBreak := slices.IndexFunc(lines[:at+1], func(l []byte) bool {
		code, _, _ := bytes.Cut(l, []byte("#"))
		return bytes.Contains(code, []byte(":\u00a0"))
	})
	switch text := lines[at]; {
	case bytes.HasPrefix(text, []byte("```")):
		return "; remove the Markdown fence"
	case bytes.Contains(text, []byte("${")):
		return `; inside [ ] or { }, put "${NAME}" in quotes`
	case bytes.Contains(text, []byte("\u00a0")), bytes.Contains(lines[max(at-1, 0)], []byte("\u00a0")):
		return "; this line or the one before has a no-break space, so retype its spaces"
	case noBreak >= 0:
		return fmt.Sprintf("; line %d has a no-break space, so retype its spaces", noBreak+1)
	case bytes.HasPrefix(bytes.TrimSpace(text), []byte("//")):
		return `; a comment starts with "#"`
	case bytes.Contains(text, []byte("\t")):
		return "; indent with spaces, not tabs"
	case bytes.Contains(text, []byte("*")):
		return "; " + isAlias
	}
	return ""
}

const isAlias = `a value that starts with "*" is a YAML alias; put it in quotes`

// byName has the library take every alias, and leaves it to the decoder to find
// the anchor. That of an included file may be in the file that includes it.
type byName struct{}

func (b byName) NewAliasDataContext(yaml.AliasDataServices) (yaml.AliasDataContext, error) {
	return b, nil
}
func (byName) BeginDocument() error                  { return nil }
func (byName) EndDocument() error                    { return nil }
func (byName) DefineAnchor(string, *yaml.Node) error { return nil }
func (byName) ResolveAlias(string) (*yaml.Node, bool, error) {
	return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null"}, true, nil
}
