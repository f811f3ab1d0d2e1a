package console

import (
	"cmp"
	"encoding/csv"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/store"
)

func (c *Console) usage(ec echo.Context) error {
	q, err := c.usageQuery(ec)
	if err != nil {
		return err
	}
	format := ec.QueryParam("format")
	if format == "" && strings.Contains(ec.Request().Header.Get(echo.HeaderAccept), "text/csv") {
		format = "csv"
	}
	if format != "" && format != "csv" && format != "json" {
		return badRequest("format must be json or csv")
	}
	return c.Usage(q, func(rows inspect.Stream[inspect.UsageRow]) error {
		if format == "csv" {
			return writeCSV(ec.Response(), rows)
		}
		return answer(ec, http.StatusOK, &struct {
			Rows inspect.Stream[inspect.UsageRow] `json:"usage"`
		}{rows}, nil)
	})
}

func (c *Console) usageQuery(ec echo.Context) (q inspect.UsageQuery, err error) {
	if err := checkQuery(ec, "from", "to", "upstream", "format"); err != nil {
		return q, err
	}
	if q.From, _, err = daysOf(ec, "from", "1970-01-01"); err != nil {
		return q, err
	}
	if _, q.To, err = daysOf(ec, "to", "9999-12-31"); err != nil {
		return q, err
	}
	name, named := ec.QueryParam("upstream"), ec.QueryParams().Has("upstream")
	switch tenant := callerOf(ec).Tenant(); {
	case q.To < q.From:
		return q, badRequest("to is before from")
	case tenant != "" && named && name != tenant:
		return q, echo.NewHTTPError(http.StatusForbidden, "an upstream sees only its own usage")
	case tenant != "":
		q.Upstream, q.Summed = c.Cascade.UpstreamID(tenant), c.Config().MaskPIDs
	case named:
		if q.Upstream, err = c.UpstreamFor(name); err != nil {
			return q, badRequest("upstream: %v", err)
		}
	}
	return q, nil
}

// daysOf reads a parameter that is a day or a month, and returns its first day and its last.
func daysOf(ec echo.Context, name, otherwise string) (first, last store.Day, _ error) {
	value := otherwise
	if ec.QueryParams().Has(name) {
		value = ec.QueryParam(name)
	}
	if day, err := time.Parse(time.DateOnly, value); err == nil {
		return store.At(day).Day(), store.At(day).Day(), nil
	}
	month, err := time.Parse("2006-01", value)
	if err != nil {
		return 0, 0, badRequest("%s: %.40q is not a day such as 2027-01-31, or a month such as 2027-01", name, value)
	}
	return store.At(month).Day(), store.At(month.AddDate(0, 1, -1)).Day(), nil
}

func writeCSV(to *echo.Response, rows inspect.Stream[inspect.UsageRow]) error {
	to.Header().Set(echo.HeaderContentType, "text/csv; charset=utf-8")
	to.Header().Set(echo.HeaderContentDisposition, `attachment; filename="usage.csv"`)
	w := csv.NewWriter(to)
	_ = w.Write([]string{"day", "upstream", "downstream", "triggers", "items", "requests"}) // Error returns it.
	err := rows(func(r inspect.UsageRow) error {
		return w.Write([]string{r.Day, asText(r.Upstream), asText(r.Downstream), strconv.FormatInt(r.Triggers, 10), strconv.FormatInt(r.Items, 10), strconv.FormatInt(r.Requests, 10)})
	})
	w.Flush()
	return cmp.Or(err, w.Error())
}

var (
	startsAsText = lazy.Regexp(`^[A-Za-z(]`)
	readsAsValue = lazy.Regexp(`^(?i)(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-.]?\d[-.\d]*)$`)
)

// asText puts an apostrophe before a name that a spreadsheet would run or change, as it makes 7 of 007.
func asText(name string) string {
	if startsAsText().MatchString(name) && !readsAsValue().MatchString(name) {
		return name
	}
	return "'" + name
}
