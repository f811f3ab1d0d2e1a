package pcre

import (
	"regexp"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

func pattern(expr string) cdni.Spec {
	return cdni.Spec{Type: cdni.Pattern, Match: cdni.Match{Expr: expr, CaseSensitive: new(true)}}
}

func regex(expr string) cdni.Spec {
	s := pattern(expr)
	s.Type = cdni.Regex
	return s
}

// Go's regexp has no atomic groups, so these are compared as text. The tests in integration run them in real caches.
func TestAnExpressionGivesBackNothingThatItNeedNot(t *testing.T) {
	const start, end = `(?:^|\x20)`, `(?![^?\x20])`
	for _, c := range []struct {
		item cdni.Spec
		want string
	}{
		{pattern("https://W.test/a/*"), start + `(?:(?>w\x2etest/a/[^?\x20]*+` + end + `))`},
		{pattern("https://w.test/*.js"), start + `(?:(?>w\x2etest/)(?>` + anyRun + `\x2ejs` + end + `))`},
		{pattern("https://w.test/%7C"), start + `(?:(?>w\x2etest/(?:\x7c|%7[Cc])` + end + `))`},
		{pattern("https://w.test/%2F"), start + `(?:(?>w\x2etest/%2[Ff]` + end + `))`},
		{regex(`^https://w\.test/[0-9]+/a$`), start + `w\x2etest/[0-9]++/a` + end},
		{regex(`^https://w\.test/[0-9]+1$`), start + `w\x2etest/[0-9]+1` + end},
	} {
		if got, err := Of(c.item); err != nil || got != c.want {
			t.Errorf("%s is\n%s, %v, want\n%s", c.item.Match.Expr, got, err, c.want)
		}
	}
}

func TestWhatACacheCannotTestExactlyOrCheaplyIsRefused(t *testing.T) {
	for cause, items := range map[string][]cdni.Spec{
		"too slow": {
			pattern("https://w.test/" + strings.Repeat("*a", 60)), regex(`^https://w\.test/.*a.*b.*c`), regex(`^https://w\.test/(a+)+$`), regex(`^https://w\.test/(ab)*c`),
		},
		"exactly one host": {regex(`^https://.*\.test/a`), regex(`^https://w\.test/a|/b`), regex(`^https://w\.test(\.other)?/a`), regex(`/a`)},
		"its two digits":   {regex(`^https://w\.test/a%`)},
		"not ASCII":        {regex(`^https://w\.test/[é]`), regex(`^https://w\.test/é+`)},
		"capital letter":   {pattern("https://*A.test/a")},
		"too long":         {pattern("https://w.test/" + strings.Repeat("-", 2000))},
	} {
		for _, item := range items {
			if _, err := Of(item); err == nil || !strings.Contains(err.Error(), cause) {
				t.Errorf("%.60s: got %v, want %q", item.Match.Expr, err, cause)
			}
		}
	}
}

func TestAnExpressionIsOneWordOfAnOrder(t *testing.T) {
	for _, item := range []cdni.Spec{pattern(`https://w.test/a b"c'*`), regex(`^https://w\.test/a b"[ "']`), regex(`^https://w\.test/[^a]`)} {
		if expr, err := Of(item); err != nil || strings.ContainsAny(expr, " \"'\n") {
			t.Errorf("%s is %q, %v", item.Match.Expr, expr, err)
		}
	}
}

func TestUnderMatchesOnlyNamesThatStartWithItsPrefix(t *testing.T) {
	for prefix, names := range map[string]map[string]bool{
		"w.test/img": {"w.test/img/a": true, "n.test/x w.test/img/a": true, "w.test/imgs/a": false, "ww.test/img/a": false, "n.test/w.test/img/a": false},
		"*.w.test":   {"a.w.test/x": true, "w.test/x": false, "n.test/a.w.test/x": false, "a.w.test.other/x": false},
	} {
		p, err := rewrite.ParsePrefix(prefix)
		if err != nil {
			t.Fatal(err)
		}
		under := regexp.MustCompile(Under(p))
		for name, want := range names {
			if under.MatchString(name) != want {
				t.Errorf("%q is under %s: want %v", name, prefix, want)
			}
		}
	}
}

func TestStartOfClaimsNoFolderThatAMatchMayLack(t *testing.T) {
	for _, c := range []struct {
		item         cdni.Spec
		host, folder string
	}{
		{pattern("https://W.test:443/a/b/c*"), "w.test", "/a/b/"},
		{pattern("https://*.test/a/"), "", "/"},
		{regex(`^https?://w\.test/a/b`), "w.test", "/a/"},
		{regex(`^https://w\.test/a/?b`), "w.test", "/"},
		{regex(`^https://w\.test/a.b/c`), "w.test", "/"},
		{regex(`^https://w\.test(/a|/b)`), "w.test", "/"},
	} {
		if host, folder := StartOf(c.item); host != c.host || folder != c.folder {
			t.Errorf("%s starts at %q %q, want %q %q", c.item.Match.Expr, host, folder, c.host, c.folder)
		}
	}
}
