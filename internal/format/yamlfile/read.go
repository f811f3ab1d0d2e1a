// Package yamlfile fills a struct from a YAML or JSON file, by its `key` tags. It
// reports every problem at once, each with its line, and never shows a secret.
//
// Its invariants:
//
//   - Every value is read as text, and the type of its field decides what it means. So "007" and "no" stay as they are written.
//   - A key that no field has is an error, and so is a key with no value.
//   - Variables are filled in after the file is parsed, so what they hold is never taken for YAML.
package yamlfile

import (
	"cmp"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/text"
)

// Env gives the values of ${NAME}, as os.LookupEnv does.
type Env func(name string) (string, bool)

// Load is Decode for a file on disk, with the real environment.
func Load[T any](path string, check func(*File, *T)) (*T, []Problem) {
	return Decode(NewSource(path, os.LookupEnv), nil, check)
}

// Parse is Decode for a file that has been read.
func Parse[T any](path string, data []byte, env Env, check func(*File, *T)) (*T, []Problem) {
	return Decode(NewSource(path, env).Holding(data), nil, check)
}

// Decode fills a struct from a file, and has check look at what it means. The attachments follow
// the files that it includes. The result is nil if any problem is more than a warning.
func Decode[T any](from *Source, attachments []*Attachment, check func(*File, *T)) (*T, []Problem) {
	path := from.path
	doc, problem := from.parse(path)
	if problem != nil {
		return nil, []Problem{*problem}
	}
	if doc.root == nil {
		return nil, []Problem{{File: path, Line: 1, Message: "the file is empty; it needs " + requiredKeys(reflect.TypeFor[T]())}}
	}
	f := newFile(from)
	f.attachments = attachments
	d, into := decoder{File: f, env: from.env}.within(doc), new(T)
	d.decode("", doc.root, reflect.ValueOf(into).Elem())
	if !f.broken[""] {
		check(f, into)
	}
	slices.SortStableFunc(f.problems, func(a, b Problem) int {
		return cmp.Or(cmp.Compare(strings.TrimPrefix(a.File, path), strings.TrimPrefix(b.File, path)), a.Line-b.Line)
	})
	from.keys = len(f.lines)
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
