package varnish

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
)

var schemeAndHost = regexp.MustCompile(`^\^http(?:s\??)?:\\?/\\?/((?:[a-z0-9_:-]|\\[.-])+\\?/.*)$`)

func regexBan(m cdni.Match) (string, error) {
	found := schemeAndHost.FindStringSubmatch(m.Expr)
	if found == nil || strings.ContainsFunc(m.Expr, func(r rune) bool { return r > unicode.MaxASCII }) {
		return "", driver.Cannot("a regex for Varnish must be in ASCII, and be for one host that it spells out")
	}
	flags := syntax.Perl
	if m.IgnoresCase() {
		flags |= syntax.FoldCase
	}
	// The empty group stands for the scheme. It comes first unless there is a "|" outside every group.
	re, err := syntax.Parse("()"+found[1], flags)
	if err != nil || re.Op != syntax.OpConcat || re.Sub[0].Op != syntax.OpCapture {
		return "", driver.Cannot("a regex for Varnish must be for one host that it spells out")
	}
	w := writer{}
	ways := w.one(re.Simplify(), nil, true)
	if w.loose > 1 || ways*(w.branches+2) > maxSteps {
		return "", errCostly
	}
	return "^" + w.String(), nil
}

// writer writes a regex as PCRE, and counts what it may cost.
type writer struct {
	strings.Builder
	// loose counts the repeats that may have to be tried at every length.
	loose, branches int
}

// sequence returns in how many ways it can match, its repeats aside. last is set
// if nothing follows it.
func (w *writer) sequence(parts []*syntax.Regexp, last bool) (ways int) {
	ways = 1
	for i, part := range parts {
		var next *syntax.Regexp
		if i+1 < len(parts) {
			next = parts[i+1]
		}
		ways = min(ways*w.one(part, next, last && next == nil), maxSteps+1)
	}
	return ways
}

func (w *writer) one(re, next *syntax.Regexp, last bool) (ways int) {
	switch re.Op {
	case syntax.OpEmptyMatch:
	case syntax.OpEndText:
		w.WriteString("$")
	case syntax.OpLiteral:
		for _, r := range re.Rune {
			w.class(setOf(&syntax.Regexp{Op: syntax.OpLiteral, Flags: re.Flags, Rune: []rune{r}}))
		}
	case syntax.OpCharClass, syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		w.class(setOf(re))
	case syntax.OpCapture:
		return w.one(re.Sub[0], next, last)
	case syntax.OpConcat:
		return w.sequence(re.Sub, last)
	case syntax.OpAlternate, syntax.OpQuest:
		w.WriteString("(?:")
		for i, branch := range re.Sub {
			if w.branches++; i > 0 {
				w.WriteString("|")
			}
			ways += w.one(branch, next, last)
		}
		if re.Op == syntax.OpQuest {
			w.WriteString("|")
			ways++
		}
		w.WriteString(")")
		return ways
	case syntax.OpStar, syntax.OpPlus:
		return w.repeat(re, next, last)
	default:
		return maxSteps + 1
	}
	return 1
}

// repeat gives nothing back if what follows could not use it.
func (w *writer) repeat(re, next *syntax.Regexp, last bool) (ways int) {
	body := re.Sub[0]
	set := setOf(body)
	if set == nil || len(body.Rune) > 1 && body.Op == syntax.OpLiteral {
		return maxSteps + 1
	}
	w.class(set)
	w.WriteString(map[syntax.Op]string{syntax.OpStar: "*", syntax.OpPlus: "+"}[re.Op])
	var follows []byte
	if next != nil {
		follows = setOf(next)
	}
	if last || next != nil && next.Op == syntax.OpEndText || follows != nil && !slices.ContainsFunc(follows, func(c byte) bool { return slices.Contains(set, c) }) {
		w.WriteString("+")
	} else {
		w.loose++
	}
	return 1
}

// setOf returns the bytes that a class matches, or that a literal starts with. It is nil for all else.
func setOf(re *syntax.Regexp) (set []byte) {
	for c := range rune(256) {
		has := re.Op == syntax.OpAnyChar || re.Op == syntax.OpAnyCharNotNL
		if re.Op == syntax.OpLiteral {
			has = c == re.Rune[0] || re.Flags&syntax.FoldCase != 0 && c < unicode.MaxASCII && unicode.ToLower(c) == unicode.ToLower(re.Rune[0])
		}
		for i := 0; re.Op == syntax.OpCharClass && i < len(re.Rune); i += 2 {
			has = has || re.Rune[i] <= c && c <= re.Rune[i+1]
		}
		if has {
			set = append(set, byte(c))
		}
	}
	return set
}

func (w *writer) class(set []byte) {
	switch len(set) {
	case 0:
		w.WriteString(`[^\x00-\xff]`)
	case 1:
		w.WriteString(literal(string(set)))
	default:
		w.WriteString("[")
		for i := 0; i < len(set); i++ {
			from := i
			for i+1 < len(set) && set[i+1] == set[i]+1 {
				i++
			}
			if w.WriteString(literal(string(set[from : from+1]))); i > from {
				w.WriteString("-" + literal(string(set[i:i+1])))
			}
		}
		w.WriteString("]")
	}
}
