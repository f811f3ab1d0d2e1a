package server

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
)

// Purge returns the handler of the listener that makes a trigger of each plain
// PURGE. origin is that of the CI/T listener, where the trigger can be followed.
func (s *Server) Purge(origin string) *echo.Echo {
	e := newEcho(s.log, s.Telemetry.Refused)
	// Every path is an object's, so none is routed or tidied.
	e.Pre(func(echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			if c.Request().Method != "PURGE" {
				c.Response().Header().Set(echo.HeaderAllow, "PURGE")
				return refuse(http.StatusMethodNotAllowed, "this is tcdn's listener for PURGE, and it takes nothing else")
			}
			set := s.settings.Load()
			upstream, err := set.purger(c.Request())
			if err != nil {
				return err
			}
			return (&call{Context: c, server: s, settings: set, upstream: upstream, root: roots[1]}).purge(origin)
		}
	})
	return e
}

// purger goes by a token if there is one, and otherwise by the address of the connection.
func (s *settings) purger(r *http.Request) (*config.Upstream, error) {
	if _, given := bearer(r); given {
		return s.authenticate(r)
	}
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // No network has the zero address.
	from := peer.Addr().Unmap().WithZone("")
	switch i := slices.IndexFunc(s.Upstreams, func(u config.Upstream) bool {
		return slices.ContainsFunc(u.Networks, func(n netip.Prefix) bool { return n.Contains(from) })
	}); {
	case r.Header.Get("Origin") != "":
	case i >= 0:
		return &s.Upstreams[i], nil
	case s.anonymous != nil && from.IsLoopback():
		return s.anonymous, nil
	}
	return nil, refuse(http.StatusUnauthorized, fmt.Sprintf("send an upstream CDN's bearer token; %s is not in the purge-from of any, or this is a web page", from))
}

// purge answers 200 once the trigger is on disk, since that is all that plugins take for a success.
func (c *call) purge(origin string) error {
	t, err := triggerOf(c.Request())
	if err != nil {
		return err
	}
	leave := c.server.turns.enter(c.upstream.Name)
	res, err := c.create(t)
	if leave(); err != nil {
		return err
	}
	if wait := c.wait(); wait > 0 {
		ctx, done := c.hold(wait)
		defer done()
		res = c.server.Cascade.Settle(ctx, c.upstream.Name, res, nil)
	}
	c.header().Set(echo.HeaderLocation, cmp.Or(c.settings.PublicURL, origin)+c.root.path+"/"+res.ID.String())
	switch errs := res.Status.Errors; {
	case len(errs) == 0:
		return c.answer(http.StatusOK, res)
	case errs[0].Code == cdni.EPerm:
		return c.answer(http.StatusForbidden, res)
	}
	return c.answer(http.StatusUnprocessableEntity, res)
}

var (
	// tagHeaders are where plugins for Varnish, Fastly and Drupal name tags.
	tagHeaders = []string{"Surrogate-Key", "Xkey", "Xkey-Purge", "Xkey-Softpurge", "Cache-Tag", "Cache-Tags", "X-Cache-Tags", "Purge-Cache-Tags"}
	// unknownSelector finds a header that says what to purge in a way that is not understood.
	// Its request must not pass for one that purges its path, which is usually "/".
	unknownSelector = regexp.MustCompile(`(?i)^(x-)?(ban|invalidate|purge)-|(^|-)(tags?|pattern|regex|regexp)(-|$)`)
	plainPrefix     = regexp.MustCompile(`^([^*?+()\[\]{}|^$\\]*)\.\*$`)
)

func triggerOf(r *http.Request) (*cdni.Trigger, error) {
	target := targetOf(r)
	if r.Host == "" || target == "*" {
		return nil, refuse(http.StatusBadRequest, "name the object by Host and a path")
	}
	var tags []string
	for name, values := range r.Header {
		if slices.Contains(tagHeaders, name) {
			before := len(tags)
			if tags = append(tags, strings.FieldsFunc(strings.Join(values, " "), func(r rune) bool { return strings.ContainsRune(" \t,|", r) })...); len(tags) == before {
				return nil, refuse(http.StatusBadRequest, name+" is empty")
			}
		} else if name != "X-Purge-Method" && unknownSelector.MatchString(name) {
			return nil, refuse(http.StatusBadRequest, fmt.Sprintf("%.60s is not understood; tcdn purges a URL, a regex with X-Purge-Method, or the tags in Surrogate-Key", name))
		}
	}
	// The scheme counts for nothing, but for which port is the default one.
	host := strings.TrimSuffix(r.Host, ":80")
	spec := cdni.Spec{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://" + host + target}}
	switch method, prefix := strings.ToLower(r.Header.Get("X-Purge-Method")), plainPrefix.FindStringSubmatch(target); {
	case tags != nil:
		spec.Type, spec.Values = cdni.CCIDs, slices.Compact(slices.Sorted(slices.Values(tags)))
	case method == "regex" && prefix != nil:
		spec.Type, spec.Values, spec.Match = cdni.Pattern, nil, cdni.Match{Expr: "https://" + host + prefix[1] + "*", CaseSensitive: new(true)}
	case method == "regex":
		if strings.Contains(target, "|") { // Each alternative is for this host.
			target = "(" + target + ")"
		}
		expr := "^https://" + regexp.QuoteMeta(strings.ToLower(strings.TrimSuffix(host, ":443"))) + target
		spec.Type, spec.Values, spec.Match = cdni.Regex, nil, cdni.Match{Expr: expr, CaseSensitive: new(true), MatchQuery: new(true)}
	case method != "" && method != "default" && method != "exact":
		return nil, refuse(http.StatusBadRequest, fmt.Sprintf("X-Purge-Method is %.40q; it may be default, exact or regex", method))
	}
	t := &cdni.Trigger{Dialect: cdni.V2, Action: cdni.Purge, Specs: []cdni.Spec{spec}}
	if r.Header.Get("Fastly-Soft-Purge") == "1" || r.Header["Xkey-Softpurge"] != nil {
		t.Action = cdni.Invalidate
	}
	return t, nil
}
