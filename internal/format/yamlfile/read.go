// Package yamlfile fills a struct from a YAML or JSON file, by its `key` tags. It
// reports every problem at once, each with its line, and never shows a secret.
package yamlfile

import (
	"cmp"
	"errors"
	"io/fs"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/text"
)

// Env gives the values of ${NAME}, as os.LookupEnv does.
type Env func(name string) (string, bool)

// Load is Parse for a file on disk, with the real environment.
func Load[T any](path string, check func(*File, *T)) (*T, []Problem) {
	data, problem := readFile(path)
	if problem != nil {
		return nil, []Problem{*problem}
	}
	return Parse(path, data, os.LookupEnv, check)
}

func readFile(path string) ([]byte, *Problem) {
	data, err := os.ReadFile(path)
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	if err != nil {
		return nil, &Problem{File: path, Message: "cannot be read: " + err.Error()}
	}
	return data, nil
}

// Parse decodes a file, and has check look at what it means. The result is nil
// if any problem is more than a warning.
func Parse[T any](path string, data []byte, env Env, check func(*File, *T)) (*T, []Problem) {
	doc, problem := parseYAML(text.Lines(data))
	if problem != nil {
		problem.File = path
		return nil, []Problem{*problem}
	}
	if doc.root == nil {
		return nil, []Problem{{File: path, Line: 1, Message: "the file is empty; it needs " + requiredKeys(reflect.TypeFor[T]())}}
	}
	f := &File{
		name: path, lines: map[string]int{}, broken: map[string]bool{}, inherited: map[string]string{},
		included: map[string]origin{}, reported: map[Problem]bool{},
	}
	d, into := decoder{File: f, env: env}.within(doc), new(T)
	if d.decode("", doc.root, reflect.ValueOf(into).Elem()); !f.broken[""] {
		check(f, into)
	}
	slices.SortStableFunc(f.problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(strings.TrimPrefix(a.File, path), strings.TrimPrefix(b.File, path)), a.Line-b.Line)
	})
	if f.Broken() {
		into = nil
	}
	return into, f.problems
}

// within returns a decoder for a document, which has its anchors beside those of d.
func (d decoder) within(doc document) *decoder {
	anchors := map[string]*node{}
	maps.Copy(anchors, d.anchors)
	maps.Copy(anchors, doc.anchors)
	return &decoder{File: d.File, env: d.env, anchors: anchors, nodesLeft: baseNodes + nodesPerByte*doc.size}
}

// Broken reports whether any problem so far is more than a warning.
func (f *File) Broken() bool { return len(f.broken) > 0 }

func requiredKeys(t reflect.Type) string {
	var keys []string
	for field := range t.Fields() {
		if name, required := strings.CutSuffix(field.Tag.Get("key"), ",required"); required {
			keys = append(keys, name)
		}
	}
	return text.And(keys)
}
