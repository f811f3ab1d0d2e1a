package redirection

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/signing"
	"github.com/tcdn/tcdn/rewrite"
)

const (
	cookieKey = "cs-(cookie)"
	hostKey   = "cs-(host)"
)

// visit is a request that has been admitted.
type visit struct {
	*source
	*Request
	client netip.Prefix
	// url has no token. For DNS it is the root of the name, and scheme is empty.
	url    rewrite.URL
	scheme string
	// spelled is url as it was asked for, if that differs.
	spelled *rewrite.URL
	// token is nil for content that is not protected, and where the upstream is to sign the answer.
	protected bool
	token     *signing.Token
	// own is set if the user agent has come itself.
	own bool
}

// parse takes the token out of the URI of an upstream that signs, and makes that normal,
// so that no spelling of it is outside what is protected. bare is u as it was spelled.
func (s *source) parse(uri string) (u rewrite.URL, bare, token string, err error) {
	if s.verifier != nil {
		bare, token, _ = signing.Cut(uri, s.Signing.Attribute)
		if u, err = rewrite.ParseURL(signing.Normalize(bare)); err != nil || s.Signing.Protects.Has(u) {
			return u, bare, token, err
		}
	}
	u, err = rewrite.ParseURL(uri)
	return u, uri, "", err
}

func (s *source) protects(uri string) bool {
	u, _, _, _ := s.parse(uri) // With an error it is in no scope.
	return s.verifier != nil && s.Signing.Protects.Has(u)
}

func (s *source) admit(ctx context.Context, r *Request, own bool) (*visit, *Error) {
	v := &visit{source: s, Request: r, own: own}
	var refusal *Error
	if v.client, refusal = r.Client(); refusal != nil {
		return nil, refusal
	}
	var err error
	key, bare, token := "http.cs-uri", "", ""
	if r.DNS == nil {
		v.url, bare, token, err = s.parse(r.HTTP.URI)
		v.scheme = "http"
		if isHTTPS(r.HTTP.URI) {
			v.scheme = "https"
		}
	} else if key = "dns.qname"; strings.ContainsAny(r.DNS.Name, "/?#:") {
		err = errors.New("not a domain name")
	} else {
		v.url, err = rewrite.ParseURL("http://" + strings.TrimSuffix(r.DNS.Name, ".") + "/")
	}
	switch {
	case err != nil:
		return nil, refuse(http.StatusBadRequest, "%s: %v", key, err)
	case !s.Owns.Has(v.url):
		return nil, refuse(http.StatusForbidden, "%s is not among the content of %s", key, s.Name)
	}
	if r.DNS != nil { // Any of the host's content may be asked for.
		host, _ := rewrite.ParseScope(v.url.Key()) // It is that of a URL.
		v.protected = len(s.Signing.Protects.Intersect(host)) > 0
		return v, nil
	}
	v.protected = s.Signing.Protects.Has(v.url)
	if !v.protected {
		return v, nil
	}
	if bare != v.url.String() {
		if u, err := rewrite.ParseURL(bare); err == nil && u.Key() != v.url.Key() {
			v.spelled = &u
		}
	}
	return v, v.authorize(ctx, token)
}

// authorize tries the token in the URI, and then those in cookies: the first may have expired since it was renewed.
func (v *visit) authorize(ctx context.Context, inURI string) *Error {
	tokens := []string{inURI}
	for _, c := range (&http.Request{Header: http.Header{"Cookie": {Header(v.HTTP.Others, cookieKey)}}}).CookiesNamed(signing.Attribute) {
		tokens = append(tokens, c.Value)
	}
	if inURI == "" && len(tokens) > 1 {
		tokens = tokens[1:]
	}
	if tokens[0] == "" && !v.own {
		return nil // The upstream signs the location that it is given (RFC 9246, section 4.3).
	}
	const most = 4
	var first error
	for _, token := range tokens[:min(len(tokens), most)] {
		var err error
		if v.token, err = v.verifier.Verify(ctx, token, v.url.String(), v.client.Addr()); err == nil {
			return nil
		}
		if !errors.As(err, new(*signing.Rejection)) {
			return &Error{Failed, "the upstream CDN's keys cannot be read", http.StatusServiceUnavailable, err}
		}
		if first == nil {
			first = err
		}
	}
	return refuse(http.StatusForbidden, "%v", first)
}

