package driver

import (
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"
)

func TestSpellings(t *testing.T) {
	for rest, want := range map[string]string{
		"/a/b.html?x=1&y=(2)": "/a/b.html?x=1&y=(2)",
		"/%41~":               "/%41~",
		"/a b":                "/a%20b",
		"/x%2Fy":              "/x%2Fy /x%2fy",
		"/%d0%b1":             "/%d0%b1 /%D0%B1 /б",
		"/é":                  "/%C3%A9 /%c3%a9 /é",
		"/{id}":               "/%7Bid%7D /%7bid%7d /{id}",
		"/s?q=l%27eau":        "/s?q=l%27eau /s?q=l'eau",
		"/`?'":                "/%60?%27 /`?' /%60?'",
		"/%257B%zz%":          "/%257B%zz%",
	} {
		if got := strings.Join(Spellings(rest), " "); got != want {
			t.Errorf("%s: got %s, want %s", rest, got, want)
		}
	}
}

func TestEverySpellingNamesTheSameResource(t *testing.T) {
	random := rand.New(rand.NewPCG(8007, 13))
	parts := []string{"a", "/", "%2F", "%2f", "?", "%3F", "{", "%7d", "'", "%27", "é", "%C3%A9", " ", "%25", "|", "[", "&", "%26"}
	// meaning keeps the delimiters apart from their escapes.
	meaning := func(s string) string {
		s, err := url.PathUnescape(strings.NewReplacer("/", "<slash>", "?", "<query>", "&", "<and>").Replace(s))
		if err != nil {
			t.Fatal(err)
		}
		return s
	}
	for range 2000 {
		rest := "/"
		for range 1 + random.IntN(5) {
			rest += parts[random.IntN(len(parts))]
		}
		all := Spellings(rest)
		if all[0] != AsRequested(rest) || !slices.Contains(all, strings.ReplaceAll(rest, " ", "%20")) {
			t.Fatalf("%s: %q", rest, all)
		}
		for i, s := range all {
			if meaning(s) != meaning(rest) || slices.Contains(all[:i], s) || strings.Contains(s, " ") {
				t.Fatalf("%s is spelled %s, among %q", rest, s, all)
			}
		}
	}
}
