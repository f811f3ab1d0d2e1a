package config

import (
	"errors"
	"io/fs"
	"os"
	"reflect"
	"slices"

	"github.com/goccy/go-yaml/ast"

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
		(&checker{report: r, Config: c}).check()
	}
	slices.SortStableFunc(r.problems, func(a, b Problem) int { return a.Line - b.Line })
	if len(r.broken) > 0 {
		c = nil
	}
	return c, r.problems
}
