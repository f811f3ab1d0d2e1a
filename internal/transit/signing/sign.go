package signing

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Sign returns a URI with a token of these claims.
func (k Key) Sign(uri, attribute string, c *Claims) (string, error) {
	token, err := k.sign(c)
	return attach(uri, attribute, token), err
}

// Signer makes the tokens for one downstream.
type Signer struct {
	Keys *Ring
	// KeyID and Audience may be empty.
	KeyID, Issuer, Audience, Attribute string
	// RegexOnly is for a CDN that has no hash containers.
	RegexOnly bool
}

// Redirect signs the URI that a request is sent on to. The new token allows nothing that t
// does not. owns says whether all of a folder of t.URI is the upstream's, and moves as rest does.
func (s *Signer) Redirect(ctx context.Context, t *Token, to string, owns func(folder, rest string) bool) (string, error) {
	keys, err := s.Keys.Keys(ctx)
	if err != nil {
		return "", err
	}
	key, err := keys.Signing(s.KeyID)
	if err != nil {
		return "", err
	}
	normal := Normalize(to)
	if normal == "" {
		return "", errors.New("the location is no http or https URI")
	}
	c := t.Claims // Every claim that is not set below must be passed on unchanged.
	c.Issuer, c.Audience, c.Container = &s.Issuer, nil, new(s.container(t, normal, owns))
	if s.Audience != "" {
		c.Audience = []string{s.Audience}
	}
	if c.IssuedAt != nil {
		c.IssuedAt = new(math.Floor(seconds(time.Now())))
	}
	for name, claim := range map[string]**string{"sub": &c.Subject, "cdniip": &c.Client} {
		if *claim == nil || keys.enc == nil {
			continue
		}
		if plain, err := t.keys.decrypt(**claim); err == nil { // Otherwise it is meant for a CDN further on.
			sealed, err := keys.Encrypt(plain)
			if err != nil {
				return "", fmt.Errorf("%s: %w", name, err)
			}
			*claim = &sealed
		}
	}
	return key.Sign(to, s.Attribute, &c)
}

// Own signs a URI for a request that tcdn makes itself, at once.
func (s *Signer) Own(ctx context.Context, uri string) (string, error) {
	const lifetime = 5 * time.Minute // The other's clock may be ahead.
	claims := Claims{Expires: new(math.Floor(seconds(time.Now().Add(lifetime)))), Container: new(Hash(uri))}
	return s.Redirect(ctx, &Token{Claims: claims}, uri, nil)
}

// container returns the new token's container. The downstream's key is for every upstream, so the new one keeps to this upstream's content.
func (s *Signer) container(t *Token, to string, owns func(folder, rest string) bool) string {
	expr, many := strings.CutPrefix(*t.Container, regexForm)
	var exprs []string
	if many {
		exprs = movedRegexes(expr, t.URI, to, owns)
	}
	switch {
	case exprs == nil && !s.RegexOnly:
		return Hash(to)
	case exprs == nil || CheckContainer(Regex(exprs...), to) != nil || s.RegexOnly && Literal(to) != regexp.QuoteMeta(to):
		exprs = append(slices.Clip(exprs), Literal(to))
	}
	return Regex(exprs...)
}

// Renew returns the cookie with the next token (section 3), or nil if t asks for none or no key can sign it.
func (v *Verifier) Renew(ctx context.Context, t *Token) *http.Cookie {
	if t.Transport == nil || *t.Transport != 1 {
		return nil
	}
	_, path := splitURI(t.URI)
	segments, depth := strings.Split(path[1:], "/"), uint(0)
	if t.Depth != nil {
		depth = *t.Depth
	}
	key := Key{t.key}
	if v.Renewal != nil {
		if own, err := v.Renewal.Keys(ctx); err == nil {
			key, _ = own.Signing("") // With none, signing fails below.
		}
	}
	c, now := t.Claims, math.Floor(seconds(time.Now()))
	c.Expires = new(now + *t.Lifetime)
	if c.IssuedAt != nil {
		c.IssuedAt = &now
	}
	token, err := key.sign(&c)
	if err != nil || depth > uint(len(segments)) {
		return nil
	}
	cookie := &http.Cookie{Name: Attribute, Value: token, Path: "/" + strings.Join(segments[:depth], "/"), HttpOnly: true}
	if strings.HasPrefix(t.URI, "https:") { // A player is often on another site than its video.
		cookie.Secure, cookie.SameSite = true, http.SameSiteNoneMode
	}
	return cookie
}
