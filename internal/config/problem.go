package config

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// Problem is one thing that is wrong with a file, or worth a second look.
type Problem struct {
	File string
	// Line is zero for a problem of the whole file.
	Line int
	// Key is a path such as "downstreams[0].url".
	Key     string
	Message string
	// Warning is set if tcdn can run all the same.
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

// report gathers the problems of one file.
type report struct {
	file string
	// lines has the line of every key that the file gives.
	lines map[string]int
	// broken has the keys that have an error already; one each is enough.
	broken   map[string]bool
	problems []Problem
}

// path makes a relative path relative to the file.
func (r *report) path(p string) string {
	if filepath.IsAbs(p) {
		return p
	}
	return filepath.Join(filepath.Dir(r.file), p)
}

func (r *report) given(key string) bool { return r.lines[key] != 0 }

// lineOf falls back on the nearest enclosing key that is there.
func (r *report) lineOf(key string) int {
	for key != "" && !r.given(key) {
		key = key[:max(strings.LastIndexAny(key, ".["), 0)]
	}
	return max(r.lines[key], 1)
}

func (r *report) fail(key, message string) {
	for outer := key; outer != ""; outer = outer[:max(strings.LastIndexAny(outer, ".["), 0)] {
		if r.broken[outer] {
			return
		}
	}
	r.broken[key] = true
	r.problems = append(r.problems, Problem{r.file, r.lineOf(key), key, message, false})
}

func (r *report) warn(key, message string) {
	r.problems = append(r.problems, Problem{r.file, r.lineOf(key), key, message, true})
}

// oneOf fails a value that is given and is not among the choices.
func (r *report) oneOf(key, value string, choices ...string) {
	if value != "" && !slices.Contains(choices, value) {
		r.fail(key, fmt.Sprintf("%q is not known; %s", value, suggest(value, choices)))
	}
}

// suggest names the choice that word was probably meant to be, or else all of them.
func suggest(word string, choices []string) string {
	best, least := "", max(len(word)/3, 2)+1
	plain := strings.NewReplacer("_", "", "-", "")
	for _, c := range choices {
		if d := levenshtein.ComputeDistance(plain.Replace(strings.ToLower(word)), plain.Replace(c)); d < least && d < len(c) {
			best, least = c, d
		}
	}
	if best != "" {
		return fmt.Sprintf("did you mean %q?", best)
	}
	return "the choices are " + strings.Join(choices, ", ")
}

func element(key string, i int) string { return fmt.Sprintf("%s[%d]", key, i) }
