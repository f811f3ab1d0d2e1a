package server

import (
	"net/http"
	"strings"

	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/console"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/transfer"
)

// Admin returns the handler of the admin listener.
func (s *Server) Admin() *echo.Echo {
	e := newEcho(s.log, func(int) {})
	e.Pre(middleware.RemoveTrailingSlash())
	read := []string{http.MethodGet, http.MethodHead}
	// The two probes give nothing away, and those who ask them hold no token.
	e.Match(read, "/healthz", func(c echo.Context) error { return c.String(http.StatusOK, "ok\n") })
	e.Match(read, "/readyz", func(c echo.Context) error {
		if s.draining.Err() != nil {
			return c.String(http.StatusServiceUnavailable, "stopping\n")
		}
		if err := s.Store.Check(); err != nil {
			s.log.Error("not ready", zap.Error(err))
			return c.String(http.StatusServiceUnavailable, "the store cannot be written\n")
		}
		return c.String(http.StatusOK, "ready\n")
	})
	identify := console.Identify(s.operator)
	e.GET("/backup", s.backup, identify.Needs(config.AsAdmin))
	e.Match(read, "/metrics", s.console.Light(echo.WrapHandler(s.Telemetry.Handler(s.reader))), s.console.Serves(identify, config.AsViewer))
	e.POST("/api/upstreams/:name/purge", s.purgeOnBehalf, identify.Needs(config.AsOperator))
	s.console.Mount(e, identify)
	e.RouteNotFound("/*", func(echo.Context) error {
		return refuse(http.StatusNotFound, "nothing is here; this is tcdn's admin listener, with the console at /, /api/openapi.yaml, /metrics, /healthz, /readyz and /backup")
	}, identify.Needs(config.AsTenant))
	return e
}

// onLoopback is whoever reaches an admin listener that has no tokens.
var onLoopback = inspect.Caller{Name: "(no token)", Role: config.AsAdmin}

// operator returns who is calling the admin listener.
func (s *Server) operator(r *http.Request) (inspect.Caller, error) {
	set := s.settings.Load()
	hash, _ := bearer(r)
	if o := set.byAdminToken[hash]; o != nil {
		return inspect.Caller{Name: o.Name, Role: o.Role}, nil
	}
	open := len(set.Admin.Operators) == 0
	// A listener with no tokens is open to all. There, an upstream's token narrows the view, and takes no right away.
	isView := r.Method == http.MethodGet && (r.URL.Path == "/api/overview" || r.URL.Path == "/api/usage" || strings.HasPrefix(r.URL.Path, "/api/triggers"))
	if u, err := set.holderOf(r.Context(), tokenOf(r)); err == nil && (!open || isView) {
		return inspect.Caller{Name: u.Name, Role: config.AsTenant}, nil
	}
	if !open {
		return inspect.Caller{}, refuse(http.StatusUnauthorized, "send admin.token, one of admin.tokens, or an upstream's own, as a bearer token")
	}
	if err := refuseIndirect(r); err != nil {
		return inspect.Caller{}, err
	}
	return onLoopback, nil
}

// tenant returns who is calling the view on the CI/T listener.
func (s *Server) tenant(r *http.Request) (inspect.Caller, error) {
	u, err := s.settings.Load().authenticate(r)
	if err != nil {
		return inspect.Caller{}, err
	}
	return inspect.Caller{Name: u.Name, Role: config.AsTenant}, nil
}

// backup streams a snapshot of the store for as long as it keeps moving. Meanwhile the store cannot use its freed pages again.
func (s *Server) backup(c echo.Context) error {
	if s.Store.Replicated() {
		return refuse(http.StatusNotFound, "the store is in PostgreSQL; back it up with pg_dump")
	}
	s.console.Audit.Add(console.Entry(c, "backup", "", ""))
	c.Response().Header().Set(echo.HeaderContentType, echo.MIMEOctetStream)
	return s.transfers.Hold(c, "the backup", func(answer *transfer.Answer) error {
		err := answer.Stream(s.Store.Backup)
		if err != nil {
			s.log.Warn("a backup was cut short", zap.Error(err))
		}
		return err
	})
}
