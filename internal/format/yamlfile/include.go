package yamlfile

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/format/text"
)

// Pattern is an entry of a list of files to include.
type Pattern struct {
	Text string
	// Where is its file and line.
	Where   string
	Matches bool
}

// Include adds the entries of other files to some lists of the top mapping, whose Rest r is.
// globs are the value of key, and lists are the keys that such a file may have.
func (r *Rest) Include(key string, globs []string, lists ...string) (patterns []Pattern) {
	m := r.mapping
	seen := fileSet{}
	seen.add(m.name)
	for i, glob := range globs {
		paths := m.match(Element(key, i), glob)
		for _, path := range paths {
			if seen.add(path) {
				m.include(path, lists)
			}
		}
		patterns = append(patterns, Pattern{glob, m.Where(Element(key, i)), len(paths) > 0})
	}
	for i, p := range patterns {
		switch at, missed := Element(key, i), m.missedBy(p, seen, lists); {
		case missed != "":
			m.Fail(at, fmt.Sprintf("does not match %s, which has peers; rename that file, include it too, or end its name in .off to leave it out", missed))
		case !p.Matches && !m.Failed(at):
			m.Warn(at, "matches no file")
		}
	}
	return patterns
}

// fileSet has each file once, under whatever name it is found. The key is its inode.
type fileSet map[uint64][]os.FileInfo

// add reports whether a file is new. A folder never is, and one that cannot be looked at always is.
func (s fileSet) add(path string) bool {
	info, err := os.Stat(path)
	if err != nil {
		return true
	}
	inode := inodeOf(info)
	if info.IsDir() || slices.ContainsFunc(s[inode], func(o os.FileInfo) bool { return os.SameFile(o, info) }) {
		return false
	}
	s[inode] = append(s[inode], info)
	return true
}

// missedBy returns a file of peers that a pattern was plainly meant to match, and that nothing has included: one that
// differs from it in its ending alone or, if the pattern matches nothing, any in its folder.
func (m *mapping) missedBy(p Pattern, seen fileSet, lists []string) string {
	near := strings.TrimSuffix(p.Text, filepath.Ext(p.Text)) + ".*"
	if !p.Matches {
		near = filepath.Join(filepath.Dir(p.Text), "*")
	}
	paths, _ := m.glob(near) // match has reported a pattern that is none.
	for _, path := range paths {
		isConfig := slices.Contains([]string{".yaml", ".yml", ".json"}, strings.ToLower(filepath.Ext(path)))
		if isConfig && strings.ContainsAny(p.Text, wildcards) && seen.add(path) && hasOnly(path, lists) {
			return path
		}
	}
	return ""
}

// hasOnly reports whether a file is a mapping of some of these keys, and of no other.
func hasOnly(path string, keys []string) bool {
	data, _ := readFile(path) // What cannot be read has no keys.
	doc, _ := parseYAML(text.Lines(data))
	return doc.root != nil && len(doc.root.entries) > 0 &&
		!slices.ContainsFunc(doc.root.entries, func(e entry) bool { return !slices.Contains(keys, e.name) })
}

const wildcards = "*?["

var globEscaper = strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]")

// glob leaves out hidden files, as a shell does, since editors make some.
func (f *File) glob(glob string) ([]string, error) {
	pattern := glob
	if !filepath.IsAbs(glob) {
		pattern = filepath.Join(globEscaper.Replace(filepath.Dir(f.name)), glob)
	}
	paths, err := filepath.Glob(pattern)
	return slices.DeleteFunc(paths, func(p string) bool {
		return strings.HasPrefix(filepath.Base(p), ".") && !strings.HasPrefix(filepath.Base(glob), ".")
	}), err
}

// match takes a folder that is missing for an error: a reload without it would drop every peer in it.
func (f *File) match(key, glob string) []string {
	if glob == "" {
		return nil
	}
	paths, err := f.glob(glob)
	path, wild := f.Path(key, glob), strings.IndexAny(glob, wildcards)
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
	}
	return paths
}

func (m *mapping) include(path string, lists []string) {
	fail := func(line int, key, message string) {
		m.broken[path] = true
		m.add(origin{path, key}, line, message, false)
	}
	var doc document
	data, problem := readFile(path)
	if problem == nil {
		doc, problem = parseYAML(text.Lines(data))
	}
	switch {
	case problem != nil:
		fail(problem.Line, "", problem.Message)
		return
	case len(bytes.TrimSpace(text.Lines(data))) == 0:
		fail(0, "", "is empty, as a file is when a write has been cut short; if it is meant to have no peers, put a comment in it")
		return
	case doc.root == nil:
		return
	case doc.root.form != mappingForm:
		fail(doc.root.line, "", `must start with "upstreams:" or the like, and have its entries under that`)
		return
	}
	d := m.within(doc)
	for _, entry := range doc.root.entries {
		name := entry.name
		switch {
		case !slices.Contains(lists, name):
			name, _, _ = strings.Cut(name, ":") // What follows may be a secret.
			fail(entry.line, "", fmt.Sprintf("an included file cannot have the key %.40q; %s", name, Suggest(name, lists)))
		case entry.value.form != listForm:
			fail(entry.line, name, `must be a list, with "- " before each entry`)
		default:
			for i, value := range entry.value.items {
				into, _ := m.field(name)
				into.Set(reflect.Append(into, reflect.Zero(into.Type().Elem())))
				key := Element(name, into.Len()-1)
				m.included[key], m.lines[key], m.lines[name] = origin{path, Element(name, i)}, value.line, max(m.lines[name], 1)
				d.decode(key, value, into.Index(into.Len()-1))
			}
		}
	}
}
