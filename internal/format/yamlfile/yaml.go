package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/tcdn/tcdn/internal/lazy"
)

// quotedText is where the parser's messages repeat the file, which holds secrets.
var quotedText = lazy.Regexp(`"[^"]{12,}"|'[^']{12,}'`)

// parseYAML returns neither a root nor a problem for a file that is empty.
func parseYAML(data []byte) (parsed document, problem *Problem) {
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			return document{}, &Problem{Line: i + 1, Message: "this line is not UTF-8; save the file as UTF-8 or UTF-16"}
		}
	}
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		// JSON may be indented with tabs, and has none inside its strings.
		data = bytes.ReplaceAll(data, []byte("\t"), []byte(" "))
	}
	defer func() {
		if recover() != nil {
			parsed, problem = document{}, &Problem{Message: "is not valid YAML"}
		}
	}()
	file, err := parser.Parse(rejoin(lexer.Tokenize(string(data))), 0)
	if err != nil {
		problem = &Problem{Message: "is not valid YAML"}
		if e, ok := errors.AsType[yaml.Error](err); ok && e.GetToken() != nil {
			at := e.GetToken().Position
			problem.Line = at.Line
			problem.Message = fmt.Sprintf("not valid YAML at column %d: %s%s",
				at.Column, quotedText().ReplaceAllString(e.GetMessage(), "..."), hint(data, at.Line))
		}
		return document{}, problem
	}
	parsed = document{anchors: map[string]*node{}, size: len(bytes.TrimSpace(data))}
	for _, doc := range file.Docs {
		switch {
		case doc.Body == nil || doc.Body.Type() == ast.DirectiveType:
		case parsed.root != nil:
			return document{}, &Problem{Line: lineOf(doc.Body), Message: `a second document starts here; remove the "---"`}
		default:
			parsed.root = parsed.nodeOf(doc.Body)
		}
	}
	return parsed, nil
}

func hint(data []byte, line int) string {
	lines := bytes.Split(data, []byte("\n"))
	switch text := lines[min(max(line, 1), len(lines))-1]; {
	case bytes.Contains(text, []byte("${")):
		return `; inside [ ] or { }, put "${NAME}" in quotes`
	case bytes.Contains(text, []byte("\u00a0")):
		return "; this line has a no-break space, so retype its spaces"
	case bytes.HasPrefix(bytes.TrimSpace(text), []byte("//")):
		return `; a comment starts with "#"`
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

// rejoin undoes a fault of the lexer. In a list inside { }, it takes the colon
// of host:port for that of a key, though no space follows it.
func rejoin(tokens token.Tokens) (out token.Tokens) {
	plain := func(t *token.Token) bool { return t.Indicator == token.NotIndicator }
	var open []token.Type
	for i := 0; i < len(tokens); i++ {
		t := tokens[i]
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			open = append(open, t.Type)
		case token.SequenceEndType, token.MappingEndType:
			open = open[:max(len(open)-1, 0)]
		}
		inList := len(open) > 0 && open[len(open)-1] == token.SequenceStartType
		if inList && i+2 < len(tokens) && plain(t) && tokens[i+1].Type == token.MappingValueType {
			if rest := tokens[i+2]; plain(rest) && strings.HasPrefix(rest.Origin, rest.Value) {
				t, i = token.String(t.Value+":"+rest.Value, t.Origin+":"+rest.Origin, t.Position), i+2
			}
		}
		out.Add(t)
	}
	return out
}
