package server

import (
	"cmp"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/labstack/echo/v4"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/internal/transit/redirection"
)

// redirection serves /ri, and its route in the Open Caching API. It answers in the standard's form once it knows the caller.
func (c *call) redirection(form redirection.Form) error {
	if c.settings.Router == nil {
		return off("redirection", "redirection on a downstream")
	}
	result, refusal := c.routed(form)
	if refusal != nil {
		c.server.declined(refusal, zap.String("upstream", c.upstream.Name))
		status := http.StatusInternalServerError
		if refusal.Code < redirection.Failed {
			status = refusal.Status
		} else if form == redirection.OpenCaching { // That API has no status for an error, and has it in the body of a 200.
			status = http.StatusOK
		}
		c.header().Set(echo.HeaderCacheControl, "private, no-cache")
		return c.Blob(status, redirection.ResponseType, form.WriteResponse(&redirection.Response{Error: refusal}))
	}
	if age := peer.MaxAge(result.Expires); age != "0" {
		c.header().Set(echo.HeaderCacheControl, "private, max-age="+age)
	} else {
		c.header().Set(echo.HeaderCacheControl, "private, no-cache")
	}
	return c.Blob(http.StatusOK, redirection.ResponseType, form.WriteResponse(&result.Response))
}

func (c *call) routed(form redirection.Form) (*redirection.Result, *redirection.Error) {
	r := c.Request()
	if given := strings.ToLower(r.Header.Get(echo.HeaderContentType)); !strings.HasPrefix(given, "application/json") &&
		(!strings.HasPrefix(given, "application/cdni") || strings.Contains(given, "ptype") && !strings.Contains(given, "redirection-request")) {
		return nil, &redirection.Error{Code: redirection.BadRequest, Status: http.StatusUnsupportedMediaType, Reason: "Content-Type must be " + redirection.RequestType}
	}
	body, err := c.receive(&c.server.routing, redirection.MaxMessage, 0)
	if p := problemOf(err); p != nil && p.Status < http.StatusInternalServerError {
		return nil, &redirection.Error{Code: redirection.BadRequest, Status: p.Status, Reason: p.Detail}
	} else if err != nil {
		return nil, &redirection.Error{Code: redirection.Failed, Reason: "too many large requests are under way; try again", Cause: err}
	}
	req, refusal := form.ParseRequest(text.Decode(body))
	if refusal != nil {
		return nil, refusal
	}
	return c.settings.Router.Answer(r.Context(), c.upstream.Name, req)
}

// declined logs a few each second, since anybody can be a user agent. No URI is logged: it may have a token.
func (s *Server) declined(e *redirection.Error, who ...zap.Field) {
	s.Telemetry.Declined(e.Code)
	if s.declines.Allow() {
		s.log.Info("not redirected", append(who, zap.Int("error-code", e.Code), zap.String("reason", e.Reason), zap.Error(e.Cause))...)
	}
}

// UserAgents returns the handler of their own listeners, where every path is content.
func (s *Server) UserAgents() *echo.Echo {
	e := newEcho(s.log, func(int) {})
	e.Pre(func(echo.HandlerFunc) echo.HandlerFunc { return s.redirect })
	return e
}

// ownPaths are never content on the main listener.
var ownPaths = []string{"/v1/triggers", "/v2/triggers", "/OC", "/fci", "/ri", "/li"}

// redirectsOnListen reports whether a request to the main listener may be a user agent's.
func (s *settings) redirectsOnListen(r *http.Request) bool {
	return s.Router != nil && (r.Method == http.MethodGet || r.Method == http.MethodHead) && s.Redirect.Listen+s.Redirect.TLS.Listen == ""
}

// userAgents takes their requests on the main listener, if they have none of their own.
func (s *Server) userAgents(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		r, set := c.Request(), s.settings.Load()
		if !set.redirectsOnListen(r) ||
			slices.ContainsFunc(ownPaths, func(own string) bool { return strings.HasPrefix(r.URL.Path+"/", own+"/") }) ||
			strings.HasPrefix(r.URL.Path+"/", "/console/") && !set.owned(r.Host) { // An upstream may have content at that path.
			return next(c)
		}
		return s.redirect(c)
	}
}

func (s *Server) redirect(c echo.Context) error {
	r, header, set := c.Request(), c.Response().Header(), s.settings.Load()
	header.Set(echo.HeaderCacheControl, "no-store")
	header.Set(echo.HeaderXContentTypeOptions, "nosniff")
	switch {
	case set.Router == nil:
		return c.String(http.StatusNotFound, "nothing is redirected here\n")
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		header.Set(echo.HeaderAllow, "GET, HEAD")
		return c.String(http.StatusMethodNotAllowed, "only GET and HEAD are redirected\n")
	}
	client, scheme := set.origin(r)
	asked := r.Host + targetOf(r)
	if own := set.Redirect.Host; own != "" && strings.EqualFold(r.Host, own) { // The upstream has put its host first in the path, as tcdn advertises.
		asked = strings.TrimPrefix(targetOf(r), "/")
	}
	h := &redirection.HTTPRequest{Client: client.String(), URI: scheme + "://" + asked, Method: r.Method, Version: r.Proto}
	if cookies := r.Header.Values("Cookie"); cookies != nil {
		h.Others = map[string]jsontext.Value{"cs-(cookie)": text.Value(strings.Join(cookies, "; "))}
	}
	result, refusal := set.Router.Redirect(r.Context(), h)
	if refusal != nil {
		s.declined(refusal, zap.String("host", r.Host))
		return c.String(refusal.Status, refusal.Reason+"\n")
	}
	if result.Declined != nil {
		s.declined(result.Declined, zap.String("host", r.Host), zap.Bool("fallback", true))
	}
	if result.Cookie != nil {
		c.SetCookie(result.Cookie)
	}
	// Nothing else of a downstream's is said under the upstream's name, and nothing is cached past a failure.
	header.Set(echo.HeaderLocation, result.HTTP.Location)
	return c.NoContent(http.StatusFound)
}

// origin believes the proxies that it knows, from the nearest outwards.
func (s *settings) origin(r *http.Request) (client netip.Addr, scheme string) {
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // The zero address is refused later.
	client, scheme = from.Addr().Unmap().WithZone(""), "http"
	trusted := func() bool {
		return slices.ContainsFunc(s.Redirect.Networks, func(n netip.Prefix) bool { return n.Contains(client) })
	}
	// Anybody is believed who asks for HTTPS, which can only take downstreams away.
	if r.TLS != nil || strings.Contains(strings.ToLower(strings.Join(r.Header.Values(echo.HeaderXForwardedProto), ",")), "https") {
		scheme = "https"
	}
	for _, hop := range slices.Backward(strings.Split(strings.Join(r.Header.Values(echo.HeaderXForwardedFor), ","), ",")) {
		next, _ := netip.ParseAddr(strings.TrimSpace(hop))
		withPort, _ := netip.ParseAddrPort(strings.TrimSpace(hop))
		next = cmp.Or(next, withPort.Addr())
		if !trusted() || !next.IsValid() {
			break
		}
		client = next.Unmap().WithZone("")
	}
	return client, scheme
}

// targetOf returns a request's path and query as they were sent.
func targetOf(r *http.Request) string {
	if !r.URL.IsAbs() {
		return r.RequestURI
	}
	_, after, _ := strings.Cut(r.RequestURI, "://")
	return after[strings.IndexAny(after+"/", "/?"):]
}
