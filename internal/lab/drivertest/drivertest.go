// Package drivertest runs one driver against a fake or a handler, with no node, store or socket.
//
// All of it runs under testing/synctest, so rates and operations take no real time. A Leg does only
// as much of a plan's and a lane's work as a driver needs: it never merges, splits or pages. What
// depends on those is tested in internal/scenario.
package drivertest

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// Origin is where a Rig's server is, on a network in memory.
const Origin = "http://127.0.0.1:9001"

// Rig is a driver and the server that it talks to.
type Rig struct {
	*testing.T
	Driver driver.Driver
	// Hosts are what the upstream owns, as the elements of a YAML list. Configure reads them.
	Hosts string
	// Shared is set if another upstream has content at the downstream too.
	Shared bool

	kind      driver.Kind
	config    config.Downstream
	transport *http.Transport
	ledger    ledger
	legs      int
}

// Run runs a test with a handler at Origin. The Rig has no Driver until Configure is called.
func Run(t *testing.T, kind driver.Kind, h http.Handler, test func(*Rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		var network endcdn.Network
		l, err := network.Listen(strings.TrimPrefix(Origin, "http://"))
		if err != nil {
			t.Fatal(err)
		}
		stop := endcdn.Serve(l, h)
		r := &Rig{T: t, Hosts: "w.test", kind: kind, transport: &http.Transport{DialContext: network.Dial}}
		t.Cleanup(func() {
			r.transport.CloseIdleConnections()
			stop()
			time.Sleep(time.Minute) // net/http lingers on some connections.
		})
		test(r)
	})
}

// Configure makes a new driver from the keys of a downstream, as a restart does: only the ledger is kept.
func (r *Rig) Configure(keys string) {
	r.Helper()
	file := fmt.Appendf(nil, `{pid: "AS64500:0", upstreams: [{name: u, pid: "AS64496:1", hosts: [%s]}], downstreams: [{name: d, pid: "AS64501:0", %s}]}`, r.Hosts, keys)
	c, problems := config.Parse("tcdn.yaml", file, nil, []config.Kind{r.kind.Kind})
	if c == nil {
		r.Fatal(problems)
	}
	r.config = c.Downstreams[0]
	pipes := exchange.NewInline(r.transport)
	r.Cleanup(pipes.CloseIdleConnections)
	r.Driver = r.kind.New(r.config, driver.Parts{
		Link:  &exchange.Link{Home: r.transport, Direct: true, Timeout: r.config.Timeout, Secrets: r.config.Secrets()},
		Pipes: pipes, Identities: r.transport, MaxAnswer: int64(c.Limits.Answer),
		Ledger: &r.ledger, Kept: &driver.Kept{}, Shared: &driver.Kept{},
	})
}

// Probe returns the Report of the driver's findings.
func (r *Rig) Probe() string { return Report(r.Driver.Probe(r.Context())) }

// Report returns a line for each finding, which starts with FAIL, WARN or ok.
func Report(findings []driver.Finding) string {
	var lines []string
	for _, f := range findings {
		switch {
		case f.Err != nil:
			lines = append(lines, fmt.Sprint("FAIL ", f.Err))
		case f.Warning != "":
			lines = append(lines, "WARN "+f.Warning)
		default:
			lines = append(lines, "ok "+f.Detail)
		}
	}
	return strings.Join(lines, "\n")
}
