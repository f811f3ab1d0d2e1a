package server

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/labstack/echo/v4"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/logging"
	"github.com/tcdn/tcdn/internal/transit/metadata"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/internal/transit/redirection"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// Interfaces are those other than triggers, for one config. Each is nil while it is off.
type Interfaces struct {
	// Offer returns all but the Roots.
	Offer    func(upstream string) (*capabilities.Offer, error)
	Metadata *metadata.Service
	Router   *redirection.Router
	Spool    *logging.Spool
	// Issuers has the keys of each upstream that takes JWTs.
	Issuers map[string]*signing.Ring
}

func off(what, key string) error {
	return refuse(http.StatusNotFound, "this tcdn has no "+what+" interface; its operator turns it on with "+key)
}

// document answers a read with one that is in hand, or with 304.
func (c *call) document(mediaType, cacheControl string, body []byte) error {
	h, etag := c.header(), fmt.Sprintf(`"%.16x"`, sha256.Sum256(body))
	h.Set("ETag", etag)
	h.Set(echo.HeaderCacheControl, cacheControl)
	h.Set(echo.HeaderVary, "Authorization")
	h.Set(echo.HeaderXContentTypeOptions, "nosniff")
	if c.holds(etag) {
		return c.NoContent(http.StatusNotModified)
	}
	h.Set(echo.HeaderContentLength, strconv.Itoa(len(body)))
	return c.Blob(http.StatusOK, mediaType, body)
}

const openCachingFCI = "/OC/FCI/advertisement"

// advertise serves /fci and openCachingFCI. RFC 8008 gives the whole no payload type.
func (c *call) advertise() error {
	if c.settings.Offer == nil {
		return off("capabilities", "advertise, or with fci on a downstream")
	}
	offer, err := c.settings.Offer(c.upstream.Name)
	if err != nil {
		return err
	}
	homes, mediaType := [2]root(roots), echo.MIMEApplicationJSON
	offer.OpenCaching = c.root.path == openCachingFCI
	if offer.OpenCaching {
		homes, mediaType = openCaching, "application/cdni"
	}
	offer.Roots = [2]string{c.url(homes[0]), c.url(homes[1])}
	return c.document(mediaType, "private, max-age=1", offer.Write())
}

// metadata takes /mi before any routing, since the paths below it are upstreams' and must not be tidied.
func (s *Server) metadata(next echo.HandlerFunc) echo.HandlerFunc {
	return func(ctx echo.Context) error {
		r := ctx.Request()
		if r.URL.Path != metadata.Path && !strings.HasPrefix(r.URL.Path, metadata.Path+"/") {
			return next(ctx)
		}
		c := &call{Context: ctx, server: s, settings: s.settings.Load()}
		hash, _ := bearer(r)
		name, known := strings.CutPrefix(r.URL.RequestURI(), metadata.Path)
		switch downstream := c.settings.byInboundToken[hash]; {
		case c.settings.Metadata == nil:
			return off("metadata", "metadata on an upstream")
		case downstream == "":
			return refuse(http.StatusUnauthorized, "send a downstream CDN's inbound-token as a bearer token")
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
			c.header().Set(echo.HeaderAllow, "GET, HEAD")
			return refuse(http.StatusMethodNotAllowed, "this resource takes GET, HEAD")
		case !known:
			return refuse(http.StatusNotFound, metadata.ErrNotFound.Error())
		default:
			return c.serve("downstream "+downstream, func(c *call) error { return c.page(downstream, name) })
		}
	}
}

func (c *call) page(downstream, name string) error {
	p, err := c.settings.Metadata.Serve(metadata.WithLoop(c.Request().Context(), c.Request().Header.Values("CDN-Loop")), downstream, name)
	if _, bad := errors.AsType[metadata.UnavailableError](err); bad {
		c.server.log.Warn("cannot serve metadata", zap.String("downstream", downstream), zap.Error(err))
		return refuse(http.StatusBadGateway, "the upstream CDN's metadata cannot be used: "+err.Error())
	}
	if errors.Is(err, metadata.ErrNotFound) {
		return refuse(http.StatusNotFound, err.Error())
	}
	if err != nil {
		return err
	}
	if p.Warning != nil {
		c.server.log.Warn("serving metadata that is stale or lacks hosts", zap.String("downstream", downstream), zap.Error(p.Warning))
	}
	mediaType, cacheControl := echo.MIMEApplicationJSON, "private, max-age="+peer.MaxAge(p.Expires)
	if p.PType != "" {
		mediaType = "application/cdni; ptype=" + p.PType
	}
	if p.NoStore {
		cacheControl = "no-store"
	}
	return c.document(mediaType, cacheControl, p.Body)
}
