package rewrite

import (
	"errors"
	"fmt"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"

	"github.com/tcdn/tcdn/internal/lazy"
)

type op uint8

const (
	opSet op = iota
	opBegin
	opEnd
	opAlt
	opRepeat
)

// node is one element of a regex, in a form that can be derived and written
// out again in the syntax that POSIX and PCRE share.
type node struct {
	op  op
	set byteSet
	// branches are the alternatives, or the one body of a repeat.
	branches []term
	// max is -1 for no limit.
	min, max int
	text     string
}

// term is a sequence of nodes.
type term []*node

func (t term) String() string {
	var b strings.Builder
	for _, n := range t {
		b.WriteString(n.text)
	}
	return b.String()
}

// byteSet is over bytes, as the POSIX locale has it.
type byteSet [4]uint64

func (s *byteSet) add(c byte)     { s[c>>6] |= 1 << (c & 63) }
func (s byteSet) has(c byte) bool { return s[c>>6]&(1<<(c&63)) != 0 }

// printable lists the ASCII characters that a URL can hold and s has, or lacks.
func (s byteSet) printable(has bool) (chars []byte) {
	for c := byte(' '); c <= '~'; c++ {
		if s.has(c) == has {
			chars = append(chars, c)
		}
	}
	return chars
}

var (
	everyByte = byteSet{^uint64(0), ^uint64(0), ^uint64(0), ^uint64(0)}
	anyChar   = &node{op: opSet, set: everyByte, text: "."}
	anyText   = repeat(term{anyChar}, 0, -1)
	// nothing can never be matched.
	nothing = &node{op: opSet, text: "$."}
)

