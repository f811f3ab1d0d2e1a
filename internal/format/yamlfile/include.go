package yamlfile

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/goccy/go-yaml/ast"

	"github.com/tcdn/tcdn/internal/format/text"
)

// Include adds the entries of other files to some lists of the top mapping, whose Rest r is.
// globs are the value of key, and lists are the keys that such a file may have.
func (r *Rest) Include(key string, globs []string, lists ...string) {
	m := r.mapping
	seen := []os.FileInfo{}
	if own, err := os.Stat(m.name); err == nil {
		seen = append(seen, own)
	}
	for i, glob := range globs {
		for _, path := range m.match(Element(key, i), glob) {
			info, err := os.Stat(path)
			if err == nil && (info.IsDir() || slices.ContainsFunc(seen, func(o os.FileInfo) bool { return os.SameFile(o, info) })) {
				continue
			}
			seen = append(seen, info)
			m.include(path, lists)
		}
	}
}

var globEscaper = strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]")

// match leaves out hidden files, as a shell does, since editors make some. A folder
// that is missing is an error: a reload without it would drop every peer in it.
func (f *File) match(key, glob string) []string {
	if glob == "" {
		return nil
	}
	path, pattern := f.Path(key, glob), glob
	if !filepath.IsAbs(glob) {
		pattern = filepath.Join(globEscaper.Replace(filepath.Dir(f.name)), glob)
	}
	paths, err := filepath.Glob(pattern)
	paths = slices.DeleteFunc(paths, func(p string) bool {
		return strings.HasPrefix(filepath.Base(p), ".") && !strings.HasPrefix(filepath.Base(glob), ".")
	})
	wild := strings.IndexAny(glob, "*?[")
	_, unread := os.ReadDir(f.Path(key, filepath.Dir(glob[:max(wild, 0)]+"x")))
	switch info, missing := os.Stat(path); {
	case err != nil:
		f.Fail(key, fmt.Sprintf("%q is not a pattern such as customers/*.yaml", glob))
	case wild < 0 && missing != nil:
		f.Fail(key, missing.Error())
	case wild < 0 && info.IsDir():
		f.Fail(key, "is a folder; name its files, as in "+filepath.Join(glob, "*.yaml"))
	case wild >= 0 && unread != nil:
		f.Fail(key, unread.Error())
	case len(paths) == 0:
		f.Warn(key, "matches no file")
	}
	return paths
}

func (m *mapping) include(path string, lists []string) {
	fail := func(line int, key, message string) {
		m.broken[path] = true
		m.add(origin{path, key}, line, message, false)
	}
	var root ast.Node
	data, problem := readFile(path)
	if problem == nil {
		root, problem = parseYAML(text.Lines(data))
	}
	top, isMapping := root.(*ast.MappingNode)
	switch {
	case problem != nil:
		fail(problem.Line, "", problem.Message)
		return
	case root == nil || root.Type() == ast.CommentType:
		m.add(origin{path, ""}, 0, "is empty", true)
		return
	case !isMapping:
		fail(lineOf(root), "", `must start with "upstreams:" or the like, and have its entries under that`)
		return
	}
	d := m.within(root)
	for _, entry := range top.Values {
		name := entry.Key.GetToken().Value
		list, isList := entry.Value.(*ast.SequenceNode)
		switch {
		case !slices.Contains(lists, name):
			name, _, _ = strings.Cut(name, ":") // What follows may be a secret.
			fail(lineOf(entry.Key), "", fmt.Sprintf("an included file cannot have the key %.40q; %s", name, Suggest(name, lists)))
		case !isList:
			fail(lineOf(entry.Key), name, `must be a list, with "- " before each entry`)
		default:
			for i, value := range list.Values {
				into := m.fields[name]
				into.Set(reflect.Append(into, reflect.Zero(into.Type().Elem())))
				key := Element(name, into.Len()-1)
				m.included[key], m.lines[key], m.lines[name] = origin{path, Element(name, i)}, lineOf(value), max(m.lines[name], 1)
				d.decode(key, value, into.Index(into.Len()-1))
			}
		}
	}
}
