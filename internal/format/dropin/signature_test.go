package dropin

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strings"
	"testing"
	"time"

	akamaisSigner "github.com/akamai/AkamaiOPEN-edgegrid-golang/v13/pkg/edgegrid"
	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

const secret, signedURL, signedBody = "s3cret", "https://tcdn.test:8443/a%20b/c?z=1&a=%2F", `{"objects":[1]}`

// signers sign with their makers' own code.
var signers = map[string]struct {
	sign func(*http.Request) error
	read func(http.Header) (*Signature, error)
	age  time.Duration
}{
	"aws": {func(r *http.Request) error {
		digest := sha256.Sum256([]byte(signedBody))
		keys := aws.Credentials{AccessKeyID: "studio", SecretAccessKey: secret, SessionToken: "left over"}
		return v4.NewSigner().SignHTTP(r.Context(), keys, r, hex.EncodeToString(digest[:]), "cloudfront", "eu-west-1", time.Now())
	}, AWSSignature, 5 * time.Minute},
	"edgegrid": {func(r *http.Request) error {
		akamaisSigner.Config{ClientToken: "studio", ClientSecret: secret, AccessToken: "any", MaxBody: akamaisSigner.MaxBodySize}.SignRequest(r)
		return nil
	}, EdgeGridSignature, 30 * time.Second},
}

func signedBy(t testing.TB, maker string) Signed {
	r, err := http.NewRequestWithContext(t.Context(), http.MethodPost, signedURL, strings.NewReader(signedBody))
	if err == nil {
		r.Header.Set("Content-Type", "text/xml")
		err = signers[maker].sign(r)
	}
	if err != nil {
		t.Fatal(err)
	}
	return Signed{r.Method, signedURL, r.Header, sha256.Sum256([]byte(signedBody)), len(signedBody)}
}

func TestASignatureHoldsForJustItsRequestAndSecret(t *testing.T) {
	for maker, signer := range signers {
		signed := signedBy(t, maker)
		s, err := signer.read(signed.Header)
		if err != nil || s.KeyID != "studio" {
			t.Fatalf("%s: %+v, %v", maker, s, err)
		}
		// The right secret comes between two wrong ones, since a signer that is used again remembers the first.
		if s.Matches(signed, "wrong") || !s.Matches(signed, secret) || s.Matches(signed, "") {
			t.Errorf("%s: it does not hold for its own secret alone", maker)
		}
		for what, change := range map[string]func(*Signed){
			"body":   func(r *Signed) { r.Digest[0]++ },
			"method": func(r *Signed) { r.Method = http.MethodDelete },
			"host":   func(r *Signed) { r.URL = strings.Replace(r.URL, ":8443", "", 1) },
			"path":   func(r *Signed) { r.URL = strings.Replace(r.URL, "/c?", "/d?", 1) },
			"query":  func(r *Signed) { r.URL += "&b=2" },
		} {
			changed := signed
			if change(&changed); s.Matches(changed, secret) {
				t.Errorf("%s: it holds for another %s", maker, what)
			}
		}
		for off, fresh := range map[time.Duration]bool{0: true, signer.age / 2: true, -signer.age / 2: true, 2 * signer.age: false, -2 * signer.age: false} {
			if err := s.CheckAge(time.Now().Add(off)); (err == nil) != fresh {
				t.Errorf("%s, %s from its time: %v", maker, off, err)
			}
		}
	}
}

// Some SDKs sign headers that the one for Go leaves out.
func TestAnAWSSignatureCoversEveryHeaderThatItNames(t *testing.T) {
	header := http.Header{"X-Amz-Date": {"20260101T000000Z"}, "User-Agent": {"a"}}
	header.Set("Authorization", "AWS4-HMAC-SHA256 Credential=studio/20260101/us-east-1/cloudfront/aws4_request,SignedHeaders=host;user-agent;x-amz-date,Signature=0")
	s, err := AWSSignature(header)
	if err != nil {
		t.Fatal(err)
	}
	signed := Signed{Method: http.MethodGet, URL: signedURL, Header: header}
	before := s.expected(signed, secret)
	if header.Set("User-Agent", "b"); s.expected(signed, secret) == before {
		t.Error("User-Agent is left out")
	}
}

func FuzzSignature(f *testing.F) {
	for maker := range signers {
		signed := signedBy(f, maker)
		f.Add(signed.Header.Get("Authorization"), signed.Header.Get("X-Amz-Date"), signed.URL)
	}
	f.Fuzz(func(t *testing.T, authorization, date, url string) {
		header := http.Header{"Authorization": {authorization}, "X-Amz-Date": {date}}
		for maker, signer := range signers {
			if s, err := signer.read(header); err == nil && s.Matches(Signed{Method: http.MethodPost, URL: url, Header: header}, "nobody has this") {
				t.Errorf("%s: it holds without the secret", maker)
			}
		}
	})
}
