// Package server is tcdn's HTTP face: the CI/T routes for upstreams, and the
// admin routes for operators. Dialects begin and end here.
//
// Its invariants:
//
//   - A call keeps the settings that it was authenticated by, whatever a reload does meanwhile.
//   - An upstream reaches only its own triggers. Another's is answered 404, as one that does not exist.
//   - Success is answered only after the commit, and a call that has stored something is never refused afterwards.
//   - A body is received whole before it is decoded, so a slow client holds bytes, and no decoded trigger or turn.
package server

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/console"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/replay"
	"github.com/tcdn/tcdn/internal/operator/telemetry"
	"github.com/tcdn/tcdn/internal/transfer"
	"github.com/tcdn/tcdn/internal/transit/redirection"
	"github.com/tcdn/tcdn/store"
)

// root is a place where triggers are posted and listed.
type root struct {
	path    string
	dialect cdni.Dialect
	// deleted is the status of a DELETE, where that is not 204.
	deleted int
}

// roots has the home of each edition first, in order.
var roots = []root{
	{path: "/v1/triggers", dialect: cdni.V1},
	{path: "/v2/triggers", dialect: cdni.V2},
	{path: "/OC/CMI/triggers", dialect: cdni.V1},
	{path: "/OC/CMI/name/default/triggers", dialect: cdni.SVTA},
	openCaching[0],
	openCaching[1],
	{path: "/OC/CI/V2_14/triggers", dialect: cdni.Draft14, deleted: http.StatusOK},
}

// openCaching has the roots that the Open Caching API has for the two editions as they now stand.
var openCaching = [2]root{{path: "/OC/CI/triggers", dialect: cdni.V1, deleted: http.StatusOK}, {path: "/OC/CI/V2/triggers", dialect: cdni.V2}}

// Versions 1.0 and 1.1 of the cache management interface have the same root, and different collections. The
// root has the links of both, and those of 1.1 lead to this folder.
const cmi11 = "/1.1"

// of returns the root under which a trigger of an edition is named, when asked at r.
func (r root) of(edition int) root {
	if r.dialect.Edition() == edition {
		return r
	}
	return roots[edition-1]
}

// Parts are what a Server is the face of.
type Parts struct {
	Cascade   *cascade.Cascade
	Store     *store.Store
	Telemetry *telemetry.Telemetry
	Explain   func(ctx context.Context, c *config.Config, upstream string, t *cdni.Trigger) (*inspect.Explanation, error)
	Control   *control.Plane
}

// Server answers upstreams.
type Server struct {
	*echo.Echo
	Parts
	reader   *inspect.Reader
	console  *console.Console
	log      *zap.Logger
	settings atomic.Pointer[settings]
	turns    turns
	// transfers has bodies on their way in or out. work is for triggers and collections that are decoded.
	// routing is for redirection requests, which wait for peers, so that no trigger waits for them.
	transfers     *transfer.Space
	work, routing budget.Pool
	// largest has no size, and so lends to one at a time: it is the turn to work on a trigger that exceeds a share of work.
	largest budget.Pool
	// declines limits the log of requests that are not redirected.
	declines *rate.Limiter
	// draining ends when held requests must be let go.
	draining context.Context
	drain    context.CancelFunc
}

