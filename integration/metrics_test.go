package integration

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/fake"
)

func promtool(t *testing.T, args ...string) {
	t.Helper()
	if _, err := exec.LookPath("promtool"); err != nil {
		t.Skip("promtool, of Prometheus, is not installed")
	}
	if out, err := exec.CommandContext(t.Context(), "promtool", args...).CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestTheExampleAlertsFire(t *testing.T) {
	t.Parallel()
	read(t, "configs/prometheus/alerts.yaml")
	promtool(t, "test", "rules", "testdata/alerts.yaml")
}

// dashboardQueries have ranges in the place of Grafana's own.
func dashboardQueries(t *testing.T) (queries []string) {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	must(t, json.Unmarshal([]byte(read(t, "configs/grafana/tcdn.json")), &dashboard))
	for _, p := range dashboard.Panels {
		for _, target := range p.Targets {
			queries = append(queries, strings.NewReplacer("$__rate_interval", "1m", "$__range", "6h").Replace(target.Expr))
		}
	}
	if len(queries) < len(dashboard.Panels) || queries == nil {
		t.Fatal("a panel has no query")
	}
	return queries
}

func TestTheDashboardsQueriesArePromQL(t *testing.T) {
	t.Parallel()
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, query := range dashboardQueries(t) {
		rules += fmt.Sprintf("  - {record: panel%d, expr: %q}\n", i, query)
	}
	promtool(t, "check", "rules", saved(t, "rules.yaml", rules))
}

func TestAlertsTheDashboardAndTheManualHaveTheRealMetrics(t *testing.T) {
	t.Parallel()
	east, absent := newEdge(t, "AS64501:0", cdni.V2).up(t).entry("east"), "http://"+freeAddress(t)
	notified := strings.Replace(studio, "hosts:", fmt.Sprintf("notify: {url: %q, secret: %s}, hosts:", absent, fake.Secret), 1)
	p := newProcess(t, "AS64500:0").configure(notified + fmt.Sprintf("downstreams: [{%s, redirection: %q, logging: %[2]q, verify: {edges: %[2]q}}]", east, absent)).start()
	c := p.client(cdni.V2, "")
	finish(t, c, create(t, c, purge(page)), "complete")
	finish(t, c, create(t, c, purge("https://other.test/")), "failed eperm@AS64500:0")
	resp, err := http.Get(p.admin + "/metrics")
	must(t, err)
	scrape, err := io.ReadAll(resp.Body)
	must(t, err)
	must(t, resp.Body.Close())

	manual := read(t, "docs/reference/monitoring.md")
	for _, name := range regexp.MustCompile(`tcdn_\w+`).FindAllString(manual+read(t, "configs/prometheus/alerts.yaml")+read(t, "configs/grafana/tcdn.json"), -1) {
		if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `\b`).Match(scrape) {
			t.Errorf("there is no %s", name)
		}
	}
	// Prometheus adds job.
	for _, query := range dashboardQueries(t) {
		metric := regexp.MustCompile(`tcdn_\w+`).FindString(query)
		for _, found := range regexp.MustCompile(`(?:,|by \(|, )([a-z]+)\b[=,)]`).FindAllStringSubmatch(query, -1) {
			if !regexp.MustCompile(`(?m)^` + metric + `\{(.*,)?` + found[1] + `=`).Match(scrape) {
				t.Errorf("%s has no label %s", metric, found[1])
			}
		}
	}
	for _, found := range regexp.MustCompile(`# TYPE (tcdn_\w+)`).FindAllStringSubmatch(string(scrape), -1) {
		if !strings.Contains(manual, "`"+found[1]+"`") {
			t.Errorf("%s is not documented", found[1])
		}
	}
}
