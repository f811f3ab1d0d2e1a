package nginx

import (
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/lab/drivertest"
	"github.com/tcdn/tcdn/internal/testassert"
	"github.com/tcdn/tcdn/rewrite"
)

const nodeKeys = `kind: nginx, token: t, nodes: ["` + drivertest.Origin + `"]`

// answering is a node that gives every request the same Tcdn-Done and body.
func answering(done, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Tcdn-Done", done)
		_, _ = io.WriteString(w, body)
	}
}

func TestABatchIsCompleteOnlyIfEveryLineIsCountedAndNoneIsInDoubt(t *testing.T) {
	for name, c := range map[string]struct {
		node         http.Handler
		want, reason string
	}{
		"both counted":             {answering("3 2", ""), "complete", ""},
		"one counted":              {answering("3 1", ""), "pending", "not from the config that tcdn ships"},
		"twenty counted":           {answering("3 20", ""), "pending", "not from the config that tcdn ships"},
		"older files":              {answering("2 2", ""), "pending", "install today's files"},
		"a site's own page":        {answering("", "<html>"), "pending", "not from the config that tcdn ships"},
		"a key with no version":    {answering("3 2", "1 /css/\n"), "processed", `under "/css/" by a key without $tcdn_version`},
		"a line that was not sent": {answering("3 2", "2 /css/\n"), "pending", "not from the config that tcdn ships"},
	} {
		drivertest.Run(t, Kind, c.node, func(r *drivertest.Rig) {
			r.Configure(nodeKeys)
			leg := r.Begin(drivertest.Purge(drivertest.Picture, drivertest.Stylesheet)).Run(5 * time.Second)
			testassert.Says(r, name+": the reason", leg.Expect(c.want).Reason, c.reason)
		})
	}
}

func TestATagReachesOnlyWhatItsSenderOwns(t *testing.T) {
	for owned, want := range map[string]string{
		"w.test":      "tag w.test news",
		"w.test/img":  `rule w.test /img/ 0 (?:^|\x20)w\x2etest/img/ news`,
		"w.test:8080": `rule w.test / 1 (?:^|\x20)w\x2etest\x3a8080/ news`,
		"*.w.test":    `rule * / 0 (?:^|\x20)[^/\x20]*\x2ew\x2etest/ news`,
	} {
		own, err := rewrite.ParseScope(owned)
		if err != nil {
			t.Fatal(err)
		}
		orders := ordersOf(&fleet.Batch{Items: []fleet.Item{{Spec: drivertest.PurgeTags("news").Specs[0]}}, Own: own})
		if len(orders) != 1 || orders[0].line != want {
			t.Errorf("for %s the orders are %v, want %s", owned, orders, want)
		}
	}
}

func TestPatternsInOneFirstFolderShareARule(t *testing.T) {
	var b fleet.Batch
	for _, pattern := range []string{"https://w.test/img/a*", "https://w.test/css/*", "https://w.test/img/b/*", "https://n.test/img/*"} {
		b.Items = append(b.Items, fleet.Item{Spec: drivertest.PurgePattern(pattern).Specs[0]})
	}
	var items [][]int
	for _, o := range ordersOf(&b) {
		items = append(items, o.items)
	}
	testassert.Equal(t, "the items of each rule", items, [][]int{{0, 2}, {1}, {3}})
}

func TestTheProbeWarnsOfWhatNginxHasNoticed(t *testing.T) {
	for want, node := range map[string]http.Handler{
		"ok it takes tcdn's purges":                        answering("3 1", ""),
		"WARN tcdn_records is full":                        answering("3 1 full", ""),
		"WARN its workers have no TCDN_STATE":              answering("3 1 forgetful", ""),
		`WARN an nginx has cached something under "/api/"`: answering("3 1", "0 /api/"),
		"FAIL for w.test: HTTP 200, but not from":          answering("", ""),
	} {
		drivertest.Run(t, Kind, node, func(r *drivertest.Rig) {
			r.Configure(nodeKeys)
			testassert.Says(r, "the probe", r.Probe(), want)
		})
	}
}
