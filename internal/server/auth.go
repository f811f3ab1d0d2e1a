package server

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/time/rate"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// settings is a Config with its credentials indexed. It never changes.
type settings struct {
	*config.Config
	Interfaces
	// byInboundToken has the names of downstreams.
	byInboundToken map[[sha256.Size]byte]string
	// byToken is keyed by a hash, so that the time of a look-up says nothing of a token.
	byToken      map[[sha256.Size]byte]*config.Upstream
	byAdminToken map[[sha256.Size]byte]*config.Operator
	// byIssuer has the upstreams that take JWTs.
	byIssuer   map[string][]*config.Upstream
	byName     map[string]*config.Upstream
	byCertName map[string]*config.Upstream
	byNetwork  networks
	anonymous  *config.Upstream
	// publicPath is that of PublicURL, with no slash at its end.
	publicPath string
	// ids are those that the upstreams had when this config was put in force.
	ids map[*config.Upstream]string
	// rates limits the triggers that each upstream creates.
	rates map[*config.Upstream]*rate.Limiter
}

func newSettings(c *config.Config, others Interfaces, idOf func(name string) string) *settings {
	s := &settings{Config: c, Interfaces: others, ids: map[*config.Upstream]string{}, byToken: map[[sha256.Size]byte]*config.Upstream{}, byCertName: map[string]*config.Upstream{}}
	s.rates, s.byIssuer = map[*config.Upstream]*rate.Limiter{}, map[string][]*config.Upstream{}
	s.byName = map[string]*config.Upstream{}
	if public, err := url.Parse(c.PublicURL); err == nil {
		s.publicPath = public.EscapedPath()
	}
	for i := range c.Upstreams {
		u := &c.Upstreams[i]
		s.byName[u.Name] = u
		s.rates[u] = rate.NewLimiter(rate.Limit(u.Rate), u.Rate)
		s.ids[u] = idOf(u.Name)
		s.byNetwork.add(u)
		index(s.byToken, u.Tokens, u)
		for _, issuer := range u.JWT.Issuers {
			s.byIssuer[issuer] = append(s.byIssuer[issuer], u)
		}
		if u.CertName != "" {
			s.byCertName[strings.ToLower(u.CertName)] = u
		}
		if u.Tokens == nil && u.JWT.Keys == "" && u.CertName == "" {
			s.anonymous = u
		}
	}
	s.byInboundToken, s.byAdminToken = map[[sha256.Size]byte]string{}, map[[sha256.Size]byte]*config.Operator{}
	for _, d := range c.Downstreams {
		index(s.byInboundToken, d.InboundTokens, d.Name)
	}
	for i, o := range c.Admin.Operators {
		index(s.byAdminToken, o.Tokens, &c.Admin.Operators[i])
	}
	return s
}

func index[T any](byHash map[[sha256.Size]byte]T, tokens config.Tokens, holder T) {
	for _, token := range tokens {
		byHash[sha256.Sum256([]byte(token))] = holder
	}
}

func tokenOf(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	return ""
}

// bearer returns the hash of a request's token, and whether it has an
// Authorization header at all.
func bearer(r *http.Request) (hash [sha256.Size]byte, given bool) {
	if token := tokenOf(r); token != "" {
		hash = sha256.Sum256([]byte(token))
	}
	return hash, r.Header.Get("Authorization") != ""
}

var errUnknownToken = refuse(http.StatusUnauthorized, "the bearer token is not that of any upstream CDN")

// holderOf returns the upstream whose token or JWT that is.
func (s *settings) holderOf(ctx context.Context, token string) (*config.Upstream, error) {
	if u := s.byToken[sha256.Sum256([]byte(token))]; u != nil && token != "" {
		return u, nil
	}
	var jwt *signing.Bearer
	if len(s.byIssuer) > 0 {
		jwt = signing.ParseBearer(token)
	}
	if jwt == nil {
		return nil, errUnknownToken
	}
	for _, u := range s.byIssuer[jwt.Issuer] {
		if u.JWT.Subjects != nil && !slices.Contains(u.JWT.Subjects, jwt.Subject) || s.Issuers[u.Name] == nil {
			continue
		}
		switch err := jwt.Check(ctx, s.Issuers[u.Name], u.JWT.Audiences); {
		case errors.Is(err, signing.ErrNoKeys):
			return nil, refuse(http.StatusServiceUnavailable, err.Error())
		case err != nil:
			return nil, refuse(http.StatusUnauthorized, err.Error())
		}
		return u, nil
	}
	return nil, refuse(http.StatusUnauthorized, "the JWT's iss and sub are not those of any upstream CDN")
}

// authenticate returns the one upstream that a request's credentials name.
func (s *settings) authenticate(r *http.Request) (*config.Upstream, error) {
	return s.authenticateBy(r, tokenOf(r))
}

// withCertificate refuses an upstream's token that comes with the certificate of another.
func (s *settings) withCertificate(r *http.Request, u *config.Upstream) (*config.Upstream, error) {
	if holders := s.certificateHolders(r); len(holders) > 0 && !slices.Contains(holders, u) {
		return nil, refuse(http.StatusUnauthorized, "the bearer token and the client certificate belong to different upstream CDNs")
	}
	return u, nil
}

// authenticateBy is authenticate for a token that may have come in another header.
func (s *settings) authenticateBy(r *http.Request, token string) (*config.Upstream, error) {
	if token != "" || r.Header.Get("Authorization") != "" {
		u, err := s.holderOf(r.Context(), token)
		if err != nil {
			return nil, err
		}
		return s.withCertificate(r, u)
	}
	holders := s.certificateHolders(r)
	switch {
	case len(holders) == 1:
		return holders[0], nil
	case len(holders) > 1:
		return nil, refuse(http.StatusUnauthorized, "the client certificate names more than one upstream CDN")
	case s.anonymous == nil:
		return nil, refuse(http.StatusUnauthorized, "send an upstream CDN's bearer token, or its client certificate")
	case r.Header.Get("Origin") != "":
		// Being on loopback is that upstream's credential, and a web page is there too.
		return nil, refuse(http.StatusForbidden, "a request from a web page needs a bearer token")
	}
	if err := refuseIndirect(r); err != nil {
		return nil, err
	}
	return s.anonymous, nil
}

func (s *settings) certificateHolders(r *http.Request) (holders []*config.Upstream) {
	if r.TLS == nil || s.TLS.ClientCAs == nil {
		return nil
	}
	// A connection may be older than a reload that has removed its authority.
	trusted := slices.ContainsFunc(r.TLS.VerifiedChains, func(chain []*x509.Certificate) bool {
		_, err := chain[len(chain)-1].Verify(x509.VerifyOptions{Roots: s.TLS.ClientCAs, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageAny}})
		return err == nil
	})
	if !trusted {
		return nil
	}
	leaf := r.TLS.VerifiedChains[0][0]
	names := append([]string{leaf.Subject.CommonName}, leaf.DNSNames...)
	for _, uri := range leaf.URIs {
		names = append(names, uri.String())
	}
	for _, name := range names {
		if u := s.byCertName[strings.ToLower(name)]; u != nil && !slices.Contains(holders, u) {
			holders = append(holders, u)
		}
	}
	return holders
}
