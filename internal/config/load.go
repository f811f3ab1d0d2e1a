package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"

	"github.com/tcdn/tcdn/internal/text"
)

// Load reads a YAML or JSON file. The Config is nil if any problem is more than a warning.
func Load(path string) (*Config, []Problem) {
	data, err := os.ReadFile(path)
	if err != nil {
		if e, ok := errors.AsType[*fs.PathError](err); ok {
			err = e.Err
		}
		return nil, []Problem{{File: path, Message: "cannot be read: " + err.Error()}}
	}
	return Parse(path, data, os.LookupEnv)
}

// Parse is Load for a file that has been read. env gives the values of ${NAME}.
func Parse(path string, data []byte, env func(string) (string, bool)) (*Config, []Problem) {
	root, problem := parseYAML(text.Lines(data))
	if problem != nil {
		problem.File = path
		return nil, []Problem{*problem}
	}
	r := &report{file: path, lines: map[string]int{}, broken: map[string]bool{}}
	c := &Config{}
	d := decoder{report: r, env: env, anchors: map[string]ast.Node{}}
	for _, n := range ast.Filter(ast.AnchorType, root) {
		if a, ok := n.(*ast.AnchorNode); ok {
			d.anchors[a.Name.GetToken().Value] = a.Value
		}
	}
	d.decode("", root, reflect.ValueOf(c).Elem())
	if !r.broken[""] {
		(&checker{report: r, Config: c, dir: filepath.Dir(path)}).check()
	}
	slices.SortStableFunc(r.problems, func(a, b Problem) int { return a.Line - b.Line })
	if len(r.broken) > 0 {
		c = nil
	}
	return c, r.problems
}

// quotedText is where the parser's messages repeat the file, which holds secrets.
var quotedText = regexp.MustCompile(`"[^"]{12,}"|'[^']{12,}'`)

func parseYAML(data []byte) (root ast.Node, problem *Problem) {
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			return nil, &Problem{Line: i + 1, Message: "this line is not UTF-8; save the file as UTF-8 or UTF-16"}
		}
	}
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		// JSON may be indented with tabs, and has none inside its strings.
		data = bytes.ReplaceAll(data, []byte("\t"), []byte(" "))
	}
	defer func() {
		if recover() != nil {
			root, problem = nil, &Problem{Message: "is not valid YAML"}
		}
	}()
	file, err := parser.ParseBytes(data, 0)
	if err != nil {
		problem = &Problem{Message: "is not valid YAML"}
		if e, ok := errors.AsType[yaml.Error](err); ok && e.GetToken() != nil {
			at := e.GetToken().Position
			problem.Line = at.Line
			problem.Message = fmt.Sprintf("not valid YAML at column %d: %s%s",
				at.Column, quotedText.ReplaceAllString(e.GetMessage(), "..."), hint(data, at.Line))
		}
		return nil, problem
	}
	for _, doc := range file.Docs {
		switch {
		case doc.Body == nil || doc.Body.Type() == ast.DirectiveType:
		case root != nil:
			return nil, &Problem{Line: lineOf(doc.Body), Message: `a second document starts here; remove the "---"`}
		default:
			root = doc.Body
		}
	}
	if root == nil {
		return nil, &Problem{Line: 1, Message: "the file is empty; it needs pid, upstreams and downstreams"}
	}
	return root, nil
}

func hint(data []byte, line int) string {
	lines := bytes.Split(data, []byte("\n"))
	switch text := lines[min(max(line, 1), len(lines))-1]; {
	case bytes.Contains(text, []byte("${")):
		return `; inside [ ] or { }, put "${NAME}" in quotes`
	case bytes.Contains(text, []byte("\t")):
		return "; indent with spaces, not tabs"
	}
	return ""
}

func lineOf(n ast.Node) int {
	if m, ok := n.(*ast.MappingNode); ok && len(m.Values) > 0 && !m.IsFlowStyle {
		n = m.Values[0].Key
	}
	return n.GetToken().Position.Line
}
