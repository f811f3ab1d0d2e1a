// Package console is the operators' web page, and the JSON API behind it.
package console

import (
	"context"
	"embed"
	"net/http"
	"sync"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

//go:embed assets
var assets embed.FS

//go:embed assets/index.html
var page []byte

// OpenAPI describes this API and the CI/T routes.
//
//go:embed openapi.yaml
var OpenAPI []byte

// Console serves one node.
type Console struct {
	*inspect.Reader
	// AddTotals fills in what has been counted since the start.
	AddTotals func(*inspect.Overview)
	// Explain makes a dry run.
	Explain func(ctx context.Context, c *config.Config, upstream string, t *cdni.Trigger) (*inspect.Explanation, error)

	// planning is held for a retry or a large dry run, so that one at a time is in memory.
	planning sync.Mutex
}

// Mount adds the routes. guard refuses a caller who is no operator.
func (c *Console) Mount(e *echo.Echo, guard echo.MiddlewareFunc) {
	e.Use(confined)
	// The page and its parts hold no data. It comes with a 401 too, and then asks for the token.
	e.Match([]string{http.MethodGet, http.MethodHead}, "/", func(ec echo.Context) error {
		if guard(func(echo.Context) error { return nil })(ec) != nil {
			ec.Response().Header().Set(echo.HeaderWWWAuthenticate, `Bearer realm="tcdn"`)
			return ec.HTMLBlob(http.StatusUnauthorized, page)
		}
		return ec.HTMLBlob(http.StatusOK, page)
	})
	e.GET("/assets/:file", echo.WrapHandler(http.FileServerFS(assets)))

	e.GET("/api/openapi.yaml", func(ec echo.Context) error { return ec.Blob(http.StatusOK, "application/yaml", OpenAPI) }, guard)
	e.GET("/api/overview", c.overview, guard)
	e.GET("/api/triggers", c.search, guard)
	e.GET("/api/triggers/:id", c.trigger, guard)
	e.POST("/api/triggers/:id/cancel", c.cancel, guard)
	e.POST("/api/triggers/:id/legs/:leg/retry", c.retry, guard)
	e.POST("/api/downstreams/:name/pause", c.lane(c.Cascade.Pause), guard)
	e.POST("/api/downstreams/:name/resume", c.lane(c.Cascade.Resume), guard)
	e.POST("/api/explain", c.explain, guard)
}

var sameOrigin = http.NewCrossOriginProtection()

// confined keeps other sites out of the whole listener. Where there is no token,
// being on loopback is the credential, and so is any page in the operator's
// browser. Such a page may not post here, frame the console or load an answer; and
// the console runs no script but its own, and makes no request elsewhere.
func confined(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		h := c.Response().Header()
		h.Set(echo.HeaderContentSecurityPolicy, "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "+
			"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set(echo.HeaderXContentTypeOptions, "nosniff")
		h.Set(echo.HeaderReferrerPolicy, "no-referrer")
		h.Set(echo.HeaderCacheControl, "no-store")
		if sameOrigin.Check(c.Request()) != nil {
			return echo.NewHTTPError(http.StatusForbidden, "a page of another site may not act here")
		}
		return next(c)
	}
}
