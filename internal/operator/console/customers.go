package console

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/control"
)

// maxCustomer is the size in bytes of the largest body for one.
const maxCustomer = 1 << 20

func (c *Console) customers(ec echo.Context) error {
	list, err := c.Control.List()
	return answer(ec, http.StatusOK, list, err)
}

func (c *Console) customer(ec echo.Context) error {
	entries, etag, err := c.Control.Show(ec.Param("name"))
	if err == nil {
		ec.Response().Header().Set("ETag", etag)
	}
	return answer(ec, http.StatusOK, &entries, err)
}

// checkQuery refuses a parameter that a route does not have, since a misspelled dry-run would otherwise be carried out.
func checkQuery(ec echo.Context, known ...string) error {
	for name, values := range ec.QueryParams() {
		if !slices.Contains(known, name) || len(values) > 1 {
			return badRequest("the query cannot have %.40q, or has it twice; it may have %s", name, text.And(known))
		}
	}
	return nil
}

// flag reads a parameter that is true, false or absent. Its bare name is true.
func flag(ec echo.Context, name string) (bool, error) {
	switch value, given := ec.QueryParams()[name]; {
	case !given || value[0] == "false":
		return false, nil
	case value[0] == "" || value[0] == "true":
		return true, nil
	}
	return false, badRequest("%s must be true or false", name)
}

// changing serves one kind of change to the customer that the path names.
func (c *Console) changing(editOf func(echo.Context) (control.Edit, error)) echo.HandlerFunc {
	return func(ec echo.Context) (err error) {
		header := ec.Request().Header
		change := control.Change{Name: ec.Param("name"), IfMatch: header.Get("If-Match"), IfNoneMatch: header.Get("If-None-Match"), By: Entry(ec, "", "", "")}
		if err := config.CheckCustomerName(change.Name); err != nil {
			return badRequest("%v", err)
		}
		if header["If-Match"] != nil && change.IfMatch == "" { // A script has lost its ETag, and did not mean to overwrite.
			return badRequest("If-Match is empty")
		}
		if r := ec.Request(); r.Method != http.MethodPut && (r.ContentLength < 0 || r.ContentLength > int64(len("{}"))) { // A dry-run in it would be carried out.
			return badRequest("this takes no body; its options go in the query, as in ?dry-run=true")
		}
		if change.Edit, err = editOf(ec); err != nil {
			return err
		}
		if change.DryRun, err = flag(ec, "dry-run"); err != nil {
			return err
		}
		outcome, err := c.Control.Change(ec.Request().Context(), change)
		if err != nil {
			return err
		}
		if outcome.ETag != "" {
			ec.Response().Header().Set("ETag", outcome.ETag)
		}
		status := http.StatusOK
		switch {
		case change.DryRun:
		case outcome.Lagging() != nil:
			status = http.StatusAccepted
		case outcome.Result == control.Created:
			status = http.StatusCreated
		case outcome.Result == control.Removed:
			return ec.NoContent(http.StatusNoContent)
		}
		return answer(ec, status, outcome, nil)
	}
}

func (c *Console) replacement(ec echo.Context) (control.Edit, error) {
	received, err := c.Transfers.Receive(ec, ownerOf(ec), maxCustomer)
	if err != nil {
		return control.Edit{}, err
	}
	defer received.Reset()
	body, err := received.Take()
	return c.Control.Replace(ec.Param("name"), body), cmp.Or(err, checkQuery(ec, "dry-run"))
}

func removal(ec echo.Context) (control.Edit, error) {
	return control.Remove(), checkQuery(ec, "dry-run")
}

func rotation(ec echo.Context) (control.Edit, error) {
	keepOld, err := flag(ec, "keep-old")
	return control.Rotate(ec.QueryParam("upstream"), keepOld), cmp.Or(err, checkQuery(ec, "dry-run", "upstream", "keep-old"))
}

func retirement(ec echo.Context) (control.Edit, error) {
	return control.Retire(ec.QueryParam("upstream")), checkQuery(ec, "dry-run", "upstream")
}

// reload answers a refusal, at any replica, as a problem (RFC 9457) that has the files'.
func (c *Console) reload(ec echo.Context) error {
	r := c.Control.ReloadAll(ec.Request().Context(), Entry(ec, "", "", ""))
	detail := ""
	if i := slices.IndexFunc(r.Replicas, func(r control.Replica) bool { return r.Refused != "" && !r.Silent }); r.Refused {
		detail = "the old config stays in force: " + r.Problems[0]
	} else if i >= 0 {
		detail = fmt.Sprintf("the old config stays in force at the replica %s: %s", r.Replicas[i].Name, r.Replicas[i].Refused)
	} else {
		return answer(ec, http.StatusOK, r, nil)
	}
	const status = http.StatusUnprocessableEntity
	return ec.Blob(status, "application/problem+json", text.JSON(struct {
		Title           string `json:"title"`
		Status          int    `json:"status"`
		Detail          string `json:"detail"`
		*control.Reload `json:",embed"`
	}{http.StatusText(status), status, detail, r}))
}
