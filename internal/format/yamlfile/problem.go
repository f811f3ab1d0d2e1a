package yamlfile

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/tcdn/tcdn/internal/format/text"
)

// Problem is one thing that is wrong with a file, or worth a second look.
type Problem struct {
	File string
	// Line is zero for a problem of the whole file.
	Line int
	// Key is a path such as "downstreams[0].url".
	Key     string
	Message string
	// Warning is set if the file can be used all the same.
	Warning bool
}

func (p Problem) String() string {
	var b strings.Builder
	b.WriteString(p.File)
	if p.Line > 0 {
		fmt.Fprintf(&b, ":%d", p.Line)
	}
	if p.Warning {
		b.WriteString(": warning")
	}
	if p.Key != "" {
		b.WriteString(": " + p.Key)
	}
	return b.String() + ": " + p.Message
}

// File gathers the problems of one file.
type File struct {
	name        string
	source      *Source
	attachments []*Attachment
	// lines has the line of every key that the file gives.
	lines map[string]int
	// broken has the keys that have an error already; one each is enough.
	broken map[string]bool
	// inherited has, for each key that a mapping has taken from another, its key there.
	inherited map[string]string
	// included has, for each entry of a list that is in another file, where it is there.
	included map[string]origin
	problems []Problem
	reported map[Problem]bool
	// sums has a hash of the values under each key that is in no list.
	sums map[string]uint64
}

func newFile(from *Source) *File {
	return &File{
		name: from.path, source: from, lines: make(map[string]int, from.keys), broken: map[string]bool{}, inherited: map[string]string{},
		included: map[string]origin{}, reported: map[Problem]bool{}, sums: map[string]uint64{},
	}
}

// origin is a file or an attachment, and a key in it.
type origin struct {
	file, key string
	attached  bool
}

// originOf returns where a key is written.
func (f *File) originOf(key string) origin {
	for outer := key; outer != ""; outer = enclosing(outer) {
		if from, ok := f.inherited[outer]; ok {
			return f.originOf(from + key[len(outer):])
		}
		if from, ok := f.included[outer]; ok {
			return origin{from.file, from.key + key[len(outer):], from.attached}
		}
	}
	return origin{file: f.name, key: key}
}

// Attached returns the name of the attachment in which a key is written, or "" if it is in a file.
func (f *File) Attached(key string) string {
	if len(f.attachments) == 0 {
		return ""
	}
	if at := f.originOf(key); at.attached {
		return at.file
	}
	return ""
}

// Path makes the path at a key relative to the file that has the key. In an attachment it fails the key, and returns "".
func (f *File) Path(key, p string) string {
	switch at := f.originOf(key); {
	case at.attached:
		f.Fail(key, "names a file, which a stored customer cannot do; keep this customer in an included file")
		return ""
	case filepath.IsAbs(p):
		return p
	default:
		return filepath.Join(filepath.Dir(at.file), p)
	}
}

// ReadFile is that of its Source.
func (f *File) ReadFile(path string) ([]byte, error) { return f.source.ReadFile(path) }

// Digest stands for every value that has been decoded, with variables filled in, but for those under some keys. Comments and layout have no part in it.
func (f *File) Digest(except ...string) string {
	var all uint64
	for key, sum := range f.sums {
		if !slices.ContainsFunc(except, func(outer string) bool { return key == outer || strings.HasPrefix(key, outer+".") }) {
			all += sum
		}
	}
	return fmt.Sprintf("%012x", all>>16)
}

func (f *File) digest(key, value string) {
	key = strings.TrimSuffix(key, "[0]") // One word will do for a list of one.
	sum := sha256.Sum256(append(append(append(make([]byte, 0, 256), key...), 0), value...))
	outer, _, _ := strings.Cut(key, "[")
	f.sums[outer] += binary.BigEndian.Uint64(sum[:])
}

// Where returns the file and line of a key, for a message about another that clashes with it.
func (f *File) Where(key string) string {
	return fmt.Sprintf("%s:%d", f.originOf(key).file, f.lineOf(key))
}

// Problem returns one at a key without recording it, for a check that is made after the file has been read.
func (f *File) Problem(key, message string, warning bool) Problem {
	at := f.originOf(key)
	return Problem{at.file, f.lineOf(key), at.key, message, warning}
}

// Given reports whether the file has a key.
func (f *File) Given(key string) bool { return f.lines[key] != 0 }

// lineOf falls back on the nearest enclosing key that is there.
func (f *File) lineOf(key string) int {
	for key != "" && !f.Given(key) {
		key = enclosing(key)
	}
	return max(f.lines[key], 1)
}

// Fail records an error, unless the key or one round it has one already.
func (f *File) Fail(key, message string) {
	for outer := key; outer != ""; outer = enclosing(outer) {
		if f.broken[outer] {
			return
		}
	}
	f.broken[key] = true
	f.report(key, message, false)
}

// Failed reports whether a key has an error.
func (f *File) Failed(key string) bool { return f.broken[key] }

// Excuse has no further errors reported within a key, where one that has been would cause them.
func (f *File) Excuse(key string) { f.broken[key] = true }

// Warn records a problem that does not make the file unusable.
func (f *File) Warn(key, message string) { f.report(key, message, true) }

func (f *File) report(key, message string, warning bool) {
	f.add(f.originOf(key), f.lineOf(key), message, warning)
}

// add leaves out a repeat, as each heir of an inherited key would make.
func (f *File) add(at origin, line int, message string, warning bool) {
	if p := (Problem{at.file, line, at.key, message, warning}); !f.reported[p] {
		f.reported[p], f.problems = true, append(f.problems, p)
	}
}

// enclosing returns the key that holds another, or "".
func enclosing(key string) string { return key[:max(strings.LastIndexAny(key, ".["), 0)] }

// OneOf fails a value that is given and is not among the choices.
func (f *File) OneOf(key, value string, choices ...string) {
	if value != "" && !slices.Contains(choices, value) {
		f.Fail(key, fmt.Sprintf("%q is not known; %s", value, Suggest(value, choices)))
	}
}

// Suggest names the choice that word was probably meant to be, or else all of them.
func Suggest(word string, choices []string) string {
	if best := Nearest(word, choices); best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "the choices are " + text.Few(choices)
}

// Nearest returns the choice that word was probably meant to be, or "".
func Nearest(word string, choices []string) (best string) {
	least := max(len(word)/3, 2) + 1
	plain := strings.NewReplacer("_", "", "-", "")
	for _, c := range choices {
		if d := levenshtein.ComputeDistance(plain.Replace(strings.ToLower(word)), plain.Replace(c)); d < least && d < len(c) {
			best, least = c, d
		}
	}
	return best
}

// Element returns the key of an entry in a list.
func Element(key string, i int) string { return key + "[" + strconv.Itoa(i) + "]" }