func (v *visit) protocol() string {
	if v.DNS != nil {
		return "DNS"
	}
	return "HTTP"
}

func wholeHost(m rewrite.Move) bool { return m.From.Path() == "/" && m.To.Path() == "/" }

// nameAt returns the URI or the name that a request has at a downstream. It is not possible to go
// there by DNS unless the whole host moves as one.
func (v *visit) nameAt(w way) (there string, served, possible bool) {
	there, served = w.URL(v.url)
	if v.spelled != nil { // A purge goes on as it is spelled, and must meet what is cached.
		if same, ok := w.URL(*v.spelled); ok && signing.Normalize(same) == signing.Normalize(there) {
			there = same
		}
	}
	if v.DNS == nil {
		return there, served, true
	}
	host, name := hostOf(v.url.String()), hostOf(there)
	moves := w.Moves(host)
	possible = served && !strings.Contains(name, ":") && !slices.ContainsFunc(moves, func(m rewrite.Move) bool {
		return m.From.Path() != m.To.Path() || m.To.Host() != name
	})
	if name == host {
		name = v.DNS.Name
	}
	return name, len(moves) > 0, possible
}

// hostIn returns the host of what nameAt has returned.
func (v *visit) hostIn(there string) string {
	if v.DNS != nil {
		return strings.ToLower(strings.TrimSuffix(there, "."))
	}
	return hostOf(there)
}

// leaves reports whether a direct redirection sends a viewer to another host than the one that it has asked.
func (v *visit) leaves(there string, aim capabilities.Target) bool {
	if v.DNS != nil {
		there = cmp.Or(aim.DNS.Host, there)
	} else if aim.HTTP.Host != "" {
		there = aim.HTTP.Location(there)
	}
	return v.hostIn(there) != hostOf(v.url.String())
}

// onward returns the request for a downstream.
func (v *visit) onward(c candidate, own cdni.PID) *Request {
	r := &Request{Path: append(slices.Clip(v.Path), own), MaxHops: v.MaxHops}
	if v.DNS != nil {
		r.DNS = new(*v.DNS)
		r.DNS.Name = c.there
		return r
	}
	r.HTTP = new(*v.HTTP)
	r.HTTP.URI, r.HTTP.Others = c.there, maps.Clone(v.HTTP.Others)
	if v.own || v.protected {
		delete(r.HTTP.Others, cookieKey)
	}
	if r.HTTP.Others[hostKey] != nil {
		r.HTTP.Others[hostKey] = text.Value(hostOf(c.there))
	}
	return r
}

// sign leaves a location as it is if the downstream has put a token there itself.
func (v *visit) sign(ctx context.Context, c candidate, location string) (string, error) {
	if _, _, signed := signing.Cut(location, c.Signer.Attribute); signed {
		return location, nil
	}
	there, _, _ := strings.Cut(signing.Normalize(c.there), "?")
	return c.Signer.Redirect(ctx, v.token, location, func(folder, rest string) bool {
		u, err := rewrite.ParseURL(folder)
		moved, ok := c.URL(u)
		return err == nil && ok && signing.Normalize(moved+rest) == there && v.Signing.Protects.Has(u)
	})
}

// resultOf puts an answer in the upstream's names. Its scope ends where tcdn might have chosen another downstream.
func (v *visit) resultOf(a *answer, around netip.Prefix) *Result {
	r := &Result{Response: Response{Path: a.Path, Scope: Scope{within(a.ranges, around)}}, Expires: a.expires}
	if v.DNS != nil {
		r.DNS = new(*a.DNS)
		r.DNS.Name = v.DNS.Name
		return r
	}
	r.HTTP = new(*a.HTTP)
	r.HTTP.URI = v.HTTP.URI
	if v.token != nil { // It is for this request alone.
		r.Scope, r.Expires, r.HTTP.Others = Scope{}, time.Time{}, maps.Clone(a.HTTP.Others)
		delete(r.HTTP.Others, "sc-(cache-control)")
		delete(r.HTTP.Others, "sc-(expires)")
	}
	return r
}
