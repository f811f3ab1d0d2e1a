package dropin

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Signature is what a signed request says of itself.
type Signature struct {
	// KeyID names who has signed it.
	KeyID string
	// Key is the same only for a replay of the request. It is empty where the API has its own way to know a repeat.
	Key string
	// MaxBody is the size in bytes of the largest body that is taken with it.
	MaxBody int64

	at     time.Time
	maxAge time.Duration
	given  string
	// expected returns the signature that a request has with a secret.
	expected func(r Signed, secret string) string
}

// Signed is a request as its sender has seen it.
type Signed struct {
	Method string
	// URL is absolute.
	URL    string
	Header http.Header
	// Digest is the SHA-256 of the body, and Size its length.
	Digest [sha256.Size]byte
	Size   int
}

// CheckAge refuses a request that was signed too long before a time, or after it.
func (s *Signature) CheckAge(now time.Time) error {
	if now.Sub(s.at).Abs() > s.maxAge {
		return &Error{http.StatusUnauthorized, "RequestExpired", fmt.Sprintf(
			"the request was signed at %s, which is more than %s from tcdn's time, %s", s.at.UTC().Format(time.RFC3339), s.maxAge, now.UTC().Format(time.RFC3339))}
	}
	return nil
}

// Matches reports whether the request was signed with a secret. Its time does not depend on where the signatures differ.
func (s *Signature) Matches(r Signed, secret string) bool {
	expected := s.expected(r, secret)
	return expected != "" && hmac.Equal([]byte(expected), []byte(s.given))
}

var signatureV4 = lazy.Regexp(`^AWS4-HMAC-SHA256 +Credential=([^/]+)/\d{8}/([\w-]+)/cloudfront/aws4_request, *SignedHeaders=([\w;-]+), *Signature=(\w+)$`)

// AWSSignature reads one of Signature Version 4, for CloudFront.
func AWSSignature(h http.Header) (*Signature, error) {
	found := signatureV4().FindStringSubmatch(h.Get("Authorization"))
	at, err := time.Parse("20060102T150405Z", h.Get("X-Amz-Date"))
	if found == nil || err != nil {
		return nil, &Error{http.StatusUnauthorized, "MissingAuthenticationToken",
			"sign the request for cloudfront with Signature Version 4; the access key's ID is an upstream's name, and its secret is that upstream's token"}
	}
	keyID, region, headers := found[1], found[2], strings.Split(found[3], ";")
	return &Signature{KeyID: keyID, MaxBody: 1 << 20, at: at, maxAge: 5 * time.Minute, given: found[4], expected: func(r Signed, secret string) string {
		u, err := url.Parse(r.URL)
		if err != nil {
			return ""
		}
		again := &http.Request{Method: r.Method, Host: u.Host, URL: &url.URL{Path: u.Path, RawPath: u.RawPath, RawQuery: u.RawQuery}, Header: http.Header{}}
		for _, name := range headers {
			switch name {
			case "host", "x-amz-date": // The signer adds them.
			case "content-length":
				again.ContentLength = int64(r.Size)
			default: // In lower case it signs even those that it would leave out, as other SDKs do.
				again.Header[name] = r.Header.Values(name)
			}
		}
		// A signer keeps the key that it has derived for an ID, whatever the secret, so none may be used twice.
		err = v4.NewSigner().SignHTTP(context.Background(), aws.Credentials{AccessKeyID: keyID, SecretAccessKey: secret}, again, hex.EncodeToString(r.Digest[:]), "cloudfront", region, at)
		if _, signature, _ := strings.Cut(again.Header.Get("Authorization"), "Signature="); err == nil {
			return signature
		}
		return ""
	}}, nil
}

var edgeGrid = lazy.Regexp(`^(EG1-HMAC-SHA256 client_token=([^;]+);access_token=[^;]*;timestamp=([^;]+);nonce=[^;]*;)signature=([\w+/=]{44})$`)

// EdgeGridSignature reads one of Akamai's. Akamai's own signer takes no time or nonce
// from its caller, and so cannot check one. The tests compare this with it.
func EdgeGridSignature(h http.Header) (*Signature, error) {
	unsigned := &Error{Status: http.StatusUnauthorized, Detail: "sign the request with EdgeGrid; client_token is an upstream's name, and client_secret is that upstream's token"}
	found := edgeGrid().FindStringSubmatch(h.Get("Authorization"))
	if found == nil {
		return nil, unsigned
	}
	at, err := time.Parse("20060102T15:04:05-0700", found[3])
	if err != nil {
		return nil, unsigned
	}
	// Clients sign only the first 128 KiB of a body, so the rest of a longer one could be anybody's.
	s := &Signature{KeyID: found[2], Key: "\x01edgegrid\x01" + found[3] + found[4], MaxBody: 128 << 10, at: at, maxAge: 30 * time.Second, given: found[4]}
	s.expected = func(r Signed, secret string) string {
		scheme, rest, _ := strings.Cut(r.URL, "://")
		host, target, _ := strings.Cut(rest, "/")
		digest := ""
		if r.Method == http.MethodPost && r.Size > 0 {
			digest = base64.StdEncoding.EncodeToString(r.Digest[:])
		}
		return mac(mac(secret, found[3]), strings.Join([]string{r.Method, scheme, host, "/" + target, "", digest, found[1]}, "\t"))
	}
	return s, nil
}

func mac(key, message string) string {
	h := hmac.New(sha256.New, []byte(key))
	h.Write([]byte(message))
	return base64.StdEncoding.EncodeToString(h.Sum(nil))
}
