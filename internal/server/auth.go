package server

import (
	"crypto/sha256"
	"crypto/x509"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/time/rate"

	"github.com/tcdn/tcdn/internal/config"
)

// settings is a Config with its credentials indexed. It never changes.
type settings struct {
	*config.Config
	Interfaces
	// byInboundToken has the names of downstreams.
	byInboundToken map[[sha256.Size]byte]string
	// byToken is keyed by a hash, so that the time of a look-up says nothing of a token.
	byToken    map[[sha256.Size]byte]*config.Upstream
	byCertName map[string]*config.Upstream
	byNetwork  networks
	anonymous  *config.Upstream
	// rates limits the triggers that each upstream creates.
	rates map[*config.Upstream]*rate.Limiter
}

func newSettings(c *config.Config, others Interfaces) *settings {
	s := &settings{Config: c, Interfaces: others, byToken: map[[sha256.Size]byte]*config.Upstream{}, byCertName: map[string]*config.Upstream{}}
	s.rates = map[*config.Upstream]*rate.Limiter{}
	for i := range c.Upstreams {
		u := &c.Upstreams[i]
		s.rates[u] = rate.NewLimiter(rate.Limit(u.Rate), u.Rate)
		s.byNetwork.add(u)
		if u.Token != "" {
			s.byToken[sha256.Sum256([]byte(u.Token))] = u
		}
		if u.CertName != "" {
			s.byCertName[strings.ToLower(u.CertName)] = u
		}
		if u.Token == "" && u.CertName == "" {
			s.anonymous = u
		}
	}
	s.byInboundToken = map[[sha256.Size]byte]string{}
	for _, d := range c.Downstreams {
		if d.InboundToken != "" {
			s.byInboundToken[sha256.Sum256([]byte(d.InboundToken))] = d.Name
		}
	}
	return s
}

// bearer returns the hash of a request's token, and whether it has an
// Authorization header at all.
func bearer(r *http.Request) (hash [sha256.Size]byte, given bool) {
	header := r.Header.Get("Authorization")
	if scheme, token, _ := strings.Cut(header, " "); strings.EqualFold(scheme, "Bearer") {
		hash = sha256.Sum256([]byte(strings.TrimSpace(token)))
	}
	return hash, header != ""
}

// authenticate returns the one upstream that a request's credentials name.
func (s *settings) authenticate(r *http.Request) (*config.Upstream, error) {
	holders := s.certificateHolders(r)
	if hash, given := bearer(r); given {
		u := s.byToken[hash]
		switch {
		case u == nil:
			return nil, refuse(http.StatusUnauthorized, "the bearer token is not that of any upstream CDN")
		case len(holders) > 0 && !slices.Contains(holders, u):
			return nil, refuse(http.StatusUnauthorized, "the bearer token and the client certificate belong to different upstream CDNs")
		}
		return u, nil
	}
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
