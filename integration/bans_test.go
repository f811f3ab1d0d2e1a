package integration

import (
	"math/rand/v2"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/testsize"
	"github.com/tcdn/tcdn/rewrite"
)

// A pattern or a regex is written anew for PCRE, so the caches themselves must show that it means the same.
func TestABanRemovesJustWhatItsPatternOrRegexMatches(t *testing.T) {
	t.Parallel()
	for _, kind := range selectingKinds {
		t.Run(kind, func(t *testing.T) { removesJustWhatMatches(t, newCache(t, kind, newOrigin(t)).up()) })
	}
}

func removesJustWhatMatches(t *testing.T, c *cache) {
	_, client := transitTo(t, keysOf(c))
	random := rand.New(rand.NewPCG(8007, 19))
	draw := func(most int, parts ...string) (s string) {
		for range 1 + random.IntN(most) {
			s += parts[random.IntN(len(parts))]
		}
		return s
	}
	urls := map[string]rewrite.URL{}
	for len(urls) < 40 {
		text := draw(1, "https://w.test/", "https://w.test/", "https://wxtest/") + draw(3, "a", "A", "b", "/", "?", "%41", "x.")
		urls[text], _ = rewrite.ParseURL(text) // Each is one.
		c.fill(text)
	}
	removed := map[cdni.SpecType]int{}
	rounds := testsize.Of(60, 200)
	for i := range rounds {
		m := cdni.Match{CaseSensitive: new(random.IntN(2) == 0), MatchQuery: new(random.IntN(2) == 0)}
		kind := cdni.Pattern
		var matches func(rewrite.URL) bool
		if i%2 == 0 {
			m.Expr = draw(1, "https://w.test/", "*") + draw(3, "a", "A", "b", "/", "$?", "%41", "x.", "*", "*", "?")
			p, err := rewrite.ParsePattern(m)
			must(t, err)
			matches = p.Matches
		} else {
			kind, m.Expr = cdni.Regex, draw(1, "^/", `^https://w\.test/`, "")+draw(3, "a", "A", "b+", "/", `\?`, `\d`, `\.`, ".", ".*", "[^/]*", "(a|b/)", "a?")+draw(1, "", "$")
			r, err := rewrite.ParseRegex(m)
			must(t, err)
			matches = r.Matches
		}
		a, err := client.Create(t.Context(), triggerOf(cdni.Purge, cdni.Spec{Type: kind, Match: m}), cdni.Options{Wait: patience})
		must(t, err)
		done := a.Status.State == cdni.Complete
		if !done && (a.Status.State != cdni.Failed || a.Status.Errors[0].Code != cdni.ESpec) {
			t.Fatalf("%s: %+v", m.Expr, a.Status)
		}
		for text, u := range urls {
			gone, want := c.get(text) == "MISS", matches(u) && u.Key()[1] == '.'
			if gone && !want || done && want && !gone {
				t.Errorf("%s (case %v, query %v): %s is gone: %v", m.Expr, *m.CaseSensitive, *m.MatchQuery, text, gone)
			}
			if gone {
				removed[kind]++
			}
		}
	}
	if min(removed[cdni.Pattern], removed[cdni.Regex]) < rounds/2 {
		t.Errorf("only %v objects were removed, which shows little", removed)
	}
}
