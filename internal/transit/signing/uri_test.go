package signing

import (
	"strings"
	"testing"
)

// Section 2.1.15.
func TestATokenIsCutFromWhereverItIs(t *testing.T) {
	for uri, want := range map[string]string{
		"/a?N=T": "/a", "/a?N=T&x=1": "/a?x=1", "/a?x=1&N=T": "/a?x=1", "/a?x=1&N=T&y=2": "/a?x=1&y=2", "/a?N=T#f": "/a#f",
		"/a;N=T/b.ts": "/a/b.ts", "/a;N=T;x=1/b.ts": "/a;x=1/b.ts", "/a;N=T?x=1": "/a?x=1", "/N=T/b.ts": "/b.ts",
		"/a?xN=1&N=T": "/a?xN=1", "/a?N=T&N=U": "/a?N=U",
	} {
		if bare, token, found := Cut("https://w.test"+uri, "N"); bare != "https://w.test"+want || token != "T" || !found {
			t.Errorf("%s: got %q and %q, want %s and T", uri, bare, token, want)
		}
	}
	for _, uri := range []string{"", "N=T", "https://w.test/a?xN=T", "https://w.test/a?n=T", "https://w.test/a?N"} {
		if bare, _, found := Cut(uri, "N"); found || bare != uri {
			t.Errorf("%q has no token, but became %q", uri, bare)
		}
	}
}

func TestSpellingsOfAURIHaveOneNormalForm(t *testing.T) {
	for uri, want := range map[string]string{
		"HTTPS://W.Test:443": "https://w.test/", "http://w.test:80?q": "http://w.test/?q", "http://w.test:443/": "http://w.test:443/", "http://w.test:/A": "http://w.test/A",
		"http://w.test/%7e%41%2f%c3%a9": "http://w.test/~A%2F%C3%A9", "http://w.test/é b": "http://w.test/%C3%A9%20b", "http://w.test/100%": "http://w.test/100%25",
		"http://w.test/a/./b/../c": "http://w.test/a/c", "http://w.test/a/%2E%2e/../b/..": "http://w.test/", "http://w.test/a//b?x=/../#f": "http://w.test/a//b?x=/../",
		"ftp://w.test/": "", "/a": "", "https:///a": "", "https://w test/": "",
	} {
		if got := Normalize(uri); got != want {
			t.Errorf("%s: got %q, want %q", uri, got, want)
		}
	}
}

func FuzzATokenComesOutAsItWentIn(f *testing.F) {
	for _, seed := range []string{"/a", "/a?", "/a?x=1&", "/%2e%2E/b;c", "/é?%zz", "/%%341"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, rest string) {
		uri := Normalize("https://w.test/" + rest)
		if again := Normalize(uri); again != uri {
			t.Fatalf("%q is not normal: it becomes %q", uri, again)
		}
		if bare, token, _ := Cut(attach(uri, Attribute, "a.b-c_d"), Attribute); !strings.Contains(uri, Attribute) && (bare != uri || token != "a.b-c_d") {
			t.Fatalf("%q became %q and %q", uri, bare, token)
		}
	})
}

func TestALiteralAlsoHasWhatTrafficServerDecodes(t *testing.T) {
	const want = `https://e\.test/(%C3%A9|é)(%20| )%2F%25%FF\?(%7C|\|)`
	if got := Literal("https://e.test/%c3%a9 %2f%25%ff?%7c"); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
