package signing

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const there = "https://e.test/s/films/a.mp4"

func all(string, string) bool { return true }

func payload(token string) string {
	return string(must(base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1])))
}

// redirect returns the token for there, and its claims as they are written.
func redirect(t *testing.T, s Signer, claims string) (next, written string) {
	v := &Verifier{Keys: Fixed(keysOf("studio", "studio-enc")), Audiences: []string{"transit"}}
	s.Issuer, s.Attribute = "transit", "N"
	bare, next, _ := Cut(must(s.Redirect(t.Context(), must(v.Verify(t.Context(), token("studio", claims), film, viewer)), there, all)), "N")
	if bare != there {
		t.Errorf("the location is %s", bare)
	}
	return next, payload(next)
}

// Sections 2.1.1 to 2.1.14.
func TestARedirectionKeepsUpdatesOrLeavesOutEachClaim(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		one, next := `"cdniuc":"`+Hash(film)+`"`, `"cdniuc":"`+Hash(there)+`"`
		sub, ip := `"sub":`+sealed("studio-enc", "viewer 1"), `"cdniip":`+sealed("studio-enc", "192.0.2.7")
		for claims, want := range map[string]string{
			one: next,
			one + `,"iss":"studio","aud":"transit","iat":5,"private":1`:               fmt.Sprint(`"iat":`, now, ",", next),
			one + `,"exp":4102444800.5,"nbf":7,"jti":"n","cdniv":1`:                   `"exp":4102444800.5,"nbf":7,"jti":"n","cdniv":1,` + next,
			one + `,"cdniets":30,"cdnistt":1,"cdnistd":0`:                             next + `,"cdniets":30,"cdnistt":1,"cdnistd":0`,
			one + "," + sub + "," + ip:                                                sub + "," + ip + "," + next,
			`"cdniuc":"regex:https://w\\.test/films/a\\.mp4|https://other\\.test/.*"`: `"cdniuc":"regex:^(https://e\\.test/s/films/a\\.mp4$)$"`,
			``: `"cdniuc":"regex:^(https://e\\.test/s/.*)$"`,
		} {
			if _, got := redirect(t, Signer{Keys: Fixed(keysOf("east"))}, claims); got != `{"iss":"transit",`+want+"}" {
				t.Errorf("{%s}\nbecame %s\nwant   %s", claims, got, want)
			}
		}

		// The same values, for a downstream that has other keys.
		east := Fixed(keysOf("retired", "east", "east-enc"))
		signed, _ := redirect(t, Signer{Keys: east, KeyID: "east", Audience: "east", RegexOnly: true}, one+","+sub+","+ip)
		got := must((&Verifier{Keys: Fixed(keysOf("east", "east-enc")), Audiences: []string{"east"}}).Verify(t.Context(), signed, there, viewer))
		if subject := must(got.keys.decrypt(*got.Subject)); subject != "viewer 1" || *got.Container != `regex:^(https://e\.test/s/films/a\.mp4)$` || got.Audience[0] != "east" {
			t.Errorf("got %q in %s", subject, payload(signed))
		}
	})
}

func TestANewContainerAllowsNothingThatTheOldDoesNot(t *testing.T) {
	random := rand.New(rand.NewPCG(9246, 1))
	some := func(n int, parts ...string) (s string) {
		for range n {
			s += parts[random.IntN(len(parts))]
		}
		return s
	}
	path := func() string {
		return "/" + some(random.IntN(5), "a", "b", "A", "/", "1", ".ts") + some(1, "", "", "?a")
	}
	carried := 0
	for tried := 0; tried < 1500; {
		expr := some(1, `https://w\.test/`, `https?://w\.test/`, `[^:]*://[^/]*/`, `.*`, `^https://w.test/`) +
			some(random.IntN(4), "a", "b", "/", ".*", "[^/]*", "(a|b)+", `\.ts`, "[0-9]", `(\?.*)?`, "$", "|.*b")
		old, asked := regexp.MustCompile("^(?:"+expr+")$"), path()
		if !old.MatchString("https://w.test" + asked) {
			continue
		}
		tried++
		// The upstream has all of its host, or only the folders below its root.
		own := "https://w.test/" + some(1, "", "a/")
		s, from := &Signer{RegexOnly: random.IntN(2) == 0}, &Token{URI: "https://w.test" + asked, Claims: Claims{Container: new(regexForm + expr)}}
		container := s.container(from, "https://e.test/s"+asked, func(folder, _ string) bool { return strings.HasPrefix(folder, own) })
		if err := CheckContainer(container, "https://e.test/s"+asked); err != nil {
			t.Fatalf("%s became %s, which lacks %s: %v", expr, container, asked, err)
		}
		for range 40 {
			other := path()
			allowed, owned := old.MatchString("https://w.test"+other), strings.HasPrefix("https://w.test"+other, own)
			if has := CheckContainer(container, "https://e.test/s"+other) == nil; has && other != asked {
				if carried++; !allowed || !owned {
					t.Fatalf("%s became %s, which has %s too", expr, container, other)
				}
			} else if !has && allowed && owned && strings.HasPrefix(from.URI, own) {
				t.Fatalf("%s became %s, which has lost %s", expr, container, other)
			}
			for _, outside := range []string{"https://e.test/t", "http://e.test/s", "https://exetest/s", "https://n.test/e.test/s"} {
				if CheckContainer(container, outside+other) == nil {
					t.Fatalf("%s became %s, which has %s", expr, container, outside+other)
				}
			}
		}
	}
	if carried < 1000 {
		t.Errorf("only %d other URIs were allowed, which shows little", carried)
	}
}

// Section 3.
func TestARenewedTokenLastsFromWhenTheLastWasUsed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		v := &Verifier{Keys: Fixed(keysOf("studio")), Renewal: Fixed(keysOf("own"))}
		for claims, want := range map[string]string{
			`"cdnistt":1`: "/", `"cdnistt":1,"cdnistd":1`: "/films", `"cdnistt":1,"cdnistd":2`: "/films/a.mp4", `"cdnistt":1,"cdnistd":3`: "", `"cdnistt":0`: "", `"cdniv":1`: "",
		} {
			cookie := v.Renew(t.Context(), must(v.Verify(t.Context(), token("studio", `"cdniets":30,`+claims), film, viewer)))
			if (cookie == nil) != (want == "") || cookie != nil && (cookie.Path != want || !cookie.Secure || !cookie.HttpOnly) {
				t.Errorf("%s: got %v, want the path %q", claims, cookie, want)
			}
		}
		last := token("studio", fmt.Sprint(`"cdniets":30,"cdnistt":1,"exp":`, now+25))
		for range 3 {
			time.Sleep(20 * time.Second)
			last = v.Renew(t.Context(), must(v.Verify(t.Context(), last, film, viewer))).Value
		}
		if got := codeOf((&Verifier{Keys: v.Keys}).Verify(t.Context(), last, film, viewer)); got != BadSignature {
			t.Errorf("it was not signed by the key for renewal: %d", got)
		}
		time.Sleep(30 * time.Second)
		if got := codeOf(v.Verify(t.Context(), last, film, viewer)); got != Expired {
			t.Errorf("after a pause it gets %d", got)
		}
	})
}
