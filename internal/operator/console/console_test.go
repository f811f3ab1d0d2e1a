package console

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/labstack/echo/v4"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

func asking(query string) echo.Context {
	return echo.New().NewContext(httptest.NewRequest(http.MethodGet, "/?"+query, nil), httptest.NewRecorder())
}

// Each route is asked by a role below its own, so that no handler runs.
func TestEveryRouteOfTheAPINeedsItsRole(t *testing.T) {
	var role config.Role
	e := echo.New()
	New(Console{Reader: &inspect.Reader{}}).Mount(e, func(*http.Request) (inspect.Caller, error) { return inspect.Caller{Name: "ann", Role: role}, nil })
	for _, route := range e.Routes() {
		switch isView := route.Method == http.MethodGet || route.Path == "/api/explain"; {
		case !strings.HasPrefix(route.Path, "/api/"):
			continue
		case slices.Contains(strings.Fields("/api/overview /api/triggers /api/triggers/:id /api/triggers/:id/tree /api/purged /api/usage /api/openapi.yaml"), route.Path):
			role = "unknown"
		case isView:
			role = config.AsTenant
		case route.Path == "/api/reload" || strings.HasPrefix(route.Path, "/api/customers"):
			role = config.AsOperator
		default:
			role = config.AsViewer
		}
		answer := httptest.NewRecorder()
		e.ServeHTTP(answer, httptest.NewRequest(route.Method, route.Path, nil))
		if answer.Code != http.StatusForbidden {
			t.Errorf("%s %s answers %d to the role %s", route.Method, route.Path, answer.Code, role)
		}
	}
}

func TestAPageOfAnotherSiteCannotAct(t *testing.T) {
	for site, want := range map[string]bool{"same-origin": true, "": true, "cross-site": false, "same-site": false} {
		r, acted := httptest.NewRequest(http.MethodDelete, "/api/customers/shop", nil), false
		r.Header.Set("Sec-Fetch-Site", site)
		err := Confined(func(echo.Context) error { acted = true; return nil })(echo.New().NewContext(r, httptest.NewRecorder()))
		if acted != want || (err == nil) != want {
			t.Errorf("from %q it has acted: %v, %v", site, acted, err)
		}
	}
}

func TestAQueryThatMayMeanADryRunIsNeverTakenForNone(t *testing.T) {
	for query, want := range map[string]string{
		"": "false", "dry-run": "true", "dry-run=true": "true", "dry-run=false": "false",
		"dry-run=1": "refused", "dryrun": "refused", "dry-run=false&dry-run=true": "refused",
	} {
		isDry, err := flag(asking(query), "dry-run")
		got := fmt.Sprint(isDry)
		if err != nil || checkQuery(asking(query), "dry-run") != nil {
			got = "refused"
		}
		if got != want {
			t.Errorf("%q: got %s, want %s", query, got, want)
		}
	}
}

func TestAMonthOfUsageHasAllItsDays(t *testing.T) {
	for value, want := range map[string]string{"2028-02": "2028-02-01 2028-02-29", "2027-12": "2027-12-01 2027-12-31", "2027-01-31": "2027-01-31 2027-01-31"} {
		first, last, err := daysOf(asking("to="+value), "to", "")
		if got := first.Start().Format(time.DateOnly) + " " + last.Start().Format(time.DateOnly); err != nil || got != want {
			t.Errorf("%s: got %s, %v", value, got, err)
		}
	}
	for _, value := range []string{"", "2027-02-30", "01/02/2027", "2027"} {
		if _, _, err := daysOf(asking("to="+value), "to", "2027-01"); err == nil {
			t.Errorf("%q is taken", value)
		}
	}
}

func TestANameStaysTextInASpreadsheet(t *testing.T) {
	for _, name := range []string{"007", "1e5", "1-2", "mar-1", "SEPT2", "true", "=1+1", "@a", "-a", "+a", "\ta"} {
		if got := asText(name); got != "'"+name {
			t.Errorf("%q is written %q", name, got)
		}
	}
	for _, name := range []string{"shop", "marketing", "e5", "(all)", "shop (removed)"} {
		if got := asText(name); got != name {
			t.Errorf("%q is written %q", name, got)
		}
	}
}
