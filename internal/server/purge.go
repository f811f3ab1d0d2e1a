package server

import (
	"cmp"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/senders"
)

// Purge returns the handler of the listener that makes a trigger of each plain
// PURGE. origin is that of the CI/T listener, where the trigger can be followed.
func (s *Server) Purge(origin string) *echo.Echo {
	e := newEcho(s.log, s.Telemetry.Refused)
	// Every path is an object's, so none is routed or tidied.
	e.Pre(func(echo.HandlerFunc) echo.HandlerFunc {
		return func(c echo.Context) error {
			if r := c.Request(); !senders.IsPurge(r.Method, targetOf(r)) {
				c.Response().Header().Set(echo.HeaderAllow, strings.Join(senders.Methods, ", "))
				return refuse(http.StatusMethodNotAllowed, "this is tcdn's listener for PURGE and BAN; it takes a GET only for /purge/ and a path")
			}
			set := s.settings.Load()
			upstream, err := set.purger(c.Request())
			if err != nil {
				return err
			}
			purge := &call{Context: c, server: s, settings: set, upstream: upstream, root: roots[1]}
			return purge.serve(upstream.Name, func(c *call) error { return c.purge(origin) })
		}
	})
	return e
}

// purger goes by a token if there is one, and otherwise by the address of the connection.
func (s *settings) purger(r *http.Request) (*config.Upstream, error) {
	if _, given := bearer(r); given {
		return s.authenticate(r)
	}
	if err := refuseForwarded(r); err != nil {
		return nil, err
	}
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // No network has the zero address.
	from := peer.Addr().Unmap().WithZone("")
	switch u := s.byNetwork.find(from); {
	case fromWebPage(r):
	case u != nil:
		return u, nil
	case s.anonymous != nil && from.IsLoopback():
		return s.anonymous, nil
	}
	return nil, refuse(http.StatusUnauthorized, fmt.Sprintf("send an upstream CDN's bearer token; %s is not in the purge-from of any, or this is a web page", from))
}

// networks finds an upstream by its purge-from, however many there are. No two upstreams' overlap.
type networks struct {
	owners map[netip.Prefix]*config.Upstream
	// lengths are those that the prefixes have.
	lengths []int
}

func (n *networks) add(u *config.Upstream) {
	for _, network := range u.Networks {
		if n.owners == nil {
			n.owners = map[netip.Prefix]*config.Upstream{}
		}
		n.owners[network.Masked()] = u
		if !slices.Contains(n.lengths, network.Bits()) {
			n.lengths = append(n.lengths, network.Bits())
		}
	}
}

func (n *networks) find(address netip.Addr) *config.Upstream {
	for _, bits := range n.lengths {
		if network, err := address.Prefix(bits); err == nil && n.owners[network] != nil {
			return n.owners[network]
		}
	}
	return nil
}

// fromWebPage reports whether a browser has sent a request. For an image or a link it sends no Origin.
func fromWebPage(r *http.Request) bool {
	return r.Header.Get("Origin") != "" ||
		r.Method == http.MethodGet && (r.Header.Get("Sec-Fetch-Site") != "" || strings.HasPrefix(r.UserAgent(), "Mozilla/"))
}

// purge answers 200 once the trigger is on disk, since that is all that plugins take for a success.
func (c *call) purge(origin string) error {
	r := c.Request()
	t, err := senders.Read(senders.Request{Method: r.Method, Host: c.siteOf(r), Target: targetOf(r), Header: r.Header, Owns: c.upstream.Owns})
	if err != nil {
		return refuse(http.StatusBadRequest, err.Error())
	}
	// A cache in between must not answer the next GET.
	c.header().Set(echo.HeaderCacheControl, "no-store")
	res, err := c.createInTurn(t, r.Header.Get(idempotencyKey))
	if err != nil {
		return err
	}
	return c.created(res, cmp.Or(c.settings.PublicURL, origin)+c.root.path, func(res *cascade.Resource) int {
		switch _, waits := c.preference("wait"); {
		case waits:
			return verdictOn(res, http.StatusOK)
		case len(res.Status.Errors) == 0:
			return http.StatusOK
		case res.Status.Errors[0].Code == cdni.EPerm:
			return http.StatusForbidden
		}
		return http.StatusUnprocessableEntity
	})
}

// siteOf returns the host that a request is about. Many senders put the address of
// their cache in Host, and so here that of this listener.
func (c *call) siteOf(r *http.Request) string {
	// The scheme counts for nothing, but for which port is the default one.
	host := strings.TrimSuffix(r.Host, ":80")
	if host == "" || c.upstream.HasHost(host) || c.settings.owned(host) {
		return host
	}
	name := (&url.URL{Host: host}).Hostname()
	_, ownPort, _ := net.SplitHostPort(c.settings.Purge.Listen)
	bare, atOwnPort := strings.CutSuffix(host, ":"+ownPort)
	_, notAnAddress := netip.ParseAddr(name)
	switch {
	case atOwnPort && c.settings.owned(bare):
		return bare
	case c.upstream.PurgeHost != "":
		return c.upstream.PurgeHost
	case atOwnPort || notAnAddress == nil || !strings.Contains(name, "."):
		return cmp.Or(c.upstream.OnlyHost(), host)
	}
	return host
}

// owned reports whether any upstream has content on a host.
func (s *settings) owned(host string) bool {
	return slices.ContainsFunc(s.Upstreams, func(u config.Upstream) bool { return u.HasHost(host) })
}
