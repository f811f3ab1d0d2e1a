package console

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/google/uuid"
	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

const defaultLimit, maxLimit = 50, 500

func answer[T any](c echo.Context, status int, value *T, err error) error {
	if err != nil {
		return err
	}
	c.Response().Header().Set(echo.HeaderContentType, echo.MIMEApplicationJSON)
	c.Response().WriteHeader(status)
	// This is text.JSON, without a second copy in memory.
	if err := json.MarshalWrite(c.Response(), value, jsontext.AllowInvalidUTF8(true), json.Deterministic(true)); err != nil {
		return err
	}
	_, err = io.WriteString(c.Response(), "\n")
	return err
}

func badRequest(format string, args ...any) error {
	return echo.NewHTTPError(http.StatusBadRequest, fmt.Sprintf(format, args...))
}

func (c *Console) overview(ec echo.Context) error {
	read, who := c.Overview, callerOf(ec)
	if who.Tenant() != "" {
		read = func() (*inspect.Overview, error) { return c.TenantsOverview(who.Tenant()) }
	}
	o, err := read()
	o.You = who
	c.Telemetry.AddTotals(o)
	return answer(ec, http.StatusOK, o, err)
}

func (c *Console) failures(ec echo.Context) error {
	f, err := c.Failures()
	return answer(ec, http.StatusOK, f, err)
}

func (c *Console) history(ec echo.Context) error {
	return answer(ec, http.StatusOK, c.Telemetry.History(), nil)
}

// pageOf reads where a page starts, and how long it may be.
func pageOf(ec echo.Context) (below uuid.UUID, limit int, err error) {
	if below, err = uuid.Parse(cmp.Or(ec.QueryParam("below"), uuid.Max.String())); err != nil {
		return below, 0, badRequest("below: %.40q is not an ID", ec.QueryParam("below"))
	}
	if limit, err = strconv.Atoi(cmp.Or(ec.QueryParam("limit"), strconv.Itoa(defaultLimit))); err != nil || limit < 1 || limit > maxLimit {
		return below, 0, badRequest("limit must be a number from 1 to %d", maxLimit)
	}
	return below, limit, nil
}

func (c *Console) audit(ec echo.Context) error {
	below, limit, err := pageOf(ec)
	if err != nil {
		return err
	}
	page, err := c.Audit.Page(below, limit)
	return answer(ec, http.StatusOK, page, err)
}

func (c *Console) trigger(ec echo.Context) error {
	id, err := cascade.IDOf(ec.Param("id"))
	if err != nil {
		return err
	}
	t, err := c.Trigger(id, ec.QueryParam("q"), callerOf(ec).Tenant())
	return answer(ec, http.StatusOK, t, err)
}

// tree takes none of the console's turns, since it waits for downstreams. The Reader has its own bounds on that.
func (c *Console) tree(ec echo.Context) error {
	id, err := cascade.IDOf(ec.Param("id"))
	if err != nil {
		return err
	}
	limits, err := cdni.ParseTreeLimits(ec.QueryParams())
	if err != nil {
		return err
	}
	t, err := c.Tree(ec.Request().Context(), id, callerOf(ec).Tenant(), limits)
	return answer(ec, http.StatusOK, t, err)
}

func (c *Console) cancel(ec echo.Context) error {
	id, err := cascade.IDOf(ec.Param("id"))
	if err == nil {
		err = c.Cascade.Abort(id)
	}
	if err != nil {
		return err
	}
	c.Audit.Add(Entry(ec, "cancel", id.String(), ""))
	return c.heavy(c.trigger)(ec)
}

func (c *Console) retry(ec echo.Context) error {
	id, err := cascade.IDOf(ec.Param("id"))
	leg, notNumber := strconv.Atoi(ec.Param("leg"))
	if err != nil || notNumber != nil {
		return cascade.ErrNotFound
	}
	res, err := c.Cascade.Retry(ec.Request().Context(), id, leg, ec.QueryParam("again") == "true")
	if err != nil {
		return err
	}
	c.Audit.Add(Entry(ec, "retry", id.String(), fmt.Sprintf("leg %d, as %s", leg, res.ID)))
	ec.Response().Header().Set(echo.HeaderLocation, "/api/triggers/"+res.ID.String())
	created := res.ID // The rest of it may be large, and must not wait with the request.
	return c.heavy(func(ec echo.Context) error {
		t, err := c.Trigger(created, "", "")
		return answer(ec, http.StatusCreated, t, err)
	})(ec)
}

func (c *Console) checkDownstream(name string) error {
	if _, err := c.Cascade.Lane(name); err == nil {
		return nil
	}
	var names []string
	for _, d := range c.Config().Downstreams {
		names = append(names, d.Name)
	}
	return echo.NewHTTPError(http.StatusNotFound, fmt.Sprintf("no such downstream as %.64q; %s", name, yamlfile.Suggest(name, names)))
}

func (c *Console) lane(action string, change func(downstream string) error) echo.HandlerFunc {
	return func(ec echo.Context) error {
		if err := c.checkDownstream(ec.Param("name")); err != nil {
			return err
		}
		if err := change(ec.Param("name")); err != nil {
			return err
		}
		c.Audit.Add(Entry(ec, action, ec.Param("name"), ""))
		return ec.NoContent(http.StatusNoContent)
	}
}

func (c *Console) explain(ec echo.Context) error {
	received, err := c.Transfers.Receive(ec, ownerOf(ec), int64(c.Config().Limits.Body))
	if err != nil {
		return err
	}
	defer received.Reset()
	ctx, task, err := c.beginPlanning(ec, received.Len())
	if err != nil {
		return err
	}
	defer task.End()
	body, err := received.Take()
	if err != nil {
		return err
	}
	body = text.Decode(body)
	if err := budget.CheckElements(body, c.Config().Limits.Items); err != nil {
		return echo.NewHTTPError(http.StatusRequestEntityTooLarge, err.Error())
	}
	dialect, _ := cdni.CommandDialect(ec.Request().Header.Get(echo.HeaderContentType))
	cmd, err := cmp.Or(dialect, cdni.V2).DecodeCommand(body)
	if err != nil {
		return err
	}
	if cmd.Trigger == nil {
		return badRequest("the body is a cancel, not a trigger")
	}
	items := 0
	for _, s := range cmd.Trigger.Specs {
		items += max(len(s.Values)+len(s.Objects), 1)
	}
	if limit := c.Config().Limits.Items; items > limit {
		return echo.NewHTTPError(http.StatusRequestEntityTooLarge, fmt.Sprintf("the trigger has %d URLs and other items, and the limit is %d", items, limit))
	}
	upstream, err := c.Config().Sender(ec.QueryParam("upstream"))
	if err != nil {
		return badRequest("upstream: %v", err)
	}
	e, err := c.Explain(ctx, c.Config(), upstream, cmd.Trigger)
	return answer(ec, http.StatusOK, e, err)
}
