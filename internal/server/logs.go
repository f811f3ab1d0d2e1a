package server

import (
	"errors"
	"io"
	"io/fs"
	"net/http"
	"strconv"
	"strings"

	"github.com/labstack/echo/v4"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/transit/logging"
)

var logsRoot = root{path: "/li", dialect: roots[0].dialect}

// logs finds the page that a request names, and gives the spool's errors their answers.
func logs(serve func(c *call, page int) error) methods {
	return methods{http.MethodGet: func(c *call) error {
		if c.settings.Spool == nil {
			return off("logging", "logging on a downstream")
		}
		page, _ := strconv.Atoi(c.Param("page")) // The subscription document has none.
		err := fs.ErrNotExist
		if page > 0 || c.Param("page") == "" {
			err = serve(c, page)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return refuse(http.StatusNotFound, "this upstream has no such log, or it is older than logs.keep")
		}
		if _, ofDisk := errors.AsType[*fs.PathError](err); ofDisk {
			c.server.log.Error("cannot read logs", zap.Error(err))
			return refuse(http.StatusServiceUnavailable, "the logs cannot be read; try again")
		}
		return err
	}}
}

func (c *call) feed(page int) error {
	f, err := c.settings.Spool.Feed(c.id(), page, c.url(logsRoot), string(c.settings.PID))
	if err != nil {
		return err
	}
	if page > 0 {
		return c.document(logging.FeedType, "private, max-age=86400", f.XML())
	}
	return c.document(logging.FeedType, "private, max-age=10", f.XML())
}

var takesGzip = lazy.Regexp(`(?i)(^|,)\s*(x-)?gzip\s*(,|$|;\s*q=(1|0\.0*[1-9]))`)

func (c *call) logFile(page int) error {
	file, err := c.settings.Spool.File(c.id(), page, c.Param("name"))
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	h := c.header()
	h.Set(echo.HeaderContentType, logging.FileType)
	h.Set(echo.HeaderCacheControl, "private, max-age=86400")
	h.Set(echo.HeaderVary, "Authorization, Accept-Encoding")
	h.Set(echo.HeaderXContentTypeOptions, "nosniff")
	body, etag := text.Unzipped, `"`+c.Param("name")+`"`
	if takesGzip().MatchString(strings.Join(c.Request().Header.Values(echo.HeaderAcceptEncoding), ",")) {
		body, etag = func(r io.Reader) io.Reader { return r }, `"`+c.Param("name")+`.gz"`
		h.Set(echo.HeaderContentEncoding, "gzip")
	}
	h.Set("ETag", etag)
	if c.holds(etag) {
		return c.NoContent(http.StatusNotModified)
	}
	if c.Request().Method == http.MethodHead {
		return c.NoContent(http.StatusOK)
	}
	return c.out.Stream(func(w io.Writer) error {
		_, err := io.Copy(w, body(file))
		return err
	})
}