func quoteByte(c byte) string {
	if strings.IndexByte(`\.+*?()|[{^$`, c) >= 0 {
		return `\` + string(c)
	}
	return string([]byte{c})
}

func quoteRegex(s string) string {
	var b strings.Builder
	for i := range len(s) {
		b.WriteString(quoteByte(s[i]))
	}
	return b.String()
}

func alternatives(branches []term) *node {
	var texts []string
	optional := false
	for _, b := range branches {
		if len(b) == 0 { // POSIX has no empty branch.
			optional = true
		} else {
			texts = append(texts, b.String())
		}
	}
	text := "(" + strings.Join(texts, "|") + ")"
	if texts == nil {
		text = ""
	} else if optional {
		text += "?"
	}
	return &node{op: opAlt, branches: branches, text: text}
}

func repeat(body term, least, most int) *node {
	text := body.String()
	if text == "" {
		return alternatives([]term{nil})
	}
	if n := body[0]; len(body) > 1 || n == nothing || n.op != opSet && (n.op != opAlt || strings.HasSuffix(text, "?")) {
		text = "(" + text + ")"
	}
	switch {
	case least == 0 && most < 0:
		text += "*"
	case least == 1 && most < 0:
		text += "+"
	case least == 0 && most == 1:
		text += "?"
	case most < 0:
		text += fmt.Sprintf("{%d,}", least)
	case least == most:
		text += fmt.Sprintf("{%d}", least)
	default:
		text += fmt.Sprintf("{%d,%d}", least, most)
	}
	return &node{op: opRepeat, branches: []term{body}, min: least, max: most, text: text}
}

var clearsFlag = lazy.Regexp(`\(\?[a-zA-Z]*-`)

// parseTerm reads the syntax that POSIX and PCRE share, and PCRE's \d, \w and the like.
func parseTerm(expr string, fold bool) (term, error) {
	flags := syntax.Perl | syntax.DotNL
	if fold {
		flags |= syntax.FoldCase
	}
	re, err := syntax.Parse(expr, flags)
	if e, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, inexact(fmt.Sprintf("the regex cannot be read: %s in %.40q", e.Code, e.Expr))
	}
	if err != nil || clearsFlag().MatchString(expr) {
		return nil, inexact("the regex turns a flag off, which cannot be rewritten")
	}
	return convert(re, fold)
}

func convert(re *syntax.Regexp, fold bool) (term, error) {
	subs := make([]term, len(re.Sub))
	for i, sub := range re.Sub {
		var err error
		if subs[i], err = convert(sub, fold); err != nil {
			return nil, err
		}
	}
	switch re.Op {
	case syntax.OpEmptyMatch:
		return nil, nil
	case syntax.OpNoMatch:
		return term{nothing}, nil
	case syntax.OpLiteral:
		return literal(string(re.Rune), re.Flags&syntax.FoldCase != 0, fold)
	case syntax.OpCharClass:
		return class(re.Rune, fold)
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return term{anyChar}, nil
	case syntax.OpBeginText, syntax.OpBeginLine:
		return term{{op: opBegin, text: "^"}}, nil
	case syntax.OpEndText, syntax.OpEndLine:
		return term{{op: opEnd, text: "$"}}, nil
	case syntax.OpCapture, syntax.OpConcat:
		return slices.Concat(subs...), nil
	case syntax.OpAlternate:
		return term{alternatives(subs)}, nil
	case syntax.OpStar:
		return term{repeat(subs[0], 0, -1)}, nil
	case syntax.OpPlus:
		return term{repeat(subs[0], 1, -1)}, nil
	case syntax.OpQuest:
		return term{repeat(subs[0], 0, 1)}, nil
	case syntax.OpRepeat:
		return term{repeat(subs[0], re.Min, re.Max)}, nil
	}
	return nil, inexact(`the regex has \b or \B, which cannot be rewritten`)
}

// literal takes folded, whether these letters match in either case, and fold,
// whether all of the regex does, so that it need not be written.
func literal(s string, folded, fold bool) (t term, err error) {
	if hasControl(s) {
		return term{nothing}, nil // No URL has one.
	}
	if folded {
		if strings.ContainsFunc(s, func(r rune) bool { return r > unicode.MaxASCII && unicode.SimpleFold(r) != r }) {
			return nil, errNotASCII
		}
		s = lower(s)
	}
	for i := range len(s) {
		n := &node{op: opSet, text: quoteByte(s[i])}
		n.set.add(s[i])
		if folded && 'a' <= s[i] && s[i] <= 'z' {
			n.set.add(s[i] - 'a' + 'A')
			if !fold {
				n.text = "[" + n.text + strings.ToUpper(n.text) + "]"
			}
		}
		t = append(t, n)
	}
	return t, nil
}

var errNotASCII = inexact("the regex has a class or a letter beyond ASCII, which CDNs match differently; percent-encode it")

func class(ranges []rune, fold bool) (term, error) {
	var set byteSet
	beyond := 0
	for i := 0; i < len(ranges); i += 2 {
		for r := ranges[i]; r <= min(ranges[i+1], unicode.MaxASCII); r++ {
			set.add(byte(r))
		}
		beyond += int(max(ranges[i+1]-max(ranges[i], unicode.MaxASCII+1)+1, 0))
	}
	// Unicode folds "k" and "s" with one more rune each.
	const strays, all = 2, unicode.MaxRune - unicode.MaxASCII
	negated := beyond >= all-strays
	if !negated && (beyond > strays || beyond > 0 && !set.has('k') && !set.has('s')) {
		return nil, errNotASCII
	}
	if negated {
		set[2], set[3] = everyByte[2], everyByte[3]
	}
	chars := set.printable(!negated)
	if fold {
		chars = slices.DeleteFunc(chars, func(c byte) bool { return 'A' <= c && c <= 'Z' })
	}
	switch {
	case len(chars) == 0 && negated:
		return term{anyChar}, nil
	case len(chars) == 0:
		return term{nothing}, nil
	case len(chars) == 1 && !negated:
		return term{{op: opSet, set: set, text: quoteByte(chars[0])}}, nil
	}
	return term{{op: opSet, set: set, text: bracket(chars, negated)}}, nil
}

// bracket orders the special characters so that POSIX and PCRE read them alike.
// A doubled backslash is one backslash to PCRE, and the same one twice to POSIX.
func bracket(chars []byte, negated bool) string {
	var first, middle, last string
	alnum := func(c byte) bool { return hasLetter(string(c)) || '0' <= c && c <= '9' }
	for i := 0; i < len(chars); i++ {
		switch c := chars[i]; c {
		case ']':
			first = "]"
		case '\\':
			middle += `\\`
		case '[', '^', '-':
			last += string(c)
		default:
			end := i
			for end+1 < len(chars) && alnum(c) && alnum(chars[end+1]) && chars[end+1] == chars[end]+1 {
				end++
			}
			middle += string(c)
			if end > i+1 {
				middle, i = middle+"-"+string(chars[end]), end
			}
		}
	}
	if dash, ok := strings.CutPrefix(last, "-"); ok && first+middle+dash != "^" {
		last = dash + "-"
	}
	if negated {
		first = "^" + first
	}
	return "[" + first + middle + last + "]"
}
