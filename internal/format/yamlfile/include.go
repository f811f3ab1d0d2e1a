package yamlfile

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Pattern is an entry of a list of files to include.
type Pattern struct {
	Text string
	// Where is its file and line.
	Where   string
	Matches bool
}

// Include adds the entries of other files, and then of the attachments, to some lists of the top mapping,
// whose Rest r is. globs are the value of key, and lists are the keys that such a file may have.
func (r *Rest) Include(key string, globs []string, lists ...string) []Pattern {
	m, s := r.mapping, r.mapping.source
	if s.patterns == nil {
		s.included, s.patterns = m.find(key, globs, lists)
	}
	for _, path := range s.included {
		switch doc, problem := s.parse(path); {
		case problem != nil:
			m.failIn(origin{file: path}, problem.Line, problem.Message)
		case doc.size == 0:
			m.failIn(origin{file: path}, 0, "is empty, as a file is when a write has been cut short; if it is meant to have no peers, put a comment in it")
		case doc.root != nil:
			m.include(origin{file: path}, m.within(doc), doc.root, lists)
		}
	}
	for _, a := range m.attachments {
		m.include(origin{file: a.Name, attached: true}, &decoder{File: m.File, nodesLeft: baseNodes}, a.root, lists)
	}
	for _, name := range lists {
		list, _ := m.field(name)
		s.sizes[name] = list.Len()
	}
	return s.patterns
}

// find returns each file that some globs match, once.
func (m *mapping) find(key string, globs, lists []string) (files []string, patterns []Pattern) {
	seen := fileSet{}
	seen.add(m.name)
	for i, glob := range globs {
		paths := m.match(Element(key, i), glob)
		patterns = append(patterns, Pattern{glob, m.Where(Element(key, i)), len(paths) > 0})
		files = append(files, slices.DeleteFunc(paths, func(path string) bool { return !seen.add(path) })...)
	}
	for i, p := range patterns {
		switch at, missed := Element(key, i), m.missedBy(p, seen, lists); {
		case missed != "":
			m.Fail(at, fmt.Sprintf("does not match %s, which has peers; rename that file, include it too, or end its name in .off to leave it out", missed))
		case !p.Matches && !m.Failed(at):
			m.Warn(at, "matches no file")
		}
	}
	return files, patterns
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
	paths, _ := m.source.glob(near) // match has reported a pattern that is none.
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
	data, _ := os.ReadFile(path) // What cannot be read has no keys.
	doc, _ := parseYAML(data)
	return doc.root != nil && len(doc.root.entries) > 0 &&
		!slices.ContainsFunc(doc.root.entries, func(e entry) bool { return !slices.Contains(keys, e.name) })
}

const wildcards = "*?["

var globEscaper = strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]")

// glob leaves out hidden files, as a shell does, since editors make some.
func (s *Source) glob(glob string) ([]string, error) {
	pattern := glob
	if !filepath.IsAbs(glob) {
		pattern = filepath.Join(globEscaper.Replace(filepath.Dir(s.path)), glob)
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
	paths, err := f.source.glob(glob)
	f.source.globs[glob] = slices.Clone(paths)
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

const mustBeLists = `must start with "upstreams:" or the like, and have its entries under that`

func (m *mapping) failIn(at origin, line int, message string) {
	m.broken[at.file] = true
	m.add(at, line, message, false)
}

func (m *mapping) include(from origin, d *decoder, root *node, lists []string) {
	if root.form != mappingForm {
		m.failIn(from, root.line, mustBeLists)
		return
	}
	for _, entry := range root.entries {
		name := entry.name
		switch {
		case !slices.Contains(lists, name):
			name, _, _ = strings.Cut(name, ":") // What follows may be a secret.
			m.failIn(from, entry.line, fmt.Sprintf("an included file cannot have the key %.40q; %s", name, Suggest(name, lists)))
		case entry.value.form != listForm:
			m.failIn(origin{from.file, name, from.attached}, entry.line, `must be a list, with "- " before each entry`)
		default:
			into, _ := m.field(name)
			for i, value := range entry.value.items {
				if into.Len() == into.Cap() { // An entry is large, and there may be one for each of thousands of files.
					into.Grow(max(len(entry.value.items), m.source.sizes[name]+1-into.Len(), into.Len()/2))
				}
				into.SetLen(into.Len() + 1)
				key := Element(name, into.Len()-1)
				m.included[key], m.lines[key], m.lines[name] = origin{from.file, Element(name, i), from.attached}, value.line, max(m.lines[name], 1)
				d.decode(key, value, into.Index(into.Len()-1))
			}
		}
	}
}
