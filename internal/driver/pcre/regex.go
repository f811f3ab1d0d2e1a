package pcre

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
)

var (
	schemeAndHost = lazy.Regexp(`^\^http(?:s\??)?:\\?/\\?/((?:[a-z0-9_:-]|\\[.-])+)((?:\\?/|\().*)$`)
	// textInPart finds a letter that is not ASCII in a class or before a repeat. It is several bytes in a URL.
	textInPart = lazy.Regexp(`\[[^\]]*[[:^ascii:]]|[[:^ascii:]][*+?{]`)
)

var errSplitEscape = driver.Cannot(`clients spell an escape in several ways, so in a regex for a cache a "%%" must be followed by its two digits, or by classes for them`)

var errNoHost = driver.Cannot("a regex for a cache must name exactly one host, with no wildcard in it")

// isPath reports whether all that a regex matches starts with a slash, so that none of it can be a part of the host.
func isPath(expr string) bool {
	re, err := syntax.Parse(expr, syntax.Perl)
	if err != nil {
		return false
	}
	slash, empty := startsWithSlash(re.Simplify())
	return slash && !empty
}

// startsWithSlash leaves aside that a regex may match nothing at all, and says whether it can.
func startsWithSlash(re *syntax.Regexp) (slash, empty bool) {
	switch re.Op {
	case syntax.OpEmptyMatch:
		return true, true
	case syntax.OpConcat, syntax.OpCapture, syntax.OpPlus:
		for _, part := range re.Sub {
			slash, empty = startsWithSlash(part)
			if !slash || !empty {
				break
			}
		}
		return slash, empty
	case syntax.OpAlternate, syntax.OpQuest, syntax.OpStar:
		slash, empty = true, re.Op != syntax.OpAlternate
		for _, branch := range re.Sub {
			s, e := startsWithSlash(branch)
			slash, empty = slash && s, empty || e
		}
		return slash, empty
	}
	return slices.Equal(setOf(re), []byte("/")), false
}

func ofRegex(m cdni.Match) (string, error) {
	found := schemeAndHost().FindStringSubmatch(m.Expr)
	if found == nil || !isPath(found[2]) {
		return "", errNoHost
	}
	if textInPart().MatchString(m.Expr) {
		return "", driver.Cannot("in a regex for a cache, a letter that is not ASCII cannot be in a class or be repeated")
	}
	flags := syntax.Perl
	if m.IgnoresCase() {
		flags |= syntax.FoldCase
	}
	// The empty group stands for the scheme. It comes first unless there is a "|" outside every group.
	re, err := syntax.Parse("()"+text.Escape(found[1]+found[2], ""), flags)
	if err != nil || re.Op != syntax.OpConcat || re.Sub[0].Op != syntax.OpCapture {
		return "", errNoHost
	}
	w := writer{match: m}
	ways := w.one(re.Simplify(), nil, true)
	if w.splitEscape {
		return "", errSplitEscape
	}
	if w.backtrackingRepeats > 1 || ways*(w.branches+2) > maxSteps {
		return "", errCostly
	}
	return nameStart + w.String(), nil
}

// writer writes a regex as PCRE, and counts what it may cost.
type writer struct {
	strings.Builder
	match cdni.Match
	// backtrackingRepeats counts the repeats that may have to be tried at every length.
	backtrackingRepeats, branches int
	// splitEscape is set if it has an escape whose spellings cannot be worked out.
	splitEscape bool
}

// flatten returns a sequence with a part for each character.
func flatten(re *syntax.Regexp) (parts []*syntax.Regexp) {
	switch re.Op {
	case syntax.OpConcat, syntax.OpCapture:
		for _, sub := range re.Sub {
			parts = append(parts, flatten(sub)...)
		}
	case syntax.OpLiteral:
		for _, r := range re.Rune {
			parts = append(parts, &syntax.Regexp{Op: syntax.OpLiteral, Flags: re.Flags, Rune: []rune{r}})
		}
	default:
		parts = append(parts, re)
	}
	return parts
}

// sequence returns in how many ways it can match, its repeats aside. last is set
// if nothing follows it.
func (w *writer) sequence(parts []*syntax.Regexp, last bool) (ways int) {
	for ways = 1; len(parts) > 0; {
		part, rest := parts[0], parts[1:]
		if slices.Equal(setOf(part), []byte("%")) {
			part, rest = w.escape(parts)
		}
		var next *syntax.Regexp
		if len(rest) > 0 {
			next = rest[0]
		}
		if set := setOf(part); set != nil {
			w.spelledClass(set)
		} else if part != nil {
			ways = min(ways*w.one(part, next, last && next == nil), maxSteps+1)
		}
		parts = rest
	}
	return ways
}

