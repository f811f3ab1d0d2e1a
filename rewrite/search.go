package rewrite

import (
	"slices"
	"strings"
)

// search is a regex part way through a match. It matches a text that starts
// with a match of one of its terms, which are Antimirov's partial derivatives.
type search struct {
	terms []term
	// work is the steps left. It is shared by all searches of one rewrite, whose
	// result is void once it runs out.
	work *int
}

// nullable reports whether t matches the empty string at a place that is, or
// is not, the start and the end of the text.
func nullable(t term, atStart, atEnd bool) bool {
	return !slices.ContainsFunc(t, func(n *node) bool {
		switch n.op {
		case opBegin:
			return !atStart
		case opEnd:
			return !atEnd
		case opSet:
			return true
		}
		return (n.op != opRepeat || n.min > 0) &&
			!slices.ContainsFunc(n.branches, func(b term) bool { return nullable(b, atStart, atEnd) })
	})
}

// consume calls emit with what is left of t, and then tail, once t has matched c.
func (s search) consume(t, tail term, c byte, atStart bool, emit func(term)) {
	for i, n := range t {
		*s.work--
		if *s.work < 0 {
			return
		}
		after := func(first ...*node) term {
			*s.work -= (len(t) + len(tail)) / 64
			if len(first)+len(tail) == 0 {
				return t[i+1:]
			}
			return slices.Concat(first, t[i+1:], tail)
		}
		switch {
		case n.op == opSet && n.set.has(c):
			emit(after())
		case n.op == opAlt:
			rest := after()
			for _, b := range n.branches {
				s.consume(b, rest, c, atStart, emit)
			}
		case n.op == opRepeat && n.max == 1:
			s.consume(n.branches[0], after(), c, atStart, emit)
		case n.op == opRepeat && n.max != 0:
			body, again := n.branches[0], n
			if n.min > 0 || n.max > 0 {
				least := max(n.min-1, 0)
				if nullable(body, atStart, false) {
					least = 0
				}
				again = repeat(body, least, max(n.max-1, -1))
			}
			s.consume(body, after(again), c, atStart, emit)
		}
		if !nullable(t[i:i+1], atStart, false) {
			return
		}
	}
}

// step reads one character, which may be any of those given.
func (s search) step(atStart bool, chars ...byte) search {
	var next []term
	var seen []string
	emit := func(t term) {
		if atStart {
			t = pastStart(t)
		}
		key := t.String()
		*s.work -= len(seen)/16 + len(t)/16
		if !slices.Contains(seen, key) && !slices.Contains(t, nothing) {
			next, seen = append(next, t), append(seen, key)
		}
	}
	for _, t := range s.terms {
		if nullable(t, atStart, false) {
			emit(nil)
		}
		for _, c := range chars {
			s.consume(t, nil, c, atStart, emit)
		}
	}
	if slices.ContainsFunc(next, matchesAll) {
		next = []term{nil}
	}
	return search{next, s.work}
}

// matchesAll reports whether t is sure to match whatever comes.
func matchesAll(t term) bool {
	if n := len(t); n > 1 && t[n-1].op == opEnd && t[n-2].text == anyText.text {
		t = t[:n-1]
	}
	return nullable(t, false, false)
}

// pastStart takes out of t the ways through a "^", which can no longer match.
func pastStart(t term) (out term) {
	for _, n := range t {
		var live []term
		for _, b := range n.branches {
			b = pastStart(b)
			if !slices.Contains(b, nothing) {
				live = append(live, b)
			}
		}
		switch {
		case n.op == opSet || n.op == opEnd:
			out = append(out, n)
		case n.op == opRepeat && live != nil:
			out = append(out, repeat(live[0], n.min, n.max))
		case n.op == opRepeat && n.min == 0:
		case len(live) == 1:
			out = append(out, live[0]...)
		case live != nil:
			out = append(out, alternatives(live))
		default:
			return term{nothing}
		}
	}
	return out
}

func (s search) empty() bool { return len(s.terms) == 0 }

func (s search) after(path string) search {
	for i := 0; i < len(path) && !s.empty(); i++ {
		s = s.step(false, path[i])
	}
	return s
}

// afterFold reads a scheme or a host, in which case never counts.
func (s search) afterFold(text string) search {
	upper := strings.ToUpper(text)
	for i := 0; i < len(text) && !s.empty(); i++ {
		s = s.step(false, text[i], upper[i])
	}
	return s
}

func (s search) ends() bool {
	return slices.ContainsFunc(s.terms, func(t term) bool { return nullable(t, false, true) })
}

// firsts returns the characters that can come next.
func (s search) firsts() (set byteSet) {
	var visit func(t term)
	visit = func(t term) {
		for i, n := range t {
			for j := range set {
				set[j] |= n.set[j]
			}
			for _, b := range n.branches {
				visit(b)
			}
			if !nullable(t[i:i+1], false, false) {
				return
			}
		}
	}
	for _, t := range s.terms {
		if nullable(t, false, false) {
			return everyByte
		}
		visit(t)
	}
	return set
}

func (s search) escapes(units []string) bool {
	next := s.firsts()
	for _, unit := range units {
		if len(unit) == 1 {
			next[unit[0]>>6] &^= 1 << (unit[0] & 63)
		}
	}
	return s.ends() || next != byteSet{}
}

func (s search) keys() []string {
	keys := make([]string, len(s.terms))
	for i, t := range s.terms {
		keys[i] = t.String()
	}
	slices.Sort(keys)
	return keys
}

func (s search) key() string { return strings.Join(append(s.keys(), ""), "\n") }

func (s search) within(other search) bool {
	theirs := other.keys()
	return !slices.ContainsFunc(s.terms, func(t term) bool {
		text := t.String()
		// ".*x" matches wherever "x" or "y.*x" does.
		return !slices.Contains(theirs, text) && !slices.ContainsFunc(other.terms, func(o term) bool {
			return len(o) == 0 || o[0].text == anyText.text && len(t) >= len(o)-1 && t[len(t)-len(o)+1:].String() == o[1:].String()
		})
	})
}

// String writes the terms as one regex that can follow a literal.
func (s search) String() string {
	if len(s.terms) == 1 {
		return s.terms[0].String()
	}
	return alternatives(s.terms).text
}
