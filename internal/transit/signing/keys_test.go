package signing

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
)

func TestAPrivateKeySignsAndItsPublicKeyOnlyVerifies(t *testing.T) {
	for name, private := range map[string]crypto.Signer{
		"P-256": must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), "P-521": must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader)),
		"RSA": must(rsa.GenerateKey(rand.Reader, 2048)), "Ed25519": ed25519.NewKeyFromSeed(secret("seed")),
	} {
		jwk := jose.JSONWebKey{Key: private, KeyID: name}
		own, public := must(ParseKeys(must(jwk.MarshalJSON()))), must(ParseKeys(must(jwk.Public().MarshalJSON())))
		_, signed, _ := Cut(must(must(own.Signing(name)).Sign(film, Attribute, &Claims{Container: new(Hash(film))})), Attribute)
		for _, keys := range []*Keys{own, public} {
			v := &Verifier{Keys: Fixed(keys)}
			if good, bad := codeOf(v.Verify(t.Context(), signed, film, viewer)), codeOf(v.Verify(t.Context(), token(name, ""), film, viewer)); good != 200 || bad != BadSignature {
				t.Errorf("%s: its token gets %d, and one by a secret %d", name, good, bad)
			}
		}
		if _, err := public.Signing(""); err == nil {
			t.Errorf("%s: its public key signs", name)
		}
		if name == "Ed25519" {
			continue
		}
		jwk.Use = "enc"
		with := func(k jose.JSONWebKey) *Keys {
			return must(ParseKeys([]byte(strings.Replace(set("a"), "]", ","+string(must(k.MarshalJSON()))+"]", 1))))
		}
		if plain, err := with(jwk).decrypt(must(with(jwk.Public()).Encrypt("a claim"))); plain != "a claim" {
			t.Errorf("%s: a claim came back as %q: %v", name, plain, err)
		}
	}
}

func TestATokenNamesItsKey(t *testing.T) {
	for _, material := range []crypto.PrivateKey{secret("a"), ed25519.NewKeyFromSeed(secret("a"))} {
		for _, id := range []string{"2026-12", ""} {
			signed := must(Key{jose.JSONWebKey{Key: material, KeyID: id}}.sign(&Claims{}))
			if got := must(jose.ParseSignedCompact(signed, signatureAlgorithms)).Signatures[0].Protected.KeyID; got != id {
				t.Errorf("%T: the kid is %q, want %q", material, got, id)
			}
		}
	}
}

func TestABadSetIsNamedAndNoKeyIsShown(t *testing.T) {
	for data, want := range map[string]string{
		"{\n\"keys\": [hunter2]}":                "not valid JSON, at line 2",
		"":                                       "not valid JSON",
		`["hunter2"]`:                            "it has no key for signatures",
		set("a-enc"):                             "it has no key for signatures",
		`{"keys":[{"kty":"new","k":"hunter2"}]}`: "it has no key for signatures",
		`{"keys":[{"kty":"oct","k":"hunter2A"}]}`: "keys[0] has 48 bits, which is too few for HS256",
		`{"keys":[{"kty":"oct","k":"hunter2!"}]}`: "keys[0] is not a JWK",
	} {
		if _, err := ParseKeys([]byte(data)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", data, err, want)
		}
	}
	if _, err := ParseKeys([]byte("\xef\xbb\xbf\r\n" + set("a") + "\r\n")); err != nil {
		t.Errorf("with a BOM and CRLF: %v", err)
	}
}

func TestKeysRotateAndTheLastGoodSetStands(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		served, loads, troubles := "", 0, 0
		v := &Verifier{Keys: &Ring{MaxAge: time.Minute, OnError: func(error) { troubles++ }, Load: func(context.Context) ([]byte, error) {
			if loads++; served == "" {
				return nil, errors.New("away")
			}
			return []byte(served), nil
		}}}
		for i, step := range []struct {
			after       time.Duration
			served, key string
			want, loads int
		}{
			{0, "", "old", -1, 1},
			{time.Second, set("old"), "old", 200, 2},
			{0, set("new", "old"), "new", BadSignature, 2}, // Forged tokens cannot make it read the set at will.
			{time.Second, set("new", "old"), "new", 200, 3},
			{time.Second, set("new"), "old", 200, 3},
			{time.Minute, set("new"), "old", BadSignature, 4},
			{time.Minute, "{", "new", 200, 5},
			{time.Minute, "{", "new", 200, 6},
		} {
			time.Sleep(step.after)
			served = step.served
			if got := codeOf(v.Verify(t.Context(), token(step.key, ""), film, viewer)); got != step.want || loads != step.loads {
				t.Errorf("step %d: got %d after %d loads, want %d after %d", i, got, loads, step.want, step.loads)
			}
		}
		if troubles != 2 {
			t.Errorf("two troubles were told %d times", troubles)
		}
	})
}
