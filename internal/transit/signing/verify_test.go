package signing

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
)

const (
	film = "https://w.test/films/a.mp4"
	// now is when the clock of a bubble starts.
	now = 946684800
)

var (
	b64    = base64.RawURLEncoding.EncodeToString
	viewer = netip.MustParseAddr("192.0.2.7")
)

func secret(name string) []byte {
	sum := sha256.Sum256([]byte(name))
	return sum[:]
}

// set has a key for each name. One that ends in "-enc" is for encryption.
func set(names ...string) string {
	for i, name := range names {
		use := map[bool]string{true: "enc", false: "sig"}[strings.HasSuffix(name, "-enc")]
		names[i] = fmt.Sprintf(`{"kty":"oct","use":%q,"kid":%q,"k":%q}`, use, name, b64(secret(name)))
	}
	return `{"keys":[` + strings.Join(names, ",") + "]}"
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func keysOf(names ...string) *Keys { return must(ParseKeys([]byte(set(names...)))) }

// token is made without the library, which is then not the judge of its own output.
// Unless the claims have a cdniuc, it is for any URI.
func token(key, claims string) string {
	if !strings.Contains(claims, "cdniuc") {
		claims = strings.TrimSuffix(`"cdniuc":"regex:.*",`+claims, ",")
	}
	signed := b64([]byte(`{"alg":"HS256"}`)) + "." + b64([]byte("{"+claims+"}"))
	mac := hmac.New(sha256.New, secret(key))
	mac.Write([]byte(signed))
	return signed + "." + b64(mac.Sum(nil))
}

func sealed(key, value string) string { return `"` + must(keysOf("any", key).Encrypt(value)) + `"` }

func codeOf(_ *Token, err error) int {
	if r, ok := errors.AsType[*Rejection](err); ok {
		return r.Code
	}
	return map[bool]int{true: 200, false: -1}[err == nil]
}

// Sections 2.1 and 4.5.
func TestEachClaimIsCheckedAndHasItsCode(t *testing.T) {
	sum := sha256.Sum256([]byte(film))
	synctest.Test(t, func(t *testing.T) {
		v := &Verifier{Keys: Fixed(keysOf("old", "studio", "studio-enc")), Audiences: []string{"transit"}}
		for claims, want := range map[string]int{
			``: 200, `"iss":"anybody","iat":1,"jti":"n","cdniv":1,"unknown":[]`: 200,
			fmt.Sprint(`"exp":`, now+1): 200, fmt.Sprint(`"exp":`, now): Expired, `"exp":1e300`: 200, `"exp":"soon"`: Malformed,
			fmt.Sprint(`"nbf":`, now): 200, fmt.Sprint(`"nbf":`, now, ".5"): TooEarly,
			`"aud":"transit"`: 200, `"aud":["a","transit"]`: 200, `"aud":"a"`: BadAudience, `"aud":[]`: BadAudience,
			`"cdniv":2`: BadVersion, `"cdnicrit":"x","x":1`: Critical, `"cdnicrit":""`: Critical,
			`"sub":` + sealed("studio-enc", "viewer 1"): 200, `"sub":` + sealed("further-enc", "viewer 1"): 200, `"sub":"viewer 1"`: BadSubject,
			`"cdniip":` + sealed("studio-enc", "192.0.2.0/24"): 200, `"cdniip":` + sealed("studio-enc", "192.0.2.7"): 200,
			`"cdniip":` + sealed("studio-enc", "[2001:db8::1/32]"): BadClient, `"cdniip":` + sealed("further-enc", "192.0.2.7"): BadClient, `"cdniip":"192.0.2.7"`: BadClient,
			`"cdniuc":"hash:sha-256;` + b64(sum[:]) + `"`: 200, `"cdniuc":"hash:sha-256-128;` + b64(sum[:16]) + `"`: 200,
			`"cdniuc":"` + Hash(film+"?x") + `"`: BadContainer, `"cdniuc":"hash:md5;AA"`: BadContainer, `"cdniuc":"` + film + `"`: BadContainer, `"cdniuc":""`: BadContainer, `"no-cdniuc":1`: BadContainer,
			`"cdniuc":"regex:[^:]*://w\\.test/films/[[:alpha:]]\\.mp4"`: 200, `"cdniuc":"regex:films"`: BadContainer, `"cdniuc":"regex:https://w.test/films/a"`: BadContainer,
			`"cdniuc":"regex:h)|(x"`: BadContainer, `"cdnistt":1,"cdniets":30`: 200, `"cdnistt":1`: Malformed, `"cdnistd":-1`: Malformed,
		} {
			if got := codeOf(v.Verify(t.Context(), token("studio", claims), "HTTPS://w.test:443/films/./%61.mp4", viewer)); got != want {
				t.Errorf("{%.100s}: got %d, want %d", claims, got, want)
			}
		}
		v.Issuers = []string{"studio"}
		for claims, want := range map[string]int{`"iss":"studio"`: 200, `"iss":"Studio"`: BadIssuer, ``: BadIssuer} {
			if got := codeOf(v.Verify(t.Context(), token("studio", claims), film, viewer)); got != want {
				t.Errorf("{%s}: got %d, want %d", claims, got, want)
			}
		}
	})
}

func TestOnlyASignatureByAKnownKeyCounts(t *testing.T) {
	good := strings.Split(token("studio", `"iss":"a"`), ".")
	v := &Verifier{Keys: Fixed(keysOf("studio", "studio-enc")), Header: good[0]}
	for name, c := range map[string]struct {
		token string
		want  int
	}{
		"with its header from the config": {good[1] + "." + good[2], 200},
		"by another key":                  {token("other", ""), BadSignature},
		"by a key for encryption":         {token("studio-enc", ""), BadSignature},
		"with other claims":               {good[0] + "." + b64([]byte("{}")) + "." + good[2], BadSignature},
		"with no algorithm":               {b64([]byte(`{"alg":"none"}`)) + "." + good[1] + ".", Malformed},
		"of no form":                      {"token", Malformed},
		"that is empty":                   {"", Malformed},
	} {
		if got := codeOf(v.Verify(t.Context(), c.token, film, viewer)); got != c.want {
			t.Errorf("a token %s: got %d, want %d", name, got, c.want)
		}
	}
}
