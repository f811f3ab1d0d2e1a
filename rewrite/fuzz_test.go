package rewrite_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

const (
	fuzzOwned = "w.test s.test/mine"
	fuzzRules = "w.test/v>e.test/w"
)

var neighbours = []string{"https://n.test/", "https://n.test/w.test/v/a", "https://s.test/yours/a", "https://e.test/n/a", "https://w.test.n.test/a"}

func FuzzURL(f *testing.F) {
	f.Add("HTTPS://W.test:443/v/%2e.a?b/../#c")
	f.Add("http://[::1]:80/a")
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = rewrite.ParsePrefix(text)
		u, err := rewrite.ParseURL(text)
		if err != nil {
			return
		}
		m := newMap(t, fuzzOwned, fuzzRules)
		if there, ok := m.URL(u); ok {
			image, err := rewrite.ParseURL(there)
			if back, _ := m.Back(image); len(there) < rewrite.MaxURL && (err != nil || parse(t, back).Key() != u.Key()) {
				t.Fatalf("it became %q (%v), and came back as %q", there, err, back)
			}
		}
	})
}

// No pattern, however written, reaches a neighbour.
func FuzzPattern(f *testing.F) {
	f.Add("*://*.test/?/$*$$%20*", true)
	f.Add("https://w.test*", false)
	f.Fuzz(func(t *testing.T, expr string, sensitive bool) {
		m := cdni.Match{Expr: expr, CaseSensitive: &sensitive}
		p, err := rewrite.ParsePattern(m)
		if err != nil {
			return
		}
		out, _ := newMap(t, fuzzOwned, fuzzRules).Pattern(p)
		for _, m.Expr = range out {
			sent, err := rewrite.ParsePattern(m)
			if err == nil && slices.ContainsFunc(neighbours, func(u string) bool { return sent.Matches(parse(t, u)) }) {
				t.Fatalf("%q reaches a neighbour", m.Expr)
			}
		}
	})
}

// No regex reaches a neighbour, and each keeps its meaning on the owner's URLs.
func FuzzRegex(f *testing.F) {
	f.Add(`^(https?:\/\/w\.test)\/(v|[^a-c\]]{1,3})*.+$|n`, true)
	f.Add(`^/v/\d?(?i:a)`, false)
	f.Fuzz(func(t *testing.T, expr string, sensitive bool) {
		match := cdni.Match{Expr: expr, CaseSensitive: &sensitive}
		r, err := rewrite.ParseRegex(match)
		if err != nil || strings.Contains(expr, `\Q`) { // The oracle's (?i) cannot follow \Q.
			return
		}
		m := newMap(t, fuzzOwned, fuzzRules)
		_, _ = m.PathRegex(r, nil)
		_, _ = m.RegexPatterns(r)
		out, err := m.Regex(r)
		if err != nil {
			return
		}
		sent := oracle(t, match, false, out...)
		if slices.ContainsFunc(neighbours, sent) {
			t.Fatalf("%q reaches a neighbour", out)
		}
		given := oracle(t, match, strings.HasPrefix(expr, "^/") || strings.HasPrefix(expr, `^\/`), expr)
		for _, u := range []string{"https://w.test/v/1a", "https://w.test/", "https://s.test/mine/A.b"} {
			// A host matches in either case, which the oracle does not know.
			if there, _ := m.URL(parse(t, u)); given(u) && !sent(there) || !sensitive && !given(u) && sent(there) {
				t.Fatalf("%q differs on %s", out, u)
			}
		}
	})
}