// New returns the handler of the CI/T listener.
func New(c *config.Config, parts Parts, log *zap.Logger) *Server {
	s := &Server{Echo: newEcho(log, parts.Telemetry.Refused), Parts: parts, log: log, declines: rate.NewLimiter(10, 100)}
	noDisk := &rate.Sometimes{Interval: time.Minute}
	s.transfers = transfer.NewSpace(func(err error) {
		noDisk.Do(func() {
			log.Warn("cannot keep a body or an answer on disk, so a slow client may hold up others", zap.Error(err))
		})
	})
	s.reader = &inspect.Reader{Store: parts.Store, Cascade: parts.Cascade, Control: parts.Control, Config: func() *config.Config { return s.settings.Load().Config }}
	s.console = console.New(console.Console{
		Reader: s.reader, Telemetry: parts.Telemetry, Replays: replay.NewRunner(parts.Cascade, parts.Store, log),
		Audit: audit.Trail{Store: parts.Store, Log: log}, Explain: parts.Explain, Transfers: s.transfers, Largest: &s.largest,
	})
	s.turns.syncTime = parts.Store.SyncTime
	s.draining, s.drain = context.WithCancel(context.Background())
	s.Reload(c, Interfaces{})
	s.Pre(s.metadata, s.vendors, s.userAgents, withoutSlash, middleware.RemoveTrailingSlash())
	for _, r := range roots {
		s.route(r, "", methods{http.MethodGet: (*call).index, http.MethodPost: (*call).command})
		trigger := methods{http.MethodGet: (*call).read, http.MethodDelete: (*call).remove}
		if r.dialect.Edition() == 1 {
			for name := range v1Collections {
				s.route(r, "/"+string(name), methods{http.MethodGet: func(c *call) error { return c.list(cdni.Filter{State: name}) }})
			}
		} else {
			trigger[http.MethodPost] = (*call).change
			s.collections(r, "", "")
		}
		if r.dialect == cdni.SVTA {
			s.collections(r, cmi11, cdni.V2)
		}
		s.route(r, "/:id", trigger)
		s.route(r, "/:id/downstreams", methods{http.MethodGet: (*call).progress})
		s.route(r, "/:id/tree", methods{http.MethodGet: (*call).tree})
	}
	s.route(root{path: "/purge", dialect: cdni.V1}, "", methods{http.MethodPost: (*call).plainPurge})
	s.console.MountView(s.Echo, "/console", s.tenant, console.Confined)
	s.route(root{path: "/fci"}, "", methods{http.MethodGet: (*call).advertise})
	s.route(root{path: openCachingFCI}, "", methods{http.MethodGet: (*call).advertise})
	s.route(root{path: "/ri"}, "", methods{http.MethodPost: func(c *call) error { return c.redirection(redirection.Standard) }})
	s.route(root{path: redirection.OpenCachingPath}, "", methods{http.MethodPost: func(c *call) error { return c.redirection(redirection.OpenCaching) }})
	s.route(logsRoot, "", logs((*call).feed))
	s.route(logsRoot, "/archive/:page", logs((*call).feed))
	s.route(logsRoot, "/files/:page/:name", logs((*call).logFile))
	s.RouteNotFound("/OC/*", func(echo.Context) error {
		return refuse(http.StatusNotFound, "of the Open Caching API, tcdn has /OC/FCI/advertisement, /OC/RRI/routing_request, and triggers, such as /OC/CI/V2/triggers and /OC/CMI/name/default/triggers; it has no cache bucket but the default")
	})
	s.RouteNotFound("/*", func(echo.Context) error {
		return refuse(http.StatusNotFound, "nothing is here; triggers are at /v1/triggers (RFC 8007) and /v2/triggers")
	})
	return s
}

// collections serves those of edition 2 in a folder of a root. as is their dialect, if it is not the root's.
func (s *Server) collections(r root, folder string, as cdni.Dialect) {
	for path, list := range map[string]func(*call) error{
		"/all": func(c *call) error { return c.list(cdni.Filter{}) }, "/state/:state": (*call).listState,
		"/labels/:label": (*call).listLabel, "/label/:label": (*call).listLabel,
	} {
		s.route(r, folder+path, methods{http.MethodGet: func(c *call) error {
			c.listsAs = as
			return list(c)
		}})
	}
}

// Reload puts other credentials, limits and interfaces in force for the requests that follow.
func (s *Server) Reload(c *config.Config, others Interfaces) {
	s.resize(c)
	s.settings.Store(newSettings(c, others, s.Cascade.UpstreamID))
}

// Drain answers the requests that are being held, and holds no more.
func (s *Server) Drain() { s.drain() }

// Work does what the admin listener needs done between requests, until ctx is done.
func (s *Server) Work(ctx context.Context) {
	s.console.Replays.Resume()
	defer s.console.Replays.Close()
	s.Telemetry.KeepHistory(ctx, s.reader.OpenLegs)
}

// withoutSlash redirects /console/, since the page's links are relative to /console.
func withoutSlash(next echo.HandlerFunc) echo.HandlerFunc {
	return func(c echo.Context) error {
		if c.Request().URL.Path == "/console/" {
			return c.Redirect(http.StatusFound, "../console")
		}
		return next(c)
	}
}

// newEcho calls refused with the status of each error that it answers.
func newEcho(log *zap.Logger, refused func(status int)) *echo.Echo {
	e := echo.New()
	e.HTTPErrorHandler = func(err error, c echo.Context) {
		if !c.Response().Committed {
			answerError(log, err, c)
			refused(c.Response().Status)
		}
	}
	return e
}

type methods map[string]func(*call) error

// route serves a path to upstreams that have shown who they are. HEAD is GET
// without the body, which net/http leaves out.
func (s *Server) route(r root, path string, handlers methods) {
	handlers[http.MethodHead] = handlers[http.MethodGet]
	all := []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodDelete}
	allow := strings.Join(slices.DeleteFunc(all, func(method string) bool { return handlers[method] == nil }), ", ")
	s.Any(r.path+path, func(c echo.Context) error {
		set := s.settings.Load()
		upstream, err := set.authenticate(c.Request())
		if err != nil {
			return err
		}
		handler := handlers[c.Request().Method]
		if handler == nil {
			c.Response().Header().Set(echo.HeaderAllow, allow)
			return refuse(http.StatusMethodNotAllowed, "this resource takes "+allow)
		}
		call := &call{Context: c, server: s, settings: set, upstream: upstream, root: r}
		if err := call.readQuery(); err != nil {
			return err
		}
		return call.serve(upstream.Name, handler)
	})
}
