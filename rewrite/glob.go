package rewrite

import (
	"slices"
	"strings"
)

// token is one unit of a pattern's literal text, or a wildcard.
type token string

// The wildcards are control characters, which a pattern cannot hold.
const (
	star token = "\x00"
	one  token = "\x01"
)

func (t token) wild() bool { return t == star || t == one }

var escaper = strings.NewReplacer("$", "$$", "*", "$*", "?", "$?")

func lex(pattern string) ([]token, error) {
	tokens := make([]token, 0, len(pattern))
	for rest := pattern; rest != ""; {
		unit := firstUnit(rest)
		t := token(unit)
		switch unit {
		case "*":
			t = star
		case "?":
			t = one
		case "$":
			if len(rest) < 2 || !strings.ContainsAny(rest[1:2], "$*?") {
				return nil, inexact(`"$" must be followed by "$", "*" or "?"; write "$$" for a dollar sign`)
			}
			unit, t = rest[:2], token(rest[1:2])
		}
		if t != star || len(tokens) == 0 || tokens[len(tokens)-1] != star {
			tokens = append(tokens, t)
		}
		rest = rest[len(unit):]
	}
	return tokens, nil
}

func spell(tokens []token) string {
	var b strings.Builder
	for _, t := range tokens {
		switch t {
		case star:
			b.WriteByte('*')
		case one:
			b.WriteByte('?')
		case "$", "*", "?":
			b.WriteString("$" + string(t))
		default:
			b.WriteString(string(t))
		}
	}
	return b.String()
}

// glob is a pattern part way through a match: it matches what any of its
// tails, tokens[i:] for i in at, matches.
type glob struct {
	tokens []token
	fold   bool
	at     []int
}

func (g glob) empty() bool { return len(g.at) == 0 }

func (g glob) after(path string) glob { return g.read(path, g.fold) }

func (g glob) read(text string, fold bool) glob {
	// Two lists take turns, so that a character costs no allocation.
	at, next := append(make([]int, 0, 16), g.at...), make([]int, 0, 16)
	for text != "" && len(at) > 0 {
		unit := firstUnit(text)
		text = text[len(unit):]
		for _, i := range at {
			// Neither wildcard matches "?", which is no pchar.
			if i < len(g.tokens) && g.tokens[i] == star {
				if unit != "?" {
					next = append(next, i)
				}
				i++
			}
			if i == len(g.tokens) {
				continue
			}
			t := g.tokens[i]
			if t == one && unit != "/" && unit != "?" || string(t) == unit || fold && lower(string(t)) == lower(unit) {
				next = append(next, i+1)
			}
		}
		at, next = g.prune(next), at[:0]
	}
	return glob{g.tokens, g.fold, append([]int(nil), at...)}
}

// prune drops the tails that a later one includes. It overwrites at.
func (g glob) prune(at []int) []int {
	if len(at) < 2 {
		return at
	}
	slices.Sort(at)
	at = slices.Compact(at)
	for n := len(at) - 1; n > 0; n-- {
		if last := at[n]; last < len(g.tokens) && g.tokens[last] == star {
			kept := slices.DeleteFunc(at[:n], func(i int) bool { return g.includes(last, i) })
			return append(kept, at[n:]...)
		}
	}
	return at
}

// includes reports whether the tail at a matches all that the tail at b does.
func (g glob) includes(a, b int) bool {
	if a == b {
		return true
	}
	return a < len(g.tokens) && g.tokens[a] == star && (b == a+1 || b < a && !slices.Contains(g.tokens[b:a], "?"))
}

func (g glob) within(other glob) bool {
	return !slices.ContainsFunc(g.at, func(b int) bool {
		return !slices.ContainsFunc(other.at, func(a int) bool { return g.includes(a, b) })
	})
}

func (g glob) ends() bool {
	return slices.ContainsFunc(g.at, func(i int) bool {
		return i == len(g.tokens) || i == len(g.tokens)-1 && g.tokens[i] == star
	})
}

func (g glob) escapes(units []string) bool {
	return slices.ContainsFunc(g.at, func(i int) bool {
		if i == len(g.tokens) || g.tokens[i].wild() {
			return true
		}
		t := string(g.tokens[i])
		return !slices.Contains(units, t) || g.fold && hasLetter(t)
	})
}