// escape takes the parts that start with "%". It writes the escape, or returns a
// part that stands for it. rest is what follows.
func (w *writer) escape(parts []*syntax.Regexp) (instead *syntax.Regexp, rest []*syntax.Regexp) {
	n := 1
	for n < min(3, len(parts)) && setOf(parts[n]) != nil {
		n++
	}
	switch {
	case n == 3:
		w.spelledEscape(setOf(parts[1]), setOf(parts[2]))
		return nil, parts[3:]
	case n < len(parts) && parts[n].Op == syntax.OpAlternate: // The parser makes "%(?:20|7B)" of "%20|%7B".
		instead = &syntax.Regexp{Op: syntax.OpAlternate}
		for _, branch := range parts[n].Sub {
			instead.Sub = append(instead.Sub, &syntax.Regexp{Op: syntax.OpConcat, Sub: append(slices.Clone(parts[:n]), branch)})
		}
		return instead, parts[n+1:]
	}
	w.splitEscape = true
	return nil, nil
}

// spelledEscape writes "%" and two classes, and the other spellings of each escape that they match.
func (w *writer) spelledEscape(high, low []byte) {
	var raw []byte
	for _, h := range high {
		for _, l := range low {
			if c, ok := driver.Unescape("%" + string([]byte{h, l})); ok {
				if isRaw, _ := driver.Forms(c, true); isRaw {
					raw = append(raw, c)
				}
			}
		}
	}
	w.WriteString("(?:%")
	w.class(eitherCase(high))
	w.class(eitherCase(low))
	if raw != nil {
		w.branches++
		w.WriteString("|")
		w.class(slices.Compact(slices.Sorted(slices.Values(raw))))
	}
	w.WriteString(")")
}

func eitherCase(digits []byte) []byte {
	for _, c := range digits {
		if 'a' <= c|0x20 && c|0x20 <= 'f' {
			digits = append(digits, c^0x20)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(digits)))
}

// mayBeEscaped reports whether some client sends an escape for c.
func mayBeEscaped(c byte) bool {
	_, escaped := driver.Forms(c, false)
	return escaped
}

// spelledClass writes a class, and the escapes of its characters. One that has "%"
// reads an escape as three characters already.
func (w *writer) spelledClass(set []byte) {
	if slices.Contains(set, '%') || !slices.ContainsFunc(set, mayBeEscaped) {
		w.class(set)
		return
	}
	w.WriteString("(?:")
	w.class(set)
	for _, c := range set {
		if mayBeEscaped(c) {
			w.branches++
			w.WriteString("|" + escapeOf(c))
		}
	}
	w.WriteString(")")
}

func (w *writer) one(re, next *syntax.Regexp, last bool) (ways int) {
	switch re.Op {
	case syntax.OpEmptyMatch:
	case syntax.OpEndText:
		w.WriteString(nameEnd(w.match))
	case syntax.OpLiteral, syntax.OpCharClass, syntax.OpAnyChar, syntax.OpAnyCharNotNL, syntax.OpCapture, syntax.OpConcat:
		if parts := flatten(re); len(parts) > 1 || setOf(parts[0]) != nil {
			return w.sequence(parts, last)
		}
		return w.one(re.Sub[0], next, last)
	case syntax.OpAlternate, syntax.OpQuest:
		w.WriteString("(?:")
		for i, branch := range re.Sub {
			w.branches++
			if i > 0 {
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
	w.splitEscape = w.splitEscape || slices.Equal(set, []byte("%"))
	w.spelledClass(set)
	w.WriteString(map[syntax.Op]string{syntax.OpStar: "*", syntax.OpPlus: "+"}[re.Op])
	if follows := setOf(next); last || next != nil && next.Op == syntax.OpEndText || follows != nil && !startAlike(set, follows) {
		w.WriteString("+")
	} else {
		w.backtrackingRepeats++
	}
	return 1
}

// startAlike reports whether some spellings of two classes start alike.
func startAlike(a, b []byte) bool {
	escapes := func(c byte) bool { return c == '%' || mayBeEscaped(c) }
	return slices.ContainsFunc(a, func(c byte) bool { return slices.Contains(b, c) }) ||
		slices.ContainsFunc(a, escapes) && slices.ContainsFunc(b, escapes)
}

// setOf returns the bytes that a class matches, or that a literal starts with. It is nil for all else.
func setOf(re *syntax.Regexp) (set []byte) {
	for c := rune(0); re != nil && c < 256; c++ {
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

// class leaves out what ends a name.
func (w *writer) class(set []byte) {
	set = slices.DeleteFunc(slices.Clone(set), func(c byte) bool { return c == ' ' || c == '?' && w.match.IgnoresQuery() })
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
			w.WriteString(literal(string(set[from : from+1])))
			if i > from {
				w.WriteString("-" + literal(string(set[i:i+1])))
			}
		}
		w.WriteString("]")
	}
}
