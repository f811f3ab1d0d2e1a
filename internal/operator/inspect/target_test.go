package inspect

import (
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestATargetIsOneURLInAnySpelling(t *testing.T) {
	for _, c := range []struct {
		pasted, item string
		same         bool
	}{
		{"https://w.test/a/b.jpg", "http://W.TEST:80/a/b.jpg", true},
		{" w.test/a/b.jpg#top ", "https://w.test/a/b.jpg", true},
		{"https://w.test/café.jpg", "https://w.test/caf%c3%a9.jpg", true},
		{"https://w.test/caf%C3%A9.jpg", "https://w.test/café.jpg", true},
		{"https://w.test/a b", "https://w.test/a%20b", true},
		{"https://w.test/a%20b", "https://w.test/a b", true},
		{"https://w.test/%7Ba%7D", "https://w.test/{a}", true},
		{"https://w.test", "https://w.test/", true},
		{"https://w.test/a/b.jpg", "https://w.test/a/b.jpg.webp", false},
		{"https://w.test/a/b.jpg", "https://w.test/A/B.JPG", false},
		{"https://w.test/a/b.jpg", "https://w.test/a/b.jpg?v=2", false},
		{"https://w.test/a/b.jpg", "https://w.test/a%2Fb.jpg", false},
		{"https://w.test/a/b.jpg", "https://w.test:8443/a/b.jpg", false},
	} {
		if got := parseTarget(c.pasted).is(c.item); got != c.same {
			t.Errorf("%q is %q: %v", c.pasted, c.item, got)
		}
	}
	for _, text := range []string{"", "b.jpg", "/a/b.jpg", "a/b.jpg", "release=7", "https://w.test/a/../b"} {
		if parseTarget(text) != nil {
			t.Errorf("%q is taken for a URL", text)
		}
	}
}

func TestOnlyAPatternForContentSelectsATarget(t *testing.T) {
	for subject, want := range map[cdni.Subject]bool{cdni.Content: true, cdni.Metadata: false} {
		s := cdni.Spec{Subject: subject, Type: cdni.Pattern, Match: cdni.Match{Expr: "https://w.test/caf%C3%A9/*"}}
		if got := parseTarget("https://w.test/café/menu").selectedBy(s, s.Match.Expr); got != want {
			t.Errorf("for %s: %v", subject, got)
		}
	}
}
