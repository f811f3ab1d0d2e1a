package server

import (
	"net/http"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
)

// tree serves every CDN below a trigger. A server that is stopping answers with what it has.
func (c *call) tree() error {
	c.header().Set(cdni.TreeHeader, "1")
	id, _, err := c.find()
	if err != nil {
		return err
	}
	limits, err := cdni.ParseTreeLimits(c.QueryParams())
	if err != nil {
		return err
	}
	ctx, done := c.hold(limits.Time)
	defer done()
	tree, err := c.server.reader.Tree(ctx, id, c.name(), limits)
	if err != nil {
		return err
	}
	c.header().Set(echo.HeaderCacheControl, "no-store")
	return c.Blob(http.StatusOK, echo.MIMEApplicationJSON, text.JSON(tree))
}
