package signing

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/tcdn/tcdn/internal/transit/peer"
)

// Bearer is a JWT that a caller has sent as its credential (RFC 7519). Until Check has passed, it is only the caller's word.
type Bearer struct {
	Issuer, Subject string

	signed *jose.JSONWebSignature
}

// ErrNoKeys means that a token could not be checked, and may be good.
var ErrNoKeys = errors.New("the keys that verify the JWT cannot be read just now")

// ParseBearer returns nil for a token that is no signed JWT.
func ParseBearer(token string) *Bearer {
	signed, err := jose.ParseSignedCompact(token, signatureAlgorithms)
	if err != nil {
		return nil
	}
	claims, err := peer.Decode[jwt.Claims]("claims", signed.UnsafePayloadWithoutVerification())
	if err != nil {
		return nil
	}
	return &Bearer{claims.Issuer, claims.Subject, signed}
}

// clockSkew is how far the issuer's clock may be ahead. Expiry gets no such allowance.
const clockSkew = time.Minute

// Check requires a signature by one of the keys, one of the audiences, and an expiry in the future.
func (b *Bearer) Check(ctx context.Context, keys *Ring, audiences []string) error {
	payload, err := (&Verifier{Keys: keys}).verifySignature(ctx, b.signed, &Token{})
	if _, rejected := errors.AsType[*Rejection](err); rejected {
		return errors.New("the JWT's signature is not that of a known key")
	}
	if err != nil {
		return ErrNoKeys
	}
	c, err := peer.Decode[jwt.Claims]("claims", payload)
	switch now := time.Now(); {
	case err != nil:
		return err
	case c.Expiry == nil:
		return errors.New("the JWT has no exp; it must expire")
	case !now.Before(c.Expiry.Time()):
		return errors.New("the JWT has expired")
	case c.NotBefore != nil && now.Add(clockSkew).Before(c.NotBefore.Time()):
		return errors.New("the JWT is not valid yet")
	case !slices.ContainsFunc(audiences, c.Audience.Contains):
		return fmt.Errorf("the JWT is not for this CDN; its aud must be %s", audiences[0])
	}
	return nil
}
