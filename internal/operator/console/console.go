// Package console is the operators' web page, and the JSON API behind it.
//
// Its invariants:
//
//   - Every route of the API names the least role that may use it, and a tenant's routes are confined to its own upstream.
//   - Every action is audited.
//   - The page judges nothing itself, and makes a peer's text into text nodes only.
package console

import (
	"bytes"
	"cmp"
	"context"
	"embed"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/replay"
	"github.com/tcdn/tcdn/internal/operator/telemetry"
	"github.com/tcdn/tcdn/internal/transfer"
)

//go:embed assets
var assets embed.FS

//go:embed assets/index.html
var page []byte

// OpenAPI describes this API and the CI/T routes.
//
//go:embed openapi.yaml
var OpenAPI []byte

// Console serves one node. It must be made by New.
type Console struct {
	*inspect.Reader
	Telemetry *telemetry.Telemetry
	Replays   *replay.Runner
	Audit     audit.Trail
	// Explain makes a dry run.
	Explain func(ctx context.Context, c *config.Config, upstream string, t *cdni.Trigger) (*inspect.Explanation, error)
	// Transfers has the bodies and answers that are on their way.
	Transfers *transfer.Space
	// Largest is the turn to work on a trigger of the largest size, which the CI/T listener needs too.
	Largest *budget.Pool

	memory *memory
}

// Identify returns who has made a request, or the refusal.
type Identify func(*http.Request) (inspect.Caller, error)

const callerKey = "caller"

// Needs returns what lets only callers with a role through.
func (identify Identify) Needs(role config.Role) echo.MiddlewareFunc {
	return func(next echo.HandlerFunc) echo.HandlerFunc {
		return func(ec echo.Context) error {
			who, err := identify(ec.Request())
			if err != nil {
				return err
			}
			if !who.Role.Has(role) {
				return echo.NewHTTPError(http.StatusForbidden, fmt.Sprintf("this needs the role %s, and %s has the role %s", role, who.Name, who.Role))
			}
			ec.Set(callerKey, who)
			return next(ec)
		}
	}
}

func callerOf(ec echo.Context) inspect.Caller { return ec.Get(callerKey).(inspect.Caller) }

// Entry returns the audit entry for what a caller has asked for.
func Entry(ec echo.Context, action, target, detail string) audit.Entry {
	return audit.Entry{Who: callerOf(ec).Name, From: ec.Request().RemoteAddr, Action: action, Target: target, Detail: detail}
}

// MountView adds the page, and the routes that a tenant may use, under a prefix.
func (c *Console) MountView(e *echo.Echo, prefix string, identify Identify, more ...echo.MiddlewareFunc) {
	// The page and its parts hold no data. It comes with a 401 too, and then asks for the token.
	e.Match([]string{http.MethodGet, http.MethodHead}, cmp.Or(prefix, "/"), func(ec echo.Context) error {
		if _, err := identify(ec.Request()); err != nil {
			ec.Response().Header().Set(echo.HeaderWWWAuthenticate, `Bearer realm="tcdn"`)
			return ec.HTMLBlob(http.StatusUnauthorized, pageUnder(prefix))
		}
		return ec.HTMLBlob(http.StatusOK, pageUnder(prefix))
	}, more...)
	e.GET(prefix+"/assets/:file", echo.WrapHandler(http.StripPrefix(prefix, http.FileServerFS(assets))), more...)
	tenant := append(slices.Clip(more), c.Serves(identify, config.AsTenant))
	e.GET(prefix+"/api/overview", c.Light(c.overview), tenant...)
	e.GET(prefix+"/api/triggers", c.heavy(c.search), tenant...)
	e.GET(prefix+"/api/triggers/:id", c.heavy(c.trigger), tenant...)
	e.GET(prefix+"/api/triggers/:id/tree", c.tree, tenant...)
	e.GET(prefix+"/api/purged", c.heavy(c.purged), tenant...)
	e.GET(prefix+"/api/usage", c.Light(c.usage), tenant...)
}

// pageUnder returns the page for a path with no slash at its end. Its links stay relative, for a proxy in front.
func pageUnder(prefix string) []byte {
	return bytes.ReplaceAll(page, []byte(`"assets/`), []byte(`"`+strings.TrimPrefix(prefix+"/assets/", "/")))
}

// Mount adds every route.
func (c *Console) Mount(e *echo.Echo, identify Identify) {
	e.Use(Confined)
	c.MountView(e, "", identify)
	viewer, operator := c.Serves(identify, config.AsViewer), c.Serves(identify, config.AsOperator)
	e.GET("/api/openapi.yaml", func(ec echo.Context) error { return ec.Blob(http.StatusOK, "application/yaml", OpenAPI) }, identify.Needs(config.AsTenant))
	e.GET("/api/failures", c.Light(c.failures), viewer)
	e.GET("/api/history", c.Light(c.history), viewer)
	e.GET("/api/audit", c.Light(c.audit), viewer)
	e.GET("/api/replays", c.Light(c.replays), viewer)
	e.GET("/api/replays/:id", c.Light(c.replayByID), viewer)
	e.GET("/api/triggers/:id/receipt", c.heavy(c.receipt), viewer)
	e.POST("/api/explain", c.explain, viewer)
	e.POST("/api/triggers/:id/cancel", c.cancel, operator)
	e.POST("/api/triggers/:id/legs/:leg/retry", c.retry, operator)
	e.POST("/api/downstreams/:name/pause", c.lane("pause", c.Cascade.Pause), operator)
	e.POST("/api/downstreams/:name/resume", c.lane("resume", c.Cascade.Resume), operator)
	e.POST("/api/downstreams/:name/retry", c.replay(false), operator)
	e.POST("/api/downstreams/:name/backfill", c.replay(true), operator)
	e.POST("/api/failures/dismiss", c.dismiss, operator)
	e.POST("/api/replays/:id/stop", c.stopReplay, operator)
	e.GET("/api/customers", c.Light(c.customers), viewer)
	e.GET("/api/customers/:name", c.Light(c.customer), viewer)
	admin := identify.Needs(config.AsAdmin)
	e.PUT("/api/customers/:name", c.changing(c.replacement), admin)
	e.DELETE("/api/customers/:name", c.changing(removal), admin)
	e.POST("/api/customers/:name/rotate", c.changing(rotation), admin)
	e.POST("/api/customers/:name/retire", c.changing(retirement), admin)
	e.POST("/api/reload", c.reload, admin)
}

var sameOrigin = http.NewCrossOriginProtection()

// Confined keeps other sites out. Where there is no token,
// being on loopback is the credential, and so is any page in the operator's
// browser. Such a page may not post here, frame the console or load an answer; and
// the console runs no script but its own, and makes no request elsewhere.
func Confined(next echo.HandlerFunc) echo.HandlerFunc {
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
