package urllist

import (
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestASelectionThatCannotMatchWhatWasMeantIsRefusedWithItsRemedy(t *testing.T) {
	w := Wording{Prefix: "--prefix", Pattern: "--pattern", Literal: "--literal"}
	match := func(kind cdni.SpecType, query bool) func(string) error {
		return func(expr string) error { return w.CheckMatch(kind, cdni.Match{Expr: expr, MatchQuery: &query}) }
	}
	for _, c := range []struct {
		check func(string) error
		cases map[string]string
	}{
		{w.CheckURL, map[string]string{
			"/img/*": `use --prefix "/img/"`, "/img/.*": `use --prefix "/img/"`, "/a?v=*": `--prefix "/a?v="`, "/img/*.jpg": "use --pattern", "/*/a": "use --pattern", "/logo*.png": "use --pattern",
			"/a ": "ends in a blank", "/a https://w.test/b": "several", "/a,https://w.test/b": "several", "/a?to=1,https://w.test/b": "", "/a b": "",
			"/a": "", "/2*3": "", "/a%2A": "",
		}},
		{w.CheckTag, map[string]string{"product-*": "one name", "a,b": "one name", "a b": "one name", "node:7": "", "/books?page=2": ""}},
		{match(cdni.Pattern, false), map[string]string{
			"/search?id=*": `write "$?"`, "/search?*": `write "$?"`, "/search$?id=*": "give --match-query", "/search$?*": "give --match-query", "/*utm_source=*": "give --match-query",
			"/*.{jpg,png}": "braces", "/[a-z].jpg": "braces", "/{id}/*": "",
			"/news/.*": "looks like a regex", `/*\.jpg`: "looks like a regex",
			"/seg-???.ts": "", "/a?.jpg": "", "/img/*": "", "/image/width=80/*": "", "/logo.*": "",
		}},
		{match(cdni.Pattern, true), map[string]string{"/search?id=*": `write "$?"`, "/search$?id=*": "", "/*utm_source=*": `write "$?"`, "/news/*": `write "$?"`, "/*$?*utm_source=*": ""}},
		{match(cdni.Regex, false), map[string]string{
			`/search\?id=\d+`: "give --match-query", `[?&]id=5`: "give --match-query", `/a[?]`: "give --match-query", `^/(a\?x|b)`: "give --match-query",
			`id=1`: "give --match-query", `/search?id=5`: `write "\?"`, `/img/*.jpg`: "any number of slashes",
			`\.css(\?.*)?$`: "", `\.css(\?|$)`: "", `^https?://w\.test/[^?]*\.jpe?g$`: "", `/img/.*\.jpg`: "", `(`: "",
		}},
		{match(cdni.Regex, true), map[string]string{`/search\?id=\d+`: "", `/search?id=5`: `write "\?"`}},
	} {
		for given, want := range c.cases {
			err := c.check(given)
			if want == "" && err != nil || want != "" && (err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "--literal")) {
				t.Errorf("%s: got %v, want %q", given, err, want)
			}
		}
	}
}
