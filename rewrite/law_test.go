package rewrite_test

import (
	"errors"
	"flag"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

func TestMain(m *testing.M) {
	// Flags given on the command line are parsed later, and win.
	if err := errors.Join(flag.Set("rapid.seed", "8007"), flag.Set("rapid.checks", "300")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// The universe is tiny, so that prefixes nest, collide and differ in case often.
var (
	lawHosts = []string{"a.x", "b.x", "c.y"}
	lawDirs  = []string{"v/", "V/", "w/", "1/"}
	lawFiles = []string{"", "v", "f.ts", "f.ts?v/"}
	lawURLs  = func() (all []string) {
		paths, level := []string{"/"}, []string{"/"}
		for range 3 {
			var next []string
			for _, p := range level {
				for _, d := range lawDirs {
					next = append(next, p+d)
				}
			}
			paths, level = append(paths, next...), next
		}
		for _, h := range lawHosts {
			for _, p := range paths {
				for _, f := range lawFiles {
					all = append(all, "https://"+h+p+f)
				}
			}
		}
		return all
	}()
)

func drawPrefix(t *rapid.T, hosts []string) string {
	return rapid.SampledFrom(hosts).Draw(t, "host") + "/" +
		strings.Join(rapid.SliceOfN(rapid.SampledFrom(lawDirs), 0, 2).Draw(t, "dirs"), "")
}

// world is a random map, with each URL on it and that URL's image.
type world struct {
	m      *rewrite.Map
	owned  []string
	images map[string]string
}

func drawWorld(t *rapid.T) world {
	w := world{images: map[string]string{}}
	for range rapid.IntRange(1, 3).Draw(t, "entries") {
		w.owned = append(w.owned, drawPrefix(t, append([]string{"*.x"}, append(lawHosts, lawHosts...)...)))
	}
	if rapid.IntRange(0, 9).Draw(t, "owns all") == 0 {
		w.owned = []string{"*"}
	}
	var served rewrite.Scope
	if rapid.IntRange(0, 3).Draw(t, "serves some") == 0 {
		served = scope(t, drawPrefix(t, lawHosts), drawPrefix(t, lawHosts))
	}
	var rules []rewrite.Rule
	for range rapid.IntRange(0, 3).Draw(t, "rules") {
		r := rule(t, drawPrefix(t, lawHosts), drawPrefix(t, append([]string{"t.z"}, lawHosts...)))
		if !slices.ContainsFunc(rules, func(o rewrite.Rule) bool { return o.From() == r.From() }) {
			rules = append(rules, r)
		}
	}
	w.m = rewrite.New(scope(t, w.owned...), served, rules)
	sources := map[string]bool{}
	for _, u := range lawURLs {
		if image, ok := w.m.URL(parse(t, u)); ok {
			if sources[image] {
				t.Skip("the rules map two URLs to one")
			}
			sources[image], w.images[u] = true, image
		}
	}
	if len(w.m.Collapses()) > 0 {
		t.Skip("the rules map two URLs to one, deeper than the universe goes")
	}
	for u, image := range w.images {
		if back, _ := w.m.Back(parse(t, image)); back != u {
			t.Fatalf("%s became %s, and came back as %q", u, image, back)
		}
	}
	return w
}

// globMatch is the standard's text, written as plainly as can be.
func globMatch(p, s string) bool {
	switch {
	case p == "":
		return s == ""
	case p[0] == '*':
		return globMatch(p[1:], s) || s != "" && s[0] != '?' && globMatch(p, s[1:])
	case s == "":
		return false
	case p[0] == '?':
		return s[0] != '/' && s[0] != '?' && globMatch(p[1:], s[1:])
	case p[0] == '$':
		p = p[1:]
	}
	return p[0] == s[0] && globMatch(p[1:], s[1:])
}

func patternMatches(m cdni.Match, pattern, u string) bool {
	if m.IgnoresQuery() {
		u, _, _ = strings.Cut(u, "?")
	}
	if m.IgnoresCase() {
		pattern, u = strings.ToLower(pattern), strings.ToLower(u)
	}
	return globMatch(pattern, u)
}

func drawFlags(t *rapid.T, expr string) cdni.Match {
	return cdni.Match{Expr: expr, CaseSensitive: new(rapid.Bool().Draw(t, "case")), MatchQuery: new(rapid.Bool().Draw(t, "query"))}
}

func TestPatternLaw(t *testing.T) {
	var exact, refused int
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		head := rapid.SampledFrom([]string{"https://a.x/", "https://b.x/", "https://c.y/", "https://*", "https://?.x/", "*", "https://*.x/"})
		part := rapid.SampledFrom([]string{"v/", "V/", "w/", "1/", "*", "*", "?", "/", "f.ts", "$?"})
		for range 4 {
			m := drawFlags(t, head.Draw(t, "head")+strings.Join(rapid.SliceOfN(part, 0, 4).Draw(t, "parts"), ""))
			p, err := rewrite.ParsePattern(m)
			if err != nil {
				t.Fatal(err)
			}
			out, err := w.m.Pattern(p)
			if err != nil {
				refused++
				continue
			}
			exact++
			for u, image := range w.images {
				want := patternMatches(m, m.Expr, u)
				if got := p.Matches(parse(t, u)); got != want {
					t.Fatalf("%s on %s: Matches = %v", m.Expr, u, got)
				}
				if got := slices.ContainsFunc(out, func(o string) bool { return patternMatches(m, o, image) }); got != want {
					t.Fatalf("%s matches %s: %v; but %q on %s: %v", m.Expr, u, want, out, image, got)
				}
			}
		}
	})
	if exact < 3*refused {
		t.Errorf("only %d patterns were rewritten and %d refused: the law holds too cheaply", exact, refused)
	}
}
