package signing

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

// Claims are those of section 2.1. Any other is neither checked nor passed on.
type Claims struct {
	Issuer    *string           `json:"iss,omitzero"`
	Subject   *string           `json:"sub,omitzero"`
	Audience  peer.List[string] `json:"aud,omitzero"`
	Expires   *float64          `json:"exp,omitzero"`
	NotBefore *float64          `json:"nbf,omitzero"`
	IssuedAt  *float64          `json:"iat,omitzero"`
	Nonce     *string           `json:"jti,omitzero"`
	Version   *int              `json:"cdniv,omitzero"`
	Critical  *string           `json:"cdnicrit,omitzero"`
	Client    *string           `json:"cdniip,omitzero"`
	Container *string           `json:"cdniuc,omitzero"`
	// These three are for renewal: the lifetime in seconds, 1 for a cookie, and the segments of its path.
	Lifetime  *float64 `json:"cdniets,omitzero"`
	Transport *int     `json:"cdnistt,omitzero"`
	Depth     *uint    `json:"cdnistd,omitzero"`
}

// The values of s-uri-signing (section 4.5) that reject.
const (
	BadSignature = 400
	BadIssuer    = 401
	BadSubject   = 402
	BadAudience  = 403
	Expired      = 404
	TooEarly     = 405
	Replayed     = 407
	BadVersion   = 408
	Critical     = 409
	BadClient    = 410
	BadContainer = 411
	Malformed    = 500
)

// Rejection says why a request is not authorized. Its text is fit for the one who made it.
type Rejection struct {
	Code   int
	Reason string
}

func (r *Rejection) Error() string { return fmt.Sprintf("%s (s-uri-signing %d)", r.Reason, r.Code) }

func reject(code int, format string, args ...any) error {
	return &Rejection{code, fmt.Sprintf(format, args...)}
}

// Verifier checks the tokens of one signer.
type Verifier struct {
	Keys *Ring
	// Renewal, if it is set, has the keys of the tokens that are renewed here.
	Renewal *Ring
	// Issuers may be empty, for any. A token that has an audience must have one of Audiences.
	Issuers, Audiences []string
	// Header is for tokens that come without theirs (section 2.2).
	Header string
}

// Token has been verified for one request, except for its nonce, which the caller must check.
type Token struct {
	Claims
	// URI is that of the request, normal and with no token.
	URI string

	keys *Keys
	key  jose.JSONWebKey
}

// Verify checks a token for a URI that it has been cut from. An error that is
// no *Rejection means that the keys cannot be had.
func (v *Verifier) Verify(ctx context.Context, token, uri string, client netip.Addr) (*Token, error) {
	t := &Token{URI: Normalize(uri)}
	if v.Header != "" && strings.Count(token, ".") == 1 {
		token = v.Header + "." + token
	}
	signed, err := jose.ParseSignedCompact(token, signatureAlgorithms)
	switch {
	case token == "":
		return nil, reject(Malformed, "the request has no token")
	case t.URI == "":
		return nil, reject(Malformed, "the URI is not an http or https one")
	case err != nil:
		return nil, reject(Malformed, "the token is not a signed JWT")
	}
	payload, err := v.verifySignature(ctx, signed, t)
	if err != nil {
		return nil, err
	}
	if t.Claims, err = peer.Decode[Claims]("claims", payload); err != nil {
		return nil, reject(Malformed, "%v", err)
	}
	if err := cmp.Or(v.checkForm(t), t.checkTime(), t.checkRequest(client)); err != nil {
		return nil, err
	}
	return t, nil
}

// verifySignature returns the payload, and notes in t which keys verified it.
func (v *Verifier) verifySignature(ctx context.Context, signed *jose.JSONWebSignature, t *Token) (payload []byte, err error) {
	if t.keys, err = v.Keys.Keys(ctx); err != nil {
		return nil, err
	}
	payload, t.key = t.keys.verify(signed)
	if payload == nil && v.Renewal != nil {
		if own, err := v.Renewal.Keys(ctx); err == nil {
			payload, t.key = own.verify(signed)
		}
	}
	if payload == nil { // Its key may be newer than the set in hand.
		if newer, _ := v.Keys.newerThan(ctx, minReloadInterval); newer != nil && newer != t.keys {
			t.keys = newer
			payload, t.key = newer.verify(signed)
		}
	}
	if payload == nil {
		return nil, reject(BadSignature, "the signature is not that of a known key")
	}
	return payload, nil
}

func (v *Verifier) checkForm(t *Token) error {
	switch {
	case t.Version != nil && *t.Version != 1:
		return reject(BadVersion, "cdniv is %d, and only 1 is known", *t.Version)
	case t.Critical != nil:
		return reject(Critical, "cdnicrit is %.60q, and no extension is known", *t.Critical)
	case len(v.Issuers) > 0 && (t.Issuer == nil || !slices.Contains(v.Issuers, *t.Issuer)):
		return reject(BadIssuer, "iss is not one that is accepted")
	case t.Audience != nil && !slices.ContainsFunc(t.Audience, func(a string) bool { return slices.Contains(v.Audiences, a) }):
		return reject(BadAudience, "aud does not name this CDN")
	case t.Transport != nil && t.Lifetime == nil:
		return reject(Malformed, "cdnistt needs cdniets")
	}
	if t.Subject != nil {
		if _, err := t.keys.decrypt(*t.Subject); errors.Is(err, errNoJWE) {
			return reject(BadSubject, "sub: %v", err)
		}
	}
	return nil
}

func seconds(t time.Time) float64 { return float64(t.UnixMicro()) / 1e6 }

// Time returns the time in a claim. One that is absent, or too far off, is the end of the year 9999.
func Time(claim *float64) time.Time {
	const last = 253402300799
	if claim == nil {
		return time.Unix(last, 0).UTC()
	}
	return time.Unix(int64(math.Ceil(max(0, min(*claim, last)))), 0).UTC()
}

// checkTime allows no leeway, since the standard forbids any.
func (t *Token) checkTime() error {
	switch now := seconds(time.Now()); {
	case t.Expires != nil && *t.Expires <= now:
		return reject(Expired, "the token expired at %s", Time(t.Expires).Format(time.RFC3339))
	case t.NotBefore != nil && *t.NotBefore > now:
		return reject(TooEarly, "the token is not valid before %s", Time(t.NotBefore).Format(time.RFC3339))
	}
	return nil
}

func (t *Token) checkRequest(client netip.Addr) error {
	if t.Client != nil {
		value, err := t.keys.decrypt(*t.Client)
		if err != nil {
			return reject(BadClient, "cdniip: %v", err)
		}
		if network, err := footprint.ParseNetwork(strings.Trim(value, "[]")); err != nil || !network.Contains(client.Unmap()) {
			return reject(BadClient, "cdniip does not have the client's address")
		}
	}
	if t.Container == nil { // It would open all of the signer's content.
		return reject(BadContainer, "the token has no cdniuc, so it names no URI")
	}
	if err := CheckContainer(*t.Container, t.URI); err != nil {
		return reject(BadContainer, "cdniuc: %v", err)
	}
	return nil
}
