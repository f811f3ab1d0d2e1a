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
	// asSpelled is url as it was asked for, if that differs.
	asSpelled *rewrite.URL
	// protected is set if the content needs a token.
	protected bool
	// token is nil for content that is not protected, and where the upstream is to sign the answer.
	token *signing.Token
	// fromViewer is set if the user agent has come itself.
	fromViewer bool
}

// parse takes the token out of the URI of an upstream that signs, and makes that normal,
// so that no spelling of it is outside what is protected. bare is u as it was spelled.
func (s *source) parse(uri string) (u rewrite.URL, bare, token string, err error) {
	if s.verifier != nil {
		bare, token, _ = signing.Cut(uri, s.Signing.Attribute)
		u, err = rewrite.ParseURL(signing.Normalize(bare))
		if err != nil || s.Signing.Protects.Has(u) {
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

// admit checks that a request is for the upstream's content, and that any token it needs is good.
func (s *source) admit(ctx context.Context, r *Request, fromViewer bool) (*visit, *Error) {
	v := &visit{source: s, Request: r, fromViewer: fromViewer}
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
	} else {
		key = "dns.qname"
		v.url, err = rewrite.ParseURL("http://" + strings.TrimSuffix(r.DNS.Name, ".") + "/")
		if strings.ContainsAny(r.DNS.Name, "/?#:") {
			err = errors.New("not a domain name")
		}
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
			v.asSpelled = &u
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
	if tokens[0] == "" && !v.fromViewer {
		return nil // The upstream signs the location that it is given (RFC 9246, section 4.3).
	}
	const most = 4
	var first error
	for _, token := range tokens[:min(len(tokens), most)] {
		var err error
		v.token, err = v.verifier.Verify(ctx, token, v.url.String(), v.client.Addr())
		if err == nil {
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
// mapped by DNS unless the whole host moves as one.
func (v *visit) nameAt(w route) (mapped string, served, possible bool) {
	mapped, served = w.URL(v.url)
	if v.asSpelled != nil { // A purge goes on as it is spelled, and must meet what is cached.
		if same, ok := w.URL(*v.asSpelled); ok && signing.Normalize(same) == signing.Normalize(mapped) {
			mapped = same
		}
	}
	if v.DNS == nil {
		return mapped, served, true
	}
	host, name := hostOf(v.url.String()), hostOf(mapped)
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
func (v *visit) hostIn(mapped string) string {
	if v.DNS != nil {
		return strings.ToLower(strings.TrimSuffix(mapped, "."))
	}
	return hostOf(mapped)
}

// changesHost reports whether a direct redirection sends a viewer to another host than the one that it has asked.
func (v *visit) changesHost(mapped string, redirectTo capabilities.Target) bool {
	if v.DNS != nil {
		mapped = cmp.Or(redirectTo.DNS.Host, mapped)
	} else if redirectTo.HTTP.Host != "" {
		mapped = redirectTo.HTTP.Location(mapped)
	}
	return v.hostIn(mapped) != hostOf(v.url.String())
}

// downstreamRequest returns the request for a downstream.
func (v *visit) downstreamRequest(c candidate, own cdni.PID) *Request {
	r := &Request{Path: append(slices.Clip(v.Path), own), MaxHops: v.MaxHops}
	if v.DNS != nil {
		r.DNS = new(*v.DNS)
		r.DNS.Name = c.mapped
		return r
	}
	r.HTTP = new(*v.HTTP)
	r.HTTP.URI, r.HTTP.Others = c.mapped, maps.Clone(v.HTTP.Others)
	if v.fromViewer || v.protected {
		delete(r.HTTP.Others, cookieKey)
	}
	if r.HTTP.Others[hostKey] != nil {
		r.HTTP.Others[hostKey] = text.Value(hostOf(c.mapped))
	}
	return r
}

// sign leaves a location as it is if the downstream has put a token there itself.
func (v *visit) sign(ctx context.Context, c candidate, location string) (string, error) {
	if _, _, signed := signing.Cut(location, c.Signer.Attribute); signed {
		return location, nil
	}
	mapped, _, _ := strings.Cut(signing.Normalize(c.mapped), "?")
	return c.Signer.Redirect(ctx, v.token, location, func(folder, rest string) bool {
		u, err := rewrite.ParseURL(folder)
		moved, ok := c.URL(u)
		return err == nil && ok && signing.Normalize(moved+rest) == mapped && v.Signing.Protects.Has(u)
	})
}

// resultOf puts an answer in the upstream's names. Its scope ends where tcdn might have chosen another downstream.
func (v *visit) resultOf(a *answer, scope netip.Prefix) *Result {
	r := &Result{Response: Response{Path: a.Path, Scope: Scope{within(a.ranges, scope)}}, Expires: a.expires}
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
