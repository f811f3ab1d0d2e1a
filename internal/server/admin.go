package server

import (
	"crypto/sha256"
	"net/http"

	"github.com/labstack/echo/v4"
	"go.uber.org/zap"
)

// Admin returns the handler of the admin listener. checkStore reports why the
// store cannot be written.
func (s *Server) Admin(checkStore func() error) *echo.Echo {
	e := newEcho(s.log)
	read := []string{http.MethodGet, http.MethodHead}
	// The two probes give nothing away, and those who ask them hold no token.
	e.Match(read, "/healthz", func(c echo.Context) error { return c.String(http.StatusOK, "ok\n") })
	e.Match(read, "/readyz", func(c echo.Context) error {
		if s.draining.Err() != nil {
			return c.String(http.StatusServiceUnavailable, "stopping\n")
		}
		if err := checkStore(); err != nil {
			s.log.Error("not ready", zap.Error(err))
			return c.String(http.StatusServiceUnavailable, "the store cannot be written\n")
		}
		return c.String(http.StatusOK, "ready\n")
	})
	e.RouteNotFound("/*", func(echo.Context) error {
		return refuse(http.StatusNotFound, "nothing is here; this listener has /healthz and /readyz")
	}, s.operatorsOnly)
	return e
}

func (s *Server) operatorsOnly(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		token := s.settings.Load().Admin.Token
		if hash, _ := bearer(c.Request()); token != "" && hash != sha256.Sum256([]byte(token)) {
			return refuse(http.StatusUnauthorized, "send admin.token as a bearer token")
		}
		return next(c)
	}
}
