package rewrite_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

type fataler interface {
	Helper()
	Fatal(...any)
}

func scope(t fataler, entries ...string) rewrite.Scope {
	t.Helper()
	s, err := rewrite.ParseScope(entries...)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func rule(t fataler, from, to string) rewrite.Rule {
	t.Helper()
	r, err := rewrite.ParseRule(from, to)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func parse(t fataler, text string) rewrite.URL {
	u, err := rewrite.ParseURL(text)
	if err != nil {
		t.Fatal(text, err)
	}
	return u
}

// newMap takes owned entries, and rules as "from>to", each separated by spaces.
func newMap(t fataler, owned, rules string) *rewrite.Map {
	t.Helper()
	var all []rewrite.Rule
	for r := range strings.FieldsSeq(rules) {
		from, to, _ := strings.Cut(r, ">")
		all = append(all, rule(t, from, to))
	}
	return rewrite.New(scope(t, strings.Fields(owned)...), nil, all)
}

func codeOf(err error) cdni.Code {
	if e, ok := errors.AsType[*rewrite.Error](err); ok {
		return e.Code
	}
	return ""
}

func TestURLsPassByteForByteUnderTheLongestPrefix(t *testing.T) {
	m := newMap(t, "w.test *.img.test s.test/mine", "w.test>e.test/all w.test/video>v.test/studio/")
	for in, want := range map[string]string{
		"https://w.test/a":                      "https://e.test/all/a",
		"http://W.TEST/video/A%2fb%7e?z=1&a=%2": "http://v.test/studio/A%2fb%7e?z=1&a=%2",
		"HTTPS://w.test:443/video/":             "HTTPS://v.test/studio/",
		"https://w.test/videos/1":               "https://e.test/all/videos/1",
		"https://w.test/Video/1":                "https://e.test/all/Video/1",
		"https://w.test":                        "https://e.test/all/",
		"https://w.test?x=/../":                 "https://e.test/all/?x=/../",
		`https://w.test//a b"&&*`:               `https://e.test/all//a b"&&*`,
		"https://w.test/..a/.b/...":             "https://e.test/all/..a/.b/...",
		"https://A.b.IMG.test/x":                "https://A.b.IMG.test/x",
		"https://s.test/mine/1":                 "https://s.test/mine/1",
		"https://img.test/x":                    "",
		"https://evilimg.test/x":                "",
		"https://w.test.evil.test/x":            "",
		"https://w.test:8443/x":                 "",
		"https://s.test/miner":                  "",
	} {
		if got, _ := m.URL(parse(t, in)); got != want {
			t.Errorf("%s became %q, want %q", in, got, want)
		}
	}
}

func TestURLsThatCouldLeaveTheirPrefixAreRefused(t *testing.T) {
	for code, urls := range map[cdni.Code][]string{
		cdni.EPerm: {
			"https://w.test@evil.test/", "https://u:p@w.test/", "https://w.test/a/../b", "https://w.test/a/..",
			"https://w.test/./a", "https://w.test/a/%2e%2E/b", "https://w.test/a/.%2e/b", "https://w.test/a/..%2Fb",
			`https://w.test/a/..\b`, "https://w.test/a/..;x/b", "https://w.test/a/..?x", "https://w.test/a/..#x",
		},
		cdni.ESpec: {
			"w.test/a", "/a", "ftp://w.test/a", "https:///a", "https://w.test/a\r\nX: y", `https://evil.test\.w.test/`,
			"https://*.w.test/", "https://w.test:x/", "https://\u212a.test/", "https://w.test/" + strings.Repeat("a", rewrite.MaxURL),
		},
	} {
		for _, u := range urls {
			if _, err := rewrite.ParseURL(u); codeOf(err) != code {
				t.Errorf("%.60q: got %v, want %s", u, err, code)
			}
		}
	}
}

func TestPatterns(t *testing.T) {
	const sensitive, insensitive = true, false
	for _, c := range []struct {
		name, owned, rules, pattern string
		sensitive                   bool
		want                        string
	}{
		{"no rule, no change", "w.test", "", "http://W.test/a/**.jpg", insensitive, "http://W.test/a/**.jpg"},
		{"under a rule", "w.test", "w.test/v>e.test/s", "https://w.test/v/a*", sensitive, "https://e.test/s/a*"},
		{"other cases stay unrewritten", "w.test", "w.test/v>e.test/s", "https://w.test/v/a*", insensitive, "https://e.test/s/a* https://w.test/v/a*"},
		{"a whole host has no other cases", "w.test", "w.test>e.test/s", "https://w.test/v/*", insensitive, "https://e.test/s/v/*"},
		{"above a rule", "w.test", "w.test/v>e.test/s", "https://w.test/*.ts", sensitive, "https://e.test/s/*.ts https://w.test/*.ts"},
		{"one becomes several", "w.test/v", "w.test/v>e.test", "https://w.test/*/a", sensitive, "https://e.test/*/a https://e.test/a"},
		{"the target is escaped", "w.test", "w.test>e.test/$1", "https://w.test/$*$$", sensitive, "https://e.test/$$1/$*$$"},
		{"narrowed to the owner", "w.test s.test/mine", "", "https://*", insensitive, "https://s.test/mine/* https://w.test/*"},
		{"a wild scheme is only a scheme", "w.test o.test", "", "*://w.test/a", insensitive, "https://w.test/a"},
		{"a host that runs on", "w.test", "", "https://w.test*", insensitive, "https://w.test/*"},
		{"a bare host", "w.test", "w.test>e.test/s", "https://w.test", insensitive, "https://e.test/s/"},
		{"one pchar may be encoded", "w.test/%20", "", "https://w.test/?/a", insensitive, "https://w.test/%20/a"},
		{"one host of many", "*.img.test", "", "https://a.img.test/*", insensitive, "https://a.img.test/*"},
		{"the owner of all", "*", "w.test>e.test", "https://*.jpg", insensitive, "https://*.jpg https://e.test/*.jpg"},
		{"a neighbour's", "w.test", "", "https://n.test/*", insensitive, ""},
		{"many hosts", "*.img.test", "", "https://*.img.test/*", insensitive, "espec"},
		{"a rule fills another's gap", "w.test o.test", "w.test>e.test w.test/v>f.test o.test>e.test/v", "https://w.test/*", sensitive, "espec"},
		{"targets that differ in case", "w.test o.test", "w.test>e.test/a o.test>e.test/A", "https://w.test/*", insensitive, "espec"},
		{"aliases are one object", "w.test o.test", "w.test>e.test o.test>e.test", "https://w.test/*", insensitive, "https://e.test/*"},
		{"a bad escape", "w.test", "", "https://w.test/$a", insensitive, "espec"},
		{"a path alone", "w.test", "", "/a/*", insensitive, "espec"},
		{"a dot segment", "w.test", "", "https://w.test/a/../*", insensitive, "eperm"},
		{"user info", "w.test", "", "https://w.test@n.test/*", insensitive, "eperm"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var out []string
			p, err := rewrite.ParsePattern(cdni.Match{Expr: c.pattern, CaseSensitive: &c.sensitive})
			if err == nil {
				out, err = newMap(t, c.owned, c.rules).Pattern(p)
			}
			slices.Sort(out)
			if got := strings.Join(out, " ") + string(codeOf(err)); got != c.want {
				t.Errorf("got %q (%v), want %q", got, err, c.want)
			}
		})
	}
}

func TestTrespasses(t *testing.T) {
	for _, c := range []struct {
		name, a, b, rules string
		want              bool
	}{
		{"apart", "a.test", "b.test", "a.test>e.test/a b.test>e.test/b", false},
		{"equal", "a.test", "b.test", "a.test>e.test b.test>e.test", true},
		{"nested", "a.test", "b.test", "a.test>e.test b.test>e.test/b", true},
		{"case", "a.test", "b.test", "a.test>e.test/x b.test>e.test/X", true},
		{"case without rules", "s.test/x", "s.test/X", "", true},
		{"on the other's host", "a.test", "b.test", "a.test>b.test/a b.test>e.test", true},
		{"under the other's wildcard", "a.test", "*.b.test", "a.test>x.b.test", true},
		{"a diamond", "a.test", "a.test", "a.test>e.test", false},
		{"an owner of all", "a.test", "*", "a.test>e.test", false},
	} {
		a, b := newMap(t, c.a, c.rules), newMap(t, c.b, c.rules)
		if got := append(a.Trespasses(b), b.Trespasses(a)...); len(got) > 0 != c.want {
			t.Errorf("%s: got %v", c.name, got)
		}
	}
}

func TestCollapses(t *testing.T) {
	if got := newMap(t, "a.test b.test", "a.test>e.test b.test>e.test/b").Collapses(); len(got) != 1 || got[0].Target.String() != "e.test/b/" {
		t.Errorf("nested targets: got %v", got)
	}
	if got := newMap(t, "a.test", "a.test/x>a.test/y a.test/y>a.test/x").Collapses(); got != nil {
		t.Errorf("a swap: got %v", got)
	}
}

func TestBadPrefixes(t *testing.T) {
	for _, text := range []string{"", "*/a", "a*.test", "a.test/v/*", "a.test/a?b", "a.test/../", "a b", "u@a.test"} {
		if p, err := rewrite.ParsePrefix(text); err == nil {
			t.Errorf("%q was read as %v", text, p)
		}
	}
}
