package rewrite_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// oracle matches with package regexp: on the path, or on the URL under either scheme.
func oracle(t fataler, m cdni.Match, onPath bool, exprs ...string) func(u string) bool {
	var all []*regexp.Regexp
	for _, expr := range exprs {
		if m.IgnoresCase() {
			expr = "(?i)" + expr
		}
		re, err := regexp.Compile(expr)
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, re)
	}
	return func(u string) bool {
		if m.IgnoresQuery() {
			u, _, _ = strings.Cut(u, "?")
		}
		rest := strings.TrimPrefix(u, "https://")
		return slices.ContainsFunc(all, func(re *regexp.Regexp) bool {
			if onPath {
				_, path, _ := strings.Cut(rest, "/")
				return re.MatchString("/" + path)
			}
			return re.MatchString(u) || re.MatchString("http://"+rest)
		})
	}
}

func drawRegexBody(t *rapid.T, depth int) string {
	var b strings.Builder
	for range rapid.IntRange(0, 3).Draw(t, "length") {
		atom := rapid.SampledFrom([]string{
			"v/", `V\/`, "w/", `\d/`, ".*", ".*", ".+", ".", "[^/]", "[v-w]", "/", `f\.ts`, `\?`, "$", "^", "x/", "(", "(",
		}).Draw(t, "atom")
		if atom == "(" {
			if depth == 0 {
				continue
			}
			atom = "(" + drawRegexBody(t, depth-1) + "|" + drawRegexBody(t, depth-1) + ")" +
				rapid.SampledFrom([]string{"", "", "*", "+", "?", "{2}", "{1,2}"}).Draw(t, "repeat")
		}
		b.WriteString(atom)
	}
	return b.String()
}

func TestRegexLaw(t *testing.T) {
	exact := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		head := rapid.SampledFrom([]string{
			`^https://a\.x/`, `^https?:\/\/(a|b)\.x\/`, `^http://c.y/`, `^https://[a-z]+\.x/`, `^https://[^/]*/`, "^/", `^\/`, "", "/", `b\.x/`,
		})
		for range 3 {
			m := drawFlags(t, head.Draw(t, "head")+drawRegexBody(t, 2))
			r, err := rewrite.ParseRegex(m)
			want := oracle(t, m, strings.HasPrefix(m.Expr, "^/") || strings.HasPrefix(m.Expr, `^\/`), m.Expr)
			if err != nil {
				if slices.ContainsFunc(lawURLs, want) {
					t.Fatal(m.Expr, err)
				}
				continue
			}
			check := func(form string, out []string, err error, matches func(string) bool) {
				if err != nil {
					return
				}
				exact[form] += min(len(out), 1)
				for u, image := range w.images {
					if want(u) != matches(image) {
						t.Fatalf("%s matches %s: %v; but not so %s %q on %s", m.Expr, u, want(u), form, out, image)
					}
				}
			}
			out, err := w.m.Regex(r)
			check("url", out, err, oracle(t, m, false, out...))
			out, err = w.m.PathRegex(r, nil)
			check("path", out, err, oracle(t, m, true, out...))
			out, err = w.m.RegexPatterns(r)
			check("patterns", out, err, func(u string) bool {
				return slices.ContainsFunc(out, func(p string) bool { return patternMatches(m, p, u) })
			})
			if u := rapid.SampledFrom(lawURLs).Draw(t, "url"); r.Matches(parse(t, u)) != want(u) {
				t.Fatalf("%s on %s: Matches is not %v", m.Expr, u, want(u))
			}
		}
	})
	if min(exact["url"], exact["path"], exact["patterns"]) < 50 {
		t.Errorf("too few regexes were rewritten for the law to mean much: %v", exact)
	}
}

