package transcript

import (
	"encoding/binary"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// origin is left out of URLs, in commands and in what is printed.
const origin = "https://w.test"

func absolute(url string) string {
	if strings.HasPrefix(url, "/") {
		return origin + url
	}
	return url
}

// words are those of a command that have yet to be used.
type words struct {
	x    *example
	left []string
}

func (w *words) next() (word string) {
	if len(w.left) == 0 {
		w.x.Fatalf("%s: a word is missing", w.x.where)
	}
	word, w.left = w.left[0], w.left[1:]
	return word
}

func (w *words) rest() (all []string) {
	all, w.left = w.left, nil
	return all
}

// flag takes a word, wherever it is.
func (w *words) flag(name string) bool {
	before := len(w.left)
	w.left = slices.DeleteFunc(w.left, func(word string) bool { return word == name })
	return len(w.left) < before
}

// values takes each name=value.
func (w *words) values(name string) (all []string) {
	w.left = slices.DeleteFunc(w.left, func(word string) bool {
		value, ok := strings.CutPrefix(word, name+"=")
		if ok {
			all = append(all, value)
		}
		return ok
	})
	return all
}

func (w *words) text(name string) string { return strings.Join(w.values(name), ",") }

func list[T ~string](w *words, name string) (all []T) {
	for value := range strings.FieldsFuncSeq(w.text(name), func(r rune) bool { return r == ',' }) {
		all = append(all, T(value))
	}
	return all
}

func (w *words) number(name string) (n int) {
	for _, value := range w.values(name) {
		n = w.atoi(value)
	}
	return n
}

func (w *words) atoi(text string) int {
	n, err := strconv.Atoi(text)
	w.x.must(err)
	return n
}

func (w *words) duration(name string) (d time.Duration) {
	for _, value := range w.values(name) {
		d = w.asDuration(value)
	}
	return d
}

func (w *words) asDuration(text string) time.Duration {
	d, err := time.ParseDuration(text)
	w.x.must(err)
	return d
}

func (w *words) scope(name string) rewrite.Scope {
	scope, err := rewrite.ParseScope(list[string](w, name)...)
	w.x.must(err)
	if len(scope) == 0 {
		return nil
	}
	return scope
}

// id reads one such as #2.
func (w *words) id(text string) (id uuid.UUID) {
	binary.BigEndian.PutUint64(id[8:], uint64(w.atoi(strings.TrimPrefix(text, "#"))))
	return id
}

// specs takes all that is left as items: a URL, or one of pattern:, regex:, ccid: and an object's type with a colon.
// meta: or private: may come before. Items in a row that differ only in their values share a spec.
func (w *words) specs() (all []cdni.Spec) {
	for _, item := range w.rest() {
		s := cdni.Spec{Subject: cdni.Content, Type: cdni.URLs}
		if rest, ok := strings.CutPrefix(item, "meta:"); ok {
			s.Subject, item = cdni.Metadata, rest
		}
		if rest, ok := strings.CutPrefix(item, "private:"); ok {
			s.URLType, item = cdni.Private, rest
		}
		switch kind, value, _ := strings.Cut(item, ":"); {
		case value == "" || strings.HasPrefix(value, "//"):
			s.Values = []string{absolute(item)}
		case kind == "ccid":
			s.Type, s.Values = cdni.CCIDs, []string{value}
		case kind == "pattern":
			s.Type, s.Match = cdni.Pattern, cdni.Match{Expr: absolute(value), CaseSensitive: new(true)}
		case kind == "regex":
			s.Type, s.Match = cdni.Regex, cdni.Match{Expr: value, CaseSensitive: new(true)}
		default:
			s.Type, s.Objects = cdni.ObjectList, []cdni.Object{{Href: absolute(value), Type: cdni.ObjectType(kind)}}
		}
		if n := len(all) - 1; n >= 0 && s.Match.Expr == "" && all[n].Type == s.Type && all[n].Subject == s.Subject && all[n].URLType == s.URLType {
			all[n].Values, all[n].Objects = append(all[n].Values, s.Values...), append(all[n].Objects, s.Objects...)
		} else {
			all = append(all, s)
		}
	}
	return all
}
