package server

import (
	"crypto/sha256"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/operator/console"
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
	e.GET("/backup", s.backup, s.operatorsOnly)
	e.Match(read, "/metrics", echo.WrapHandler(s.Telemetry.Handler(s.reader)), s.operatorsOnly)
	(&console.Console{Reader: s.reader, AddTotals: s.Telemetry.AddTotals, Explain: s.Explain}).Mount(e, s.operatorsOnly)
	e.RouteNotFound("/*", func(echo.Context) error {
		return refuse(http.StatusNotFound, "nothing is here; this is tcdn's admin listener, with the console at /, /api/openapi.yaml, /metrics, /healthz, /readyz and /backup")
	}, s.operatorsOnly)
	return e
}

func (s *Server) operatorsOnly(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		token := s.settings.Load().Admin.Token
		if hash, _ := bearer(c.Request()); token != "" && hash != sha256.Sum256([]byte(token)) {
			return refuse(http.StatusUnauthorized, "send admin.token as a bearer token")
		}
		// A web page can reach loopback under a name of its own, but not under these.
		if host := (&url.URL{Host: c.Request().Host}).Hostname(); token == "" && host != "localhost" && net.ParseIP(host) == nil {
			return refuse(http.StatusForbidden, "without admin.token, ask for localhost or an IP address")
		}
		return next(c)
	}
}

// stalled is how long a backup may make no progress. While it lasts, the store
// cannot use its freed pages again.
const stalled = time.Minute

// backup streams a snapshot of the store, however long that takes.
func (s *Server) backup(c echo.Context) error {
	if s.Store.Shared() {
		return refuse(http.StatusNotFound, "the store is in PostgreSQL; back it up with pg_dump")
	}
	c.Response().Header().Set(echo.HeaderContentType, echo.MIMEOctetStream)
	err := s.Store.Backup(progress{c.Response(), http.NewResponseController(c.Response())})
	if err != nil && c.Response().Committed {
		s.log.Warn("a backup was cut short", zap.Error(err))
		panic(http.ErrAbortHandler) // It must not end as if it were whole.
	}
	return err
}

type progress struct {
	w          io.Writer
	controller *http.ResponseController
}

func (p progress) Write(data []byte) (int, error) {
	if err := p.controller.SetWriteDeadline(time.Now().Add(stalled)); err != nil {
		return 0, err
	}
	return p.w.Write(data)
}