func TestRegexes(t *testing.T) {
	for _, c := range []struct{ name, form, owned, rules, regex, want string }{
		{"no rule, no change", "url", "w.test", "", `^(https:\/\/w\.test)\/\d{3}\.ts$`, `^(https:\/\/w\.test)\/\d{3}\.ts$`},
		{"the tail keeps its words", "url", "w.test", "w.test>e.test/s", `^https:\/\/w\.test\/(a|b)\/\d{3}\.ts$`, `^https?://e\.test/s/(a|b)\/\d{3}\.ts$`},
		{"a search is confined", "url", "w.test", "", `\.jpg$`, `^https?://w\.test/.*\.jpg$`},
		{"a loose dot is confined", "url", "w.test", "", `^https://w.test/a`, `^https?://w\.test/a`},
		{"a branch cannot leave", "url", "w.test", "", `^https://w\.test/a|^https://n\.test/`, `^https?://w\.test/a`},
		{"a neighbour's", "url", "w.test", "", `^https://n\.test/`, ""},
		{"a path on every host", "url", "w.test *.img.test", "", `^/a/`, `^https?://[^/]+\.img\.test/a/ ^https?://w\.test/a/`},
		{"hosts that it picks itself", "url", "*.img.test", "", `^https://[a-z]+\.img\.test/a`, `^https://[a-z]+\.img\.test/a`},
		{"hosts that may be anybody's", "url", "*.img.test", "", `^https://a.*\.img\.test/a`, "espec"},
		{"brackets suit POSIX too", "url", "w.test", "w.test/v>e.test", `^https://w\.test/(v/[\w\]^-]|v/x[^\\/])`, `^https?://e\.test/([]0-9A-Z_a-z^-]|x[^/\\])`},
		{"a path as it is", "path", "w.test o.test", "", `^\/a\/\d`, `^\/a\/\d`},
		{"a path under a target", "path", "w.test o.test", "w.test>e.test/w o.test>e.test/o", `^https://w\.test/a`, `^/w/a`},
		{"a path that another host has", "path", "w.test o.test", "", `^https://w\.test/a`, "espec"},
		{"a prefix", "patterns", "w.test", "w.test>e.test/s", `^https://w\.test/a/`, "https://e.test/s/a/*"},
		{"a few endings", "patterns", "w.test", "", `^/.*\.(jpe?g|png)$`, "https://w.test/*.jpeg https://w.test/*.jpg https://w.test/*.png"},
		{"specials are escaped", "patterns", "w.test", "", `^/a\*\$$`, "https://w.test/a$*$$"},
		{"one host of many", "patterns", "*.img.test", "", `^https://a\.img\.test/b`, "https://a.img.test/b*"},
		{"no pattern counts digits", "patterns", "w.test", "", `^/\d+$`, "espec"},
		{"a dot is not a question mark", "patterns", "w.test", "", `^/a.b$`, "espec"},
		{"a class that POSIX would end early", "url", "w.test", "", `^https://w\.test/[\]|.|]`, `^https://w\.test/[].|]`},
		{"a quote that POSIX lacks", "url", "w.test", "w.test>e.test", `^https://w\.test/\Q|.|\E`, `^https?://e\.test/\|\.\|`},
		{"a lazy repeat, which POSIX makes optional", "url", "w.test", "", `^https://w\.test/+?a`, `^https://w\.test/+a`},
		{"braces that others take for a repeat", "path", "w.test", "", `^/a{,1}`, `^/a\{,1}`},
		{"no URL starts so", "url", "w.test", "", `^w\.test/a`, "espec"},
		{"a back-reference", "url", "w.test", "", `(a)\1`, "espec"},
		{"a look-ahead", "url", "w.test", "", `a(?=b)`, "espec"},
		{"too much work", "url", "*.img.test", "", `^https://[^/]*a[^/]{30}\.img\.test/`, "ereject"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var out []string
			m := newMap(t, c.owned, c.rules)
			r, err := rewrite.ParseRegex(cdni.Match{Expr: c.regex, CaseSensitive: new(true)})
			switch {
			case err != nil:
			case c.form == "url":
				out, err = m.Regex(r)
			case c.form == "path":
				out, err = m.PathRegex(r, nil)
			default:
				out, err = m.RegexPatterns(r)
			}
			slices.Sort(out)
			if got := strings.Join(out, " ") + string(codeOf(err)); got != c.want {
				t.Errorf("got %s (%v), want %s", got, err, c.want)
			}
		})
	}
}

func TestAPathRegexStaysOffANeighboursHost(t *testing.T) {
	r, err := rewrite.ParseRegex(cdni.Match{Expr: `^/a`})
	if err != nil {
		t.Fatal(err)
	}
	for rules, want := range map[string]cdni.Code{"": cdni.ESpec, "w.test>e.test/w": cdni.ESpec, "w.test>e.test/w n.test>f.test/n": ""} {
		if out, err := newMap(t, "w.test", rules).PathRegex(r, []*rewrite.Map{newMap(t, "n.test", rules)}); codeOf(err) != want {
			t.Errorf("%q: got %v, %v", rules, out, err)
		}
	}
}
