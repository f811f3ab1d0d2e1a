package console

import (
	"bufio"
	"cmp"
	"errors"
	"net/http"
	"strings"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/terminal"
)

// historyQuery reads what a search and a question about a URL have in common.
func historyQuery(ec echo.Context, text string) (q inspect.Query, err error) {
	times := replayQuery{Values: ec.QueryParams()}
	q = inspect.Query{Text: ec.QueryParam(text), Upstream: ec.QueryParam("upstream"), Since: times.time("since"), Until: times.time("until"), Tenant: callerOf(ec).Tenant()}
	if !q.Until.IsZero() && !q.Since.Before(q.Until) {
		return q, badRequest("since must be before until; a date stands for its start, in UTC")
	}
	q.Below, q.Limit, err = pageOf(ec)
	return q, cmp.Or(times.err, err)
}

func commaSeparated(list string) []string {
	return strings.FieldsFunc(list, func(r rune) bool { return r == ',' })
}

func (c *Console) search(ec echo.Context) error {
	q, err := historyQuery(ec, "q")
	if err != nil {
		return err
	}
	q.WaitingFor, q.FailedAt, q.Cause = ec.QueryParam("waiting-for"), ec.QueryParam("failed-at"), ec.QueryParam("cause")
	for _, word := range commaSeparated(ec.QueryParam("state")) {
		state, ok := cdni.ParseState(word)
		if !ok {
			return badRequest("state: %.40q is not a trigger state", word)
		}
		q.States = append(q.States, state)
	}
	page, err := c.Search(q)
	return answer(ec, http.StatusOK, page, err)
}

func (c *Console) purged(ec echo.Context) error {
	q, err := historyQuery(ec, "url")
	if err != nil {
		return err
	}
	var found []uuid.UUID
	for _, word := range commaSeparated(ec.QueryParam("found")) {
		id, err := uuid.Parse(word)
		if err != nil || len(found) == maxLimit {
			return badRequest("found must have the IDs of the answer before")
		}
		found = append(found, id)
	}
	a, err := c.Purged(q, found)
	if errors.Is(err, inspect.ErrNoURL) {
		return echo.NewHTTPError(http.StatusUnprocessableEntity, "url: "+err.Error())
	}
	return answer(ec, http.StatusOK, a, err)
}

func (c *Console) receipt(ec echo.Context) error {
	id, err := cascade.IDOf(ec.Param("id"))
	if err != nil {
		return err
	}
	return c.Receipt(id, func(r *inspect.Receipt) error {
		switch ec.QueryParam("format") {
		case "", "json":
			return answer(ec, http.StatusOK, r, nil)
		case "text":
			ec.Response().Header().Set(echo.HeaderContentType, echo.MIMETextPlainCharsetUTF8)
			w := bufio.NewWriter(ec.Response())
			return cmp.Or(terminal.Receipt(w, r), w.Flush())
		}
		return badRequest("format must be json or text")
	})
}
