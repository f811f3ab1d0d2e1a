package integration

import (
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestTheExampleAlertsFire(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil {
		t.Skip("promtool, of Prometheus, is not installed")
	}
	read(t, "configs/prometheus/alerts.yaml")
	if out, err := exec.CommandContext(t.Context(), "promtool", "test", "rules", "testdata/alerts.yaml").CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}

func TestAlertsAndTheManualHaveTheRealMetrics(t *testing.T) {
	east, absent := newEdge(t, "AS64501:0", cdni.V2).up(t).entry("east"), "http://"+freeAddress(t)
	p := newProcess(t, "AS64500:0").configure(studio + fmt.Sprintf("downstreams: [{%s, redirection: %q, logging: %[2]q, verify: {edges: %[2]q}}]", east, absent)).start()
	c := p.client(cdni.V2, "")
	finish(t, c, create(t, c, purge(page)), "complete")
	finish(t, c, create(t, c, purge("https://other.test/")), "failed eperm@AS64500:0")
	resp, err := http.Get(p.admin + "/metrics")
	must(t, err)
	scrape, err := io.ReadAll(resp.Body)
	must(t, err)
	must(t, resp.Body.Close())

	manual := read(t, "docs/monitoring.md")
	for _, name := range regexp.MustCompile(`tcdn_\w+`).FindAllString(manual+read(t, "configs/prometheus/alerts.yaml"), -1) {
		if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `\b`).Match(scrape) {
			t.Errorf("there is no %s", name)
		}
	}
	for _, found := range regexp.MustCompile(`# TYPE (tcdn_\w+)`).FindAllStringSubmatch(string(scrape), -1) {
		if !strings.Contains(manual, "`"+found[1]+"`") {
			t.Errorf("%s is not documented", found[1])
		}
	}
}
