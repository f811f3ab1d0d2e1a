package rewrite

import "github.com/tcdn/tcdn/cdni"

// Move is a part of a Map that moves as one. Where no rule applies, From and To are equal.
type Move struct{ From, To Prefix }

// Host returns the name, or the "*" form, that p is on.
func (p Prefix) Host() string { return p.host }

// Path starts and ends with "/".
func (p Prefix) Path() string { return p.path }

// Moves returns the parts of the map that lie on a host or, for "", all as they
// are configured. The first that has a URL is its own.
func (m *Map) Moves(host string) (moves []Move) {
	for _, r := range m.regions {
		if cut, ok := m.cut(r, host); ok {
			moves = append(moves, Move{cut.from, cut.to})
		} else if host == "" {
			moves = append(moves, Move{r.from, r.to})
		}
	}
	return moves
}

// PathPatterns moves a pattern for paths (RFC 8006, section 4.1.5) from one folder
// to another. A path in from matches it if and only if, moved to to, it matches
// one of those returned.
func PathPatterns(m cdni.Match, from, to string) (patterns []string, err error) {
	if len(m.Expr) > MaxURL || hasControl(m.Expr) {
		return nil, inexact("the pattern is too long, or holds a control character")
	}
	tokens, err := lex(m.Expr)
	if err != nil {
		return nil, err
	}
	for _, i := range (glob{tokens, m.IgnoresCase(), []int{0}}).after(from).at {
		patterns = append(patterns, escaper.Replace(to)+spell(tokens[i:]))
	}
	return patterns, nil
}

// MatchesPath reports whether such a pattern selects a path. One that is malformed selects none.
func MatchesPath(m cdni.Match, path string) bool {
	tokens, err := lex(m.Expr)
	return err == nil && glob{tokens, m.IgnoresCase(), []int{0}}.after(path).ends()
}
